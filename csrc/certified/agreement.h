/* What the witnesses say together: a state on which enough of them agree. */
#ifndef PSE_AGREEMENT_H
#define PSE_AGREEMENT_H

#include "certified/witness.h"

typedef struct {
    PSE_ARRAY(pse_real, slack, n); /* a prior on the move: the caller's word */
    PSE_ARRAY(uint8_t, member, sensors);
} pse_agreement_state;

/* The subsets of k out of m, in order. After the last comes the first. */
PSE_LOCAL void pse_subset_first(int32_t *subset, int k)
{
    for (int j = 0; j < k; j++) {
        subset[j] = j;
    }
}

PSE_LOCAL void pse_subset_next(int32_t *subset, int k, int m)
{
    for (int j = k - 1; j >= 0; j--) {
        if (subset[j] < m - k + j) {
            subset[j]++;
            for (int i = j + 1; i < k; i++) {
                subset[i] = subset[i - 1] + 1;
            }
            return;
        }
    }
    pse_subset_first(subset, k);
}

/* Writes one axis's part of [U T, r] of witness i, as `span` rows of span + 1. */
PSE_APART void pse_agreement_rows(pse_witness_state *w, const pse_plant_state *p, int i, int axis,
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

/* The member that would disagree most if the estimate moved by dx, or -1 if all would agree.
 * work: 2 n + outputs. */
PSE_APART int pse_agreement_dissenter(const pse_agreement_state *a, pse_witness_state *w,
                                      const pse_plant_state *p, const pse_real *dx, pse_real *work)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    pse_real most = 1;
    int worst = -1;
    for (int i = 0; i < plant->sensors; i++) {
        if (a->member[i]) {
            pse_copy(work, w->r + t->r_at[i], t->rank[i]);
            const pse_real disagreement = pse_witness_follow(w, p, i, dx, work, work + plant->n);
            if (disagreement > most) {
                most = disagreement;
                worst = i;
            }
        }
    }
    return worst;
}

/* Adds to dx the members' least-squares move from there. Unless it is the `first`, each has the
 * bias that suits dx. `reach` scales the prior. work: as for the fit. */
PSE_LOCAL void pse_agreement_round(const pse_agreement_state *a, pse_witness_state *w,
                                   const pse_plant_state *p, int first, pse_real reach,
                                   pse_real *dx, pse_real *work)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const int n = plant->span, width = n + 1, block = n * width;
    pse_real *R = work, *r = R + plant->axes * block, *spare = r + plant->n;
    for (int k = 0; k < plant->axes * n; k++) {
        const int state = pse_axis_state(p, k / n, k % n);
        pse_fill(R + k * width, 0, width);
        R[k * width + k % n] = state < 0 ? 1 : a->slack[state] * reach;
    }
    for (int i = 0; i < plant->sensors; i++) {
        if (!a->member[i]) {
            continue;
        }
        const pse_real *column = first ? w->r + t->r_at[i] : r;
        pse_witness_load(w, p, i, 0);
        if (!first) {
            pse_copy(r, w->r + t->r_at[i], t->rank[i]);
            pse_witness_follow(w, p, i, dx, r, spare);
            pse_witness_excuse(w, p, i, r, spare);
        }
        for (int axis = 0; axis < plant->axes; axis++) {
            const int count = pse_witness_part_of(w, p, i, axis).count;
            if (count > 0) {
                pse_agreement_rows(w, p, i, axis, column, spare);
                pse_axis_absorb(p, R + axis * block, spare, count, width, n, width);
            }
        }
    }
    for (int axis = 0; axis < plant->axes; axis++, R += block) {
        for (int j = 0; j < n; j++) {
            r[j] = R[j * width + n];
        }
        pse_solve_upper(R, width, r, n);
        for (int j = 0; j < n && pse_axis_state(p, axis, j) >= 0; j++) {
            dx[pse_axis_state(p, axis, j)] += r[j];
        }
    }
}

/* Sets dx to the members' least-squares move, and returns the dissenter from it.
 * work: (axes + 1) span (span + 1) + 2 n + outputs. */
PSE_APART int pse_agreement_fit(const pse_agreement_state *a, pse_witness_state *w,
                                const pse_plant_state *p, pse_real *dx, pse_real *work)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    pse_real dissent = 1;
    int dissenter = 0;
    for (int i = 0; i < PSE_TABLES(plant, p)->sensors; i++) {
        dissent = pse_max(a->member[i] ? w->disagreement[i] * t->limit[i] : 0, dissent);
    }
    const pse_real times = pse_plant_is_nonlinear(p) ? PSE_CURVED_REACH : PSE_REACH;
    const pse_real reach = 1 / (times * pse_sqrt(pse_min(dissent, PSE_MAX)));
    pse_fill(dx, 0, PSE_TABLES(plant, p)->n);
    for (int round = 0; dissenter >= 0 && round < (t->biased ? PSE_BIAS_ROUNDS : 1); round++) {
        pse_agreement_round(a, w, p, round == 0, reach, dx, work);
        dissenter = pse_agreement_dissenter(a, w, p, dx, work);
    }
    return dissenter;
}

/* Leaves a unit out of the members, and returns how much room for liars that takes. */
PSE_INLINE int pse_agreement_drop(pse_agreement_state *a, const pse_plant_state *p, int unit)
{
    const int i = pse_units_sensor(p, pse_units_first(p, unit)), was = a->member[i];
    pse_units_mark(p, a->member, unit, 0);
    return pse_units_trusted(p, i) ? PSE_TABLES(plant, p)->max_attacked + 1 : was;
}

/* Makes members of the units whose witnesses are eligible and not in `without`, which may be null;
 * returns how many more could be left out. */
PSE_APART int pse_agreement_enrol(pse_agreement_state *a, const pse_witness_state *w,
                                  const pse_plant_state *p, const uint8_t *without)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    int room = plant->max_attacked;
    for (int i = 0; i < plant->sensors; i++) {
        a->member[i] = 1;
    }
    for (int i = 0; i < plant->sensors; i++) {
        if (w->age[i] < PSE_ELIGIBLE || (without && without[i])) {
            room -= pse_agreement_drop(a, p, pse_units_of(p, i));
        }
    }
    return room;
}

/* Drops dissenters one by one, while there is room; returns whether the rest agree. */
PSE_LOCAL int pse_agreement_greedy(pse_agreement_state *a, pse_witness_state *w,
                                   const pse_plant_state *p, int room, pse_real *dx, pse_real *work)
{
    for (int dropped = 0; dropped <= PSE_TABLES(plant, p)->max_attacked && room >= 0; dropped++) {
        const int dissenter = pse_agreement_fit(a, w, p, dx, work);
        if (dissenter < 0) {
            return 1;
        }
        room -= pse_agreement_drop(a, p, pse_units_of(p, dissenter));
    }
    return 0;
}

#endif
