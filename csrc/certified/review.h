/* The review of the accused: a local search over sets of units, by the regression on the
 * evidence. A set's cost is the misfit without its members, plus a price for each of them. The
 * first sensor of a unit stands for it, and holds the evidence of all. */
#ifndef PSE_REVIEW_H
#define PSE_REVIEW_H

#include "certified/evidence_regression.h"
#include "certified/suspects.h"

enum { PSE_UNHEARD, PSE_UNPROVEN, PSE_CONVICTED };

/* A review's workspace. */
typedef struct {
    pse_suspects_state *s;
    const pse_screen_state *f;
    const pse_plant_state *p;
    const pse_real *P; /* the filter's covariance */
    pse_real *work;
    pse_real misfit; /* without the rival set, over both memories */
    pse_real least;  /* the cost of the best set so far, with the price of the change */
    int places;      /* the most members that it may have */
} pse_review;

/* The workspace holds, for each sensor, its evidence by the present fit and the extra price of
 * freeing it. Then come each memory's fit, their copies if max_attacked > 1, and scratch space. */
PSE_INLINE pse_real *pse_review_evidence(const pse_review *r)
{
    return r->work;
}

PSE_INLINE pse_real *pse_review_protection(const pse_review *r)
{
    return r->work + PSE_TABLES(plant, r->p)->sensors;
}

PSE_INLINE int pse_review_fit_size(const pse_review *r)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, r->p);
    return (plant->span + 1) * plant->channels;
}

PSE_INLINE pse_real *pse_review_fit(const pse_review *r, int k)
{
    return r->work + 2 * PSE_TABLES(plant, r->p)->sensors + k * pse_review_fit_size(r);
}

PSE_INLINE pse_real *pse_review_scratch(const pse_review *r)
{
    return pse_review_fit(r, PSE_TABLES(plant, r->p)->max_attacked > 1 ? 2 * PSE_MEMORIES
                                                                       : PSE_MEMORIES);
}

PSE_LOCAL void pse_review_weigh(const pse_review *r)
{
    pse_copy(pse_review_evidence(r), r->s->strain, PSE_TABLES(plant, r->p)->sensors);
    for (int k = 0; k < PSE_MEMORIES; k++) {
        pse_regression_weigh(&r->s->memory[k], r->p, pse_review_fit(r, k), r->s->rival,
                             pse_review_evidence(r), pse_review_scratch(r));
    }
    for (int i = 0; !pse_units_plain(r->p) && i < PSE_TABLES(plant, r->p)->sensors; i++) {
        if (pse_units_leads(r->p, i)) {
            pse_review_evidence(r)[i] = pse_units_sum(r->p, pse_review_evidence(r), i);
        }
    }
}

/* Whether sensor i stands for a unit that can lie. */
PSE_INLINE int pse_review_stands(const pse_review *r, int i)
{
    return pse_units_leads(r->p, i) && !pse_units_trusted(r->p, i);
}

/* Fits afresh, without the rival set. */
PSE_LOCAL void pse_review_refit(pse_review *r)
{
    r->misfit = 0;
    for (int i = 0; i < PSE_TABLES(plant, r->p)->sensors; i++) {
        r->misfit += r->s->rival[i] ? 0 : r->s->strain[i];
    }
    for (int k = 0; k < PSE_MEMORIES; k++) {
        r->misfit += pse_regression_fit(&r->s->memory[k], r->f, r->p, r->P, r->s->rival,
                                        pse_review_fit(r, k), pse_review_scratch(r));
    }
}

/* Puts sensor i's unit into the rival set, or takes it out, and updates the fits. */
PSE_LOCAL void pse_review_toggle(pse_review *r, int i)
{
    pse_suspects_state *s = r->s;
    const pse_plant_state *p = r->p;
    const pse_real sign = s->rival[i] ? 1 : -1;
    const int unit = pse_units_of(p, i);
    for (int member = 0; member < pse_units_size(p, unit); member++) {
        const int j = pse_units_member(p, unit, member), first = pse_plant_first(p, j);
        s->rival[j] = !s->rival[j];
        r->misfit += sign * s->strain[j];
        for (int k = 0; k < PSE_MEMORIES; k++) {
            for (int c = 0; c < pse_plant_outputs(p, j); c++) {
                if (s->memory[k].count[first + c] >= PSE_HEARD) {
                    r->misfit += pse_regression_change(p, pse_review_fit(r, k), first + c, sign,
                                                       pse_review_scratch(r));
                }
            }
        }
    }
}

/* The sensor outside the rival set with most evidence, or with `inside` the one in it with least.
 * It is never `barred`; -1 if there is none. */
