/* Lotka's reactions by the direct method. Waits have no memory, so each output starts them anew. */
#define LANES 32
#include "random.h"

void run(long runs, double (*out)[21][2]) {
  seed(1);
  for (long first = 0; first < runs; first += LANES) {
    double prey[LANES], predators[LANES], left[LANES];
    EACH prey[l] = predators[l] = 1000;
    for (int row = 0; row <= 20; row++) {
      EACH out[first + l][row][0] = prey[l], out[first + l][row][1] = predators[l], left[l] = 0.1;
      for (double busy = row < 20; busy;) {
        busy = 0;
        EACH {
          double births = 10 * prey[l], meals = births + 0.01 * prey[l] * predators[l];
          double total = meals + 10 * predators[l];
          left[l] += log(uniform(l)) / (total + 1e-100);
          double mark = uniform(l) * total, goes = left[l] > 0 ? 1.0 : 0.0;
          double a = mark <= births ? goes : 0.0, b = mark <= meals ? goes : 0.0;
          prey[l] += 2 * a - b;
          predators[l] += 2 * b - a - goes;
          busy += goes;
        }
      }
    }
  }
}
