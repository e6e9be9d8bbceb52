/* Host and parasite with noise: 10,000 Euler steps of 0.01. */
#define LANES 64
#include "random.h"

void run(long runs, double (*out)[101][2]) {
  seed(1);
  for (long first = 0; first < runs; first += LANES) {
    double hosts[LANES], parasites[LANES], a[LANES], b[LANES];
    EACH hosts[l] = 20, parasites[l] = 5;
    for (int row = 0; row <= 100; row++) {
      EACH out[first + l][row][0] = hosts[l], out[first + l][row][1] = parasites[l];
      for (int step = 0; step < 100 && row < 100; step++) {
        normals(a, b);
        EACH {
          double x = hosts[l], y = parasites[l];
          hosts[l] += x * (0.01 * (1 - 0.02 * x + 0.005 * y) + 0.02 * a[l]);
          parasites[l] += y * (0.01 * (-0.3 + 0.01 * x - 0.03 * y) + 0.02 * b[l]);
        }
      }
    }
  }
}
