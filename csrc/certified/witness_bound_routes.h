/* The bound that routes prove. A route splits a state among a few witnesses, as a sum of parts
 * a'T x that were fixed offline, and any liars leave one of each state's routes unspoilt. A part's
 * error is w'(r - H bias - noise), with U'w = a. Nothing that is read turns w towards the noise, so
 * it pays for noise in one direction only. */
#ifndef PSE_WITNESS_BOUND_ROUTES_H
#define PSE_WITNESS_BOUND_ROUTES_H

#include "certified/witness_bound_terms.h"

typedef struct {
    int count;
    pse_real quantile;      /* deviations that no part of the unspoilt routes strays beyond */
    const int32_t *state;   /* per route */
    const pse_real *leak;   /* per route: its parts add up but for this times sum |T|'1 */
    const int32_t *parts;   /* per sensor: how many it has */
    const int32_t *part_at; /* per sensor: its place in `route` */
    const int32_t *a_at;    /* per sensor: its place in `a` */
    const int32_t *route;   /* per part */
    const pse_real *a;      /* per sensor: rank x parts */
} pse_routes_tables;

typedef struct {
    PSE_HAS_TABLES(routes)
    uint8_t unused; /* C has no empty structs */
} pse_routes_state;

/* What rounding can add to the length of witness i's noise, if the error is within `bound`. A
 * triangular solve is exact for a U whose entries are each a little off. `reach` receives the most
 * that the 1-norm of T error is, in the plant's own frame. work: 2 n. */
PSE_LOCAL pse_real pse_routes_rounding(const pse_witness_state *w, const pse_plant_state *p, int i,
                                       const pse_real *bound, pse_real *reach, pse_real *work)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const int n = PSE_TABLES(plant, p)->n, rank = t->rank[i];
    const pse_real *U = w->U + t->U_at[i];
    pse_real *sizes = work, *spare = work + n, squares = 0;
    for (int j = 0; j < rank; j++) {
        sizes[j] = t->mixed ? pse_bound_weigh(pse_witness_T(w, n, i, j), bound, n)
                            : bound[t->states[t->states_at[i] + j]];
    }
    if (t->framed) { /* a went through F */
        for (int j = 0; j < n; j++) {
            spare[j] = pse_bound_weigh(w->F + j * n, sizes, n);
        }
        for (int j = 0; j < n; j++) {
            sizes[j] = pse_bound_weigh(w->T + j * n, spare, n);
        }
    }
    *reach = 0;
    for (int j = 0; j < rank; j++) {
        *reach += t->framed ? bound[j] : sizes[j];
        const pse_real size = pse_bound_weigh(U, sizes + j, rank - j);
        squares += size * size;
        U += rank - j;
    }
    return pse_bound_rounding(p) * (pse_sqrt(squares) + pse_bound_distance(w, p, i));
}

/* Writes the w of `count` of witness i's parts as columns; `a` is the first of them. Returns 0 if
 * the witness has forgotten so much that U is singular. work: n^2. */
PSE_LOCAL int pse_routes_weights(const pse_witness_state *w, int i, const pse_real *a, int parts,
                                 int count, pse_real *weights, pse_real *work)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const int rank = t->rank[i];
    int regular = 1;
    pse_witness_unpack(work, w->U + t->U_at[i], rank, rank, rank);
    for (int j = 0; j < rank; j++) {
        if (t->framed) {
            pse_fill(weights + j * count, 0, count);
            pse_accumulate(weights + j * count, 1, w->F + j, rank, a, parts, rank, count);
        } else {
            pse_copy(weights + j * count, a + j * parts, count);
        }
        regular &= work[j * rank + j] != 0;
    }
    pse_whiten(work, weights, rank, count);
    return regular;
}

/* Adds witness i's parts to the centres and the spreads of their routes, n at a time.
 * work: 2 n^2. */
PSE_APART void pse_routes_add(const pse_routes_state *routes, pse_witness_state *w,
                              const pse_plant_state *p, int i, pse_real extra,
                              const pse_real *bound, pse_real *centre, pse_real *spread,
                              pse_real *work)
{
    const pse_routes_tables *t = PSE_TABLES(routes, routes);
    const pse_witness_shape s = pse_witness_shape_of(w, p, i);
    const int n = PSE_TABLES(plant, p)->n, parts = t->parts[i];
    const pse_real *r = w->r + PSE_TABLES(witness, w)->r_at[i];
    pse_real *weights = work, *sums = work + n * n;
    pse_witness_exchange(w, i, 0);
    /* A restart depends on the noise, and turns w. */
    pse_real noise = pse_bound_noise(w, i), reach;
    noise = w->restarted[i] ? noise : pse_min(noise, t->quantile);
    noise = (noise + extra) * (1 + pse_bound_rounding(p));
    noise += pse_routes_rounding(w, p, i, bound, &reach, work);
    for (int first = 0; first < parts; first += n) {
        const int count = parts - first < n ? parts - first : n, at = t->part_at[i] + first;
        const int regular =
            pse_routes_weights(w, i, t->a + t->a_at[i] + first, parts, count, weights, sums);
        pse_fill(sums, PSE_TINY, count);
        for (int j = 0; j < s.rank; j++) {
            for (int k = 0; k < count; k++) {
                sums[k] += weights[j * count + k] * weights[j * count + k];
            }
        }
        for (int k = 0; k < count; k++) {
            const int route = t->route[at + k];
            spread[route] += regular ? noise * pse_sqrt(sums[k]) : PSE_MAX;
            spread[route] += pse_bound_weigh(t->leak + route, &reach, 1);
        }
        for (int c = 0; c < s.columns; c++) {
            pse_bound_map(sums, r + c * s.rank, weights, s.rank, count);
            for (int k = 0; k < count; k++) {
                const int route = t->route[at + k];
                centre[route] += c == 0 ? sums[k] : 0;
                spread[route] += c == 0 ? 0 : pse_abs(sums[k]) * pse_bound_bias(w, s, c);
            }
        }
    }
}

/* Lowers a valid `bound` to the worst of each state's routes. One that puts the error outside that
 * bound has a liar on it, and does not count. work: 2 (n^2 + count). */
PSE_LOCAL void pse_routes_tighten(const pse_routes_state *routes, pse_witness_state *w,
                                  const pse_plant_state *p, const pse_real *extra, pse_real *bound,
                                  pse_real *work)
{
    const pse_routes_tables *t = PSE_TABLES(routes, routes);
    const int n = PSE_TABLES(plant, p)->n;
    pse_real *worst = work, *centre = work + 2 * n * n, *spread = centre + t->count;
    pse_fill(centre, 0, t->count);
    pse_fill(spread, 0, t->count);
    for (int i = 0; i < PSE_TABLES(plant, p)->sensors; i++) {
        pse_routes_add(routes, w, p, i, extra ? extra[i] : 0, bound, centre, spread, work);
    }
    pse_fill(worst, 0, n);
    for (int route = 0; route < t->count; route++) {
        const int j = t->state[route];
        const pse_real size = pse_abs(centre[route]), width = spread[route];
        if (!(size - width > bound[j])) {
            worst[j] = size + width < PSE_MAX ? pse_max(worst[j], size + width) : PSE_MAX;
        }
    }
    for (int j = 0; j < n; j++) {
        bound[j] = worst[j] > 0 ? pse_min(bound[j], worst[j]) : bound[j];
    }
}

#endif
