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
    pse_reflect_strips(noise, rows, n, 1, n, n, n);

    pse_fill(rows, 0, 2 * n * n);
    for (int i = 0; i < n; i++) {
        pse_axpy(rows + i * 2 * n, -1, A + i * n, n);
        rows[i * 2 * n + n + i] = 1;
    }
    pse_whiten(noise, rows, n, 2 * n);
    pse_real *link = w->link;
    for (int j = 0; j < n; j++) {
        pse_real *pivot = rows + j * 2 * n + j;
        pse_reflect_strips(pivot, pivot + 2 * n, n - j - 1, n, 2 * n, 1, 2 * n - j);
        pse_copy(link, pivot, 2 * n - j);
        link += 2 * n - j;
    }
    if (w->motion > 1) {
        pse_scale(w->link, 1 / w->motion, n * (3 * n + 1) / 2);
    }
}

/* Writes a part of witness i as rows that are `stride` apart: its factor, and at their ends its
 * columns. With `back`, the rows are written to the part instead. */
PSE_INLINE void pse_witness_copy_part(pse_witness_state *w, pse_witness_shape s, int i,
                                      pse_witness_part part, pse_real *rows, int stride, int back)
{
    pse_real *r = w->r + PSE_TABLES(witness, w)->r_at[i] + part.from;
    PSE_EACH_STATE(j, s.size, {
        if (j < part.count) {
            pse_real *row = rows + j * stride, *columns = row + stride - s.columns;
            PSE_EACH(k, s.size - j, {
                if (j + k < part.count) {
                    *(back ? part.U + k : row + j + k) = *(back ? row + j + k : part.U + k);
                }
            });
            PSE_EACH(k, s.columns, {
                *(back ? r + k * s.rank + j : columns + k) =
                    *(back ? columns + k : r + k * s.rank + j);
            });
            part.U += part.length - j;
        }
    });
}

/* Writes what one axis of witness i knows at this step, before its readings, as the rows `now`.
 * The previous state is eliminated from its own information and from the transition, so A is never
 * inverted. work: 2 size (2 size + columns). */
PSE_APART void pse_witness_predict(pse_witness_state *w, const pse_plant_state *p, int i, int axis,
                                   pse_real *restrict now, pse_real *restrict work)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const pse_witness_shape s = pse_witness_shape_of(w, p, i);
    const int n = s.size, width = n + s.columns, wide = n + width;
    const pse_real *link = t->varying ? w->link : t->pool + t->link[i] + axis * n * (3 * n + 1) / 2;
    pse_real *known = work, *ahead = work + n * wide;
    PSE_EACH_STATE(j, n, pse_fill(known + j * wide, 0, wide));
    pse_witness_copy_part(w, s, i, pse_witness_part_of(w, p, i, axis), known, wide, 0);
    if (!pse_plant_moves(p)) {
        for (int j = 0; j < n; j++) {
            pse_copy(now + j * width, known + j * wide, n);
            pse_copy(now + j * width + n, known + j * wide + 2 * n, s.columns);
        }
        return;
    }
    const pse_real motion = t->varying ? 1 : w->motion;
    PSE_EACH_STATE(j, n, {
        PSE_EACH(k, 2 * n - j, ahead[j * wide + j + k] = link[k] * (1 / motion));
        pse_fill(ahead + j * wide + 2 * n, 0, s.columns);
        pse_fill(now + j * width, 0, width);
        link += 2 * n - j;
    });
    pse_absorb_triangle(ahead, known, n, wide);
    pse_axis_absorb(p, now, known + n, n, wide, n, width);
}

/* Gives the rows `now` of each axis of witness i what a source has read, whose innovations are e.
 * What is left of that stays in `rows`, as for pse_witness_readings. */
PSE_APART void pse_witness_take(const pse_witness_state *w, const pse_plant_state *p, int i,
                                pse_witness_source source, const pse_real *e, pse_real *now,
                                pse_real *rows)
{
    const pse_witness_shape s = pse_witness_shape_of(w, p, i);
    const int width = s.size + s.columns, first = pse_plant_first(p, source.sensor);
    pse_witness_readings(w, p, i, source, e, rows, width);
    for (int j = 0; j < pse_plant_outputs(p, source.sensor); j++) {
        pse_absorb(now + pse_axis_of(p, first + j) * s.size * width, rows + j * width, s.size,
                   width);
    }
}

/* Gives witness i this step's readings, whose innovations are e, and returns its surprise.
 * work: two copies of each axis's rows, and what the two functions above need. */
PSE_LOCAL pse_real pse_witness_factor_step(pse_witness_state *w, const pse_plant_state *p, int i,
                                           const pse_real *e, pse_real *work)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const pse_witness_shape s = pse_witness_shape_of(w, p, i);
    const int axes = PSE_TABLES(plant, p)->axes, width = s.size + s.columns, block = s.size * width;
    pse_real *now = work, *before = now + axes * block, *rows = before + axes * block, surprise = 0;

    pse_witness_exchange(w, i, 0);
    for (int axis = 0; axis < axes; axis++) {
        if (!pse_axes_several(p) || pse_witness_part_of(w, p, i, axis).count > 0) {
            pse_witness_predict(w, p, i, axis, now + axis * block, before);
        }
    }
    for (int k = 0, row = s.outputs; k < t->aids; row += pse_plant_outputs(p, t->aid[k++])) {
        if (t->aid[k] != i && (pse_plant_reported(p, t->aid[k]) & PSE_SEEN)) {
            pse_witness_take(w, p, i, (pse_witness_source){t->aid[k], row, 1 + row}, e, now, rows);
        }
    }
    if (pse_plant_reported(p, i) & PSE_SEEN) {
        for (int j = 0; j < axes * s.size; j++) {
            pse_copy(before + j * width, now + j * width, width);
        }
        pse_witness_take(w, p, i, pse_witness_own(i), e, now, rows);
        surprise = pse_witness_surprise_of(w, s, rows + s.size, 1, width);
        now = pse_witness_refuses(w, i, surprise) ? before : now;
    }
    for (int axis = 0; axis < axes; axis++) {
        const pse_witness_part part = pse_witness_part_of(w, p, i, axis);
        pse_witness_copy_part(w, s, i, part, now + axis * block, width, 1);
    }
    pse_witness_exchange(w, i, 1);
    return surprise;
}

/* Gives each witness this step's readings, whose innovations are e, and writes its surprise. */
PSE_APART void pse_witness_step(pse_witness_state *w, const pse_plant_state *p, const pse_real *e,
                                pse_real *surprises, pse_real *work)
{
    if (PSE_TABLES(witness, w)->varying && pse_plant_moves(p)) {
        pse_witness_prepare(w, p, work);
    }
    if (PSE_TABLES(witness, w)->framed && pse_frame_step(w, p, e, surprises, work)) {
        return;
    }
    for (int i = 0; i < PSE_TABLES(plant, p)->sensors; i++) {
        surprises[i] = pse_witness_factor_step(w, p, i, e, work);
    }
}

/* Tells the witnesses that the estimate has moved by dx. work: 2 n + outputs. */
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
