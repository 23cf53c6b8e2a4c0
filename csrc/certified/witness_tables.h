/* Witnesses whose sensors report on schedule: they step from tables. Like witnesses that are
 * neighbours share one loop, so that unrolled code holds each table once. */
#ifndef PSE_WITNESS_TABLES_H
#define PSE_WITNESS_TABLES_H

#include "certified/witness_sample.h"

/* Row j of the step of witness i, whose shape is s, for its column k. */
PSE_INLINE pse_real pse_steady_row(const pse_steady_tables *t, int i, pse_witness_shape s, int j,
                                   int k, const pse_real *column, const pse_real *e)
{
    const pse_real *gain = t->pool + t->gain[i] + j * s.outputs;
    const pse_real *carry = t->pool + t->carry[i] + (s.phase * (s.rank + s.outputs) + j) * s.rank;
    const pse_real sum = pse_dot_folded(carry, column, s.rank);
    if (s.phase > 0) {
        return sum;
    }
    return sum + (k == 0 ? pse_dot_folded(gain, e + s.first, s.outputs) : gain[k - 1]);
}

/* Steps the `columns` of a witness like witness i, takes `shift` from its r, and returns its
 * surprise. If it refuses the sample, nothing changes. work: rank. */
PSE_INLINE pse_real pse_steady_advance(const pse_witness_state *w, int i, pse_witness_shape s,
                                       pse_real *columns, const pse_real *e, const pse_real *shift,
                                       pse_real *work)
{
    const pse_steady_tables *t = PSE_TABLES(steady, &w->steady);
    pse_real surprise = 0;
    PSE_SCRATCH(next, work);
    PSE_FOLD
    for (int k = 0; k < s.columns; k++) {
        pse_real size = PSE_R(-0.0);
        PSE_FOLD
        for (int j = 0; j < s.outputs; j++) {
            const pse_real innovation =
                pse_steady_row(t, i, s, s.rank + j, k, columns + k * s.rank, e);
            size += innovation * innovation;
        }
        surprise = pse_witness_surprise(w, s, k, surprise, size);
    }
    if (pse_witness_refuses(w, i, surprise)) {
        return surprise;
    }
    PSE_FOLD
    for (int k = 0; k < s.columns; k++) {
        pse_real *column = columns + k * s.rank;
        PSE_FOLD
        for (int j = 0; j < s.rank; j++) {
            next[j] = pse_steady_row(t, i, s, j, k, column, e);
        }
        PSE_FOLD
        for (int j = 0; j < s.rank; j++) {
            column[j] = k == 0 ? next[j] - shift[j] : next[j];
        }
    }
    return surprise;
}

/* As pse_steady_step, for the run of like witnesses that starts at witness i, whose shape is s. */
PSE_INLINE int pse_steady_run(pse_witness_state *w, const pse_plant_state *p, int i,
                              pse_witness_shape s, const pse_real *e, const pse_real *dx,
                              pse_real *surprises, pse_real *work)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const pse_steady_tables *steady = PSE_TABLES(steady, &w->steady);
    const int n = PSE_TABLES(plant, p)->n;
    int usual = 1;
    PSE_SCRATCH(shift, work);
    PSE_FOLD
    for (int j = 0; j < s.rank; j++) {
        shift[j] = pse_dot_folded(steady->pool + steady->UT[i] + (s.phase * s.rank + j) * n, dx, n);
    }
    for (int k = 0; k < steady->twins[i]; k++) {
        if (PSE_LIKELY(w->steady.on[i + k])) {
            pse_real *r = w->r + t->r_at[i] + k * s.columns * s.rank;
            pse_witness_shape own = s;
            own.first += k * s.outputs;
            const pse_real surprise = pse_steady_advance(w, i, own, r, e, shift, work + n);
            w->disagreement[i + k] = s.columns > 1
                                         ? pse_witness_disagreement(w, p, i + k, r, work + n)
                                         : pse_dot_folded(r, r, s.rank) / t->limit[i];
            surprises[i + k] = surprise;
            usual = surprise <= t->usual[i] ? usual : 0;
        }
    }
    return usual;
}

/* Gives each steady witness this step's readings, whose innovations are e, and then does as
 * pse_witness_hear for the correction dx. Returns whether all surprises are of the usual size.
 * work: 2 n + outputs. */
