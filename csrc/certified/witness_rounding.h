/* The witnesses hold their knowledge relative to the estimate, so its rounding errors reach them.
 * Small ones are added to the bound. Large ones make the witnesses forget until they are small. */
#ifndef PSE_WITNESS_ROUNDING_H
#define PSE_WITNESS_ROUNDING_H

#include "certified/witness.h"

/* Writes one axis's part of [U T, r] of witness i, as `span` rows of span + 1. */
PSE_APART void pse_rounding_rows(pse_witness_state *w, const pse_plant_state *p, int i, int axis,
                                 const pse_real *r, pse_real *restrict rows)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const int n = PSE_TABLES(plant, p)->n, span = PSE_TABLES(plant, p)->span, width = span + 1;
    pse_witness_part part = pse_witness_part_of(w, p, i, axis);
    for (int j = 0; j < (span <= PSE_FEW_STATES ? span : part.count); j++) {
        pse_fill(rows + j * width, 0, width);
    }
    for (int j = 0; j < part.count; part.U += part.length - j, j++) {
        pse_real *row = rows + j * width;
        const int first = part.from + j;
        if (t->mixed && !pse_axes_several(p)) {
            pse_accumulate(row, 1, part.U, 1, pse_witness_T(w, n, i, j), n, part.count - j, n);
        }
        for (int k = 0; t->mixed && pse_axes_several(p) && k < part.count - j; k++) {
            for (int c = 0; c < span; c++) {
                row[c] += part.U[k] * pse_axis_entry(p, axis, pse_witness_T(w, n, i, first + k), c);
            }
        }
        for (int k = 0; !t->mixed && k < part.count - j; k++) {
            row[pse_axis_slot(p, t->states[t->states_at[i] + first + k])] = part.U[k];
        }
        row[span] = r[first];
    }
}

/* How far rounding x, and a move of it by dx unless that is null, can shift witness i's r.
 * work: span (span + 1). */
PSE_APART pse_real pse_rounding_shift(pse_witness_state *w, const pse_plant_state *p, int i,
                                      const pse_real *x, const pse_real *dx, pse_real *work)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const int span = PSE_TABLES(plant, p)->span;
    pse_real shift = 0;
    pse_witness_exchange(w, i, 0);
    for (int axis = 0; axis < PSE_TABLES(plant, p)->axes; axis++) {
        const pse_witness_part part = pse_witness_part_of(w, p, i, axis);
        if (t->mixed) {
            pse_rounding_rows(w, p, i, axis, w->r + t->r_at[i], work);
        }
        for (int j = 0; j < (t->mixed ? span : part.count); j++) {
            const int state =
                t->mixed ? pse_axis_state(p, axis, j) : t->states[t->states_at[i] + part.from + j];
            /* Column j of U T: in those rows, or else in the packed U. */
            const pse_real *entry = t->mixed ? work + j : part.U + j;
            pse_real square = 0;
            for (int k = 0; k < (t->mixed ? part.count : j + 1); k++) {
                square += *entry * *entry;
                entry += t->mixed ? span + 1 : part.length - 1 - k;
            }
            const pse_real size = state < 0 ? 0 : pse_abs(x[state]) + (dx ? pse_abs(dx[state]) : 0);
            shift += PSE_EPSILON * pse_sqrt(square) * size;
        }
    }
    return shift;
}

/* Fades each witness until that shift is negligible. It keeps what it believes, whoever has moved
 * the estimate, and is only less sure of it. */
PSE_APART void pse_rounding_blur(pse_witness_state *w, const pse_plant_state *p, const pse_real *x,
                                 const pse_real *dx, pse_real *work)
{
    for (int i = 0; i < PSE_TABLES(plant, p)->sensors; i++) {
        const pse_real share = PSE_NEGLIGIBLE / pse_rounding_shift(w, p, i, x, dx, work);
        if (!(share >= 1)) {
            pse_witness_fade(w, p, i, pse_max(share, PSE_FORGOTTEN));
        }
    }
}

#endif
