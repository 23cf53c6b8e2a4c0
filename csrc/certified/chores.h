/* The work that can wait. A step does one chore at most, which is what caps its cost.
 *
 * Those that are due take turns, so none waits for more than two steps. The wait costs no
 * certificate its truth: that rests on the witnesses alone, and they step at every step. */
#ifndef PSE_CHORES_H
#define PSE_CHORES_H

#include "certified/recovery.h"
#include "certified/review.h"
#include "certified/witness_tables.h"

enum { PSE_REVIEW, PSE_COARSEN, PSE_SEARCH, PSE_CHORES };

/* Whether witness i disagrees, or has not taken `age` samples since it last restarted. To
 * certify, it must not be bent either. */
PSE_INLINE int pse_certified_dissents(const pse_certified_state *s, int i, int age)
{
    const int bent =
        pse_plant_is_nonlinear(&s->plant) && age > PSE_ELIGIBLE && s->witnesses.bent[i] > 0;
    return bent || !(s->witnesses.age[i] >= age && s->witnesses.disagreement[i] <= 1);
}

/* The liars that it would take to explain all such dissent. */
PSE_APART int pse_certified_dissent(const pse_certified_state *s, int age)
{
    pse_tally dissent = {0, 0};
    for (int k = 0; k < PSE_TABLES(plant, &s->plant)->sensors; k++) {
        const int i = pse_units_sensor(&s->plant, k);
        pse_tally_add(&dissent, &s->plant, i, pse_certified_dissents(s, i, age));
    }
    return dissent.count;
}

/* Lets the evidence change the suspects, and clears one that has served its probation. Only an
 * `alarm` lets their number grow. */
PSE_APART void pse_chores_review(pse_certified_state *s, int alarm, const pse_real *P)
{
    pse_suspects_state *suspects = &s->suspects;
    for (int i = 0; i < PSE_TABLES(plant, &s->plant)->sensors; i++) {
        if (s->holds.onset[i] > 0 && suspects->accused[i]) { /* its onset stays in evidence */
            suspects->strain[i] = PSE_STRAIN;
        }
        if (s->holds.onset[i] > 0 ||
            s->witnesses.age[i] < PSE_TABLES(witness, &s->witnesses)->mature) {
            pse_units_mark(&s->plant, suspects->probation, pse_units_of(&s->plant, i),
                           PSE_PROBATION);
        } else if (pse_holds_has(&s->holds, i) && suspects->probation[i] == 0) {
            pse_units_mark(&s->plant, suspects->probation, pse_units_of(&s->plant, i), 1);
        }
    }
    const int places = alarm ? PSE_TABLES(plant, &s->plant)->max_attacked : suspects->count;
    pse_review r = {suspects, &s->filter, &s->plant, P, s->work, 0, 0, places};
    const int served = pse_review_open(&r);
    if (served < 0) {
        pse_review_decide(&r, alarm);
        return;
    }
    suspects->probation[served] = PSE_PROBATION;
    if (suspects->reformed[served] || pse_recovery_fits_in(s, served, P)) {
        pse_suspects_readmit(suspects, &s->plant, served);
    }
}

/* The first chore after the last that is due, going round; or PSE_CHORES. A lost estimate cannot
 * wait. */
PSE_LOCAL int pse_chores_next(const pse_certified_state *s, int searches)
{
    const int due =
        s->suspects.pending << PSE_REVIEW | s->coarse << PSE_COARSEN | searches << PSE_SEARCH;
    for (int k = 1; k <= PSE_CHORES; k++) {
        const int chore = (s->chore + k) % PSE_CHORES;
        if (s->lost ? chore == PSE_COARSEN : due >> chore & 1) {
            return chore;
        }
    }
    return PSE_CHORES;
}

/* With nothing else to do, the next witness that is near its tables tries them. */
PSE_LOCAL void pse_chores_settle(pse_certified_state *s)
{
    const int m = PSE_TABLES(plant, &s->plant)->sensors;
    int chosen = -1, first = -1;
    for (int i = m - 1; i >= 0; i--) {
        if (pse_steady_is_near(&s->witnesses, &s->plant, i)) {
            chosen = i > s->settling ? i : chosen;
            first = i;
        }
    }
    if (first >= 0) {
        chosen = pse_at_most(chosen < 0 ? first : chosen, m - 1);
        s->settling = chosen;
        pse_steady_settle(&s->witnesses, &s->plant, chosen, s->work);
    }
}

/* Does this step's chore. */
PSE_LOCAL void pse_chores_do(pse_certified_state *s, const pse_output *out)
{
    const int searches =
        pse_certified_dissent(s, PSE_ELIGIBLE) > PSE_TABLES(plant, &s->plant)->max_attacked;
    const int chore = pse_chores_next(s, searches);
    s->plant.unsound |= s->coarse;
    if (!searches) {
        pse_recovery_rest(s);
    }
    s->chore = (uint8_t)(chore < PSE_CHORES ? chore : s->chore);
    if (chore == PSE_REVIEW) {
        pse_chores_review(s, s->alarm, out->covariance);
        s->alarm = 0;
    } else if (chore == PSE_COARSEN) {
        pse_recovery_coarsen(s);
    } else if (chore == PSE_SEARCH) {
        pse_recovery_run(s, out);
    } else {
        pse_chores_settle(s);
    }
}

#endif
