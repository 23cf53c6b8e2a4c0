/* "The model or the inputs are wrong" as an explanation. Two probes vary the base lane: the quick
 * one has more process noise, and the calm one less. When either wins, its level becomes
 * everyone's.
 */
#ifndef PSE_PROBES_H
#define PSE_PROBES_H

#include "certified/contest.h"

/* How many rungs of the motion level a lane stands above the others. */
PSE_INLINE int pse_probes_rungs(int role)
{
    return role == PSE_QUICK ? 2 : role == PSE_CALM ? -1 : 0;
}

/* Starts both probes from the base, with all their handicap to make up. */
PSE_APART void pse_probes_start(pse_contest_state *s, const pse_plant_state *p)
{
    for (int l = PSE_TABLES(lane, s)->sets; l < PSE_TABLES(lane, s)->sets + 2; l++) {
        pse_lane_copy(s->lane + l, pse_contest_lane(s, s->base), p);
        s->lane[l].cost = PSE_MAX;
    }
}

/* If a probe is the best lane, the base takes its place. A best lane that has had to leap shows as
 * much as the quick one would. One that is sheltered has needed no level. Returns whether the level
 * has moved by a rung. */
PSE_LOCAL int pse_probes_adopt(pse_contest_state *s, const pse_plant_state *p,
                               pse_levels_state *levels, int parent)
{
    const int own = pse_probes_rungs(pse_lane_role(PSE_TABLES(lane, s), s->best));
    const int rungs = pse_contest_lane(s, s->best)->leapt ? pse_probes_rungs(PSE_QUICK) : own;
    levels->motion += rungs < 0 || pse_levels_on_Q(levels, rungs) < PSE_LEVEL_LIMIT ? rungs : 0;
    if (own != 0) {
        pse_contest_lane(s, s->base)->strain = PSE_LONG_MEMORY;
        pse_lane_copy(pse_contest_lane(s, s->base), pse_contest_lane(s, s->best), p);
        s->best = s->base;
        s->parent = parent;
    }
    /* What disproved the lanes at the lower level says nothing of them at this one. */
    for (int l = 0; rungs > 0 && l < PSE_TABLES(lane, s)->sets; l++) {
        for (int c = 0; c < PSE_TABLES(plant, p)->channels; c++) {
            s->lane[l].track[c].excess = 0;
        }
    }
    levels->motion =
        pse_lane_is_sheltered(pse_contest_lane(s, s->best), s->best) ? 0 : levels->motion;
    PSE_ASSERT(levels->motion >= 0);
    return rungs != 0;
}

#endif
