/* A unit is not left out for a steady offset that other units explain better between them.
 *
 * The lanes of neighbours.h try one more unit at a time. Several small lies can look like a single
 * one from an honest sensor among them, and leaving that out removes the only check on them. But a
 * steady offset on each channel has a known effect on the centre's innovations, so one regression
 * on all the offsets shows how well any set explains them, without a lane for that set. */
#ifndef PSE_ALIBI_H
#define PSE_ALIBI_H

#include "certified/contest.h"

typedef struct {
    int size; /* the channels, or 0 if there is no such regression */
} pse_alibi_tables;

typedef struct {
    PSE_HAS_TABLES(alibi)
    PSE_ARRAY(pse_real, response, n * size);      /* of the centre's x to each unit offset */
    PSE_ARRAY(pse_real, sums, size * (size + 1)); /* the normal equations, a row for each offset */
} pse_alibi_state;

PSE_INLINE void pse_alibi_init(pse_alibi_state *s, const pse_plant_state *p)
{
    const int m = PSE_TABLES(alibi, s)->size;
    pse_fill(s->response, 0, PSE_TABLES(plant, p)->n * m);
    pse_fill(s->sums, 0, m * (m + 1));
}

/* Writes what each unit offset adds to the residual of channel c, times a weight. */
PSE_LOCAL void pse_alibi_effect(const pse_alibi_state *s, const pse_plant_state *p, int c,
                                pse_real weight, pse_real *effect)
{
    const int m = PSE_TABLES(alibi, s)->size;
    pse_fill(effect, 0, m);
    effect[c] = weight;
    pse_accumulate(effect, -weight, pse_plant_C(p, c), 1, s->response, m, PSE_TABLES(plant, p)->n,
                   m);
}

/* Takes in the readings that the centre, lane a, has just used. The gain is P C' / R, and the
 * weighted innovation is the residual over R, both as the update has left them.
 * work: n + (max(n, size) + 1) (size + 1). */
PSE_APART void pse_alibi_gather(pse_alibi_state *s, const pse_lane_state *a,
                                const pse_plant_state *p, pse_real level, pse_real *work)
{
    const int n = PSE_TABLES(plant, p)->n, m = PSE_TABLES(alibi, s)->size;
    pse_real *before = work, *after = before + m * m, *gain = after + m + 1;
    pse_multiply(work, pse_plant_A(p), s->response, n, n, m);
    for (int j = 0; j < n * m; j++) {
        s->response[j] = pse_clip(work[j], PSE_SPREAD_LIMIT);
    }
    for (int c = 0; c < m; c++) {
        const pse_real noise = level * pse_plant_sigma(p, c) * pse_plant_sigma(p, c);
        pse_alibi_effect(s, p, c, 1 / noise, before + c * m);
    }
    for (int c = 0; c < m; c++) {
        if (a->track[c].outcome == PSE_USED) {
            pse_fill(gain, 0, n);
            for (int i = 0; i < n; i++) {
                pse_axpy(gain, pse_dot(a->U + i * n, pse_plant_C(p, c), n), a->U + i * n, n);
            }
            for (int j = 0; j < n; j++) {
                pse_axpy(s->response + j * m, gain[j], before + c * m, m);
            }
        }
    }
    pse_scale(s->sums, 1 - 1 / (pse_real)PSE_LONG_MEMORY, m * (m + 1));
    for (int c = 0; c < m; c++) {
        if (a->track[c].outcome == PSE_USED) {
            const pse_real residual = p->y[c] - pse_plant_sees(p, c, a->x);
            pse_alibi_effect(s, p, c, 1, after);
            after[m] = pse_track_wrapped(residual, pse_screen_period(p, c));
            for (int d = 0; d < m; d++) {
                pse_axpy(s->sums + d * (m + 1), before[c * m + d], after, m + 1);
            }
        }
    }
}

/* How much of what is left in the `rows` an offset on channel c explains. It explains nothing once
 * rounding is all that sets it apart from those already fitted. */
PSE_INLINE pse_real pse_alibi_gain(const pse_alibi_state *s, const pse_real *rows, int c)
{
    const int m = PSE_TABLES(alibi, s)->size;
    const pse_real own = rows[c * (m + 2)], sum = rows[c * (m + 1) + m];
    return own > pse_sqrt(PSE_EPSILON) * pse_abs(s->sums[c * (m + 2)]) ? sum / own * sum : 0;
}

