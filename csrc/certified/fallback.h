/* A sole sensor that lies. A lane that has never heard it says nothing of what it measures, so two
 * fallback lanes stand for "it began to lie lately". They coast without it, and start afresh from
 * the best lane in turn.
 *
 * While a fallback lane gives the estimate, it grows vaguer. Once it knows less than a reading
 * would tell it, doing without the sensor is the worse choice. A sensor that has jumped, and stayed
 * there, is then used less that shift. One that is near again is taken back. */
#ifndef PSE_FALLBACK_H
#define PSE_FALLBACK_H

#include "certified/contest.h"

/* Whether sensor i is one of those that fallback lane l stands for. */
PSE_INLINE int pse_fallback_owns(const pse_contest_state *s, const pse_plant_state *p, int l, int i)
{
    const pse_lane_tables *t = PSE_TABLES(lane, s);
    return t->out[pse_at_most(l, t->count - 1) * PSE_TABLES(plant, p)->sensors + i];
}

PSE_LOCAL int pse_fallback_is_shifted(const pse_lane_state *a, const pse_plant_state *p)
{
    int shifted = 0;
    for (int i = 0; i < PSE_TABLES(plant, p)->sensors; i++) {
        shifted |= a->use[i] == PSE_SHIFTED;
    }
    return shifted;
}

/* Makes fallback lane l coast, or use its sensors less the offsets with which they began to fail.
 */
PSE_APART void pse_fallback_use(pse_contest_state *s, const pse_plant_state *p, int l, int use)
{
    pse_lane_state *a = pse_contest_lane(s, l);
    for (int c = 0; c < PSE_TABLES(plant, p)->channels; c++) {
        const int i = pse_plant_owner(p, c);
        if (pse_fallback_owns(s, p, l, i)) {
            a->use[i] = (uint8_t)use;
            a->track[c].shift = use == PSE_SHIFTED ? a->track[c].onset : 0;
            a->track[c].onset = 0;
        }
    }
}

/* Ends the coasting of the best lane, if its time has come. */
PSE_APART void pse_fallback_resume(pse_contest_state *s, const pse_plant_state *p, pse_real level)
{
    const pse_lane_tables *t = PSE_TABLES(lane, s);
    pse_lane_state *a = pse_contest_lane(s, s->best), *parent = pse_contest_lane(s, s->parent);
    int vague = 0, steady = 1, jumped = 0;
    for (int c = 0; c < PSE_TABLES(plant, p)->channels; c++) {
        const pse_track *k = a->track + c;
        const pse_real noise = level * pse_plant_sigma(p, c) * pse_plant_sigma(p, c);
        const pse_real drift = k->offset - k->onset;
        if (a->use[pse_plant_owner(p, c)] == PSE_COASTED) {
            vague |= k->spread > noise;
            steady &= k->age >= PSE_SHORT_MEMORY && drift * drift < t->gate * (k->spread + noise);
            jumped |= k->onset != 0;
        }
    }
    if (vague && steady && jumped) {
        pse_fallback_use(s, p, s->best, PSE_SHIFTED);
    } else if (vague && steady) {
        if (!pse_lane_is_sheltered(parent, s->parent)) {
            pse_lane_restart(parent, a, p);
        }
        for (int c = 0; c < PSE_TABLES(plant, p)->channels; c++) {
            parent->track[c].misfit = parent->track[c].excess = 0;
            parent->failures[pse_plant_owner(p, c)] = 0;
        }
        parent->refuted = parent->disproved = 0;
        parent->cost = a->cost;
        a->cost = PSE_MAX;
        s->best = s->parent;
    }
}

/* The lane that the probes should vary. */
PSE_LOCAL int pse_fallback_base(pse_contest_state *s, const pse_plant_state *p)
{
    const int coasting = s->best >= PSE_TABLES(lane, s)->sets;
    if (pse_fallback_is_shifted(pse_contest_lane(s, s->best), p)) {
        return s->best;
    }
    return coasting && pse_fallback_is_shifted(pse_contest_lane(s, s->base), p) ? s->base
                                                                                : s->parent;
}

/* Lets each fallback lane leave out what the parent does, beside its own sensors. */
PSE_LOCAL void pse_fallback_follow(pse_contest_state *s, const pse_plant_state *p)
{
    for (int l = PSE_TABLES(lane, s)->sets + 2; l < PSE_TABLES(lane, s)->recent; l++) {
        for (int i = 0; i < PSE_TABLES(plant, p)->sensors; i++) {
            if (!pse_fallback_owns(s, p, l, i)) {
                s->lane[l].use[i] = pse_contest_lane(s, s->parent)->use[i];
            }
        }
    }
}

/* Notes how many times vaguer than the base lane l has grown. One that has been shifted, and is no
 * longer the base, has served its turn. */
PSE_LOCAL void pse_fallback_age(pse_contest_state *s, const pse_plant_state *p, int l)
{
    pse_lane_state *a = pse_contest_lane(s, l);
    const pse_lane_state *base = pse_contest_lane(s, s->base);
    pse_real staleness = 0;
    for (int c = 0; c < PSE_TABLES(plant, p)->channels; c++) {
        if (a->use[pse_plant_owner(p, c)] == PSE_COASTED && a->track[c].outcome != PSE_ABSENT) {
            staleness = pse_max(a->track[c].spread / (base->track[c].spread + PSE_TINY), staleness);
        }
    }
    a->staleness = pse_fallback_is_shifted(a, p) ? PSE_MAX
                   : staleness > 0               ? staleness
                                                 : a->staleness;
}

/* Starts one of the pair at lane l afresh: the less likely once both are stale, and the younger
 * when the sensor has just begun to fail. That is the last moment at which the base was sound. */
PSE_APART void pse_fallback_renew(pse_contest_state *s, const pse_plant_state *p, int l)
{
    const pse_lane_state *best = pse_contest_lane(s, s->best);
    pse_lane_state *a = pse_contest_lane(s, l), *b = pse_contest_lane(s, l + 1);
    int onset = 0;
    pse_fallback_age(s, p, l);
    pse_fallback_age(s, p, l + 1);
    for (int i = 0; i < PSE_TABLES(plant, p)->sensors; i++) {
        onset |= pse_fallback_owns(s, p, l, i) && s->best == s->base && pse_plant_reported(p, i) &&
                 best->failures[i] == 1;
    }
    const int worse = b->cost > a->cost || (b->cost == a->cost && b->staleness > a->staleness);
    const int second =
        s->base == l || (s->base != l + 1 && (onset ? b->staleness < a->staleness : worse));
    pse_lane_state *fresh = second ? b : a;
    if (fresh == best || !(onset || pse_min(a->staleness, b->staleness) > PSE_STALE)) {
        return;
    }
    fresh->cost = onset ? pse_min(a->cost, b->cost) : fresh->cost;
    pse_lane_restart(fresh, best, p);
    pse_fallback_use(s, p, l + second, PSE_COASTED);
    for (int c = 0; c < PSE_TABLES(plant, p)->channels; c++) {
        if (fresh->use[pse_plant_owner(p, c)] == PSE_COASTED) {
            fresh->track[c].offset = best->track[c].offset;
            fresh->track[c].age = pse_min(best->track[c].age, 1);
        }
    }
}

#endif
