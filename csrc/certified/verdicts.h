/* What a step's samples mean for their own sensors: before the filter's update, and after it. */
#ifndef PSE_VERDICTS_H
#define PSE_VERDICTS_H

#include "certified/state.h"
#include "certified/witness_step.h"

/* Follows sensor i's jump. A sample can begin one if it is far from the prediction, and has
 * startled a witness that was at ease; but not at a leap, where the plant is what has jumped. */
PSE_LOCAL void pse_verdicts_follow_jump(pse_certified_state *s, int i, pse_real surprise)
{
    const pse_plant_state *p = &s->plant;
    const pse_witness_state *w = &s->witnesses;
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const int offence = surprise > t->usual[i] && w->age[i] == t->mature && !w->skipped[i] &&
                        !s->levels.leap && !pse_screen_is_immune(&s->filter, i) &&
                        pse_screen_is_far(&s->filter, p, i);
    if ((offence || s->holds.onset[i] > 0) &&
        pse_holds_follow(&s->holds, &s->filter, p, i, surprise)) {
        pse_suspects_forgive(&s->suspects, i);
    }
}

/* What it takes to set sensor i aside at this step. Where it cannot be outvoted, a failed test does
 * not say whose fault it is, however gross. Only its own samples can. */
PSE_INLINE int pse_verdicts_standing(const pse_certified_state *s, int i, pse_real surprise)
{
    const pse_witness_state *w = &s->witnesses;
    const int tainted = w->age[i] < PSE_ELIGIBLE || s->holds.record[i] > 0;
    const int unsettled = s->holds.record[i] > 0 && w->age[i] < PSE_TABLES(witness, w)->mature;
    if (PSE_TABLES(screen, &s->filter)->allowance && !pse_units_trusted(&s->plant, i) &&
        (unsettled || pse_witness_refuses(w, i, surprise))) {
        return PSE_SHAKEN; /* a steady bias would not have upset its own witness */
    }
    if (pse_screen_is_contested(&s->filter, i)) {
        const int guilty = tainted || pse_witness_refuses(w, i, surprise);
        return guilty && !pse_units_trusted(&s->plant, i) ? PSE_STARTLED : PSE_IMMUNE;
    }
    const int startled = surprise > PSE_TABLES(witness, w)->usual[i] || s->holds.debt[i] > 0;
    return tainted || startled ? PSE_STARTLED : PSE_COMPOSED;
}

/* Takes in the witnesses' surprises, and returns whether they show a jolt of the plant. If the
 * filter's update is `done`, no sample was far from the prediction. */
PSE_APART int pse_verdicts_before_update(pse_certified_state *s, const pse_real *surprises,
                                         int done)
{
    const pse_plant_state *p = &s->plant;
    pse_witness_state *w = &s->witnesses;
    const pse_real *usual = PSE_TABLES(witness, w)->usual;
    const int m = PSE_TABLES(plant, p)->sensors;
    pse_tally startled = {0, 0};
    for (int k = 0; k < m; k++) {
        const int i = pse_units_sensor(p, k);
        pse_tally_add(&startled, p, i, surprises[i] > usual[i]);
    }
    const int jolted = pse_witness_jolted(w, p, surprises);
    for (int i = 0; i < m; i++) {
        s->filter.standing[i] = (uint8_t)pse_verdicts_standing(s, i, surprises[i]);
        if (s->levels.leap && !pse_holds_has(&s->holds, i)) { /* it only saw the leap first */
            s->holds.onset[i] = 0;
        }
        if (!(pse_plant_reported(p, i) & PSE_SEEN)) {
            continue;
        }
        if (!done) {
            pse_verdicts_follow_jump(s, i, surprises[i]);
        }
        /* The onset of a mild lie shows here even if the filter swallows it; but so does a
         * plant that has lately left its model. */
        if (!pse_witness_refuses(w, i, surprises[i]) && s->filter.wander == 0 &&
            startled.count <= PSE_TABLES(plant, p)->max_attacked) {
            pse_suspects_strain(&s->suspects, i, surprises[i] - usual[i]);
        }
        pse_witness_judge(w, p, i, surprises[i], jolted);
        if (w->age[i] == 0) { /* it has contradicted itself, so it needs no hearing */
            s->suspects.suspect[i] = s->suspects.accused[i];
        }
    }
    if (jolted) {
        pse_witness_share_jolt(w, p, surprises);
    }
    return jolted;
}

