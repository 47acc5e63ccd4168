/* The filter's matrix algebra. algebra.py defines the sizes, and has each routine's equations and its twin.
 *
 * Matrices are stored by rows. Every inner loop runs along a row, so that it vectorises without changing the
 * order of any sum, and the twin rounds alike. Zeros are skipped, since a plant's matrices are mostly zero.
 */

#ifndef ROUTINE /* exported code has its own */
#define ROUTINE(name) \
  void name(double *restrict tail, double *restrict scratch, const double *restrict constants, \
            const double *restrict given, double *restrict found)
#define INLINE static inline __attribute__((always_inline))
#endif
#define EACH(i, count) for (int i = 0; i < (count); ++i)

#include <math.h>
#include <string.h>

/* The tail: P, S, and then the sums. The scratch, from `project` to `correct`: H, P Hᵀ and J. */
#define P tail
#define S (tail + N * N)
#define INFORMATION (S + N * NP)
#define GRADIENT (INFORMATION + NP * NP)
#define H scratch
#define PH (scratch + N)
#define J (scratch + 2 * N)

/* out = weights · matrix, for N weights. */
INLINE void combine(double *restrict out, const double *restrict weights, const double *restrict matrix,
                    const int columns) {
  double sum[columns + 1];
  EACH(j, columns) sum[j] = 0;
  EACH(k, N) if (N < 4 || weights[k] != 0) EACH(j, columns) sum[j] += weights[k] * matrix[k * columns + j];
  EACH(j, columns) out[j] = sum[j];
}

INLINE void product(double *restrict out, const double *restrict left, const double *restrict right,
                    const int columns) {
  EACH(i, N) combine(out + i * columns, left + i * N, right, columns);
}

/* The same, for a left factor with the pattern of A. */
INLINE void sparse_product(double *restrict out, const double *restrict A, const double *restrict right,
                           const int columns) {
  EACH(i, N) {
    double sum[columns + 1];
    EACH(j, columns) sum[j] = 0;
    for (int k = A_START[i]; k < A_START[i + 1]; ++k)
      EACH(j, columns) sum[j] += A[k] * right[A_COLUMN[k] * columns + j];
    EACH(j, columns) out[i * columns + j] = sum[j];
  }
}

INLINE void identity_plus(double *restrict out, const double factor, const double *restrict matrix) {
  EACH(k, N * N) out[k] = factor * matrix[k];
  EACH(i, N) out[i * N + i] += 1;
}

ROUTINE(predict) {
  const double h = given[0] / (1LL << DOUBLINGS), *half_Q = given + 1, *A = half_Q + N, *B = A + A_START[N];
  double G[N * N], F[N * N], T[N * N], W[N * NP + 1], GW[N * NP + 1];
  memset(T, 0, sizeof T);
  EACH(i, N) for (int k = A_START[i]; k < A_START[i + 1]; ++k) T[i * N + A_COLUMN[k]] = A[k];
  identity_plus(G, h / 4, T);
  sparse_product(T, A, G, N);
  identity_plus(G, h / 3, T);
  sparse_product(T, A, G, N);
  identity_plus(G, h / 2, T);
  EACH(k, N * N) G[k] *= h;
  sparse_product(F, A, G, N); /* F − I for now, which keeps its digits */
  EACH(doubling, DOUBLINGS) {
    product(T, F, G, N);
    EACH(k, N * N) G[k] = 2 * G[k] + T[k];
    product(T, F, F, N);
    EACH(k, N * N) F[k] = 2 * F[k] + T[k];
  }
  sparse_product(W, A, S, NP);
  EACH(k, B_COUNT) W[B_PLACE[k]] += B[k];
  product(GW, G, W, NP);
  EACH(k, N * NP) S[k] += GW[k];

  EACH(i, N) F[i * N + i] += 1, P[i * N + i] += half_Q[i];
  product(T, F, P, N);
  EACH(i, N) EACH(j, N) G[i * N + j] = T[j * N + i];
  product(P, F, G, N);
  EACH(i, N) EACH(j, i) P[j * N + i] = P[i * N + j];
  EACH(i, N) P[i * N + i] += half_Q[i];
}

