/* Where there are too many sets of liars for a lane each, the lanes follow the likeliest set.
 *
 * One lane has that set, and one for each unit has it with that unit toggled: taken back, or left
 * out as well. Once the set has as many units as can lie, a further one takes the place of the
 * newest. So the rivals of that choice stay in the contest. */
#ifndef PSE_NEIGHBOURS_H
#define PSE_NEIGHBOURS_H

#include "certified/contest.h"

/* Gives lane a the set that it should have beside the `centre`. Returns whether that is new. */
PSE_LOCAL int pse_neighbours_place(pse_lane_state *a, const pse_lane_state *centre,
                                   const pse_plant_state *p, int displaced)
{
    const int toggles = pse_at_most(a->toggles, PSE_TABLES(plant, p)->units - 1);
    const int adds = centre->use[pse_units_member(p, toggles, 0)] == PSE_BELIEVED;
    int changed = 0;
    for (int i = 0; i < PSE_TABLES(plant, p)->sensors; i++) {
        const int unit = pse_units_of(p, i);
        const int out =
            unit == toggles ? adds : centre->use[i] != PSE_BELIEVED && !(adds && unit == displaced);
        changed |= out != (a->use[i] != PSE_BELIEVED);
        a->use[i] = out ? PSE_LEFT_OUT : PSE_BELIEVED;
    }
    return changed;
}

/* Whether lane a has had readings from a unit at this step, and has skipped them all. */
PSE_LOCAL int pse_neighbours_skips(const pse_lane_state *a, const pse_plant_state *p, int unit)
{
    int skipped = 0, used = 0;
    for (int c = 0; c < PSE_TABLES(plant, p)->channels; c++) {
        const int member = pse_units_of(p, pse_plant_owner(p, c)) == unit;
        skipped |= member && a->track[c].outcome == PSE_SKIPPED;
        used |= member && a->track[c].outcome == PSE_USED;
    }
    return skipped && !used;
}

/* Centres the lanes on the parent, which has just overtaken the lane `old`. A lane whose set
 * changes moves as the centre did, and so keeps the evidence that it has gathered.
 *
 * Two lanes may have gained by explaining the same readings, so none may come out ahead of the
 * centre. The exception is one that skipped the centre's new unit, as the former centre did: its
 * gain is then for something else. */
PSE_APART void pse_neighbours_centre(pse_contest_state *s, const pse_plant_state *p, int old)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    pse_lane_state *centre = pse_contest_lane(s, s->parent), *former = pse_contest_lane(s, old);
    const int unit = pse_at_most(centre->toggles, plant->units - 1);
    const int added = centre->use[pse_units_member(p, unit, 0)] != PSE_BELIEVED;
    const int swapped = added && pse_lane_liars(former, NULL, p) == plant->max_attacked;
    const int full = pse_lane_liars(centre, NULL, p) == plant->max_attacked;
    const int apart = added && !full && pse_neighbours_skips(former, p, unit);
    PSE_ASSERT(former->toggles < 0 && centre->toggles >= 0);
    for (int l = 0; swapped && l < PSE_TABLES(lane, s)->sets; l++) {
        s->lane[l].toggles = s->lane[l].toggles == s->newest ? unit : s->lane[l].toggles;
    }
    former->toggles = swapped ? s->newest : unit;
    centre->toggles = -1;
    s->newest = added ? unit : s->newest;
    for (int l = 0; l < PSE_TABLES(lane, s)->sets; l++) {
        pse_lane_state *a = s->lane + l;
        if (a != centre && pse_neighbours_place(a, centre, p, full ? s->newest : -1)) {
            PSE_ASSERT(a != former);
            for (int j = 0; j < plant->n; j++) {
                a->x[j] += centre->x[j] - former->x[j];
            }
            a->cost += centre->cost - former->cost;
            if (!(apart && pse_neighbours_skips(a, p, unit))) {
                a->cost = pse_max(a->cost, centre->cost);
            }
        }
    }
}

/* Moves the centre from lane `old` to the parent, and on for as long as a lane is still ahead. So
 * several gross lies that begin together are left out together. */
PSE_APART void pse_neighbours_follow(pse_contest_state *s, const pse_plant_state *p, int old)
{
    for (int k = 0; k < PSE_TABLES(plant, p)->max_attacked && s->parent != old; k++) {
        pse_neighbours_centre(s, p, old);
        old = s->parent;
        for (int l = 0; l < PSE_TABLES(lane, s)->sets; l++) {
            s->parent = s->lane[l].cost < pse_contest_lane(s, s->parent)->cost ? l : s->parent;
        }
        s->best = s->best == old ? s->parent : s->best;
    }
}

#endif
