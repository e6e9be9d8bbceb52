/* Random numbers for LANES runs at once. The compiler vectorises the loops over them. */
#include <math.h>
#include <stdint.h>
#include <string.h>

#define EACH for (int l = 0; l < LANES; l++)

static uint64_t s0[LANES], s1[LANES], s2[LANES], s3[LANES];

static uint64_t splitmix(uint64_t *x) {
  uint64_t z = *x += 0x9e3779b97f4a7c15;
  z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
  z = (z ^ z >> 27) * 0x94d049bb133111eb;
  return z ^ z >> 31;
}

static void seed(uint64_t x) {
  EACH s0[l] = splitmix(&x), s1[l] = splitmix(&x), s2[l] = splitmix(&x), s3[l] = splitmix(&x);
}

/* xoshiro256+, in (0, 1]. */
static inline double uniform(int l) {
  uint64_t bits = (s0[l] + s3[l]) >> 12 | 0x3ff0000000000000, shifted = s1[l] << 17;
  s2[l] ^= s0[l];
  s3[l] ^= s1[l];
  s1[l] ^= s2[l];
  s0[l] ^= s3[l];
  s2[l] ^= shifted;
  s3[l] = s3[l] << 45 | s3[l] >> 19;
  double number;
  memcpy(&number, &bits, sizeof number);
  return 2 - number;
}

/* Box and Muller's pairs, in single precision. */
static inline void normals(double *restrict a, double *restrict b) {
  float radius[LANES], angle[LANES];
  EACH radius[l] = uniform(l);
  EACH angle[l] = 2 * M_PI * uniform(l);
  EACH radius[l] = sqrtf(-2 * logf(radius[l]));
  EACH a[l] = radius[l] * cosf(angle[l]);
  EACH b[l] = radius[l] * sinf(angle[l]);
}
