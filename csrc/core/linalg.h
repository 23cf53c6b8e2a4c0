/* Dense linear algebra on small row-major matrices. Outputs never overlap inputs, except where a
 * function works in place. Zero multipliers are skipped, which is what makes decoupled axes cheap.
 */
#ifndef PSE_LINALG_H
#define PSE_LINALG_H

#include "core/column_strips.h"

PSE_INLINE void pse_keep_long_loop(int count)
{
    if (!PSE_KNOWN(count <= PSE_SHORT)) {
        PSE_KEEP_LOOP();
    }
    (void)count;
}

PSE_INLINE void pse_fill(pse_real *x, pse_real value, int count)
{
    PSE_EACH(i, count, {
        x[i] = value;
        pse_keep_long_loop(count);
    });
}

PSE_INLINE void pse_copy(pse_real *to, const pse_real *from, int count)
{
    PSE_EACH(i, count, {
        to[i] = from[i];
        pse_keep_long_loop(count);
    });
}

PSE_INLINE void pse_scale(pse_real *x, pse_real a, int count)
{
    PSE_EACH(i, count, x[i] *= a);
}

/* y += a x */
PSE_INLINE void pse_axpy(pse_real *restrict y, pse_real a, const pse_real *restrict x, int count)
{
    PSE_EACH(i, count, y[i] += a * x[i]);
}

PSE_INLINE pse_real pse_dot(const pse_real *a, const pse_real *b, int count)
{
    pse_real sum = PSE_R(-0.0); /* adding to it changes nothing, so it costs nothing */
    PSE_EACH(i, count, sum += a[i] * b[i]);
    return sum;
}

/* The same for a count from 1 up to `most`, by which it can be unrolled. */
PSE_INLINE pse_real pse_dot_within(const pse_real *a, const pse_real *b, int count, int most)
{
    if (!PSE_KNOWN(most <= PSE_FEW_STATES)) {
        return pse_dot(a, b, count);
    }
    pse_real sum = a[0] * b[0];
    PSE_EACH(i, most - 1, {
        if (i + 1 < count) {
            sum += a[i + 1] * b[i + 1];
        }
    });
    return sum;
}

/* The same without the entries of a that are known to be zero. */
PSE_INLINE pse_real pse_dot_sparse(const pse_real *a, const pse_real *b, int count)
{
    pse_real sum = PSE_R(-0.0);
    PSE_EACH(i, count, {
        if (!PSE_KNOWN(a[i] == 0)) {
            sum += a[i] * b[i];
        }
    });
    return sum;
}

/* The same within the routine step, where it is unrolled if its length is constant. */
PSE_INLINE pse_real pse_dot_folded(const pse_real *a, const pse_real *b, int count)
{
    pse_real sum = PSE_R(-0.0);
    PSE_FOLD
    for (int i = 0; i < count; i++) {
        if (!PSE_KNOWN(a[i] == 0)) {
            sum += a[i] * b[i];
        }
    }
    return sum;
}

/* The entries of a row from the first that is not zero to the last. Most sensors see few states. */
typedef struct {
    int from;
    int to;
} pse_extent;

PSE_INLINE pse_extent pse_extent_of(const pse_real *h, int n)
{
    int from = 0, to = n;
    for (; n > PSE_FEW_STATES && to > 0 && h[to - 1] == 0; to--) {
    }
    for (; n > PSE_FEW_STATES && from < to && h[from] == 0; from++) {
    }
    return (pse_extent){from, to};
}

/* y = A x, for A of rows x columns. */
PSE_INLINE void pse_apply(pse_real *restrict y, const pse_real *A, const pse_real *x, int rows,
                          int columns)
{
    for (int i = 0; i < rows; i++) {
        y[i] = pse_dot(A + i * columns, x, columns);
    }
}

/* y += sign a'X, over `count` columns. The entries of a are `apart`, and the rows of X `stride`. */
PSE_INLINE void pse_accumulate(pse_real *y, pse_real sign, const pse_real *a, int apart,
                               const pse_real *X, int stride, int rows, int count)
{
    if (PSE_KNOWN(rows <= PSE_FEW_STATES)) {
        PSE_EACH_STATE(j, count, {
            pse_real sum = y[j];
            PSE_EACH(k, rows, sum += sign * a[k * apart] * X[k * stride + j]);
            y[j] = sum;
        });
        return;
    }
    int at = 0;
    for (; PSE_HOST && rows > 0 && at + PSE_NARROWEST <= count;
         at += pse_strip_length(count - at)) {
        const int length = pse_strip_length(count - at);
        pse_lanes sums[PSE_GROUPS];
        pse_strip_sum(sums, y + at, sign, a, apart, X + at, stride, rows, length);
        PSE_UNROLL
        for (int g = 0; g < PSE_GROUPS; g++) {
            if (g * PSE_LANES < length) {
                *(pse_lanes *)(y + at + pse_strip_at(length, g)) = sums[g];
            }
        }
    }
    for (int k = 0; at < count && k < rows; k++) {
        const pse_real weight = sign * a[k * apart];
        if (weight != 0) {
            PSE_EACH(j, count - at, y[at + j] += weight * X[k * stride + at + j]);
        }
    }
}

