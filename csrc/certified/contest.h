/* The contest of the lanes: each pays for what its explanation makes of the readings, and the
 * cheapest gives the estimate. This is the only place that decides whom to believe. */
#ifndef PSE_CONTEST_H
#define PSE_CONTEST_H

#include "certified/lane_update.h"

typedef struct {
    PSE_HAS_TABLES(lane)
    int32_t best;   /* the likeliest lane */
    int32_t parent; /* the likeliest of those that only leave out a set */
    int32_t base;   /* the likeliest that hears the sole sensors, which the probes vary */
    int32_t newest; /* see neighbours.h */
    PSE_ARRAY(pse_lane_state, lane, count);
} pse_contest_state;

/* Lane l. The limit shows in the compiled code, even where l does not. */
PSE_INLINE pse_lane_state *pse_contest_lane(pse_contest_state *s, int l)
{
    return s->lane + pse_at_most(l, PSE_TABLES(lane, s)->count - 1);
}

/* Whether lane l runs at all. There is nothing calmer than the model itself. */
PSE_INLINE int pse_contest_runs(const pse_contest_state *s, const pse_levels_state *levels, int l)
{
    return pse_lane_role(PSE_TABLES(lane, s), l) != PSE_CALM || levels->motion > 0;
}

/* The furthest that lane l falls behind the best. That is both the evidence that it takes to change
 * to its explanation, and the most that the past can count against it. */
PSE_APART pse_real pse_contest_handicap(pse_contest_state *s, const pse_plant_state *p, int l)
{
    const pse_lane_tables *t = PSE_TABLES(lane, s);
    const pse_lane_state *a = pse_contest_lane(s, l), *best = pse_contest_lane(s, s->best);
    const int role = pse_lane_role(t, l), probe = role == PSE_QUICK || role == PSE_CALM;
    const pse_real handicap = t->entry * (pse_real)(pse_lane_liars(a, best, p) + probe) +
                              PSE_READMIT * (pse_real)pse_lane_liars(best, a, p);
    return a == best || handicap > 0 ? handicap : PSE_READMIT;
}

PSE_APART void pse_contest_init(pse_contest_state *s, const pse_plant_state *p)
{
    const int count = PSE_TABLES(lane, s)->count;
    s->best = s->parent = s->base = s->newest = 0;
    for (int l = 0; l < count; l++) {
        pse_lane_init(s->lane + l, l, p);
    }
    for (int l = 0; l < count; l++) {
        s->lane[l].cost = pse_contest_handicap(s, p, l);
    }
}

/* Whether channel c's offset is within a `distance` of what lane a expects of an honest sensor. */
PSE_INLINE int pse_contest_is_within(const pse_lane_state *a, const pse_plant_state *p,
                                     pse_real level, int c, pse_real distance)
{
    const pse_track *k = a->track + c;
    const pse_real size = pse_abs(k->offset) - pse_lane_allowance(PSE_TABLES(lane, a), c);
    const pse_real noise = level * pse_plant_sigma(p, c) * pse_plant_sigma(p, c);
    return size <= pse_sqrt(distance * (k->spread + noise));
}

/* Whether sensor i's sample leaves its offset within a deviation, or too new to tell. */
PSE_LOCAL int pse_contest_agrees(const pse_lane_state *a, const pse_plant_state *p, pse_real level,
                                 int i)
{
    int agrees = 1;
    for (int j = 0; j < pse_plant_outputs(p, i); j++) {
        const int c = pse_plant_channel(p, i, j);
        const pse_track *k = a->track + c;
        agrees &= k->outcome == PSE_ABSENT || k->age < PSE_SHORT_MEMORY ||
                  pse_contest_is_within(a, p, level, c, 1);
    }
    return agrees;
}

/* Whether honest biases could make all of sensor i's offsets in lane a. */
PSE_INLINE int pse_contest_may_be_biased(const pse_lane_state *a, const pse_plant_state *p, int i)
{
    int biased = PSE_TABLES(lane, a)->biased;
    for (int j = 0; biased && j < pse_plant_outputs(p, i); j++) {
        const pse_track *k = a->track + pse_plant_channel(p, i, j);
        biased = k->outcome == PSE_ABSENT || pse_abs(k->offset) < k->reach;
    }
    return biased;
}

/* For each channel, the cost of its reading as a lie in the likeliest lane that believes it.
 *
 * That is the second model of a lie. Without it, a precise sensor with a small bias would always be
 * let back in, since no lane without it predicts it as sharply. A source of inputs has none, since
 * a lane that believes it does not predict it. */
