/* Dense linear algebra on small row-major matrices. Outputs never overlap inputs, except where a
 * function works in place. Zero multipliers are skipped, which is what makes decoupled axes cheap.
 */
#ifndef PSE_LINALG_H
#define PSE_LINALG_H

#include "base.h"

/* Adjacent numbers that the processor works on together, at any alignment. */
#if PSE_HOST
#define PSE_LANES 4
typedef pse_real pse_lanes
    __attribute__((vector_size(PSE_LANES * sizeof(pse_real)), aligned(4), may_alias));
#else
#define PSE_LANES 1
typedef pse_real pse_lanes;
#endif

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

/* The same within the regular step, where it is unrolled if its length is constant. */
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

/* As pse_accumulate, for `size` groups of lanes. With a constant size, the sums stay in registers.
 */
PSE_INLINE void pse_accumulate_lanes(pse_real *y, pse_real sign, const pse_real *a, int apart,
                                     const pse_real *X, int stride, int rows, int size)
{
    pse_lanes sums[4], *to = (pse_lanes *)y;
    PSE_UNROLL
    for (int j = 0; j < size; j++) {
        sums[j] = to[j];
    }
    for (int k = 0; k < rows; k++) {
        if (a[k * apart] != 0) {
            PSE_UNROLL
            for (int j = 0; j < size; j++) {
                sums[j] += sign * a[k * apart] * ((const pse_lanes *)(X + k * stride))[j];
            }
        }
    }
    PSE_UNROLL
    for (int j = 0; j < size; j++) {
        to[j] = sums[j];
    }
}

/* y += sign a'X, over `count` columns. The entries of a are `apart`, and the rows of X `stride`. */
PSE_KERNEL void pse_accumulate(pse_real *y, pse_real sign, const pse_real *a, int apart,
                               const pse_real *X, int stride, int rows, int count)
{
    int at = 0;
    for (; PSE_HOST && at + 4 * PSE_LANES <= count; at += 4 * PSE_LANES) {
        pse_accumulate_lanes(y + at, sign, a, apart, X + at, stride, rows, 4);
    }
    for (; PSE_HOST && at + PSE_LANES <= count; at += PSE_LANES) {
        pse_accumulate_lanes(y + at, sign, a, apart, X + at, stride, rows, 1);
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

/* The cosine and sine that take (a, b) to (length, 0). Returns the length. b must not be zero. */
PSE_INLINE pse_real pse_givens(pse_real a, pse_real b, pse_real *c, pse_real *s)
{
    pse_real size = 1, square = a * a + b * b;
    if (!(square > PSE_TINY / PSE_EPSILON && square < PSE_MAX)) {
        size = pse_abs(a) + pse_abs(b);
        a /= size;
        b /= size;
        square = a * a + b * b;
    }
    const pse_real length = pse_sqrt(square);
    *c = a / length;
    *s = b / length;
    return size * length;
}

/* That rotation, applied to the rows `keep` and `clear`. */
PSE_KERNEL pse_real pse_rotate(pse_real a, pse_real b, pse_real *restrict keep,
                               pse_real *restrict clear, int count)
{
    pse_real c, s;
    const pse_real length = pse_givens(a, b, &c, &s);
    for (int j = 0; j < count; j++) {
        const pse_real held = keep[j];
        keep[j] = c * held + s * clear[j];
        clear[j] = c * clear[j] - s * held;
    }
    return length;
}

/* Rotates `row` into the upper triangle U, so that U'U gains row'row. Both are `width` wide, and
 * columns from n on are right-hand sides: what is left of them in `row` is the residual. */
PSE_APART void pse_absorb(pse_real *U, pse_real *row, int n, int width)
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
PSE_LOCAL void pse_reflect_rows(pse_real *U, pse_real *rows, int count, int stride, int n,
                                int width)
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
