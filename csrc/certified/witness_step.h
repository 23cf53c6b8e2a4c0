/* A witness's step by orthogonal updates of its factors. */
#ifndef PSE_WITNESS_STEP_H
#define PSE_WITNESS_STEP_H

#include "certified/witness_frame.h"

/* Prepares the transition that all witnesses of a varying plant share. work: 3 n^2. */
PSE_LOCAL void pse_witness_prepare(pse_witness_state *w, const pse_plant_state *p, pse_real *work)
{
    const int n = PSE_TABLES(plant, p)->n;
    const pse_real *A = pse_plant_A(p);
    pse_real *rows = work, *noise = rows + 2 * n * n;
    if (PSE_TABLES(witness, w)->framed) {
        pse_multiply(work, A, w->F, n, n, n);
        pse_copy(w->F, work, n * n);
        A = w->F;
    }
    pse_copy(noise, pse_plant_noise(p), n * n);
    pse_fill(rows, 0, n * n);
    for (int i = 0; i < n; i++) {
        rows[i * n + i] = PSE_TABLES(witness, w)->floor[i];
    }
    pse_plant_absorb(p, noise, rows, n, n, n, n);

    pse_fill(rows, 0, 2 * n * n);
    for (int i = 0; i < n; i++) {
        pse_axpy(rows + i * 2 * n, -1, A + i * n, n);
        rows[i * 2 * n + n + i] = 1;
    }
    pse_whiten(noise, rows, n, 2 * n);
    pse_real *link = w->link;
    for (int j = 0; j < n; j++) {
        pse_real *pivot = rows + j * 2 * n + j;
        pse_plant_absorb(p, pivot, pivot + 2 * n, n - j - 1, 2 * n, 1, 2 * n - j);
        pse_copy(link, pivot, 2 * n - j);
        link += 2 * n - j;
    }
    if (w->motion > 1) {
        pse_scale(w->link, 1 / w->motion, n * (3 * n + 1) / 2);
    }
}

/* Makes witness i what the rows `now` say: its factor, and then its columns. */
PSE_LOCAL void pse_witness_store(pse_witness_state *w, const pse_plant_state *p, int i,
                                 const pse_real *now)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const pse_witness_shape s = pse_witness_shape_of(w, p, i);
    const int n = s.rank, width = n + s.columns;
    pse_real *U = w->U + t->U_at[i], *r = w->r + t->r_at[i];
    for (int j = 0; j < n; j++) {
        pse_copy(U, now + j * width + j, n - j);
        U += n - j;
        for (int k = 0; k < s.columns; k++) {
            r[k * n + j] = now[j * width + n + k];
        }
    }
    pse_witness_exchange(w, i, 1);
}

/* Gives the rows `now` of witness i what its aids have read. rows: as for pse_witness_readings. */
PSE_INLINE void pse_witness_take_aids(const pse_witness_state *w, const pse_plant_state *p, int i,
                                      const pse_real *e, pse_real *now, pse_real *rows)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const pse_witness_shape s = pse_witness_shape_of(w, p, i);
    const int width = s.rank + s.columns;
    for (int k = 0, row = s.outputs; k < t->aids; k++) {
        const pse_witness_source aid = {t->aid[k], row, 1 + row};
        const int outputs = pse_plant_first(p, aid.sensor + 1) - pse_plant_first(p, aid.sensor);
        if (aid.sensor != i && (pse_plant_reported(p, aid.sensor) & PSE_SEEN)) {
            pse_witness_readings(w, p, i, aid, e, rows, width);
            for (int j = 0; j < outputs; j++) {
                pse_absorb(now, rows + j * width, s.rank, width);
            }
        }
        row += outputs;
    }
}

/* Gives witness i this step's readings, whose innovations are e, and returns its surprise. The time
 * update eliminates the previous state from its own information and from the transition, so A is
 * never inverted. */
PSE_APART pse_real pse_witness_factor_step(pse_witness_state *w, const pse_plant_state *p, int i,
                                           const pse_real *e, pse_real *work)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const pse_witness_shape s = pse_witness_shape_of(w, p, i);
    const int n = s.rank, width = n + s.columns, wide = n + width;
    const pse_real *U = w->U + t->U_at[i], *r = w->r + t->r_at[i];
    pse_real *now = work, *rows = now + n * wide;

    pse_witness_load(w, p, i, 1);
    w->steady.on[i] = 0;
    const int moves = pse_plant_moves(p);
    pse_real *known = moves ? rows : now;
    const int stride = moves ? wide : width;
    pse_witness_unpack(known, U, n, n, stride);
    for (int j = 0; j < n; j++) {
        for (int k = 0; k < s.columns; k++) {
            known[(j + 1) * stride - s.columns + k] = r[k * n + j];
        }
    }
    if (moves) {
        pse_witness_unpack(now, t->varying ? w->link : t->pool + t->link[i], n, 2 * n, wide);
        if (!t->varying && w->motion > 1) {
            pse_scale(now, 1 / w->motion, n * wide);
        }
        pse_plant_absorb(p, now, rows, n, wide, n, wide);
        pse_fill(now, 0, n * width);
        pse_plant_absorb(p, now, rows + n, n, wide, n, width);
    }
    pse_witness_take_aids(w, p, i, e, now, rows);
    pse_witness_store(w, p, i, now);
    if (!(pse_plant_reported(p, i) & PSE_SEEN)) {
        return 0;
    }

    pse_witness_readings(w, p, i, pse_witness_own(i), e, rows, width);
    for (int j = 0; j < s.outputs; j++) {
        pse_absorb(now, rows + j * width, n, width);
    }
    const pse_real surprise = pse_witness_surprise_of(w, s, rows + n, 1, width);
    if (!pse_witness_refuses(w, i, surprise)) {
        pse_witness_store(w, p, i, now);
    }
    return surprise;
}

/* Takes that step for each witness that cannot step from tables, and tells it the correction dx,
 * unless that is null. */
PSE_LOCAL void pse_witness_step(pse_witness_state *w, const pse_plant_state *p, const pse_real *e,
                                const pse_real *dx, pse_real *surprises, pse_real *work)
{
    if (PSE_TABLES(witness, w)->varying && pse_plant_moves(p)) {
        pse_witness_prepare(w, p, work);
    }
    if (PSE_TABLES(witness, w)->framed && pse_frame_step(w, p, e, surprises, work)) {
        if (dx != NULL) {
            pse_frame_hear(w, p, dx, work);
        }
        return;
    }
    for (int i = 0; i < PSE_TABLES(plant, p)->sensors; i++) {
        int steady = w->steady.on[i] && w->noise == 1 && w->motion == 1;
        for (int c = pse_plant_first(p, i); c < pse_plant_first(p, i + 1); c++) {
            steady &= pse_plant_as_expected(p, c) || !pse_plant_is_due(p, i);
        }
        if (!steady) {
            surprises[i] = pse_witness_factor_step(w, p, i, e, work);
            if (dx != NULL) {
                pse_witness_hear(w, p, i, dx, work);
            }
        }
    }
}

/* Tells every witness that the estimate has moved by dx. work: 2 n + outputs. */
PSE_LOCAL void pse_witness_hear_all(pse_witness_state *w, const pse_plant_state *p,
                                    const pse_real *dx, pse_real *work)
{
    if (PSE_TABLES(witness, w)->framed) {
        pse_frame_hear(w, p, dx, work);
        return;
    }
    for (int i = 0; i < PSE_TABLES(plant, p)->sensors; i++) {
        pse_witness_hear(w, p, i, dx, work);
    }
}

#endif
