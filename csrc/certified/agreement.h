/* What the witnesses say together: a state on which enough of them agree. */
#ifndef PSE_AGREEMENT_H
#define PSE_AGREEMENT_H

#include "certified/witness.h"

typedef struct {
    int budget; /* sets of units that the exhaustive search tries per step */
} pse_agreement_tables;

typedef struct {
    PSE_HAS_TABLES(agreement)
    PSE_ARRAY(int32_t, cursor, max_attacked); /* the set that the exhaustive search tries next */
    PSE_ARRAY(pse_real, slack, n);            /* a prior on the move: the caller's word */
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

/* Writes weight [U T, r] of witness i as rows of n + 1. */
PSE_RARE void pse_agreement_rows(pse_witness_state *w, const pse_plant_state *p, int i,
                                 const pse_real *r, pse_real weight, pse_real *rows)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const int n = PSE_TABLES(plant, p)->n, rank = t->rank[i], width = n + 1;
    const pse_real *U = w->U + t->U_at[i];
    pse_witness_load(w, p, i, 0);
    pse_fill(rows, 0, rank * width);
    for (int j = 0; j < rank; j++) {
        pse_real *row = rows + j * width;
        if (t->mixed) {
            pse_accumulate(row, weight, U, 1, pse_witness_T(w, n, i, j), n, rank - j, n);
        }
        for (int k = j; !t->mixed && k < rank; k++) {
            row[t->states[t->states_at[i] + k]] = weight * U[k - j];
        }
        row[n] = weight * r[j];
        U += rank - j;
    }
}

/* The member that would disagree most if the estimate moved by dx, or -1 if all would agree.
 * work: 2 n + outputs. */
PSE_RARE int pse_agreement_dissenter(const pse_agreement_state *a, pse_witness_state *w,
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

/* Sets dx to the members' least-squares move, and returns the dissenter from it.
 * work: 2 (n + 1)^2 + outputs. */
PSE_RARE int pse_agreement_fit(const pse_agreement_state *a, pse_witness_state *w,
                               const pse_plant_state *p, pse_real *dx, pse_real *work)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const int n = plant->n, width = n + 1;
    pse_real *R = work, *r = R + n * width, *spare = r + n;
    pse_real dissent = 1;
    int dissenter = 0;
    for (int i = 0; i < plant->sensors; i++) {
        dissent = pse_max(a->member[i] ? w->disagreement[i] * t->limit[i] : 0, dissent);
    }
    const pse_real reach = 1 / (PSE_REACH * pse_sqrt(pse_min(dissent, PSE_MAX)));
    pse_fill(dx, 0, n);
    for (int round = 0; dissenter >= 0 && round < (t->biased ? PSE_BIAS_ROUNDS : 1); round++) {
        pse_fill(R, 0, n * width);
        for (int j = 0; j < n; j++) {
            R[j * width + j] = a->slack[j] * reach;
        }
        for (int i = 0; i < plant->sensors; i++) {
            if (a->member[i]) {
                pse_copy(r, w->r + t->r_at[i], t->rank[i]);
                if (round > 0) {
                    pse_witness_follow(w, p, i, dx, r, spare);
                    pse_witness_excuse(w, p, i, r, spare);
                }
                pse_agreement_rows(w, p, i, r, 1, spare);
                pse_plant_absorb(p, R, spare, t->rank[i], width, n, width);
            }
        }
        for (int j = 0; j < n; j++) {
            r[j] = R[j * width + n];
        }
        pse_solve_upper(R, width, r, n);
        pse_axpy(dx, 1, r, n);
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
PSE_RARE int pse_agreement_enrol(pse_agreement_state *a, const pse_witness_state *w,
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

/* Looks for all but max_attacked units that agree on one state: greedily without the suspects,
 * greedily from all, then through all sets in turn, a budget of them per step. On success they are
 * the members, and dx goes only as far towards that state as they require. work: as for the fit. */
PSE_LOCAL int pse_agreement_search(pse_agreement_state *a, pse_witness_state *w,
                                   const pse_plant_state *p, const uint8_t *suspect, pse_real *dx,
                                   pse_real *work)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const int most = plant->max_attacked, n = plant->n;
    int found = 0;
    for (int attempt = -2; !found && attempt < PSE_TABLES(agreement, a)->budget; attempt++) {
        int room = pse_agreement_enrol(a, w, p, attempt == -2 ? suspect : NULL);
        if (attempt >= 0) {
            for (int j = 0; j < most; j++) {
                room -= pse_agreement_drop(a, p, a->cursor[j]);
            }
            pse_subset_next(a->cursor, most, plant->units);
        }
        found = pse_agreement_greedy(a, w, p, room, dx, work);
    }
    for (int stage = 0; found && stage < PSE_MOVE_STAGES; stage++) {
        pse_copy(work, dx, n);
        pse_scale(work, (pse_real)stage / PSE_MOVE_STAGES, n);
        if (pse_agreement_dissenter(a, w, p, work, work + n) < 0) {
            pse_copy(dx, work, n);
            break;
        }
    }
    return found;
}

#endif
