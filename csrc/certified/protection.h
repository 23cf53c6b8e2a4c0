/* The bound on the error, from the lanes that leave out as many units as can lie.
 *
 * One of them hears no liar, and passes its own test. The truth is within a few of that lane's
 * deviations of its estimate, plus what honest biases add. Since nobody knows which lane it is, the
 * bound is the widest over all that may be. docs/guarantee.md has the proof. */
#ifndef PSE_PROTECTION_H
#define PSE_PROTECTION_H

#include "certified/contest.h"
#include "core/verdicts.h"

typedef struct {
    pse_real quantile;      /* deviations that no state's error in a clean lane exceeds */
    const pse_real *leeway; /* n: how many reaches a lane may be from the estimate undisputed */
} pse_protection_tables;

typedef struct {
    PSE_HAS_TABLES(protection)
    PSE_ARRAY(pse_real, bound, n);
} pse_protection_state;

/* How far the truth can be from state j of a lane that hears no liar. */
PSE_INLINE pse_real pse_protection_reach(const pse_lane_state *a, int j, int n, pse_real deviations)
{
    const int responses = PSE_TABLES(lane, a)->responses;
    const pse_real deviation = pse_sqrt(pse_filter_state_variance(a->U, j, n));
    const pse_real rounding = PSE_TABLES(lane, a)->floor[j] + PSE_EPSILON * pse_abs(a->x[j]);
    pse_real reach = deviations * deviation + rounding;
    for (int c = 0; c < responses; c++) {
        reach += pse_abs(a->response[j * responses + c]) * PSE_TABLES(lane, a)->bias[c];
    }
    /* A covariance that has met the limit of its range covers nothing. */
    return 2 * deviation < PSE_SPREAD_LIMIT ? reach : PSE_MAX;
}

/* Whether lane l may be the one that hears no liar. For a `recent` bound, the older of each pair of
 * recent lanes stands in for a blind one. */
PSE_INLINE int pse_protection_counts(const pse_contest_state *s, int l, int recent)
{
    const pse_lane_tables *t = PSE_TABLES(lane, s);
    const int counts = l < t->recent
                           ? pse_lane_is_full(t, l) && !(recent && pse_lane_is_blind(t, l))
                           : recent && (l - t->recent) % 2 == 0;
    return counts && !s->lane[l].disproved;
}

/* Writes the bound about the best lane's estimate, with `extra` deviations for what else is known
 * to have moved the lanes. Returns the reasons why it does not hold: no lane may be clean, or one
 * that is not even refuted lies further from the estimate than a majority would allow. work: 2 n.
 */
PSE_APART int pse_protection_find(const pse_protection_state *s, pse_contest_state *contest,
                                  const pse_plant_state *p, int recent, pse_real extra,
                                  pse_real *bound, pse_real *work)
{
    const int n = PSE_TABLES(plant, p)->n;
    const pse_real *x = pse_contest_lane(contest, contest->best)->x;
    const pse_real *turn = pse_plant_sensing(p)->turn;
    const pse_real deviations = PSE_TABLES(protection, s)->quantile + extra;
    pse_real *widest = work, *furthest = work + n;
    int reasons = PSE_TABLES(lane, contest)->neighbours ? PSE_REASON_NO_BOUND : PSE_REASON_MODEL;
    pse_fill(bound, 0, n);
    pse_fill(work, 0, 2 * n);
    for (int l = 0; l < PSE_TABLES(lane, contest)->count; l++) {
        const pse_lane_state *a = contest->lane + l;
        if (!pse_protection_counts(contest, l, recent)) {
            continue;
        }
        reasons = (reasons & PSE_REASON_AMBIGUOUS) | (a->folded ? PSE_REASON_AMBIGUOUS : 0);
        PSE_EACH_STATE(j, n, {
            const pse_real reach = pse_protection_reach(a, j, n, deviations);
            const pse_real apart = pse_abs(pse_track_wrapped(a->x[j] - x[j], turn ? turn[j] : 0));
            bound[j] = pse_max(pse_min(apart + reach, PSE_MAX), bound[j]);
            widest[j] = pse_max(reach, widest[j]);
            furthest[j] = pse_max(a->refuted ? 0 : apart, furthest[j]);
        });
    }
    for (int j = 0; j < n; j++) {
        /* A linearisation says nothing of an angle that may be a quarter of a turn out. */
        if (turn && pse_plant_is_nonlinear(p) && 4 * bound[j] > turn[j]) {
            bound[j] = pse_max(turn[j] / 2, bound[j]);
        }
        reasons |= furthest[j] / PSE_TABLES(protection, s)->leeway[j] <= widest[j]
                       ? 0
                       : PSE_REASON_DISPUTED;
    }
    return reasons;
}

#endif