PSE_INLINE int pse_steady_step(pse_witness_state *w, const pse_plant_state *p, const pse_real *e,
                               const pse_real *dx, pse_real *surprises, pse_real *work)
{
    int usual = 1;
    PSE_FOLD
    for (int i = 0; i < PSE_TABLES(plant, p)->sensors; i++) {
        const pse_witness_shape s = pse_witness_shape_of(w, p, i);
        if (PSE_TABLES(steady, &w->steady)->twins[i] == 0) {
            continue;
        }
#ifndef PSE_GENERATED
        /* Sizes that come at run time cost the smallest shapes most, so each has its own code. */
        if (s.rank <= PSE_FEW_STATES && s.outputs == 1 && s.columns == 1 && s.phase == 0) {
            PSE_UNROLL
            for (int rank = 1; rank <= PSE_FEW_STATES; rank++) {
                const pse_witness_shape known = {rank, s.size, s.first, 1, 1, 0};
                usual &= rank != s.rank || pse_steady_run(w, p, i, known, e, dx, surprises, work);
            }
            continue;
        }
#endif
        usual &= pse_steady_run(w, p, i, s, e, dx, surprises, work);
    }
    return usual;
}

/* Whether witness i is off its tables, and has no smaller a pivot than they have. */
PSE_LOCAL int pse_steady_is_near(const pse_witness_state *w, const pse_plant_state *p, int i)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    if (t->varying || t->U[i] < 0 || w->steady.on[i] || w->noise > 1 || w->motion > 1) {
        return 0;
    }
    const pse_witness_shape s = pse_witness_shape_of(w, p, i);
    const pse_real *table = t->pool + t->U[i] + s.phase * pse_witness_triangle(s.rank);
    for (int j = 0, at = 0; j < s.rank; at += s.rank - j, j++) {
        if (!(pse_abs(w->U[t->U_at[i] + at]) > table[at])) {
            return 0;
        }
    }
    return 1;
}

/* Writes the triangle M = table inverse(U), for a part whose rows of the table begin at `table`.
 * Returns whether M stretches nothing. work: size^2. */
PSE_INLINE int pse_steady_compare(const pse_plant_state *p, pse_witness_part part,
                                  const pse_real *table, int size, pse_real *restrict M,
                                  pse_real *restrict work)
{
    pse_real *room = work;
    for (int j = 0; j < size; j++) {
        pse_fill(M + j * size, 0, size);
    }
    for (int j = 0, start = 0; j < part.count; start += part.length - j, j++) {
        pse_real *row = M + j * size;
        pse_copy(row + j, table + start, part.count - j);
        for (int k = j, at = start; k < part.count; at += part.length - k, k++) {
            row[k] /= part.U[at];
            pse_axpy(row + k + 1, -row[k], part.U + at + 1, part.count - k - 1);
        }
    }
    for (int j = 0; j < size; j++) {
        for (int k = j; k < size; k++) {
            room[j * size + k] = (pse_real)(j == k) - pse_dot(M + j * size, M + k * size, size);
        }
    }
    pse_axis_factor(p, room, size);
    int shrinks = 1;
    PSE_EACH_STATE(j, size, shrinks &= room[j * size + j] > 0);
    return shrinks;
}

/* Moves witness i to its tables if it knows at least as much as they assume, in every direction.
 * work: (axes + 1) size^2. */
PSE_APART void pse_steady_settle(pse_witness_state *w, const pse_plant_state *p, int i,
                                 pse_real *work)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const pse_witness_shape s = pse_witness_shape_of(w, p, i);
    const int axes = PSE_TABLES(plant, p)->axes, square = s.size * s.size;
    const pse_real *table = t->pool + t->U[i] + s.phase * pse_witness_triangle(s.rank);
    pse_real *U = w->U + t->U_at[i];
    for (int axis = 0; axis < axes; axis++) {
        const pse_witness_part part = pse_witness_part_of(w, p, i, axis);
        if (!pse_steady_compare(p, part, table + (part.U - U), s.size, work + axis * square,
                                work + axes * square)) {
            return;
        }
    }
    for (int axis = 0; axis < axes; axis++) {
        const pse_witness_part part = pse_witness_part_of(w, p, i, axis);
        for (int column = 0; column < s.columns; column++) {
            pse_real *r = w->r + t->r_at[i] + column * s.rank + part.from;
            for (int j = 0; j < part.count; j++) {
                r[j] = pse_dot(work + axis * square + j * (s.size + 1), r + j, part.count - j);
            }
        }
    }
    pse_copy(U, table, pse_witness_triangle(s.rank));
    w->steady.on[i] = 1;
}

#endif
