/* A bound on the error of any estimate, from what the witnesses say. */
#ifndef PSE_BOUND_H
#define PSE_BOUND_H

#include "certified/agreement.h"

typedef struct {
    int groups;           /* the sensors are taken in this many groups */
    int cases;            /* the ways to choose max_attacked of them */
    const int32_t *group; /* per sensor */
} pse_bound_tables;

typedef struct {
    PSE_HAS_TABLES(bound)
    PSE_ARRAY(int32_t, liars, max_attacked);
    PSE_ARRAY(uint8_t, member, sensors);
} pse_bound_state;

/* If sensor i is honest, |U T error| is at most this: its distance from the estimate, its noise
 * (with what restarts left of it) and its bias. */
PSE_RARE pse_real pse_bound_radius(const pse_witness_state *w, const pse_plant_state *p, int i)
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
PSE_LOCAL void pse_bound_by_members(const pse_bound_state *b, pse_witness_state *w,
                                    const pse_plant_state *p, pse_real *bound, pse_real *work)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const int n = plant->n, width = n + 1;
    pse_real *R = work, *inverse = R + n * width, *V = R, *sums = inverse + n * width;
    pse_real *squares = sums + n, *image = squares + n;
    pse_fill(R, 0, n * width);
    for (int i = 0; i < plant->sensors; i++) {
        if (b->member[i]) {
            pse_agreement_rows(w, p, i, w->r + t->r_at[i], 1 / pse_bound_radius(w, p, i), inverse);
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
        if (b->member[i]) {
            pse_agreement_rows(w, p, i, w->r + t->r_at[i], 1 / pse_bound_radius(w, p, i), V);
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
PSE_RARE void pse_bound(pse_bound_state *b, pse_witness_state *w, const pse_plant_state *p,
                        pse_real *bound, pse_real *work)
{
    const pse_bound_tables *t = PSE_TABLES(bound, b);
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    pse_fill(bound, 0, plant->n);
    pse_subset_first(b->liars, plant->max_attacked);
    for (int k = 0; k < t->cases; k++) {
        for (int i = 0; i < plant->sensors; i++) {
            b->member[i] = 1;
            for (int j = 0; j < plant->max_attacked; j++) {
                b->member[i] &= t->group[i] != b->liars[j];
            }
        }
        pse_bound_by_members(b, w, p, bound, work);
        pse_subset_next(b->liars, plant->max_attacked, t->groups);
    }
}

#endif
