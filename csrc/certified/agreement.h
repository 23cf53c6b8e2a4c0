/* What the witnesses say together: a state on which enough of them agree, and a bound on the error
 * of any estimate. */
#ifndef PSE_AGREEMENT_H
#define PSE_AGREEMENT_H

#include "certified/witness.h"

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

/* Makes members of the eligible witnesses not in `without`, which may be null; returns how many
 * more could be left out. */
PSE_RARE int pse_agreement_enrol(pse_agreement_state *a, const pse_witness_state *w,
                                 const pse_plant_state *p, const uint8_t *without)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    int room = plant->max_attacked;
    for (int i = 0; i < plant->sensors; i++) {
        a->member[i] = w->age[i] >= PSE_ELIGIBLE && !(without && without[i]);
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
    pse_real radius = pse_sqrt(t->limit[i]) / (1 - PSE_FADE);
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
    pse_real *R = work, *inverse = R + n * width, *V = R, *sums = inverse + n * width;
    pse_real *squares = sums + n, *image = squares + n;
    pse_fill(R, 0, n * width);
    for (int i = 0; i < plant->sensors; i++) {
        if (a->member[i]) {
            pse_agreement_rows(w, p, i, w->r + t->r_at[i], 1 / pse_agreement_radius(w, p, i),
                               inverse);
            pse_plant_absorb(p, R, inverse, t->rank[i], width, n, width);
        }
    }
    pse_fill(sums, 0, n);
    pse_identity(inverse, n);
    for (int j = 0; j < n; j++) {
        pse_solve_transposed(R, width, inverse + j * n, n);
        pse_solve_upper(R, width, inverse + j * n, n);
    }
    pse_transpose(inverse, n);
    for (int i = 0; i < plant->sensors; i++) {
        if (a->member[i]) {
            pse_agreement_rows(w, p, i, w->r + t->r_at[i], 1 / pse_agreement_radius(w, p, i), V);
            pse_fill(squares, 0, n);
            for (int k = 0; k < t->rank[i]; k++) {
                pse_fill(image, 0, n);
                pse_accumulate(image, 1, V + k * width, 1, inverse, n, n, n);
                for (int j = 0; j < n; j++) {
                    squares[j] += image[j] * image[j];
                }
            }
            for (int j = 0; j < n; j++) {
                sums[j] += pse_sqrt(squares[j]);
            }
        }
    }
    for (int j = 0; j < n; j++) {
        /* A direction without information gives infinity or NaN. */
        bound[j] = sums[j] <= PSE_MAX && inverse[j * n + j] <= PSE_MAX ? pse_max(bound[j], sums[j])
                                                                       : PSE_MAX;
    }
}

/* The bound on each state's error: the worst over all choices of the groups that hold the liars.
 * work: n (2 n + 5). */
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
