/* The forces and energies of a scheme on a periodic grid, and the vector steps of its iteration.
 *
 * kernel.py puts the scheme's sizes and its straight-line code in front of this file.
 * Fields are [plane][component][line][column]. A line of voxels goes through three passes, which
 * stay in the first cache: filter across planes and lines; filter along the line, and apply each
 * voxel's law; and the transposes of those filters.
 */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define LANES (long)(32 / sizeof(real))
#define HALO 2 /* planes on each side of a slab that `planes` also points to */
#define INLINE static inline __attribute__((always_inline))
typedef real vec __attribute__((vector_size(32), aligned(sizeof(real)), may_alias));
typedef whole mask __attribute__((vector_size(32)));
#define AT(buffer, which, shift) (buffer)[(which) * STRIDE + i + (shift)]
#define VEC(buffer, which, shift) (*(vec *)&AT(buffer, which, shift))

typedef struct {
  long planes, lines, n, phases;
  const uint16_t *index; /* [planes + 2][line][n + 8], from the plane before the slab */
  const real *laws;      /* [phase][LAW_SIZE] */
  const real *weights;
} grid;

/* Lines are periodic, and a filter reaches one place past each end. */
INLINE void wrap(real *buffer, int count, long n) {
  for (int s = 0; s < count; s++, buffer += STRIDE) buffer[-1] = buffer[n - 1], buffer[n] = buffer[0];
}

INLINE void filter_across(const grid *g, const real *const *planes, long k, long j, real *staged) {
  const long n = g->n, lines = g->lines;
  const long line[3] = {(j + lines - 1) % lines, j, (j + 1) % lines};
#define IN(c, dk, dj) (planes[HALO + k + (dk)] + ((c) * lines + line[1 + (dj)]) * n)
  FILTER_ACROSS
  wrap(staged, STAGED, n);
}

/* Strain e and stress s of LANES voxels. Where they differ in phase, each phase has a turn. */
INLINE void respond(const grid *g, const uint16_t *phase, const real *imposed, const real *staged,
                    long i, vec *e, vec *s) {
  const real *w = g->weights, *law = g->laws + phase[0] * LAW_SIZE;
  vec bare[ENTRIES];
  FILTER_ALONG
#pragma GCC unroll 32
  for (int r = 0; r < ENTRIES; r++) e[r] = bare[r];
  for (int r = 0; r < ROWS; r++) e[r] += imposed[phase[0] * ROWS + r];
#define PUT(r, value) s[r] = (value)
  APPLY_LAW
#undef PUT
  if (!memcmp(phase, phase + 1, (LANES - 1) * sizeof *phase)) return;
  mask phases, done;
  for (int lane = 0; lane < LANES; lane++) phases[lane] = phase[lane];
  done = phases == phases[0];
  for (int lane = 1; lane < LANES; lane++) {
    if (done[lane]) continue;
    const mask own = phases == (whole)phase[lane];
#define BLEND(old, value) (vec)(((mask)(value) & own) | ((mask)(old) & ~own))
#define PUT(r, value) s[r] = BLEND(s[r], value)
    for (int r = 0; r < ROWS; r++) e[r] = BLEND(e[r], bare[r] + imposed[phase[lane] * ROWS + r]);
    law = g->laws + phase[lane] * LAW_SIZE;
    APPLY_LAW
    done |= own;
  }
}

INLINE const uint16_t *phases_of(const grid *g, long k, long j) {
  return g->index + ((k + 1) * g->lines + j) * (g->n + 8);
}

/* The gradient of half the energy, on planes first..last-1. Returns 1 if memory ran out. */
int forces(long first, long last, const grid *g, const real *const *planes, const real *imposed,
           work *out) {
  const long n = g->n, lines = g->lines, plane = M * lines * n;
  real *memory = calloc((STAGED + TERMS + 2) * STRIDE, sizeof(real));
  if (!memory) return 1;
  real *staged = memory + 8, *back = staged + STAGED * STRIDE;
  work *nowhere = (work *)(back + TERMS * STRIDE);
  for (long k = first - HIGHEST; k < last - LOWEST; k++) {
    if (k + HIGHEST < last) memset(out + (k + HIGHEST) * plane, 0, plane * sizeof(work));
    for (long j = 0; j < lines; j++) {
      filter_across(g, planes, k, j, staged);
      const uint16_t *phase = phases_of(g, k, j);
      for (long i = 0; i < n; i += LANES) {
        const real *w = g->weights;
        vec e[ENTRIES], s[ENTRIES];
        respond(g, phase + i, imposed, staged, i, e, s);
        UNMIX
      }
      wrap(back, TERMS, n);
      const long line[3] = {(j + lines - 1) % lines, j, (j + 1) % lines};
#define OUT(c, dk, dj) \
  (k + (dk) < first || k + (dk) >= last ? nowhere : out + (k + (dk)) * plane + ((c) * lines + line[1 + (dj)]) * n)
      SPREAD
    }
  }
  free(memory);
  return 0;
}

