/* A bound on the error of any estimate, from what the witnesses say. docs/guarantee.md proves it.
 */
#ifndef PSE_WITNESS_BOUND_H
#define PSE_WITNESS_BOUND_H

#include "certified/witness_bound_routes.h"
#include "certified/witness_bound_sets.h"

typedef struct {
    int groups;           /* the sensors that can lie are taken in this many groups */
    int absent;           /* the most groups that hold a liar */
    int cases;            /* the ways to choose those */
    const int32_t *group; /* per sensor; `groups` if it cannot lie */
} pse_bound_tables;

typedef struct {
    PSE_HAS_TABLES(bound)
    PSE_ARRAY(int32_t, liars, absent);
    PSE_ARRAY(uint8_t, member, (groups > 0) * sensors);
    pse_routes_state routes;
} pse_bound_state;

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

/* The bound on each state's error, or PSE_MAX where there is none: the worst over all choices of
 * the groups that hold the liars, tightened by the routes. Unless `extra` is null, it has for each
 * witness the most that anything besides noise and bias has moved its r.
 * work: the greater of n (4 n + 6) and 2 (n^2 + routes). */
PSE_APART void pse_bound(pse_bound_state *b, pse_witness_state *w, const pse_plant_state *p,
                         const pse_real *extra, pse_real *bound, pse_real *work)
{
    const pse_bound_tables *t = PSE_TABLES(bound, b);
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    pse_fill(bound, 0, plant->n);
    pse_subset_first(b->liars, t->absent);
    for (int k = 0; k < t->cases; k++) {
        for (int i = 0; i < plant->sensors; i++) {
            b->member[i] = 1;
            for (int j = 0; j < t->absent; j++) {
                b->member[i] &= t->group[i] != b->liars[j];
            }
        }
        pse_sets_bound(w, p, b->member, extra, bound, work);
        pse_subset_next(b->liars, t->absent, t->groups);
    }
    pse_routes_tighten(&b->routes, w, p, extra, bound, work);
}

#endif
