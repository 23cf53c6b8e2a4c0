/* Square-root information filters of one size, stepped in batches: each entry of a matrix holds
 * that entry of PSE_BATCH filters, so that every vector instruction is full. Generated code has
 * batches of one. The filters do not interact, so the results are the same either way. */
#ifndef PSE_WITNESS_BATCH_H
#define PSE_WITNESS_BATCH_H

#include "core/linalg.h"

#if PSE_HOST && !defined(PSE_GENERATED)
#define PSE_BATCH PSE_LANES
typedef pse_real pse_batch __attribute__((vector_size(PSE_BATCH * sizeof(pse_real)), may_alias));
#else
#define PSE_BATCH 1
typedef pse_real pse_batch;
#endif
/* The rows that are worked on together. Matrices are padded with zero rows to a multiple of it. */
#define PSE_BLOCK 4
/* Information that is as good as none, and whose square is still a normal number. */
#define PSE_LEAST_PIVOT PSE_BY_PRECISION(2e-19f, 1e-150)

/* The first place in `memory` where a batch may start. */
PSE_INLINE pse_batch *pse_batch_align(pse_real *memory)
{
    const size_t past = PSE_BATCH > 1 ? (uintptr_t)memory / sizeof *memory % PSE_BATCH : 0;
    return (pse_batch *)(memory + (PSE_BATCH - past) % PSE_BATCH);
}

/* One filter's share of an entry. */
PSE_INLINE pse_real *pse_batch_lane(pse_batch *entry, int lane)
{
    return (pse_real *)entry + lane;
}

PSE_INLINE void pse_batch_sqrt(pse_batch *x)
{
#if PSE_BATCH > 1
    pse_batch root = *x; /* in this form, compilers use one instruction */
    for (int lane = 0; lane < PSE_BATCH; lane++) {
        root[lane] = PSE_BY_PRECISION(__builtin_sqrtf, __builtin_sqrt)((*x)[lane]);
    }
    *x = root;
#else
    *x = pse_sqrt(*x);
#endif
}

/* The products of a block of rows with a vector x, over some columns. Either x is `shared` by all
 * filters, or its entries are batches too. */
PSE_INLINE void pse_batch_apply(pse_batch *sums, const pse_batch *rows, int width,
                                const pse_real *x, int shared, int from, int to)
{
    const pse_batch zero = {0};
    PSE_UNROLL
    for (int b = 0; b < PSE_BLOCK; b++) {
        sums[b] = zero;
    }
    for (int k = from; k < to; k++) {
        PSE_UNROLL
        for (int b = 0; b < PSE_BLOCK; b++) {
            const pse_batch entry = rows[b * width + k];
            sums[b] += shared ? x[k] * entry : ((const pse_batch *)x)[k] * entry;
        }
    }
}

/* Takes multiples of `row` from a block of rows, over some columns. */
PSE_INLINE void pse_batch_eliminate(pse_batch *rows, int width, const pse_batch *multiples,
                                    const pse_batch *row, int from, int to)
{
    for (int k = from; k < to; k++) {
        const pse_batch entry = row[k];
        PSE_UNROLL
        for (int b = 0; b < PSE_BLOCK; b++) {
            rows[b * width + k] -= multiples[b] * entry;
        }
    }
}

/* The time update for x += G w, with G an upper triangle that is given by its transpose. U has n
 * rows of `width`, whose columns from n on are right-hand sides.
 *
 * The noise of the rows grows from I to I + M M', with M = U G. Reflections turn [I M] into [K 0],
 * for an upper triangle K, and inverse(K) whitens the rows again. All of them are triangles, so it
 * takes 2/3 n^3 products. M is scratch space of U's size. */
PSE_LOCAL void pse_batch_diffuse(pse_batch *U, const pse_real *G_transposed, int n, int width,
                                 pse_batch *M)
{
    pse_batch sums[PSE_BLOCK];
    for (int i = 0; i < n; i += PSE_BLOCK) {
        for (int j = i; j < n; j++) {
            pse_batch_apply(sums, U + i * width, width, G_transposed + j * n, 1, i, j + 1);
            PSE_UNROLL
            for (int b = 0; b < PSE_BLOCK; b++) {
                M[(i + b) * width + j] = sums[b];
            }
        }
    }
    for (int j = n - 1; j >= 0; j--) {
        const pse_batch *v = M + j * width;
        pse_batch length = v[j] * v[j] + 1;
        for (int k = j + 1; k < n; k++) {
            length += v[k] * v[k];
        }
        pse_batch_sqrt(&length);
        const pse_batch shrink = 1 / length, damp = 1 / (1 + length);
        for (int k = j; k < width; k++) {
            U[j * width + k] *= shrink;
        }
        for (int i = 0; i < j; i += PSE_BLOCK) {
            pse_batch_apply(sums, M + i * width, width, (const pse_real *)v, 0, j, n);
            PSE_UNROLL
            for (int b = 0; b < PSE_BLOCK; b++) {
                sums[b] *= shrink * (pse_real)(i + b < j);
            }
            pse_batch_eliminate(U + i * width, width, sums, U + j * width, j, width);
            PSE_UNROLL
            for (int b = 0; b < PSE_BLOCK; b++) {
                sums[b] *= damp;
            }
            pse_batch_eliminate(M + i * width, width, sums, v, j, n);
        }
    }
}

/* As pse_absorb, for each filter. */
PSE_LOCAL void pse_batch_absorb(pse_batch *U, pse_batch *row, int n, int width)
{
    for (int j = 0; j < n; j++) {
        pse_batch *keep = U + j * width;
        for (int lane = 0; lane < PSE_BATCH; lane++) {
            pse_real *pivot = pse_batch_lane(keep + j, lane);
            *pivot = pse_abs(*pivot) > PSE_LEAST_PIVOT ? *pivot : PSE_LEAST_PIVOT;
        }
        pse_batch length = keep[j] * keep[j] + row[j] * row[j];
        pse_batch_sqrt(&length);
        const pse_batch c = keep[j] / length, s = row[j] / length;
        keep[j] = length;
        for (int k = j + 1; k < width; k++) {
            const pse_batch held = keep[k];
            keep[k] = c * held + s * row[k];
            row[k] = c * row[k] - s * held;
        }
    }
}

#endif