PSE_LOCAL int pse_review_pick(const pse_review *r, int inside, int barred)
{
    int pick = -1;
    for (int i = 0; i < PSE_TABLES(plant, r->p)->sensors; i++) {
        if (i != barred && r->s->rival[i] == inside && pse_review_stands(r, i) &&
            (pick < 0 || (pse_review_evidence(r)[i] < pse_review_evidence(r)[pick]) == inside)) {
            pick = i;
        }
    }
    return pick;
}

/* As the pick from outside, but looking ahead: the guiltier of the pair that explains most. */
PSE_LOCAL int pse_review_pick_of_pair(const pse_review *r, int barred)
{
    const pse_plant_state *p = r->p;
    const int m = PSE_TABLES(plant, p)->sensors, channels = PSE_TABLES(plant, p)->channels;
    const pse_real *evidence = pse_review_evidence(r);
    pse_real *synergy = pse_review_scratch(r), *leverage = synergy + channels, most = 0;
    int pick = pse_review_pick(r, 0, barred);
    for (int k = 0; k < PSE_MEMORIES; k++) {
        pse_regression_leverage(p, pse_review_fit(r, k), leverage + k * channels);
    }
    for (int i = 0; i < m; i++) {
        const int open = !r->s->rival[i] && i != barred && pse_review_stands(r, i);
        for (int a = pse_plant_first(p, i); open && a < pse_plant_first(p, i + 1); a++) {
            pse_fill(synergy, 0, channels);
            for (int k = 0; k < PSE_MEMORIES; k++) {
                pse_regression_synergy(p, pse_review_fit(r, k), a, leverage + k * channels, synergy,
                                       leverage + PSE_MEMORIES * channels);
            }
            for (int j = 0; j < i; j++) {
                for (int b = pse_plant_first(p, j); b < pse_plant_first(p, j + 1); b++) {
                    const pse_real fall = evidence[i] + evidence[j] + synergy[pse_axis_place(p, b)];
                    if (fall > most && !r->s->rival[j] && j != barred && pse_review_stands(r, j)) {
                        most = fall;
                        pick = evidence[i] > evidence[j] ? i : j;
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
    const pse_real cost = r->misfit + more * PSE_TABLES(suspects, s)->significant;
    pse_real priced = size > s->count ? cost : cost + PSE_EXCHANGE;
    for (int i = 0; i < plant->sensors; i++) {
        const int freed = s->accused[i] && !s->rival[i] && pse_review_stands(r, i);
        priced += freed ? pse_review_protection(r)[i] : 0;
    }
    if (size >= s->count && size <= r->places && priced < r->least) {
        r->least = priced;
        for (int i = 0; i < plant->sensors; i++) {
            s->best[i] = s->rival[i];
        }
    }
    return size <= plant->max_attacked ? cost : PSE_MAX;
}

/* Starting from the accused, looks for rival sets without the sensor `freed`, which may be -1, and
 * returns their least cost. It adds sensors greedily to beyond the number of the accused, and
 * removes the least guilty again: liars that mask each other only show together. */
PSE_LOCAL pse_real pse_review_hearing(pse_review *r, int freed)
{
    const int several = PSE_TABLES(plant, r->p)->max_attacked > 1, count = r->s->count;
    const int most = count + (several ? PSE_BEYOND : freed < 0);
    const pse_real *evidence = pse_review_evidence(r);
    pse_real least = PSE_MAX, doubt = 0;
    int size = count;
    if (freed >= 0) {
        pse_review_toggle(r, freed);
        least = pse_review_consider(r, --size);
        if (pse_screen_is_contested(r->f, freed) && r->s->strain[freed] < PSE_BETRAYED) {
            doubt = PSE_DISPUTE * least;
        }
    }
    for (int added = 0; added <= (several ? PSE_BEYOND : 0) && size < most; added++) {
        pse_review_weigh(r);
        int pick = pse_review_pick(r, 0, freed);
        if (pick < 0 || !(evidence[pick] > PSE_WORTH_TRYING)) {
            break;
        }
        if (several && size + 2 <= most && evidence[pick] > PSE_CONVICTION) {
            pick = pse_review_pick_of_pair(r, freed);
        }
        pse_review_toggle(r, pick);
        least = pse_min(pse_review_consider(r, ++size), least);
    }
    for (int removed = 0; several && removed < PSE_BEYOND && size > count && count > 0; removed++) {
        pse_review_weigh(r);
        pse_review_toggle(r, pse_review_pick(r, 1, -1));
        least = pse_min(pse_review_consider(r, --size), least);
    }
    return least - doubt;
}

/* Returns to the fit without the accused, which has this misfit, for another hearing. */
PSE_LOCAL void pse_review_resume(pse_review *r, pse_real misfit)
{
    pse_copy(pse_review_fit(r, 0), pse_review_fit(r, PSE_MEMORIES),
             PSE_MEMORIES * pse_review_fit_size(r));
    for (int i = 0; i < PSE_TABLES(plant, r->p)->sensors; i++) {
        r->s->rival[i] = r->s->accused[i];
    }
    r->misfit = misfit;
}

/* The first of the accused after sensor `last`, going round, that is yet to be `heard`; or -1.
 * Unless `all` are due, that is no suspect. */
PSE_LOCAL int pse_review_next(const pse_review *r, int last, int all)
{
    const pse_suspects_state *s = r->s;
    const int m = PSE_TABLES(plant, r->p)->sensors;
    for (int k = 1; k <= m; k++) {
        const int i = last + k < m ? last + k : last + k - m;
        if (s->accused[i] && pse_review_stands(r, i) && s->verdict[i] == PSE_UNHEARD &&
            (all || !s->suspect[i])) {
            return i;
        }
    }
    return -1;
}

/* Hears the accused: those not yet suspects, and of the others the next in turn, or all on an
 * `alarm`. Then the best rival set takes over, or else the hearings convict. */
PSE_LOCAL void pse_review_decide(pse_review *r, int alarm)
{
    pse_suspects_state *s = r->s;
    const int m = PSE_TABLES(plant, r->p)->sensors, last = s->turn;
    const int most = PSE_TABLES(plant, r->p)->max_attacked, several = most > 1;
    const pse_real misfit = r->least = r->misfit;
    for (int i = 0; i < m; i++) {
        s->verdict[i] = PSE_UNHEARD;
    }
    if (several) {
        pse_copy(pse_review_fit(r, PSE_MEMORIES), pse_review_fit(r, 0),
                 PSE_MEMORIES * pse_review_fit_size(r));
    }
    /* An alarm opens with a hearing that frees nobody, if there could be any other set to find. */
    const int opens = alarm && (s->count == 0 || several);
    for (int k = several ? -1 : 0; k < (several ? most : 1); k++) {
        const int opening = several ? k < 0 : opens;
        const int i = opening ? -1 : pse_review_next(r, several ? last : -1, alarm || k == 0);
        if (opening ? !opens : i < 0) {
            continue;
        }
        if (several) {
            pse_review_resume(r, misfit);
        }
        const int leads = pse_review_hearing(r, i) > misfit + PSE_CONVICTION;
        if (!opening) {
            s->turn = k == 0 ? i : s->turn;
            s->verdict[i] = leads ? PSE_CONVICTED : PSE_UNPROVEN;
        }
    }
    s->pending = r->least < misfit;
    for (int i = 0; i < m; i++) {
        if (s->pending) {
            pse_suspects_accuse(s, r->p, i, s->best[i]);
        } else if (s->verdict[i] == PSE_CONVICTED) {
            pse_units_mark(r->p, s->suspect, pse_units_of(r->p, i), 1);
        }
    }
}

/* Opens a review by weighing the evidence. If one of the accused has served its probation, that is
 * returned, and otherwise -1: then pse_review_decide goes on. */
PSE_INLINE int pse_review_open(pse_review *r)
{
    pse_suspects_state *s = r->s;
    const pse_plant_state *p = r->p;
    const pse_suspects_tables *t = PSE_TABLES(suspects, s);
    const pse_real *evidence = pse_review_evidence(r);
    s->pending = 0;
    for (int i = 0; i < PSE_TABLES(plant, p)->sensors; i++) {
        s->rival[i] = s->accused[i];
    }
    pse_review_refit(r);
    pse_review_weigh(r);
    for (int i = 0; i < PSE_TABLES(plant, p)->sensors; i++) {
        if (!pse_review_stands(r, i)) {
            continue;
        }
        /* A sensor with little evidence against it must not lose its place to mere noise. */
        pse_review_protection(r)[i] =
            pse_max(t->significant - evidence[i], s->suspect[i] ? PSE_EXCHANGE / 2 : 0);
        /* Where C changes, the regression's own errors grow with the evidence. */
        if (PSE_TABLES(plant, p)->curved && s->suspect[i]) {
            pse_review_protection(r)[i] += PSE_DISPUTE * evidence[i];
        }
        const pse_real innocent =
            s->reformed[i] ? t->significant : pse_units_sum(p, t->innocent, i);
        if (evidence[i] - pse_units_sum(p, s->strain, i) > innocent) {
            s->reformed[i] = 0;
            s->probation[i] = PSE_PROBATION;
        } else if (s->accused[i] && s->probation[i] == 0) {
            return i;
        }
    }
    return -1;
}

#endif
