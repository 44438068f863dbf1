/* Nodal forces of a periodic grid of four-node pixels, for fields of M components.
 *
 * A pixel works in modes: for each component the differences along x and y, and the twist.
 * On a rectangle the twists do not couple to the slopes, so each phase has two small matrices.
 * Rows of pixels come as runs of one phase, which lets the inner loop vectorize.
 */
#include <stdint.h>
#include <stdlib.h>

#define SLOPES (2 * M)
#define STRIDE (SLOPES * SLOPES + M * M + SLOPES) /* a phase: both matrices, then a fixed flux */

/* Pixels first..last-1 between two rows of nodes. The node to the right is `next` further on. */
static inline void run(const double *restrict phase, const double *restrict low,
                       const double *restrict high, long n, long first, long last, long next,
                       double *restrict modal) {
  double k[STRIDE];
  for (int e = 0; e < STRIDE; e++) k[e] = phase[e];
#pragma omp simd
  for (long i = first; i < last; i++) {
    double slope[SLOPES], twist[M];
#pragma GCC unroll 3
    for (int a = 0; a < M; a++) {
      double rise = high[a * n + i + next] - low[a * n + i];
      double fall = low[a * n + i + next] - high[a * n + i];
      slope[2 * a] = rise + fall;
      slope[2 * a + 1] = rise - fall;
      twist[a] = (high[a * n + i + next] - high[a * n + i]) - (low[a * n + i + next] - low[a * n + i]);
    }
#pragma GCC unroll 6
    for (int r = 0; r < SLOPES; r++) {
      double sum = k[SLOPES * SLOPES + M * M + r];
#pragma GCC unroll 6
      for (int c = 0; c < SLOPES; c++) sum += k[r * SLOPES + c] * slope[c];
      modal[r * (n + 1) + i + 1] = sum;
    }
#pragma GCC unroll 3
    for (int r = 0; r < M; r++) {
      double sum = 0;
#pragma GCC unroll 3
      for (int c = 0; c < M; c++) sum += k[SLOPES * SLOPES + r * M + c] * twist[c];
      modal[(SLOPES + r) * (n + 1) + i + 1] = sum;
    }
  }
}

/* u and out are [row][component][column]; below and above are the neighbours' rows of nodes.
 * There are rows + 1 rows of pixels, from the one under the first row of nodes.
 * Returns 0, or 1 if memory ran out. */
int forces(long rows, long n, const double *u, const double *below, const double *above,
           const double *phases, const int64_t *row_start, const int32_t *run_end,
           const int32_t *run_phase, double *out) {
  double *modal = malloc(sizeof(double) * 3 * M * (n + 1));
  if (!modal) return 1;
  for (long j = 0; j <= rows; j++) {
    const double *low = j ? u + (j - 1) * M * n : below;
    const double *high = j < rows ? u + j * M * n : above;
    long first = 0;
    for (int64_t r = row_start[j]; r < row_start[j + 1]; first = run_end[r++]) {
      const double *phase = phases + (long)run_phase[r] * STRIDE;
      run(phase, low, high, n, first, run_end[r] < n ? run_end[r] : n - 1, 1, modal);
      if (run_end[r] == n) run(phase, low, high, n, n - 1, n, 1 - n, modal);
    }
    for (int r = 0; r < 3 * M; r++) modal[r * (n + 1)] = modal[r * (n + 1) + n];
    for (int a = 0; a < M; a++) {
      /* Entry i is the pixel to the left of node i, and entry i + 1 the one to its right. */
      const double *restrict x = modal + 2 * a * (n + 1), *restrict y = x + n + 1;
      const double *restrict t = modal + (SLOPES + a) * (n + 1);
      if (j) {
        double *restrict under = out + ((j - 1) * M + a) * n;
        for (long i = 0; i < n; i++)
          under[i] += (x[i] - x[i + 1]) - (y[i] + y[i + 1]) - (t[i] - t[i + 1]);
      }
      if (j < rows) {
        double *restrict over = out + (j * M + a) * n;
        for (long i = 0; i < n; i++)
          over[i] = (x[i] - x[i + 1]) + (y[i] + y[i + 1]) + (t[i] - t[i + 1]);
      }
    }
  }
  free(modal);
  return 0;
}

/* Multiply a complex spectrum [line][M][width] by real matrices [line][M][M][width]. */
#define SCALE(name, real)                                                                    \
  void name(long lines, long width, const real *restrict symbol, real *restrict spectrum) {  \
    for (long j = 0; j < lines; j++, symbol += M * M * width, spectrum += 2 * M * width) {   \
      _Pragma("omp simd") for (long i = 0; i < width; i++) {                                 \
        real re[M], im[M];                                                                   \
        _Pragma("GCC unroll 3") for (int a = 0; a < M; a++) {                                \
          re[a] = spectrum[2 * (a * width + i)];                                             \
          im[a] = spectrum[2 * (a * width + i) + 1];                                         \
        }                                                                                    \
        _Pragma("GCC unroll 3") for (int a = 0; a < M; a++) {                                \
          real sum_re = 0, sum_im = 0;                                                       \
          _Pragma("GCC unroll 3") for (int b = 0; b < M; b++) {                              \
            sum_re += symbol[(a * M + b) * width + i] * re[b];                               \
            sum_im += symbol[(a * M + b) * width + i] * im[b];                               \
          }                                                                                  \
          spectrum[2 * (a * width + i)] = sum_re;                                            \
          spectrum[2 * (a * width + i) + 1] = sum_im;                                        \
        }                                                                                    \
      }                                                                                      \
    }                                                                                        \
  }
SCALE(scale_float32, float)
SCALE(scale_float64, double)
