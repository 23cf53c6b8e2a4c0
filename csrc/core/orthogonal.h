/* Orthogonal transformations that fold rows into an upper triangle. */
#ifndef PSE_ORTHOGONAL_H
#define PSE_ORTHOGONAL_H

#include "core/linalg.h"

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
        for (; at + PSE_NARROWEST <= width - j; at += pse_strip_length(width - j - at)) {
            pse_reflect(pivot, column, used, stride, tau, at, pse_strip_length(width - j - at));
        }
        for (; at < width - j; at++) {
            pse_reflect_one(pivot, column, used, stride, tau, at);
        }
    }
}

#endif