/* A level has risen, and it trails what it measures. So the witnesses have been too sure of their
 * last samples by `rise`, and a sensor whose samples pass was accused by a model that did not hold.
 */
PSE_APART void pse_verdicts_reconsider(pse_certified_state *s, pse_real rise)
{
    for (int i = 0; i < PSE_TABLES(plant, &s->plant)->sensors; i++) {
        if (rise > 1) {
            pse_witness_fade(&s->witnesses, &s->plant, i, 1 / pse_sqrt(rise));
        }
        if (!pse_holds_has(&s->holds, i)) {
            pse_suspects_forgive(&s->suspects, i);
        }
    }
}

/* Chooses the sensors that are out before their samples are tested. If they are more than can be
 * lying, or the blame has gone round, no fixed set explains the past, and only jumps count. */
PSE_LOCAL void pse_verdicts_set_aside(const pse_certified_state *s, uint8_t *aside)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, &s->plant);
    pse_tally out = {0, 0}, recorded = {0, 0};
    for (int k = 0; k < plant->sensors; k++) {
        const int i = pse_units_sensor(&s->plant, k);
        const int lasting = s->suspects.suspect[i] | pse_holds_has(&s->holds, i);
        pse_tally_add(&out, &s->plant, i, lasting);
        pse_tally_add(&recorded, &s->plant, i, s->holds.record[i] > 0);
        aside[i] = (uint8_t)(lasting | (s->holds.onset[i] > 0));
    }
    if (out.count > plant->max_attacked || recorded.count > 2 * plant->max_attacked) {
        for (int i = 0; i < plant->sensors; i++) {
            aside[i] = s->holds.onset[i] > 0;
        }
    }
}

/* Whether sensor i is out for one sample, and no more so far. */
PSE_INLINE int pse_verdicts_is_outlier(const pse_certified_state *s, const uint8_t *aside, int i)
{
    return aside[i] && s->holds.debt[i] == 1;
}

/* Whether a failure of sensor i is no cause for alarm: an outlier, or held and accused already. */
PSE_INLINE int pse_verdicts_is_dealt_with(const pse_certified_state *s, const uint8_t *aside, int i)
{
    return pse_verdicts_is_outlier(s, aside, i) || (aside[i] && s->suspects.accused[i]);
}

/* Settles each sensor's account, and gathers the evidence. Returns whether a reading has failed
 * that is neither a suspect's nor an outlier. */
PSE_LOCAL int pse_verdicts_after_update(pse_certified_state *s, const pse_output *out)
{
    const pse_plant_state *p = &s->plant;
    pse_screen_state *f = &s->filter;
    pse_suspects_state *suspects = &s->suspects;
    const uint8_t *aside = out->suspected;
    const int m = PSE_TABLES(plant, p)->sensors;
    pse_tally held = {0, 0};
    int urgent = 0;
    for (int k = 0; k < m; k++) {
        const int i = pse_units_sensor(p, k);
        if (pse_plant_reported(p, i) &&
            pse_holds_account(&s->holds, f, p, i, aside[i] && out->scores[i] > 1)) {
            pse_suspects_forgive(suspects, i);
        }
        pse_tally_add(&held, p, i, pse_holds_has(&s->holds, i));
    }
    pse_holds_note(&s->holds, f, p);
    pse_suspects_watch(suspects, &s->holds, p);
    for (int i = 0; i < m; i++) {
        const int outlier = pse_verdicts_is_outlier(s, aside, i);
        urgent |=
            out->scores[i] > 1 && !suspects->suspect[i] && !pse_verdicts_is_dealt_with(s, aside, i);
        if (suspects->suspect[i] && aside[i] && !suspects->forgiven[i] &&
            pse_suspects_has_reformed(suspects, f, p, i)) {
            pse_suspects_forgive(suspects, i);
            pse_witness_conform(&s->witnesses, p, i);
        }
        /* An outlier is no evidence, and more liars than have places would frame the rest. */
        if (aside[i]) {
            const int counts = !outlier && held.count <= PSE_TABLES(plant, p)->max_attacked;
            pse_screen_temper(f, p, i, counts || suspects->accused[i] ? 1 : 0);
        }
    }
    pse_suspects_observe(suspects, f, p, out->covariance, s->work);
    return urgent;
}

#endif
