/* The bound on the error, from the lanes that leave out as many units as can lie.
 *
 * One of them hears no liar, and passes its own test. The truth is within a few of that lane's
 * deviations of its estimate, plus what honest biases add. Since nobody knows which lane it is, the
 * bound is the widest over all that may be. docs/guarantee.md has the proof. */
#ifndef PSE_PROTECTION_H
#define PSE_PROTECTION_H

#include "certified/contest.h"

typedef struct {
    pse_real quantile;    /* deviations that no state's error in a clean lane exceeds */
    const pse_real *bias; /* per channel, if the lanes follow their effect */
} pse_protection_tables;

typedef struct {
    PSE_HAS_TABLES(protection)
    PSE_ARRAY(pse_real, bound, n);
} pse_protection_state;

/* How far the truth can be from state j of a lane that hears no liar. */
PSE_LOCAL pse_real pse_protection_reach(const pse_protection_state *s, const pse_lane_state *a,
                                        int j, int n, pse_real deviations)
{
    const int responses = PSE_TABLES(lane, a)->responses;
    const pse_real deviation = pse_sqrt(pse_filter_state_variance(a->U, j, n));
    pse_real reach = deviations * deviation + PSE_EPSILON * pse_abs(a->x[j]);
    for (int c = 0; c < responses; c++) {
        reach += pse_abs(a->response[j * responses + c]) * PSE_TABLES(protection, s)->bias[c];
    }
    /* A covariance that has met the limit of its range covers nothing. */
    return 2 * deviation < PSE_SPREAD_LIMIT ? reach : PSE_MAX;
}

/* Finds the bound about the best lane's estimate, with `extra` deviations for what else is known to
 * have moved the lanes. Returns 0 if no lane may be clean, or if one lies further from the estimate
 * than two clean lanes could from each other: there is then a dispute that nothing settles.
 * work: 2 n. */
PSE_APART int pse_protection_find(pse_protection_state *s, pse_contest_state *contest,
                                  const pse_plant_state *p, pse_real extra, pse_real *work)
{
    const int n = PSE_TABLES(plant, p)->n;
    const pse_real *x = pse_contest_lane(contest, contest->best)->x,
                   *turn = pse_plant_sensing(p)->turn;
    const pse_real deviations = PSE_TABLES(protection, s)->quantile + extra;
    pse_real *widest = work, *furthest = work + n;
    int settled = 0;
    pse_fill(s->bound, 0, n);
    pse_fill(work, 0, 2 * n);
    for (int l = 0; l < PSE_TABLES(lane, contest)->sets; l++) {
        const pse_lane_state *a = contest->lane + l;
        if (!pse_lane_may_be_clean(a, l, p)) {
            continue;
        }
        settled = 1;
        for (int j = 0; j < n; j++) {
            const pse_real reach = pse_protection_reach(s, a, j, n, deviations);
            const pse_real apart = pse_abs(pse_track_wrapped(a->x[j] - x[j], turn ? turn[j] : 0));
            s->bound[j] = pse_max(pse_min(apart + reach, PSE_MAX), s->bound[j]);
            widest[j] = pse_max(reach, widest[j]);
            furthest[j] = pse_max(apart, furthest[j]);
        }
    }
    for (int j = 0; j < n; j++) {
        settled &= furthest[j] / 2 <= widest[j];
    }
    return settled;
}

#endif
