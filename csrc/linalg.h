/* Dense linear algebra on small row-major matrices. Outputs never overlap inputs, except where a
 * function works in place. Zero multipliers are skipped, which is what makes decoupled axes cheap.
 */
#ifndef PSE_LINALG_H
#define PSE_LINALG_H

#include "base.h"

/* Adjacent numbers that the processor works on together, at any alignment. */
#if PSE_HOST
#ifdef __AVX512F__
#define PSE_LANES 8
#else
#define PSE_LANES 4
#endif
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

/* A strip of columns is held in registers, as up to PSE_GROUPS groups of lanes. If its length is no
 * multiple of theirs, the first two groups overlap. */
#define PSE_GROUPS (PSE_HOST ? 8 : 4)

/* The length of the first strip of `count` columns; 0 if they are too few to fill a group. */
PSE_INLINE int pse_strip_length(int count)
{
    const int most = PSE_GROUPS * PSE_LANES;
    return count < PSE_LANES ? 0
           : count <= most   ? count
                             : most - (PSE_LANES - count % PSE_LANES) % PSE_LANES;
}

/* Where a strip's group starts; at or past its `length` if there is no such group. */
PSE_INLINE int pse_strip_at(int length, int group)
{
    return group == 0 ? 0 : group * PSE_LANES - (PSE_LANES - length % PSE_LANES) % PSE_LANES;
}

/* sums = y + sign a'X, over a strip. The entries of a are `apart`, and the rows of X `stride`. */
PSE_INLINE void pse_strip_sum(pse_lanes *sums, const pse_real *y, pse_real sign, const pse_real *a,
                              int apart, const pse_real *X, int stride, int rows, int length)
{
    const pse_lanes zero = {0};
    PSE_UNROLL
    for (int g = 0; g < PSE_GROUPS; g++) {
        sums[g] = zero;
        if (g * PSE_LANES < length) {
            sums[g] = *(const pse_lanes *)(y + pse_strip_at(length, g));
        }
    }
    for (int k = 0; k < rows; k++) {
        const pse_real weight = sign * a[k * apart];
        if (weight != 0) {
            PSE_UNROLL
            for (int g = 0; g < PSE_GROUPS; g++) {
                if (g * PSE_LANES >= length) {
                    break;
                }
                sums[g] += weight * *(const pse_lanes *)(X + k * stride + pse_strip_at(length, g));
            }
        }
    }
}

/* y += a x, over a strip. */
PSE_INLINE void pse_strip_add(pse_real *y, pse_real a, const pse_lanes *x, int length)
{
    const pse_lanes first = *(pse_lanes *)y + a * x[0];
    PSE_UNROLL
    for (int g = 1; g < PSE_GROUPS; g++) {
        if (g * PSE_LANES >= length) {
            break;
        }
        *(pse_lanes *)(y + pse_strip_at(length, g)) += a * x[g];
    }
    *(pse_lanes *)y = first;
}

/* y += sign a'X, over `count` columns. The entries of a are `apart`, and the rows of X `stride`. */
PSE_KERNEL void pse_accumulate(pse_real *y, pse_real sign, const pse_real *a, int apart,
                               const pse_real *X, int stride, int rows, int count)
{
    int at = 0;
    for (; PSE_HOST && at + PSE_LANES <= count; at += pse_strip_length(count - at)) {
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

/* The plane rotation that takes (a, b) to (length, 0), applied to the rows `keep` and `clear`.
 * Returns the length. b must not be zero. */
PSE_KERNEL pse_real pse_rotate(pse_real a, pse_real b, pse_real *restrict keep,
                               pse_real *restrict clear, int count)
{
    pse_real size = 1, square = a * a + b * b;
    if (!(square > PSE_TINY / PSE_EPSILON && square < PSE_MAX)) {
        size = pse_abs(a) + pse_abs(b);
        a /= size;
        b /= size;
        square = a * a + b * b;
    }
    const pse_real length = pse_sqrt(square), c = a / length, s = b / length;
    for (int j = 0; j < count; j++) {
        const pse_real held = keep[j];
        keep[j] = c * held + s * clear[j];
        clear[j] = c * clear[j] - s * held;
    }
    return size * length;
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

/* Reflects a strip of columns, from `at` places right of `column`, by I + tau v v'. v is 1 in the
 * pivot row, and `column` in the `count` rows below. */
PSE_INLINE void pse_reflect(pse_real *pivot, pse_real *column, int count, int stride, pse_real tau,
                            int at, int length)
{
    pse_lanes sums[PSE_GROUPS];
    pse_strip_sum(sums, pivot + at, 1, column, stride, column + at, stride, count, length);
    PSE_UNROLL
    for (int g = 0; g < PSE_GROUPS; g++) {
        sums[g] *= tau;
    }
    pse_strip_add(pivot + at, 1, sums, length);
    for (int i = 0; i < count; i++) {
        if (column[i * stride] != 0) {
            pse_strip_add(column + i * stride + at, column[i * stride], sums, length);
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
        for (; at + (PSE_HOST ? PSE_LANES : 4) <= width - j;) {
            const int strip = PSE_HOST ? pse_strip_length(width - j - at) : 4;
            pse_reflect(pivot, column, used, stride, tau, at, strip);
            at += strip;
        }
        for (; at < width - j; at++) {
            pse_reflect_one(pivot, column, used, stride, tau, at);
        }
    }
}

#endif
