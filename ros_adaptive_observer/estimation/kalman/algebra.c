/* The filter's matrix algebra. algebra.py defines the sizes, and has each routine's equations and its twin.
 *
 * Matrices are stored by rows. All the arithmetic runs along a row, so that it vectorises without changing the
 * order of any sum, and the twin rounds alike. Zeros are skipped, since a plant's matrices are mostly zero.
 *
 * The including file defines ROUTINE, which begins a routine, and INLINE.
 */

#define EACH(i, count) for (int i = 0; i < (count); ++i)

/* ALONG(columns, statements) runs the statements over the columns of a row. Within them, AT(row) is that
 * row's entry in the present column. With VECTORS, it stands for several columns at once. */
#define AT(row) (*(entries *)((row) + column))
#define OVER(type, width, first, end, ...) \
  for (int column = (first); column + (width) <= (end); column += (width)) { \
    typedef type entries; \
    __VA_ARGS__; \
  }
#ifdef VECTORS
typedef double four __attribute__((vector_size(32), aligned(8)));
typedef double two __attribute__((vector_size(16), aligned(8)));
#define ALONG(columns, ...) \
  { \
    OVER(four, 4, 0, columns, __VA_ARGS__) \
    OVER(two, 2, (columns) / 4 * 4, columns, __VA_ARGS__) \
    OVER(double, 1, (columns) / 2 * 2, columns, __VA_ARGS__) \
  }
#else
#define ALONG(columns, ...) OVER(double, 1, 0, columns, __VA_ARGS__)
#endif

/* A small plant's products become straight-line code. */
#if defined(VECTORS) && N <= 8
#define UNROLL _Pragma("GCC unroll 16")
#else
#define UNROLL
#endif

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

/* Row i of the identity. */
static const double ONE_AMONG_ZEROS[2 * N] = {[N] = 1};
#define IDENTITY(i) (ONE_AMONG_ZEROS + N - (i))

INLINE void clear(double *restrict row, const int columns) {
  ALONG(columns, entries zero = {0}; AT(row) = zero)
}

/* out = weights · matrix, for N weights. */
INLINE void combine(double *restrict out, const double *restrict weights, const double *restrict matrix,
                    const int columns) {
  double sum[columns + 1];
  clear(sum, columns);
  EACH(k, N) if (N < 4 || weights[k] != 0) ALONG(columns, AT(sum) += weights[k] * AT(matrix + k * columns))
  ALONG(columns, AT(out) = AT(sum))
}

/* out = A · right, where A holds only the entries in its pattern. */
INLINE void product_with_A(double *restrict out, const double *restrict A, const double *restrict right,
                           const int columns) {
  UNROLL EACH(i, N) {
    double sum[columns + 1];
    clear(sum, columns);
    UNROLL for (int k = A_START[i]; k < A_START[i + 1]; ++k)
      ALONG(columns, AT(sum) += A[k] * AT(right + A_COLUMN[k] * columns))
    ALONG(columns, AT(out + i * columns) = AT(sum))
  }
}

/* out = left · right, for a whole matrix `left` that is 0 outside the pattern of F. */
INLINE void product(double *restrict out, const double *restrict left, const double *restrict right,
                    const int columns) {
  UNROLL EACH(i, N) {
    double sum[columns + 1];
    clear(sum, columns);
    UNROLL for (int k = F_START[i]; k < F_START[i + 1]; ++k)
      ALONG(columns, AT(sum) += left[i * N + F_COLUMN[k]] * AT(right + F_COLUMN[k] * columns))
    ALONG(columns, AT(out + i * columns) = AT(sum))
  }
}

INLINE void identity_plus(double *restrict out, const double factor, const double *restrict matrix) {
  EACH(i, N) ALONG(N, AT(out + i * N) = factor * AT(matrix + i * N) + AT(IDENTITY(i)))
}

INLINE void add_to_diagonal(double *restrict matrix, const double *restrict added) {
  EACH(i, N) ALONG(N, AT(matrix + i * N) += added[i] * AT(IDENTITY(i)))
}

ROUTINE(predict) {
  const double h = given[0] / (1LL << DOUBLINGS), *half_Q = given + 1, *A = half_Q + N, *B = A + A_START[N];
  double G[N * N], F[N * N], T[N * N], U[N * N], W[N * NP + 1], GW[N * NP + 1];
  product_with_A(W, A, S, NP);
  UNROLL EACH(k, B_COUNT) W[B_PLACE[k]] += B[k];

  EACH(i, N) ALONG(N, AT(G + i * N) = AT(IDENTITY(i)))
  product_with_A(T, A, G, N);
  identity_plus(G, h / 4, T);
  product_with_A(T, A, G, N);
  identity_plus(G, h / 3, T);
  product_with_A(T, A, G, N);
  identity_plus(G, h / 2, T);
  EACH(i, N) ALONG(N, AT(G + i * N) *= h)
  product_with_A(F, A, G, N); /* F − I for now, which keeps its digits */
  EACH(doubling, DOUBLINGS) {
    product(T, F, G, N);
    EACH(i, N) ALONG(N, AT(G + i * N) = 2 * AT(G + i * N) + AT(T + i * N))
    product(T, F, F, N);
    EACH(i, N) ALONG(N, AT(F + i * N) = 2 * AT(F + i * N) + AT(T + i * N))
  }
  EACH(i, N) ALONG(N, AT(F + i * N) += AT(IDENTITY(i)))

  add_to_diagonal(P, half_Q);
  product(T, F, P, N);
  EACH(i, N) EACH(j, N) U[i * N + j] = T[j * N + i];
  product(P, F, U, N);
  EACH(i, N) EACH(j, i) P[j * N + i] = P[i * N + j];
  EACH(i, N) P[i * N + i] += half_Q[i];

  product(GW, G, W, NP);
  EACH(i, N) ALONG(NP, AT(S + i * NP) += AT(GW + i * NP))
}

ROUTINE(project) {
  double spread = 0, size = 0;
  EACH(i, N) H[i] = given[i];
  combine(PH, given, P, N);
  combine(J, given, S, NP);
  ALONG(NP, AT(J) += AT(given + N))
  EACH(i, N) if (H[i] != 0) spread += H[i] * PH[i];
  EACH(j, NP) size += fabs(J[j]);
  found[0] = spread, found[1] = size;
  EACH(i, N) found[2 + i] = PH[i], found[2 + N + i] = P[i * N + i];
  ALONG(NP, AT(found + 2 + 2 * N) = AT(J))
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
  ALONG(N, AT(K) = AT(PH) / w)
  EACH(i, N) found[i] += K[i] * e;
  clear(rest, N);
  EACH(k, N) if (N < 4 || H[k] != 0) ALONG(N, AT(rest) += H[k] * (AT(P + k * N) - PH[k] * AT(K)))
  ALONG(N, AT(rest) = AT(K) * R - AT(rest))
  EACH(i, N) ALONG(N, AT(P + i * N) = AT(P + i * N) - PH[i] * AT(K) + K[i] * AT(rest))
  EACH(i, N) ALONG(NP, AT(S + i * NP) -= K[i] * AT(J))
}

ROUTINE(accumulate) {
  const double e = given[1], w = given[2];
  double weighted[NP + 1];
  correct(tail, scratch, constants, given, found);
  if (given[0] == 0) return;
  ALONG(NP, AT(weighted) = AT(J) / w; AT(GRADIENT) += AT(weighted) * e)
  EACH(i, NP) if (NP < 12 || weighted[i] != 0) ALONG(NP, AT(INFORMATION + i * NP) += weighted[i] * AT(J))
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
