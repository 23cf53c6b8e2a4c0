/* Second solutions. Ranges to beacons in a line fit a mirror image as well as the truth. A lane
 * that comes near the fold between the two may leave it on either side, and no reading tells it
 * which.
 *
 * A fold is within a lane's reach if, for an error of that size, the readings' remainders would
 * move the lane by half as much again. The lane is then `folded` until the sensors that it leaves
 * out bear it out. If those have been excluded meanwhile their word is worth nothing, and it is
 * stranded until an operator admits them. One lane is looked at in each step. */
#ifndef PSE_FOLDS_H
#define PSE_FOLDS_H

#include "certified/contest.h"
#include "certified/curvature.h"

/* Whether a fold lies within that many deviations of lane a.
 * work: 3 n + outputs (2 n + 2). */
PSE_APART int pse_folds_is_near(const pse_curvature_state *s, pse_plant_state *p,
                                const pse_lane_state *a, pse_real deviations, pse_real *work)
{
    const int n = PSE_TABLES(plant, p)->n;
    pse_real *d = work, *moved = d + n;
    int near = 0;
    for (int j = 0; j < n; j++) {
        const pse_real times =
            deviations / pse_sqrt(pse_filter_state_variance(a->U, j, n) + PSE_TINY);
        pse_fill(d, 0, n);
        for (int k = 0; k < n; k++) {
            pse_axpy(d, times * a->U[k * n + j], a->U + k * n, n);
        }
        pse_curvature_effect(s, p, a, d, moved, moved + n);
        near |= 2 * pse_abs(moved[j]) > d[j] + PSE_TABLES(lane, a)->floor[j];
    }
    return near;
}

/* Whether each sensor that lane a leaves out has lately been near it. */
PSE_LOCAL int pse_folds_is_borne_out(const pse_lane_state *a, const pse_plant_state *p,
                                     pse_real level)
{
    int borne = 1;
    for (int c = 0; c < PSE_TABLES(plant, p)->channels; c++) {
        borne &= pse_lane_hears(a, pse_plant_owner(p, c)) ||
                 pse_contest_is_within(a, p, level, c, PSE_FAR);
    }
    return borne;
}

/* Brings each full lane's `folded` up to date, as far as one look allows. */
PSE_APART void pse_folds_watch(pse_curvature_state *s, pse_contest_state *contest,
                               pse_plant_state *p, pse_real level, pse_real deviations,
                               pse_real *work)
{
    const pse_lane_tables *t = PSE_TABLES(lane, contest);
    int next = -1;
    for (int l = t->full; l < t->sets; l++) {
        pse_lane_state *a = contest->lane + l;
        if (a->disproved || (a->folded != PSE_STRANDED && pse_folds_is_borne_out(a, p, level))) {
            a->folded = PSE_UNFOLDED;
        } else if (a->folded && l == contest->parent) {
            a->folded = PSE_STRANDED;
        } else if (!a->folded && (next < 0 || (next <= s->looked && l > s->looked))) {
            next = l;
        }
    }
    if (next >= 0) {
        pse_lane_state *a = pse_contest_lane(contest, next);
        a->folded = pse_folds_is_near(s, p, a, deviations, work) ? PSE_FOLDED : PSE_UNFOLDED;
        s->looked = next;
    }
}

#endif
