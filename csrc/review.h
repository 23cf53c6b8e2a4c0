/* The review of the accused: a local search over sets of sensors, by the regression on the
 * evidence. A set's cost is the misfit without its members, plus a price for each of them. */
#ifndef PSE_REVIEW_H
#define PSE_REVIEW_H

#include "suspects.h"

/* A rival set may grow this far past the number of the accused, before it is cut back. */
#define PSE_BEYOND 2

/* A review's workspace. */
typedef struct {
    pse_suspects_state *s;
    const pse_plant_state *p;
    pse_real *priors;     /* per memory: a triangle of n x (n + 1) */
    pse_real *evidence;   /* per sensor, by the last fit */
    pse_real *protection; /* per sensor: the extra price of freeing it */
    pse_real *details;    /* per memory and channel, by the last fit; only if max_attacked > 1 */
    pse_real *work;
    pse_real least; /* the cost of the best set so far, with the price of the change */
    int places;     /* the most members that it may have */
} pse_review;

/* The misfit over both memories, with the sensors in `out` left out. */
PSE_LOCAL pse_real pse_review_fit(const pse_review *r, const uint8_t *out)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, r->p);
    const int n = plant->n;
    pse_real misfit = 0;
    for (int i = 0; i < plant->sensors; i++) {
        r->evidence[i] = r->s->strain[i];
        misfit += out[i] ? 0 : r->s->strain[i];
    }
    for (int memory = 0; memory < PSE_MEMORIES; memory++) {
        misfit += pse_evidence_fit(
            pse_suspects_memory(r->s, memory), r->p, r->priors + memory * n * (n + 1), out,
            r->evidence,
            plant->max_attacked > 1 ? r->details + memory * plant->channels * (n + 2) : NULL,
            r->work);
    }
    return misfit;
}

/* The sensor outside the rival set with most evidence, or with `inside` the one in it with least.
 * It is never `barred`; -1 if there is none. */
PSE_LOCAL int pse_review_pick(const pse_review *r, int inside, int barred)
{
    int pick = -1;
    for (int i = 0; i < PSE_TABLES(plant, r->p)->sensors; i++) {
        if (i != barred && r->s->rival[i] == inside &&
            (pick < 0 || (r->evidence[i] < r->evidence[pick]) == inside)) {
            pick = i;
        }
    }
    return pick;
}

/* As the pick from outside, but looking ahead: the guiltier of the pair that explains most. */
PSE_LOCAL int pse_review_pick_of_pair(const pse_review *r, int barred)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, r->p);
    const int n = plant->n, width = n + 2;
    pse_real most = 0;
    int pick = pse_review_pick(r, 0, barred);
    for (int i = 0; i < plant->sensors; i++) {
        for (int k = 0; !r->s->rival[i] && i != barred && k < i; k++) {
            for (int a = plant->first[i]; !r->s->rival[k] && k != barred && a < plant->first[i + 1];
                 a++) {
                for (int b = plant->first[k]; b < plant->first[k + 1]; b++) {
                    pse_real fall = r->evidence[i] + r->evidence[k];
                    for (int memory = 0; memory < PSE_MEMORIES; memory++) {
                        const pse_real *details = r->details + memory * plant->channels * width;
                        fall += pse_evidence_synergy(details + a * width, details + b * width, n);
                    }
                    if (fall > most) {
                        most = fall;
                        pick = r->evidence[i] > r->evidence[k] ? i : k;
                    }
                }
            }
        }
    }
    return pick;
}

/* Returns the cost of the rival set, which has `size` members, or PSE_MAX if it is too large. Keeps
 * it as the best if it is worth changing to. */
PSE_LOCAL pse_real pse_review_consider(pse_review *r, int size)
{
    pse_suspects_state *s = r->s;
    const pse_plant_tables *plant = PSE_TABLES(plant, r->p);
    const pse_real more = size > s->count ? (pse_real)(size - s->count) : 0;
    const pse_real cost = pse_review_fit(r, s->rival) + more * PSE_TABLES(suspects, s)->significant;
    pse_real priced = size > s->count ? cost : cost + PSE_EXCHANGE;
    for (int i = 0; i < plant->sensors; i++) {
        priced += s->accused[i] && !s->rival[i] ? r->protection[i] : 0;
    }
    if (size >= s->count && size <= r->places && priced < r->least) {
        r->least = priced;
        for (int i = 0; i < plant->sensors; i++) {
            s->best[i] = s->rival[i];
        }
    }
    return size <= plant->max_attacked ? cost : PSE_MAX;
}

/* Looks for rival sets without the sensor `freed`, which may be -1, and returns their least cost.
 * It adds sensors greedily to beyond the number of the accused, and removes the least guilty again:
 * liars that mask each other only show together. */