PSE_LOCAL void pse_contest_borrow(const pse_contest_state *s, const pse_plant_state *p,
                                  pse_real *borrowed)
{
    const pse_lane_tables *t = PSE_TABLES(lane, s);
    for (int c = 0; c < PSE_TABLES(plant, p)->channels; c++) {
        pse_real least = PSE_MAX;
        borrowed[c] = PSE_BEYOND;
        const int lent = p->seen[c] && !pse_supply_is_source(p, pse_plant_owner(p, c));
        for (int l = 0; lent && l < t->sets; l++) {
            const pse_lane_state *a = s->lane + l;
            if (a->use[pse_plant_owner(p, c)] == PSE_BELIEVED && !pse_lane_is_blind(t, l) &&
                a->cost < least) {
                least = a->cost;
                borrowed[c] = a->track[c].lying + a->track[c].vagueness;
            }
        }
    }
}

/* A left-out reading costs the less of its two models, once the weaker has paid for the switch. */
PSE_INLINE pse_real pse_contest_left_out(pse_track *k, pse_real borrowed)
{
    const pse_real own = k->lying + k->vagueness, lead = k->lead;
    k->lead = pse_clip(lead + own - borrowed, PSE_SWITCH);
    return pse_min(own + pse_max(lead, 0), borrowed + pse_max(-lead, 0));
}

/* The only sensor that fails in lane a, or -1. The gate deals with that, so its outliers cost what
 * a lie would, and a toll. Otherwise a short burst of them would hand the estimate to a lane that
 * leaves it out, and hears the real liar instead. There is no toll if the sensor has too few
 * rivals, and the lane could still call it a liar: one that heard it until it failed then knows far
 * more than one that never did. */
PSE_LOCAL int pse_contest_tolerated(const pse_lane_state *a, const pse_plant_state *p)
{
    int failing = 0, sensor = -1;
    for (int i = 0; i < PSE_TABLES(plant, p)->sensors; i++) {
        if (pse_lane_hears(a, i) && a->failures[i] > 0 && pse_plant_reported(p, i)) {
            failing++;
            sensor = i;
        }
    }
    return failing == 1 && !pse_lane_is_sole(PSE_TABLES(lane, a), sensor) ? sensor : -1;
}

/* Charges lane l for this step's readings.
 *
 * Probes and fallback lanes pay what the base does for any reading that is ordinary in both. They
 * could follow the smooth errors of a healthy sensor, and would always win if that counted. For a
 * fallback lane it does count as far as the noise is white, so that a slow lie is found. */
PSE_APART void pse_contest_charge(pse_contest_state *s, const pse_plant_state *p,
                                  const pse_levels_state *levels, int l, const pse_real *borrowed)
{
    pse_lane_state *a = pse_contest_lane(s, l);
    const pse_lane_state *base = pse_contest_lane(s, s->base), *best = pse_contest_lane(s, s->best);
    const int role = pse_lane_role(PSE_TABLES(lane, s), l), varies = role != PSE_SET && a != base;
    const int tolerated =
        role == PSE_QUICK || PSE_TABLES(lane, s)->neighbours ? -1 : pse_contest_tolerated(a, p);
    for (int c = 0; c < PSE_TABLES(plant, p)->channels; c++) {
        const int i = pse_plant_owner(p, c);
        pse_track *k = a->track + c;
        if (k->outcome == PSE_ABSENT) {
            continue;
        }
        pse_real cost = a->use[i] == PSE_COASTED ? k->lying : k->honest;
        if (i == tolerated && k->outcome == PSE_SKIPPED) {
            const pse_lane_tables *t = PSE_TABLES(lane, s);
            const int spared = pse_lane_is_contested(t, i) && !pse_lane_is_full(t, l);
            cost = pse_min(k->lying + (spared ? 0 : PSE_OUTLIER_TOLL), cost);
        }
        if (varies) {
            const pse_track *theirs = base->track + c;
            const pse_real white = role == PSE_FALLBACK ? pse_min(levels->roughness[c], 1) : 0;
            const pse_real floor = PSE_ORDINARY * (1 - white);
            cost = theirs->honest + pse_max(cost, floor) - pse_max(theirs->honest, floor);
        }
        a->cost +=
            a->use[i] == PSE_LEFT_OUT ? pse_contest_left_out(k, borrowed[c]) : cost + k->vagueness;
    }
    for (int i = 0; i < PSE_TABLES(plant, p)->sensors; i++) {
        if (a->use[i] == PSE_BELIEVED || !pse_plant_reported(p, i)) {
            continue;
        }
        if (a->use[i] == PSE_SHIFTED || pse_contest_agrees(a, p, levels->noise, i)) {
            a->cost += PSE_TOLL;
        } else if (a->use[i] == PSE_LEFT_OUT && best->use[i] != PSE_BELIEVED) {
            a->cost -= PSE_REFUND;
        }
        if (a->use[i] == PSE_LEFT_OUT && best->use[i] == PSE_BELIEVED &&
            pse_contest_may_be_biased(a, p, i)) {
            a->cost += PSE_SMOOTH_TOLL;
        }
    }
}

/* Whether the quick lane is the only explanation that passes its own test. It then needs no further
 * evidence, unless there is a sole sensor, whose lie it may simply have followed. */