ROUTINE(project) {
  double spread = 0, size = 0;
  EACH(i, N) H[i] = given[i];
  combine(PH, given, P, N);
  combine(J, given, S, NP);
  EACH(j, NP) J[j] += given[N + j];
  EACH(i, N) if (H[i] != 0) spread += H[i] * PH[i];
  EACH(j, NP) size += fabs(J[j]);
  found[0] = spread, found[1] = size;
  EACH(i, N) found[2 + i] = PH[i], found[2 + N + i] = P[i * N + i];
  EACH(j, NP) found[2 + 2 * N + j] = J[j];
}

ROUTINE(widen) {
  const double *added = given + 1;
  found[0] = 0;
  if (given[0] == 0) return;
  EACH(i, N) {
    const double moved = H[i] * added[i];
    P[i * N + i] += added[i];
    PH[i] += moved;
    found[0] += H[i] * moved;
  }
}

ROUTINE(correct) {
  const double e = given[1], w = given[2], R = given[3];
  double K[N], rest[N];
  EACH(i, N) found[i] = given[4 + i];
  if (given[0] == 0) return;
  EACH(i, N) K[i] = PH[i] / w, found[i] += K[i] * e;
  EACH(i, N) EACH(j, N) P[i * N + j] -= PH[i] * K[j];
  combine(rest, H, P, N);
  EACH(j, N) rest[j] = K[j] * R - rest[j];
  EACH(i, N) EACH(j, N) P[i * N + j] += K[i] * rest[j];
  EACH(i, N) EACH(j, NP) S[i * NP + j] -= K[i] * J[j];
}

ROUTINE(accumulate) {
  const double e = given[1], w = given[2];
  double weighted[NP + 1];
  correct(tail, scratch, constants, given, found);
  if (given[0] == 0) return;
  EACH(i, NP) weighted[i] = J[i] / w, GRADIENT[i] += weighted[i] * e;
  EACH(i, NP) EACH(j, NP) INFORMATION[i * NP + j] += weighted[i] * J[j];
}

ROUTINE(forget) {
  const double *kept = given + 1, *added = kept + N;
  if (given[0] == 0) return;
  EACH(i, N) EACH(j, N) P[i * N + j] = kept[i] * kept[j] != 0 ? kept[i] * kept[j] * P[i * N + j] : 0;
  EACH(i, N) EACH(j, NP) S[i * NP + j] = kept[i] != 0 ? kept[i] * S[i * NP + j] : 0;
  EACH(i, N) P[i * N + i] += added[i];
}

ROUTINE(shift) {
  EACH(i, N) found[i] = 0;
  EACH(j, NP) if (given[j] != 0) EACH(i, N) found[i] += S[i * NP + j] * given[j];
}

ROUTINE(variances) {
  const double *covariance = constants;
  EACH(i, N) {
    double sum[NP + 1], total = 0;
    EACH(j, NP) sum[j] = 0;
    EACH(k, NP) EACH(j, NP) sum[j] += S[i * NP + k] * covariance[k * NP + j];
    EACH(j, NP) total += sum[j] * S[i * NP + j];
    found[i] = P[i * N + i], found[N + i] = total;
  }
}

ROUTINE(variance_of) {
  const double *covariance = constants;
  double projected[2 + 2 * N + NP], sum[NP + 1], from_theta = 0;
  project(tail, scratch, constants, given, projected);
  EACH(j, NP) sum[j] = 0;
  EACH(k, NP) EACH(j, NP) sum[j] += J[k] * covariance[k * NP + j];
  EACH(j, NP) from_theta += sum[j] * J[j];
  found[0] = projected[0] + from_theta;
}