/* Fits the offset of channel c, and takes it out of the `rows`. Returns how much it explains. */
PSE_APART pse_real pse_alibi_eliminate(const pse_alibi_state *s, int c, pse_real *rows)
{
    const int m = PSE_TABLES(alibi, s)->size;
    const pse_real gain = pse_alibi_gain(s, rows, c);
    pse_real *pivot = rows + c * (m + 1);
    for (int d = 0; gain > 0 && d < m; d++) {
        if (d != c) {
            pse_axpy(rows + d * (m + 1), -rows[d * (m + 1) + c] / pivot[c], pivot, m + 1);
        }
    }
    pse_fill(pivot, 0, m + 1);
    return gain;
}

/* The same for all the channels of a unit. */
PSE_LOCAL pse_real pse_alibi_fit(const pse_alibi_state *s, const pse_plant_state *p, int unit,
                                 pse_real *rows)
{
    pse_real total = 0;
    for (int k = 0; k < pse_units_size(p, unit); k++) {
        const int i = pse_units_member(p, unit, k);
        for (int j = 0; j < pse_plant_outputs(p, i); j++) {
            total += pse_alibi_eliminate(s, pse_plant_channel(p, i, j), rows);
        }
    }
    return total;
}

/* How much `count` units explain of the `known` rows: the `first`, and then each time the one with
 * the best channel, other than the `accused`. work: as many as `known`. */
PSE_APART pse_real pse_alibi_explain(const pse_alibi_state *s, const pse_plant_state *p,
                                     const pse_real *known, int count, int first, int accused,
                                     pse_real *work)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const int m = PSE_TABLES(alibi, s)->size;
    pse_real total = 0;
    pse_copy(work, known, m * (m + 1));
    for (int k = 0, next = first; k < pse_at_most(count, plant->max_attacked); k++) {
        pse_real most = 0;
        total += pse_alibi_fit(s, p, pse_at_most(next, plant->units - 1), work);
        for (int c = 0; c < m; c++) {
            const int unit = pse_units_of(p, pse_plant_owner(p, c));
            const pse_real gain = pse_alibi_gain(s, work, c);
            if (unit != accused && unit < plant->units && gain > most) {
                most = gain;
                next = unit;
            }
        }
    }
    return total;
}

/* Whether as many units as may still lie explain more without the `accused` than with it. The
 * regression knows nothing of readings that the `centre` has skipped, so it has no say while there
 * are any. work: 2 size (size + 1). */
PSE_APART int pse_alibi_holds(const pse_alibi_state *s, const pse_lane_state *centre,
                              const pse_plant_state *p, int accused, pse_real *work)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const int m = PSE_TABLES(alibi, s)->size;
    const int spare = plant->max_attacked - pse_lane_liars(centre, NULL, p);
    pse_real *known = work + m * (m + 1);
    int open = spare > 0 && centre->use[pse_units_member(p, accused, 0)] == PSE_BELIEVED;
    for (int c = 0; c < m; c++) {
        open &= !(centre->track[c].skipped && pse_lane_hears(centre, pse_plant_owner(p, c)));
    }
    if (!open) {
        return 0;
    }
    pse_copy(known, s->sums, m * (m + 1));
    for (int c = 0; c < m; c++) {
        if (!pse_lane_hears(centre, pse_plant_owner(p, c))) {
            pse_alibi_eliminate(s, c, known);
        }
    }
    const pse_real guilty = pse_alibi_explain(s, p, known, spare, accused, accused, work);
    int holds = 0;
    for (int unit = 0; unit < plant->units; unit++) {
        holds |=
            unit != accused && pse_alibi_explain(s, p, known, spare, unit, accused, work) > guilty;
    }
    return holds;
}

/* Puts the parent back behind the centre, lane `old`, if its unit has an alibi. */
PSE_INLINE void pse_alibi_hear(const pse_alibi_state *s, pse_contest_state *contest,
                               const pse_plant_state *p, int old, pse_real *work)
{
    const pse_lane_state *centre = pse_contest_lane(contest, old);
    pse_lane_state *rival = pse_contest_lane(contest, contest->parent);
    const int accused = pse_at_most(rival->toggles, PSE_TABLES(plant, p)->units - 1);
    if (pse_alibi_holds(s, centre, p, accused, work)) {
        rival->cost = centre->cost + PSE_READMIT;
        contest->best = contest->best == contest->parent ? old : contest->best;
        contest->parent = old;
    }
}

#endif