PSE_LOCAL pse_real pse_review_hearing(pse_review *r, int freed)
{
    pse_suspects_state *s = r->s;
    const pse_plant_tables *plant = PSE_TABLES(plant, r->p);
    const int most = s->count + (plant->max_attacked > 1 ? PSE_BEYOND : freed < 0);
    int size = s->count - (freed >= 0);
    for (int i = 0; i < plant->sensors; i++) {
        s->rival[i] = s->accused[i] && i != freed;
    }
    /* With no sensor freed, the last fit was of this very set. */
    pse_real least = freed < 0 ? PSE_MAX : pse_review_consider(r, size);
    for (int added = 0; added <= PSE_BEYOND && size < most; added++) {
        int pick = pse_review_pick(r, 0, freed);
        if (pick < 0 || !(r->evidence[pick] > PSE_WORTH_TRYING)) {
            break;
        }
        if (plant->max_attacked > 1 && size + 2 <= most && r->evidence[pick] > PSE_CONVICTION) {
            pick = pse_review_pick_of_pair(r, freed);
        }
        s->rival[pick] = 1;
        least = pse_min(pse_review_consider(r, ++size), least);
    }
    for (int removed = 0; removed < PSE_BEYOND && size > s->count && s->count > 0; removed++) {
        s->rival[pse_review_pick(r, 1, -1)] = 0;
        least = pse_min(pse_review_consider(r, --size), least);
    }
    return least;
}

/* Hears the accused, whose misfit is given: those not yet suspects, and of the others the next in
 * turn, or all on an `alarm`. Then the best rival set takes over, or else the hearings convict. */
PSE_LOCAL void pse_review_decide(pse_review *r, pse_real misfit, int alarm)
{
    pse_suspects_state *s = r->s;
    const int m = PSE_TABLES(plant, r->p)->sensors, last = s->turn;
    r->least = misfit;
    if (alarm && (s->count == 0 || PSE_TABLES(plant, r->p)->max_attacked > 1)) {
        pse_review_hearing(r, -1);
    }
    for (int k = 1, heard = 0; k <= m; k++) {
        const int i = (last + k) % m;
        s->clear_lead[i] = 0;
        if (s->accused[i] && (alarm || !heard || !s->suspect[i])) {
            s->clear_lead[i] = pse_review_hearing(r, i) > misfit + PSE_CONVICTION;
            s->turn = heard ? s->turn : i;
            heard = 1;
        }
    }
    for (int i = 0; i < m; i++) {
        if (r->least < misfit) {
            pse_suspects_accuse(s, i, s->best[i]);
        } else {
            s->suspect[i] |= s->clear_lead[i];
        }
    }
    s->pending = r->least < misfit;
}

/* Reviews the accused; only an `alarm` lets their number grow. If one has served its probation, it
 * is returned instead, and otherwise -1. P is the filter's covariance.
 * work: 4 (n + 1)^2 + 2 sensors, and 2 channels (n + 2) more if max_attacked > 1. */
PSE_LOCAL int pse_review_run(pse_suspects_state *s, const pse_trusted_state *f,
                             const pse_plant_state *p, const pse_real *P, int alarm, pse_real *work)
{
    const pse_suspects_tables *t = PSE_TABLES(suspects, s);
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const int n = plant->n, m = plant->sensors;
    pse_review r;
    r.s = s;
    r.p = p;
    r.priors = work;
    r.evidence = r.priors + PSE_MEMORIES * n * (n + 1);
    r.protection = r.evidence + m;
    r.details = r.protection + m;
    r.work = r.details + (plant->max_attacked > 1) * PSE_MEMORIES * plant->channels * (n + 2);
    r.places = alarm ? plant->max_attacked : s->count;
    s->pending = 0;
    for (int memory = 0; memory < PSE_MEMORIES; memory++) {
        pse_evidence_prior(pse_suspects_memory(s, memory), f, p, P, r.priors + memory * n * (n + 1),
                           r.evidence);
    }

    const pse_real misfit = pse_review_fit(&r, s->accused);
    for (int i = 0; i < m; i++) {
        /* A sensor with little evidence against it must not lose its place to mere noise. */
        r.protection[i] =
            pse_max(t->significant - r.evidence[i], s->suspect[i] ? PSE_EXCHANGE / 2 : 0);
        if (r.evidence[i] - s->strain[i] > t->innocent[i] || s->strain[i] > t->significant) {
            s->probation[i] = PSE_PROBATION;
        } else if (s->accused[i] && s->probation[i] == 0) {
            return i;
        }
    }
    pse_review_decide(&r, misfit, alarm);
    return -1;
}

#endif
