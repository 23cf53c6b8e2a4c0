/* Orthogonal transformations that fold rows into an upper triangle. */
#ifndef PSE_ORTHOGONAL_H
#define PSE_ORTHOGONAL_H

#include "core/linalg.h"

/* The length of (a, b), where its square would leave the range. */
PSE_APART pse_real pse_scaled_length(pse_real a, pse_real b)
{
    const pse_real size = pse_abs(a) + pse_abs(b);
    return size * pse_sqrt(a / size * (a / size) + b / size * (b / size));
}

/* The plane rotation that takes (a, b) to (length, 0), applied to the rows `keep` and `clear`.
 * Returns the length. b must not be zero. */
PSE_INLINE pse_real pse_rotate(pse_real a, pse_real b, pse_real *restrict keep,
                               pse_real *restrict clear, int count)
{
    const pse_real square = a * a + b * b;
    const int in_range = square > PSE_TINY / PSE_EPSILON && square < PSE_MAX;
    const pse_real length = PSE_LIKELY(in_range) ? pse_sqrt(square) : pse_scaled_length(a, b);
    const pse_real c = a / length, s = b / length;
    PSE_EACH(j, count, {
        const pse_real held = keep[j];
        keep[j] = c * held + s * clear[j];
        clear[j] = c * clear[j] - s * held;
    });
    return length;
}

/* Rotates `row` into the upper triangle U, so that U'U gains row'row. Both are `width` wide, and
 * columns from n on are right-hand sides: what is left of them in `row` is the residual. */
PSE_APART void pse_absorb(pse_real *restrict U, pse_real *restrict row, int n, int width)
{
    for (int i = 0; i < n; i++, U += width + 1, row++) {
        if (*row != 0) {
            *U = pse_rotate(*U, *row, U + 1, row + 1, width - i - 1);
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
    PSE_EACH(i, count, sum += column[i * stride] * column[i * stride + at]);
    sum *= tau;
    pivot[at] += sum;
    PSE_EACH(i, count, column[i * stride + at] += column[i * stride] * sum);
}

/* Finds the reflection that clears `count` entries of a column into its pivot. It leaves v in their
 * place and returns tau, or 0 if they are as good as clear. */
PSE_INLINE pse_real pse_reflection(pse_real *pivot, pse_real *column, int count, int stride)
{
    pse_real below = PSE_R(-0.0);
    PSE_EACH(i, count, below += column[i * stride] * column[i * stride]);
    if (below < PSE_TINY) {
        return 0;
    }
    const pse_real norm = pse_sqrt(*pivot * *pivot + below);
    const pse_real length = *pivot > 0 ? -norm : norm;
    const pse_real head = *pivot - length, shrink = 1 / head;
    PSE_EACH(i, count, column[i * stride] *= shrink);
    *pivot = length;
    return head / length;
}

/* Reflects `count` rows that are `stride` apart into U, and skips what is zero. Only `lead` of them
 * reach the first column, and one more each of the next. */
PSE_LOCAL void pse_reflect_strips(pse_real *U, pse_real *rows, int count, int lead, int stride,
                                  int n, int width)
{
    for (int j = 0; j < n; j++) {
        pse_real *pivot = U + j * width + j, *column = rows + j;
        int used = j + lead < count ? j + lead : count;
        for (; used > 0 && column[(used - 1) * stride] == 0; used--) {
        }
        const pse_real tau = pse_reflection(pivot, column, used, stride);
        if (tau == 0) {
            continue;
        }
        int at = 1;
        for (; !PSE_FOR_SIZE && at + PSE_NARROWEST <= width - j;
             at += pse_strip_length(width - j - at)) {
            pse_reflect(pivot, column, used, stride, tau, at, pse_strip_length(width - j - at));
        }
        for (; at < width - j; at++) {
            pse_reflect_one(pivot, column, used, stride, tau, at);
        }
    }
}

/* One such reflection for rows that are known to be few, whose column then lives in registers. */
PSE_INLINE void pse_reflect_few(pse_real *restrict pivot, pse_real *restrict column, int count,
                                int stride, int length)
{
    pse_real v[PSE_FEW_STATES];
    PSE_EACH(i, count, v[i] = column[i * stride]);
    const pse_real tau = pse_reflection(pivot, v, count, 1);
    for (int at = 1; at < length; at++) {
        pse_real x[PSE_FEW_STATES], sum = pivot[at];
        PSE_EACH(i, count, x[i] = column[i * stride + at]);
        PSE_EACH(i, count, sum += v[i] * x[i]);
        sum *= tau;
        pivot[at] += sum;
        PSE_EACH(i, count, column[i * stride + at] = x[i] + v[i] * sum);
    }
}

/* As pse_absorb, for n rows at once that are a triangle, and as wide as U. Reflections take half
 * the arithmetic, and one square root per column. The diagonal of U may turn negative. */
PSE_INLINE void pse_absorb_triangle(pse_real *restrict U, pse_real *restrict rows, int n, int width)
{
    if (PSE_KNOWN(n <= PSE_FEW_STATES)) {
        PSE_EACH(j, n, pse_reflect_few(U + j * width + j, rows + j, j + 1, width, width - j));
    } else {
        pse_reflect_strips(U, rows, n, 1, width, n, width);
    }
}

#endif
