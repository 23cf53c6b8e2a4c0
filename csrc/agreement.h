/* What the witnesses say together: a state on which enough of them agree, and a bound on the error
 * of any estimate. */
#ifndef PSE_AGREEMENT_H
#define PSE_AGREEMENT_H

#include "witness.h"

/* Rounds of least squares, each with the biases that suit the last. */
#define PSE_BIAS_ROUNDS 6
/* The estimate moves in this many even stages, and stops at the first that satisfies all. */
#define PSE_MOVE_STAGES 4

typedef struct {
    int budget;            /* sets of sensors that the exhaustive search tries per step */
    int groups;            /* the bound takes the sensors in this many groups */
    int cases;             /* the ways to choose max_attacked of them */
    const int32_t *group;  /* per sensor */
    const pse_real *slack; /* n: a faint prior, so that what no witness sees does not move */
} pse_agreement_tables;

typedef struct {
    PSE_HAS_TABLES(agreement)
    PSE_ARRAY(int32_t, cursor, max_attacked); /* the set that the exhaustive search tries next */
    PSE_ARRAY(int32_t, liars, max_attacked);  /* scratch for the bound */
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

/* Adds weight [U T, r] of witness i to the triangle R, of n x (n + 1). work: (n + 1)^2. */
PSE_RARE void pse_agreement_add(pse_witness_state *w, const pse_plant_state *p, int i,
                                const pse_real *r, pse_real weight, pse_real *R, pse_real *work)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const int n = PSE_TABLES(plant, p)->n, rank = t->rank[i], width = n + 1;
    const pse_real *U = w->U + t->U_at[i];
    pse_witness_load(w, p, i, 0);
    pse_fill(work, 0, rank * width);
    for (int j = 0; j < rank; j++) {
        pse_real *row = work + j * width;
        for (int k = j; k < rank; k++) {
            const pse_real entry = weight * *U++;
            if (t->mixed) {
                pse_axpy(row, entry, pse_witness_T(w, n, i, k), n);
            } else {
                row[t->states[t->states_at[i] + k]] = entry;
            }
        }
        row[n] = weight * r[j];
    }
    pse_plant_absorb(p, R, work, rank, width, n, width);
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
            pse_witness_follow(w, p, i, dx, work, work + plant->n);
            const pse_real disagreement = pse_witness_disagreement(w, p, i, work, work + plant->n);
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
    int dissenter = 0;
    pse_fill(dx, 0, n);
    for (int round = 0; dissenter >= 0 && round < (t->biased ? PSE_BIAS_ROUNDS : 1); round++) {
        pse_fill(R, 0, n * width);
        for (int j = 0; j < n; j++) {
            R[j * width + j] = PSE_TABLES(agreement, a)->slack[j];
        }
        for (int i = 0; i < plant->sensors; i++) {
            if (a->member[i]) {
                pse_copy(r, w->r + t->r_at[i], t->rank[i]);
                if (round > 0) {
                    pse_witness_follow(w, p, i, dx, r, spare);
                    pse_witness_excuse(w, p, i, r, spare);
                }
                pse_agreement_add(w, p, i, r, 1, R, spare);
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

/* Makes members of the eligible witnesses not in `without`, which may be null; returns how many
 * more could be left out. */
PSE_RARE int pse_agreement_enrol(pse_agreement_state *a, const pse_witness_state *w,
                                 const pse_plant_state *p, const uint8_t *without)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    int room = plant->max_attacked;
    for (int i = 0; i < plant->sensors; i++) {
        a->member[i] = w->age[i] >= PSE_WITNESS_ELIGIBLE && !(without && without[i]);
        room -= !a->member[i];
    }
    return room;
}

/* Drops dissenters one by one, while there is room; returns whether the rest agree. */
PSE_LOCAL int pse_agreement_greedy(pse_agreement_state *a, pse_witness_state *w,
                                   const pse_plant_state *p, int room, pse_real *dx, pse_real *work)
{
    for (int dropped = 0; dropped <= PSE_TABLES(plant, p)->max_attacked && dropped <= room;
         dropped++) {
        const int dissenter = pse_agreement_fit(a, w, p, dx, work);
        if (dissenter < 0) {
            return 1;
        }
        a->member[dissenter] = 0;
    }
    return 0;
}

/* Looks for all but max_attacked witnesses that agree on one state: greedily without the suspects,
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
                room -= a->member[a->cursor[j]];
                a->member[a->cursor[j]] = 0;
            }
            pse_subset_next(a->cursor, most, plant->sensors);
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

/* If sensor i is honest, |U T error| is at most this: its distance from the estimate, its noise
 * (with what restarts left of it) and its bias. */
PSE_RARE pse_real pse_agreement_radius(const pse_witness_state *w, const pse_plant_state *p, int i)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const pse_witness_shape s = pse_witness_shape_of(w, p, i);
    pse_real radius = pse_sqrt(t->limit[i]) / (1 - PSE_WITNESS_FADE);
    for (int k = 0; k < s.columns; k++) {
        const pse_real *column = w->r + t->r_at[i] + k * s.rank;
        radius += pse_sqrt(pse_dot(column, column, s.rank)) * (k ? t->bias[s.first + k - 1] : 1);
    }
    return radius;
}

/* Raises `bound` to what the members prove if they are all honest. With V = U T / radius and
 * J = sum V'V, error_j = sum (V inverse(J) e_j)' (V error), and each |V error| <= 1. */
PSE_LOCAL void pse_agreement_bound_by_members(const pse_agreement_state *a, pse_witness_state *w,
                                              const pse_plant_state *p, pse_real *bound,
                                              pse_real *work)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const int n = plant->n, width = n + 1;
    pse_real *R = work, *column = R + n * width, *image = column + n;
    pse_fill(R, 0, n * width + n);
    for (int i = 0; i < plant->sensors; i++) {
        if (a->member[i]) {
            pse_agreement_add(w, p, i, column, 1 / pse_agreement_radius(w, p, i), R, image);
        }
    }
    for (int j = 0; j < n; j++) {
        pse_real sum = 0;
        pse_fill(column, 0, n);
        column[j] = 1;
        pse_solve_transposed(R, width, column, n);
        pse_solve_upper(R, width, column, n);
        for (int i = 0; i < plant->sensors; i++) {
            if (a->member[i]) {
                pse_fill(image, 0, n);
                pse_witness_follow(w, p, i, column, image, image + n);
                sum += pse_sqrt(pse_dot(image, image, t->rank[i])) / pse_agreement_radius(w, p, i);
            }
        }
        /* A direction without information gives infinity or NaN. */
        bound[j] = sum <= PSE_MAX ? pse_max(bound[j], sum) : PSE_MAX;
    }
}

/* The bound on each state's error: the worst over all choices of the groups that hold the liars.
 * work: 2 (n + 1)^2. */
PSE_RARE void pse_agreement_bound(pse_agreement_state *a, pse_witness_state *w,
                                  const pse_plant_state *p, pse_real *bound, pse_real *work)
{
    const pse_agreement_tables *t = PSE_TABLES(agreement, a);
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    pse_fill(bound, 0, plant->n);
    pse_subset_first(a->liars, plant->max_attacked);
    for (int k = 0; k < t->cases; k++) {
        for (int i = 0; i < plant->sensors; i++) {
            a->member[i] = 1;
            for (int j = 0; j < plant->max_attacked; j++) {
                a->member[i] &= t->group[i] != a->liars[j];
            }
        }
        pse_agreement_bound_by_members(a, w, p, bound, work);
        pse_subset_next(a->liars, plant->max_attacked, t->groups);
    }
}

#endif