PSE_LOCAL int pse_contest_blames_model(const pse_contest_state *s)
{
    const pse_lane_tables *t = PSE_TABLES(lane, s);
    int blames = !t->sole && !t->neighbours && !s->lane[t->sets].refuted;
    for (int l = 0; l < t->sets; l++) {
        blames &= s->lane[l].disproved;
    }
    return blames;
}

/* Charges every lane that competes, and finds the likeliest. work: channels. */
PSE_APART void pse_contest_judge(pse_contest_state *s, const pse_plant_state *p,
                                 const pse_levels_state *levels, pse_real *work)
{
    const pse_lane_tables *t = PSE_TABLES(lane, s);
    pse_contest_borrow(s, p, work);
    for (int l = 0; l < t->recent; l++) {
        if (pse_contest_runs(s, levels, l) && !pse_lane_is_blind(t, l)) {
            pse_contest_charge(s, p, levels, l, work);
        }
    }
    s->lane[t->sets].cost -= pse_contest_blames_model(s) ? t->entry : 0;
    for (int l = 0; l < t->recent; l++) {
        if (pse_contest_runs(s, levels, l) && !pse_lane_is_blind(t, l)) {
            const pse_real cost = s->lane[l].cost;
            s->best = cost < pse_contest_lane(s, s->best)->cost ? l : s->best;
            s->parent = l < t->sets && cost < pse_contest_lane(s, s->parent)->cost ? l : s->parent;
        }
    }
}

/* Makes the costs relative to the best's, and keeps each within its handicap. */
PSE_APART void pse_contest_settle(pse_contest_state *s, const pse_plant_state *p,
                                  const pse_levels_state *levels)
{
    const pse_lane_tables *t = PSE_TABLES(lane, s);
    const pse_real least = pse_contest_lane(s, s->best)->cost;
    for (int l = 0; l < t->recent; l++) {
        const int competes = pse_contest_runs(s, levels, l) && !pse_lane_is_blind(t, l);
        const pse_real cost = competes ? pse_max(s->lane[l].cost - least, 0) : PSE_MAX;
        s->lane[l].cost = pse_min(cost, pse_contest_handicap(s, p, l));
    }
    PSE_ASSERT(pse_contest_lane(s, s->best)->cost == 0 && !pse_lane_is_blind(t, s->best));
}

/* The lane that refuted ones start again from: the best, unless it has been dragged from most of
 * its sensors, and another has not. */
PSE_LOCAL const pse_lane_state *pse_contest_source(pse_contest_state *s)
{
    const pse_lane_tables *t = PSE_TABLES(lane, s);
    const pse_lane_state *best = pse_contest_lane(s, s->best);
    for (int l = 0; best->disproved && best->unsound && l < t->sets; l++) {
        if (!s->lane[l].refuted && !pse_lane_is_blind(t, l)) {
            return s->lane + l;
        }
    }
    return best;
}

/* Deals with each lane that its own sensors go on refuting. It takes that lane's estimate, so as to
 * be ready when they are honest again, and loses all evidence in its favour. Until it is disproved,
 * a full lane keeps its estimate for the bound's sake, and any other its evidence. A blind lane
 * would never forget what it was given, and the quick lane must find its own way. */
PSE_APART void pse_contest_restart(pse_contest_state *s, const pse_plant_state *p)
{
    const pse_lane_tables *t = PSE_TABLES(lane, s);
    const pse_lane_state *source = pse_contest_source(s);
    for (int l = 0; !source->refuted && l < t->recent; l++) {
        pse_lane_state *a = s->lane + l;
        if (!(a->refuted && a->worsens) || pse_lane_is_blind(t, l) ||
            pse_lane_role(t, l) == PSE_QUICK) {
            continue;
        }
        if (a->disproved || pse_lane_is_full(t, l)) {
            a->cost = pse_contest_handicap(s, p, l);
        }
        if (a->disproved || !pse_lane_is_full(t, l)) {
            pse_lane_restart(a, source, p);
            for (int c = 0; c < PSE_TABLES(plant, p)->channels; c++) {
                a->track[c].age = pse_lane_hears(a, pse_plant_owner(p, c)) ? 0 : a->track[c].age;
            }
        }
    }
}

/* Drops the evidence against sensor i. */
PSE_APART void pse_contest_pardon(pse_contest_state *s, const pse_plant_state *p, int i)
{
    for (int l = 0; l < PSE_TABLES(lane, s)->recent; l++) {
        pse_lane_state *a = s->lane + l;
        a->cost += a->use[i] == PSE_BELIEVED ? 0 : PSE_TABLES(lane, s)->entry + PSE_READMIT;
        a->failures[i] = 0;
        a->folded = a->use[i] != PSE_BELIEVED && a->folded ? PSE_FOLDED : a->folded;
        for (int j = 0; j < pse_plant_outputs(p, i); j++) {
            pse_track *k = a->track + pse_plant_channel(p, i, j);
            k->misfit = k->excess = 0;
        }
    }
}

#endif
