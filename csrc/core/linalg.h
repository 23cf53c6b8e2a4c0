/* Dense linear algebra on small row-major matrices. Outputs never overlap inputs, except where a
 * function works in place. Zero multipliers are skipped, which is what makes decoupled axes cheap.
 */
#ifndef PSE_LINALG_H
#define PSE_LINALG_H

#include "core/column_strips.h"

PSE_KERNEL void pse_fill(pse_real *x, pse_real value, int count)
{
    for (int i = 0; i < count; i++) {
        x[i] = value;
    }
}

/* Without restrict, which would turn the loop into a call of the C library. */
PSE_KERNEL void pse_copy(pse_real *to, const pse_real *from, int count)
{
    for (int i = 0; i < count; i++) {
        to[i] = from[i];
    }
}

PSE_KERNEL void pse_scale(pse_real *x, pse_real a, int count)
{
    for (int i = 0; i < count; i++) {
        x[i] *= a;
    }
}

/* y += a x */
PSE_KERNEL void pse_axpy(pse_real *restrict y, pse_real a, const pse_real *restrict x, int count)
{
    for (int i = 0; i < count; i++) {
        y[i] += a * x[i];
    }
}

PSE_KERNEL pse_real pse_dot(const pse_real *a, const pse_real *b, int count)
{
    pse_real sum = 0;
    for (int i = 0; i < count; i++) {
        sum += a[i] * b[i];
    }
    return sum;
}

/* The same within the routine step, where it is unrolled if its length is constant. */
PSE_INLINE pse_real pse_dot_folded(const pse_real *a, const pse_real *b, int count)
{
    pse_real sum = PSE_R(-0.0); /* adding to it changes nothing, so it costs nothing */
    PSE_FOLD
    for (int i = 0; i < count; i++) {
        if (!PSE_KNOWN_ZERO(a[i])) {
            sum += a[i] * b[i];
        }
    }
    return sum;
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
PSE_KERNEL void pse_accumulate(pse_real *y, pse_real sign, const pse_real *a, int apart,
                               const pse_real *X, int stride, int rows, int count)
{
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
        for (int j = at; weight != 0 && j < count; j++) {
            y[j] += weight * X[k * stride + j];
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
PSE_LOCAL void pse_gram(pse_real *P, const pse_real *U, int n)
{
    pse_fill(P, 0, n * n);
    for (int i = 0; i < n; i++) {
        pse_accumulate(P + i * n, 1, U + i, n, U, n, i + 1, n);
    }
}

/* Replaces a covariance by the upper triangle U with U'U = P. A direction whose variance is lost
 * in rounding gets a zero row. */
PSE_LOCAL void pse_cholesky(pse_real *P, int n)
{
    for (int i = 0; i < n; i++) {
        pse_real *row = P + i * n;
        const pse_real rounding = 4 * PSE_EPSILON * pse_abs(row[i]);
        pse_fill(row, 0, i);
        pse_accumulate(row + i, -1, P + i, n, P + i, n, i, n - i);
        pse_scale(row + i, row[i] > rounding ? 1 / pse_sqrt(row[i]) : 0, n - i);
    }
}

/* Solves U x = b in place, for an upper triangle whose rows are `stride` apart. */
PSE_LOCAL void pse_solve_upper(const pse_real *U, int stride, pse_real *x, int n)
{
    for (int i = n - 1; i >= 0; i--) {
        const pse_real *row = U + i * stride;
        x[i] = (x[i] - pse_dot(row + i + 1, x + i + 1, n - i - 1)) / row[i];
    }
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

/* Solves U'X = B in place, for an upper triangle U and rows of `width`. It whitens rows whose noise
 * has the covariance U'U. A zero pivot clears its row. */
PSE_LOCAL void pse_whiten(const pse_real *U, pse_real *rows, int n, int width)
{
    for (int i = 0; i < n; i++) {
        pse_accumulate(rows + i * width, -1, U + i, n, rows, width, i, width);
        pse_scale(rows + i * width, U[i * n + i] != 0 ? 1 / U[i * n + i] : 0, width);
    }
}

#endif
