/* The two-sex model in a random context: 10,000 steps. The row's NumPy loop has the same names. */
#define LANES 64
#include "random.h"

static inline double habitat(double temperature, double acidity) {
  double t = fabs(temperature), a = fabs(acidity);
  return 0.875 - 0.25 * (t + a + fabs(1.6 * t + 0.4 * a - 1));
}

static inline double freedom(double n) {
  double crowd = (1 + 50 * exp(-4e-5 * n)) * n;
  return crowd / (20000 + 0.5 * crowd) - 1;
}

/* The central branch of Wichura's (1988) algorithm AS 241: the habitat stays within 0.125..0.72. */
static inline double probit(double p) {
  double q = p - 0.5, r = 0.180625 - q * q;
  double above = ((((((2509.0809287301226727 * r + 33430.575583588128105) * r + 67265.770927008700853) * r
    + 45921.953931549871457) * r + 13731.693765509461125) * r + 1971.5909503065514427) * r
    + 133.14166789178437745) * r + 3.387132872796366608;
  double below = ((((((5226.495278852545925 * r + 28729.085735721942674) * r + 39307.89580009271061) * r
    + 21213.794301586595867) * r + 5394.1960214247511077) * r + 687.1870074920579083) * r
    + 42.313330701600911252) * r + 1;
  return q * above / below;
}

static inline double drifted(double x, double normal) { return fmin(1, fmax(-1, x + 0.01 * normal)); }

void run(long runs, double (*out)[101]) {
  seed(1);
  for (long first = 0; first < runs; first += LANES) {
    double temperature[LANES], acidity[LANES], females[LANES], males[LANES], h[LANES], food[LANES];
    double chance[LANES], birth[LANES], death[LANES], warming[LANES], souring[LANES];
    EACH {
      double a = habitat(0.5, 0.5);
      temperature[l] = acidity[l] = chance[l] = 0.5;
      females[l] = males[l] = 5e4;
      h[l] = freedom(1e5);
      food[l] = log(a * 240000 / 125000);
      birth[l] = a / 150;
      death[l] = 0.0016 / ((h[l] + 1) * a);
      out[first + l][0] = 1e5;
    }
    for (int step = 1; step <= 10000; step++) {
      normals(warming, souring);
      EACH {
        temperature[l] = drifted(temperature[l], warming[l]);
        acidity[l] = drifted(acidity[l], souring[l]);
        double a = habitat(temperature[l], acidity[l]), n = females[l] + males[l], lives = n >= 1 ? 1.0 : 0.0;
        double births = birth[l] * n * lives, deaths = death[l] * lives;
        h[l] += 0.2 * (freedom(n) - h[l]);
        females[l] += births * chance[l] - deaths * females[l];
        males[l] += births * (1 - chance[l]) - deaths * males[l];
        double share = females[l] / (females[l] + males[l]);
        food[l] += 0.2 * (log(a * 240000 / (males[l] + 1.5 * females[l])) - food[l]);
        chance[l] += 0.2 * (share / (share + (1 - share) * exp(-2 * food[l] - 0.5 * probit(a))) - chance[l]);
        birth[l] += 0.2 * (share * a / 75 - birth[l]);
        death[l] += 0.2 * (fmin(1, 0.0016 / ((h[l] + 1) * a)) - death[l]);
      }
      if (step % 100 == 0) EACH out[first + l][step / 100] = females[l] + males[l];
    }
  }
}
