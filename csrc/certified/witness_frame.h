/* The quick step for the witnesses of a large plant whose transition varies.
 *
 * They describe the state in a frame that moves with the plant: x = F z, where F is the product of
 * the transitions since the frame was last reset. There z only gains noise, and a time update keeps
 * every triangle. When F strays too far from I, the witnesses take one general step instead, which
 * resets it. */
#ifndef PSE_WITNESS_FRAME_H
#define PSE_WITNESS_FRAME_H

#include "certified/witness_sample.h"

/* How much F and its inverse may stretch a deviation. Rounding grows with the square of this. */
#define PSE_FRAME_STRETCH PSE_BY_PRECISION(8, 1000)

/* Whether a matrix stretches no state's `scale` too far. */
PSE_LOCAL int pse_frame_is_tame(const pse_real *F, const pse_real *scale, int n)
{
    int tame = 1;
    for (int i = 0; i < n; i++) {
        for (int j = 0; j < n; j++) {
            tame &= pse_abs(F[i * n + j]) * scale[j] <= PSE_FRAME_STRETCH * scale[i];
        }
    }
    return tame;
}

/* Finds T = inverse(F), and the transposed factor G of the noise in the frame, from the link
 * [L, -L T] with L = inverse(G). Returns whether the frame is still fit for use. work: 2 n^2. */
PSE_LOCAL int pse_frame_follow(pse_witness_state *w, int n, pse_real *G_transposed, pse_real *work)
{
    const pse_real *scale = PSE_TABLES(witness, w)->floor;
    pse_real *link = work, *G = G_transposed;
    pse_witness_unpack(link, w->link, n, 2 * n, 2 * n);
    pse_fill(G, 0, n * n);
    pse_fill(w->T, 0, n * n);
    for (int i = n - 1; i >= 0; i--) {
        const pse_real *row = link + i * 2 * n;
        pse_real *diagonal = G + i * n + i;
        *diagonal = 1;
        pse_accumulate(diagonal, -1, row + i + 1, 1, diagonal + n, n, n - i - 1, n - i);
        pse_scale(diagonal, 1 / row[i], n - i);
        pse_accumulate(w->T + i * n, -1, diagonal, 1, row + n, 2 * n, n - i, n);
    }
    pse_transpose(G, n);
    return pse_frame_is_tame(w->F, scale, n) && pse_frame_is_tame(w->T, scale, n);
}

/* Steps the batch of witnesses that starts at `first`. G_transposed is null if no time has passed.
 * work: as for pse_witness_readings. */
PSE_LOCAL void pse_frame_step_batch(pse_witness_state *w, const pse_plant_state *p, int first,
                                    const pse_real *G_transposed, const pse_real *e,
                                    pse_real *surprises, pse_real *work)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const int n = PSE_TABLES(plant, p)->n, m = PSE_TABLES(plant, p)->sensors, width = t->width;
    pse_batch *U = pse_witness_batch(w, first), *rows = pse_witness_batch(w, -1);
    pse_batch *before = pse_witness_batch(w, -1 - PSE_BATCH);
    for (int i = first; i < first + PSE_BATCH && i < m; i++) {
        for (int k = 0; k < pse_witness_shape_of(w, p, i).columns; k++) {
            for (int j = 0; j < n; j++) {
                *pse_batch_lane(U + j * width + n + k, i - first) = w->r[t->r_at[i] + k * n + j];
            }
        }
    }
    if (G_transposed != NULL) {
        pse_batch_diffuse(U, G_transposed, n, width, rows);
    }

    pse_fill(pse_batch_lane(rows, 0), 0, t->outputs * width * PSE_BATCH);
    for (int i = first; i < first + PSE_BATCH && i < m; i++) {
        const int count =
            pse_plant_reported(p, i) ? pse_witness_shape_of(w, p, i).outputs * width : 0;
        if (count > 0) {
            pse_witness_readings(w, p, i, pse_witness_own(i), e, work, width);
        }
        for (int j = 0; j < count; j++) {
            *pse_batch_lane(rows + j, i - first) = work[j];
        }
    }
    for (int j = 0; j < n * width; j++) {
        before[j] = U[j];
    }
    for (int j = 0; j < t->outputs; j++) {
        pse_batch_absorb(U, rows + j * width, n, width);
    }

    for (int i = first; i < first + PSE_BATCH && i < m; i++) {
        const pse_witness_shape s = pse_witness_shape_of(w, p, i);
        surprises[i] = pse_witness_surprise_of(w, s, pse_batch_lane(rows + n, i - first), PSE_BATCH,
                                               width * PSE_BATCH);
        for (int j = 0; pse_witness_refuses(w, i, surprises[i]) && j < n * width; j++) {
            *pse_batch_lane(U + j, i - first) = *pse_batch_lane(before + j, i - first);
        }
        for (int k = 0; k < s.columns; k++) {
            for (int j = 0; j < n; j++) {
                w->r[t->r_at[i] + k * n + j] = *pse_batch_lane(U + j * width + n + k, i - first);
            }
        }
    }
}

/* Gives all witnesses this step's readings, whose innovations are e, once the link is prepared. If
 * the frame is no longer fit, it resets that instead, and returns 0. work: 3 n^2, and n^2 more than
 * pse_witness_readings needs. */
PSE_LOCAL int pse_frame_step(pse_witness_state *w, const pse_plant_state *p, const pse_real *e,
                             pse_real *surprises, pse_real *work)
{
    const int n = PSE_TABLES(plant, p)->n;
    pse_real *G_transposed = pse_plant_moves(p) ? work : NULL;
    if (G_transposed != NULL && !pse_frame_follow(w, n, G_transposed, work + n * n)) {
        pse_witness_reset_frame(w, n);
        return 0;
    }
    for (int first = 0; first < PSE_TABLES(plant, p)->sensors; first += PSE_BATCH) {
        pse_frame_step_batch(w, p, first, G_transposed, e, surprises, work + n * n);
    }
    return 1;
}

/* As pse_witness_hear, for all witnesses. work: 2 n + outputs. */
PSE_LOCAL void pse_frame_hear(pse_witness_state *w, const pse_plant_state *p, const pse_real *dx,
                              pse_real *work)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const int n = PSE_TABLES(plant, p)->n, m = PSE_TABLES(plant, p)->sensors;
    pse_real *dz = work;
    pse_apply(dz, w->T, dx, n, n);
    for (int first = 0; first < m; first += PSE_BATCH) {
        for (int j = 0; j < n; j += PSE_BLOCK) {
            pse_batch shift[PSE_BLOCK];
            pse_batch_apply(shift, pse_witness_batch(w, first) + j * t->width, t->width, dz, 1, j,
                            n);
            for (int i = first; i < first + PSE_BATCH && i < m; i++) {
                for (int b = 0; b < PSE_BLOCK && j + b < n; b++) {
                    w->r[t->r_at[i] + j + b] -= *pse_batch_lane(shift + b, i - first);
                }
            }
        }
    }
    for (int i = 0; i < m; i++) {
        w->disagreement[i] = pse_witness_disagreement(w, p, i, w->r + t->r_at[i], work + n);
    }
}

#endif
