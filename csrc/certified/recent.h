/* The lanes behind the recent bound, which holds if no lie is older than `lookback`.
 *
 * A lane that has never heard a sole sensor says nothing of what that measures. So two more lanes
 * leave out the same set, and start afresh from the best lane in turn, one lookback apart. The
 * older then started before any such lie. They wait while the best lane has doubts about their set.
 */
#ifndef PSE_RECENT_H
#define PSE_RECENT_H

#include "certified/contest.h"

/* Whether the best lane believes, without reserve, all that lane a leaves out. */
PSE_LOCAL int pse_recent_is_quiet(const pse_lane_state *a, const pse_lane_state *best,
                                  const pse_plant_state *p)
{
    int quiet = 1;
    for (int i = 0; i < PSE_TABLES(plant, p)->sensors; i++) {
        quiet &= a->use[i] == PSE_BELIEVED || (best->use[i] == PSE_BELIEVED && !best->failures[i]);
    }
    return quiet;
}

/* The second of each pair is the younger. Once it is a lookback old, it becomes the first. */
PSE_APART void pse_recent_renew(pse_contest_state *s, const pse_plant_state *p)
{
    const pse_lane_tables *t = PSE_TABLES(lane, s);
    const pse_lane_state *best = pse_contest_lane(s, s->best);
    const pse_real elapsed = PSE_TABLES(plant, p)->stamped ? pse_plant_count(p->ticks) : 1;
    for (int l = t->recent; l < t->count; l += 2) {
        pse_lane_state *older = s->lane + l, *younger = older + 1;
        younger->age += pse_plant_moves(p) ? elapsed : 0;
        if (younger->age >= t->lookback && pse_recent_is_quiet(younger, best, p)) {
            pse_lane_copy(older, younger, p);
            pse_lane_restart(younger, best, p);
            younger->age = 0;
        }
    }
}

#endif
