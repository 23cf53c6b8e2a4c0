/* Dense linear algebra on small row-major matrices. Outputs never overlap inputs, except where a
 * function works in place. Zero multipliers are skipped, which is what makes decoupled axes cheap.
 */
#ifndef PSE_LINALG_H
#define PSE_LINALG_H

#include "base.h"

/* Adjacent numbers that the processor works on together, at any alignment. */
#if defined(__GNUC__) && (defined(__x86_64__) || defined(__aarch64__))
#define PSE_LANES 4
typedef pse_real pse_lanes
    __attribute__((vector_size(PSE_LANES * sizeof(pse_real)), aligned(4), may_alias));
#else
#define PSE_LANES 1
typedef pse_real pse_lanes;
#endif

PSE_INLINE void pse_fill(pse_real *x, pse_real value, int count)
{
    for (int i = 0; i < count; i++) {
        x[i] = value;
    }
}

PSE_INLINE void pse_copy(pse_real *restrict to, const pse_real *restrict from, int count)
{
    for (int i = 0; i < count; i++) {
        to[i] = from[i];
    }
}

PSE_INLINE void pse_scale(pse_real *x, pse_real a, int count)
{
    for (int i = 0; i < count; i++) {
        x[i] *= a;
    }
}

/* y += a x */
PSE_INLINE void pse_axpy(pse_real *restrict y, pse_real a, const pse_real *restrict x, int count)
{
    for (int i = 0; i < count; i++) {
        y[i] += a * x[i];
    }
}

PSE_INLINE pse_real pse_dot(const pse_real *a, const pse_real *b, int count)
{
    pse_real sum = 0;
    for (int i = 0; i < count; i++) {
        sum += a[i] * b[i];
    }
    return sum;
}

/* The same, where a is a row of a table that generated code holds at a fixed place. */
PSE_INLINE pse_real pse_dot_table(const pse_real *a, const pse_real *b, int count)
{
    pse_real sum = PSE_R(-0.0); /* adding to it changes nothing, so it costs nothing */
    PSE_FOLD
    for (int i = 0; i < count; i++) {
        if (!PSE_FOLDING || a[i] != 0) {
            sum += a[i] * b[i];
        }
    }
    return sum;
}

