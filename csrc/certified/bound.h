/* A bound on the error of any estimate, from what the witnesses say. docs/guarantee.md proves it.
 */
#ifndef PSE_BOUND_H
#define PSE_BOUND_H

#include "certified/agreement.h"
#include "certified/bound_routes.h"
#include "certified/bound_sets.h"

typedef struct {
    int groups;           /* the sensors that can lie are taken in this many groups */
    int absent;           /* the most groups that hold a liar */
    int cases;            /* the ways to choose those */
    const int32_t *group; /* per sensor; `groups` if it cannot lie */
} pse_bound_tables;

typedef struct {
    PSE_HAS_TABLES(bound)
    PSE_ARRAY(int32_t, liars, absent);
    PSE_ARRAY(uint8_t, member, sensors);
    pse_routes_state routes;
} pse_bound_state;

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
