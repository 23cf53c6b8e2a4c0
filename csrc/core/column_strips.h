/* Strips of adjacent columns, held in registers while rows go by. Each column is summed in the same
 * order whatever the processor's vectors, so the results are the same bit for bit. */
#ifndef PSE_COLUMN_STRIPS_H
#define PSE_COLUMN_STRIPS_H

#include "core/base.h"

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

/* A strip is up to this many groups of lanes. If its length is no multiple of theirs, the first two
 * groups overlap. */
#define PSE_GROUPS (PSE_HOST ? 8 : 4)
/* The shortest strip. Without vectors, all strips are of this length. */
#define PSE_NARROWEST (PSE_HOST ? PSE_LANES : PSE_GROUPS)

/* The length of the first strip of `count` columns, which are at least PSE_NARROWEST. */
PSE_INLINE int pse_strip_length(int count)
{
    const int most = PSE_GROUPS * PSE_LANES;
    if (!PSE_HOST) {
        return most;
    }
    return count <= most ? count : most - (PSE_LANES - count % PSE_LANES) % PSE_LANES;
}

/* Where a strip's group starts. */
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

#endif