/* The same for any a, unrolled likewise. */
PSE_INLINE pse_real pse_dot_folded(const pse_real *a, const pse_real *b, int count)
{
    pse_real sum = PSE_R(-0.0);
    PSE_FOLD
    for (int i = 0; i < count; i++) {
        sum += a[i] * b[i];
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

/* C = A B, for A of rows x inner and B of inner x columns. */
PSE_LOCAL void pse_multiply(pse_real *C, const pse_real *A, const pse_real *B, int rows, int inner,
                            int columns)
{
    pse_fill(C, 0, rows * columns);
    for (int i = 0; i < rows; i++) {
        for (int k = 0; k < inner; k++) {
            if (A[i * inner + k] != 0) {
                pse_axpy(C + i * columns, A[i * inner + k], B + k * columns, columns);
            }
        }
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
    for (int k = 0; k < n; k++) {
        const pse_real *row = U + k * n;
        for (int i = k; i < n; i++) {
            if (row[i] != 0) {
                pse_axpy(P + i * n + k, row[i], row + k, n - k);
            }
        }
    }
}

/* Replaces a covariance by the upper triangle U with U'U = P. A direction whose variance is lost
 * in rounding gets a zero row. */
PSE_LOCAL void pse_cholesky(pse_real *P, int n)
{
    for (int i = 0; i < n; i++) {
        pse_real *row = P + i * n;
        const pse_real rounding = 4 * PSE_EPSILON * pse_abs(row[i]);
        for (int k = 0; k < i; k++) {
            row[k] = 0;
            if (P[k * n + i] != 0) {
                pse_axpy(row + i, -P[k * n + i], P + k * n + i, n - i);
            }
        }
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
        for (int k = 0; k < i; k++) {
            if (U[k * n + i] != 0) {
                pse_axpy(rows + i * width, -U[k * n + i], rows + k * width, width);
            }
        }
        pse_scale(rows + i * width, U[i * n + i] != 0 ? 1 / U[i * n + i] : 0, width);
    }
}

/* The plane rotation that takes (a, b) to (length, 0), applied to the rows `keep` and `clear`.
 * Returns the length. b must not be zero. */
PSE_INLINE pse_real pse_rotate(pse_real a, pse_real b, pse_real *restrict keep,
                               pse_real *restrict clear, int count)
{
    /* Through a ratio, since the squares of a and b may leave the range of a float. */
    const pse_real size = pse_abs(a) + pse_abs(b);
    pse_real c = a / size;
    pse_real s = b / size;
    const pse_real length = pse_sqrt(c * c + s * s);
    c /= length;
    s /= length;
    for (int j = 0; j < count; j++) {
        const pse_real held = keep[j];
        keep[j] = c * held + s * clear[j];
        clear[j] = c * clear[j] - s * held;
    }
    return size * length;
}

/* Rotates `row` into the upper triangle U, so that U'U gains row'row. Both are `width` wide, and
 * columns from n on are right-hand sides: what is left of them in `row` is the residual. */
PSE_LOCAL void pse_absorb(pse_real *U, pse_real *row, int n, int width)
{
    for (int i = 0; i < n; i++) {
        if (row[i] != 0) {
            pse_real *pivot = U + i * width + i;
            *pivot = pse_rotate(*pivot, row[i], pivot + 1, row + i + 1, width - i - 1);
            row[i] = 0;
        }
    }
}

/* Reflects `size` groups of lanes, from `at` places right of `column`, by I + tau v v'. v is 1 in
 * the pivot row, and `column` in the `count` rows below. With a constant size, sums stay in
 * registers. */
PSE_INLINE void pse_reflect(pse_real *pivot, pse_real *column, int count, int stride, pse_real tau,
                            int at, int size)
{
    pse_lanes sums[4];
    pse_lanes *head = (pse_lanes *)(pivot + at);
    PSE_UNROLL
    for (int k = 0; k < size; k++) {
        sums[k] = head[k];
    }
    for (int i = 0; i < count; i++) {
        const pse_real v = column[i * stride];
        const pse_lanes *row = (const pse_lanes *)(column + i * stride + at);
        if (PSE_LANES > 1 || v != 0) {
            PSE_UNROLL
            for (int k = 0; k < size; k++) {
                sums[k] += v * row[k];
            }
        }
    }
    PSE_UNROLL
    for (int k = 0; k < size; k++) {
        sums[k] *= tau;
        head[k] += sums[k];
    }
    for (int i = 0; i < count; i++) {
        const pse_real v = column[i * stride];
        pse_lanes *row = (pse_lanes *)(column + i * stride + at);
        if (PSE_LANES > 1 || v != 0) {
            PSE_UNROLL
            for (int k = 0; k < size; k++) {
                row[k] += v * sums[k];
            }
        }
    }
}

/* The same for a single column. */
PSE_INLINE void pse_reflect_one(pse_real *pivot, pse_real *column, int count, int stride,
                                pse_real tau, int at)
{
    pse_real sum = pivot[at];
    for (int i = 0; i < count; i++) {
        sum += column[i * stride] * column[i * stride + at];
    }
    sum *= tau;
    pivot[at] += sum;
    for (int i = 0; sum != 0 && i < count; i++) {
        column[i * stride + at] += column[i * stride] * sum;
    }
}

/* As pse_absorb, for `count` rows at once that are `stride` apart, by reflections: half the
 * arithmetic, and one square root per column. The diagonal of U may turn negative. */
PSE_LOCAL void pse_absorb_rows(pse_real *U, pse_real *rows, int count, int stride, int n, int width)
{
    for (int j = 0; j < n; j++) {
        pse_real *pivot = U + j * width + j, *column = rows + j;
        pse_real below = 0;
        int used = count;
        for (; used > 0 && column[(used - 1) * stride] == 0; used--) {
        }
        for (int i = 0; i < used; i++) {
            below += column[i * stride] * column[i * stride];
        }
        if (below < PSE_TINY) {
            continue;
        }
        const pse_real norm = pse_sqrt(*pivot * *pivot + below);
        const pse_real length = *pivot > 0 ? -norm : norm;
        const pse_real head = *pivot - length, shrink = 1 / head, tau = head / length;
        for (int i = 0; i < used; i++) {
            column[i * stride] *= shrink;
        }
        *pivot = length;
        int at = 1;
        for (; at + 4 * PSE_LANES <= width - j; at += 4 * PSE_LANES) {
            pse_reflect(pivot, column, used, stride, tau, at, 4);
        }
        for (; PSE_LANES > 1 && at + PSE_LANES <= width - j; at += PSE_LANES) {
            pse_reflect(pivot, column, used, stride, tau, at, 1);
        }
        for (; at < width - j; at++) {
            pse_reflect_one(pivot, column, used, stride, tau, at);
        }
    }
}

#endif