/* C = A B, for A of rows x inner and B of inner x columns. */
PSE_LOCAL void pse_multiply(pse_real *C, const pse_real *A, const pse_real *B, int rows, int inner,
                            int columns)
{
    pse_fill(C, 0, rows * columns);
    for (int i = 0; i < rows; i++) {
        pse_accumulate(C + i * columns, 1, A + i * inner, 1, B, columns, inner, columns);
    }
}

PSE_INLINE void pse_identity(pse_real *X, int n)
{
    for (int i = 0; i < n * n; i++) {
        X[i] = i % (n + 1) == 0 ? 1 : 0;
    }
}

/* Transposes a square matrix in place. */
PSE_LOCAL void pse_transpose(pse_real *A, int n)
{
    for (int i = 0; i < n; i++) {
        for (int j = 0; j < i; j++) {
            const pse_real held = A[i * n + j];
            A[i * n + j] = A[j * n + i];
            A[j * n + i] = held;
        }
    }
}

/* P = U'U, for an upper triangle U. */
PSE_INLINE void pse_gram(pse_real *restrict P, const pse_real *restrict U, int n)
{
    PSE_EACH_STATE(i, n, {
        pse_real *row = P + i * n;
        pse_fill(row + i, 0, n - i);
        pse_accumulate(row + i, 1, U + i, n, U + i, n, i + 1, n - i);
        PSE_EACH(j, i, row[j] = P[j * n + i]);
    });
}

/* Replaces a covariance by the upper triangle U with U'U = P. A direction whose variance is lost
 * in rounding gets a zero row. */
PSE_INLINE void pse_cholesky(pse_real *P, int n)
{
    PSE_EACH_STATE(i, n, {
        pse_real *row = P + i * n;
        const pse_real rounding = 4 * PSE_EPSILON * pse_abs(row[i]);
        pse_fill(row, 0, i);
        pse_accumulate(row + i, -1, P + i, n, P + i, n, i, n - i);
        pse_scale(row + i, row[i] > rounding ? 1 / pse_sqrt(row[i]) : 0, n - i);
    });
}

/* Solves U'x = b in place. */
PSE_LOCAL void pse_solve_transposed(const pse_real *U, int stride, pse_real *x, int n)
{
    for (int i = 0; i < n; i++) {
        if (x[i] != 0) {
            x[i] /= U[i * stride + i];
            pse_axpy(x + i + 1, -x[i], U + i * stride + i + 1, n - i - 1);
        }
    }
}

/* Solves U'X = B in place, for an upper triangle U and rows of `count` that are `stride` apart. It
 * whitens rows whose noise has the covariance U'U. A zero pivot clears its row. */
PSE_INLINE void pse_whiten_part(const pse_real *restrict U, pse_real *restrict rows, int n,
                                int count, int stride)
{
    if (PSE_KNOWN(n <= PSE_FEW_STATES + 1)) { /* a column at a time, in registers */
        pse_real shrink[PSE_FEW_STATES + 1];
        PSE_EACH(i, n, shrink[i] = U[i * n + i] != 0 ? 1 / U[i * n + i] : 0);
        for (pse_real *column = rows; column < rows + count; column++) {
            PSE_EACH(i, n, {
                pse_real rest = column[i * stride];
                PSE_EACH(k, i, rest -= U[k * n + i] * column[k * stride]);
                column[i * stride] = rest * shrink[i];
            });
        }
        return;
    }
    for (int i = 0; i < n; i++) {
        pse_accumulate(rows + i * stride, -1, U + i, n, rows, stride, i, count);
        pse_scale(rows + i * stride, U[i * n + i] != 0 ? 1 / U[i * n + i] : 0, count);
    }
}

PSE_LOCAL void pse_whiten(const pse_real *U, pse_real *rows, int n, int width)
{
    pse_whiten_part(U, rows, n, width, width);
}

#endif