#if MEASURES
static void strain_line(const grid *g, const real *const *planes, const real *imposed, long k,
                        long j, real *staged, real *strain, real *stress) {
  filter_across(g, planes, k, j, staged);
  for (long i = 0; i < g->n; i += LANES) {
    vec e[ENTRIES], s[ENTRIES];
    respond(g, phases_of(g, k, j) + i, imposed, staged, i, e, s);
    for (int r = 0; r < ENTRIES; r++) VEC(strain, r, 0) = e[r], VEC(stress, r, 0) = s[r];
  }
}

/* For each plane, the lower half of energy[plane][load][load], summed over its voxels. With
 * `entries`, instead the strains of those planes as [plane][load][entry][line][column]. */
int measure(long first, long last, const grid *g, long loads, const real *const *planes,
            const real *imposed, real *energy, real *entries) {
  const long n = g->n, size = ENTRIES * STRIDE;
  real *memory = calloc((STAGED + 1) * STRIDE + (loads + 1) * size, sizeof(real));
  if (!memory) return 1;
  real *stress = memory + (STAGED + 1) * STRIDE, *strains = stress + size;
  for (long k = first; k < last; k++)
    for (long j = 0; j < g->lines; j++)
      for (long a = 0; a < loads; a++) {
        strain_line(g, planes + a * (g->planes + 2 * HALO), imposed + a * g->phases * ROWS, k, j,
                    memory + 8, strains + a * size, stress);
        for (long r = 0; entries && r < ENTRIES; r++)
          memcpy(entries + ((((k - first) * loads + a) * ENTRIES + r) * g->lines + j) * n,
                 strains + a * size + r * STRIDE, n * sizeof(real));
        for (long b = 0; !entries && b <= a; b++) {
          const real *strain = strains + b * size;
          real sum = 0;
#pragma omp simd reduction(+ : sum)
          for (long i = 0; i < n; i++) sum += PRODUCT;
          energy[(k * loads + a) * loads + b] += sum;
        }
      }
  free(memory);
  return 0;
}
#endif

void dot(long first, long last, long size, const work *a, const work *b, double *sums) {
  for (long k = first; k < last; k++) {
    double sum = 0;
#pragma omp simd reduction(+ : sum) simdlen(16)
    for (long i = k * size; i < (k + 1) * size; i++) sum += (double)a[i] * b[i];
    sums[k] = sum;
  }
}

/* A step of conjugate gradients along the search direction p, whose forces are q. */
void step(long first, long last, long size, double length, double *x, const work *p, work *r,
          const work *q) {
#pragma omp simd
  for (long i = first * size; i < last * size; i++) x[i] -= length * p[i], r[i] -= (work)length * q[i];
}

/* The next search direction, from the preconditioned residual z. */
void new_direction(long first, long last, long size, double keep, work *p, const work *z) {
#pragma omp simd
  for (long i = first * size; i < last * size; i++) p[i] = z[i] + (work)keep * p[i];
}

/* Multiply a complex spectrum [line][M][width] by real symmetric matrices [line][pair][width].
 * Components that sit between the nodes are first moved onto them, by a factor for the line
 * [line][M] times one for the wave [M][width], and are moved back after. */
void scale(long lines, long width, const work *restrict symbol, const work *restrict of_line,
           const work *restrict of_wave, work *restrict spectrum) {
  for (long j = 0; j < lines; j++, symbol += M * (M + 1) / 2 * width, spectrum += 2 * M * width, of_line += 2 * M) {
#pragma omp simd
    for (long i = 0; i < width; i++) {
      SCALE
    }
  }
}
