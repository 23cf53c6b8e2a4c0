/* Moving the estimate, and finding it again when the witnesses no longer agree with it. */
#ifndef PSE_RECOVERY_H
#define PSE_RECOVERY_H

#include "certified/rounding.h"
#include "certified/state.h"
#include "certified/witness_step.h"

/* Tells every witness that the estimate moves by dx. */
PSE_APART void pse_recovery_tell(pse_certified_state *s, const pse_real *dx, pse_real *work)
{
    const pse_real *scale = PSE_TABLES(screen, &s->filter)->scale;
    int huge = 0;
    for (int j = 0; j < PSE_TABLES(plant, &s->plant)->n; j++) {
        huge |= !(pse_abs(dx[j]) * PSE_EPSILON <= PSE_NEGLIGIBLE * scale[j]);
    }
    if (huge) {
        pse_rounding_blur(&s->witnesses, &s->plant, s->filter.x, dx, work);
    }
    pse_witness_hear_all(&s->witnesses, &s->plant, dx, 0, work);
}

/* The precision does not hold the estimate, as after a long outage on an unstable plant. */
PSE_APART void pse_recovery_overflow(pse_certified_state *s)
{
    for (int j = 0; j < PSE_TABLES(plant, &s->plant)->n; j++) {
        s->lost |= !(pse_abs(s->filter.x[j]) < PSE_STATE_LIMIT);
    }
    pse_coast_lose(&s->coast);
    s->coarse = s->plant.unsound = 1;
}

/* Makes the witnesses as coarse as that estimate. If it is lost altogether, it starts again from
 * x0. */
PSE_LOCAL void pse_recovery_coarsen(pse_certified_state *s)
{
    const pse_plant_state *p = &s->plant;
    pse_screen_state *f = &s->filter;
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    pse_real *move = s->work, *work = move + plant->n;
    pse_rounding_blur(&s->witnesses, p, f->x, NULL, work);
    if (s->lost) {
        for (int j = 0; j < plant->n; j++) {
            move[j] = pse_clip(plant->x0[j] - f->x[j], PSE_MAX);
        }
        pse_witness_hear_all(&s->witnesses, p, move, 0, work);
        pse_screen_place(f, plant->n, plant->x0);
        pse_suspects_init(&s->suspects, p);
        pse_holds_init(&s->holds, p);
    }
    s->lost = s->coarse = 0;
}

/* Ends a search, since the witnesses agree or have been made to. */
PSE_INLINE void pse_recovery_rest(pse_certified_state *s)
{
    s->deadlock = 0;
    pse_search_restart(&s->search);
}

/* Lets a search move each state in proportion to its deviation in the filter's covariance P. */
PSE_LOCAL void pse_recovery_slacken(pse_certified_state *s, const pse_real *P)
{
    const pse_real *scale = PSE_TABLES(screen, &s->filter)->scale;
    const int n = PSE_TABLES(plant, &s->plant)->n;
    for (int j = 0; j < n; j++) {
        s->agreement.slack[j] = 1 / pse_max(pse_sqrt(P[j * n + j]), scale[j]);
    }
}

/* Whether the members' agreement is worth following. If more sensors have a record than can be
 * lying, some of their witnesses hold old lies; unless that many have been refused all along, for
 * then it is the filter that has strayed. Sensors with a skew can agree on a fault, so none may
 * have a record, and the move may not go that way past one that is left out. */
PSE_LOCAL int pse_recovery_is_credible(const pse_certified_state *s, const pse_real *move)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, &s->plant);
    pse_tally refused = {0, 0};
    for (int c = 0; PSE_TABLES(screen, &s->filter)->skewed && c < plant->channels; c++) {
        const pse_real past = pse_plant_sees(&s->plant, c, move) - s->holds.lead[c];
        if (!s->agreement.member[pse_plant_owner(&s->plant, c)] &&
            pse_screen_leans(&s->filter, c, past)) {
            return 0;
        }
    }
    for (int k = 0; k < plant->sensors; k++) {
        const int i = pse_units_sensor(&s->plant, k);
        const int counts = s->agreement.member[i] && s->holds.debt[i] > PSE_ROUND;
        pse_tally_add(&refused, &s->plant, i, counts);
        if (pse_screen_is_skewed(&s->filter, pse_plant_first(&s->plant, i)) &&
            s->agreement.member[i] && s->holds.record[i] > 0) {
            return 0;
        }
    }
    return pse_holds_recorded(&s->holds, &s->plant) <= plant->max_attacked ||
           refused.count > plant->max_attacked;
}

/* Whether the members are only one side of a dispute: they leave out a contested sensor against
 * which nothing else speaks, and keep another that could as well be the liar. */
PSE_INLINE int pse_recovery_is_partisan(const pse_certified_state *s)
{
    int kept = 0, left = 0;
    for (int i = 0; i < PSE_TABLES(plant, &s->plant)->sensors; i++) {
        if (pse_screen_is_rival(&s->filter, &s->plant, i)) {
            kept |= s->agreement.member[i];
            left |= !s->agreement.member[i] && !s->suspects.suspect[i] &&
                    !pse_holds_has(&s->holds, i) && s->witnesses.age[i] >= PSE_ELIGIBLE;
        }
    }
    return kept && left;
}

/* Too few witnesses agree: moves the estimate to where enough do, and suspects the others. If no
 * such place turns up for long, the model has been wrong, and the dissenters must forget it. */
PSE_LOCAL void pse_recovery_run(pse_certified_state *s, const pse_output *out)
{
    pse_plant_state *p = &s->plant;
    const int n = PSE_TABLES(plant, p)->n, m = PSE_TABLES(plant, p)->sensors;
    pse_real *move = s->work, *work = move + n;
    pse_recovery_slacken(s, out->covariance);
    /* With one place, a review tries every rival. With more, only its convictions can be trusted.
     */
    const uint8_t *doubted =
        PSE_TABLES(plant, p)->max_attacked > 1 ? s->suspects.suspect : s->suspects.accused;
    const int found =
        pse_search_step(&s->search, &s->agreement, &s->witnesses, p, doubted, move, work);
    if (found && pse_recovery_is_partisan(s)) {
        pse_recovery_rest(s);
    } else if (found && pse_recovery_is_credible(s, move)) {
        pse_recovery_tell(s, move, work);
        pse_screen_move(&s->filter, p, move, out->covariance, work);
        pse_holds_hear(&s->holds, p, move);
        pse_coast_hear(&s->coast, n, move);
        pse_suspects_clear_evidence(&s->suspects, p);
        for (int i = 0; i < m; i++) {
            /* A witness that has just restarted is no member, but that is nothing against it. */
            const int leader = pse_units_member(p, pse_units_of(p, i), 0);
            const int heard = s->witnesses.age[leader] >= PSE_ELIGIBLE || s->suspects.accused[i];
            out->suspected[i] = !s->agreement.member[i] && heard;
            pse_suspects_accuse(&s->suspects, p, i, out->suspected[i]);
            s->suspects.suspect[i] = out->suspected[i];
            if (s->agreement.member[i]) {
                pse_holds_release(&s->holds, i);
            }
        }
        pse_recovery_rest(s);
    } else if (s->deadlock < PSE_PATIENCE - 1) {
        s->deadlock++;
    } else if (s->search.lapped) {
        for (int i = 0; i < m; i++) {
            pse_witness_conform(&s->witnesses, p, i);
        }
        pse_recovery_rest(s);
    }
}

/* Whether the witnesses of sensor i's unit fit those of the sensors that are not suspects. One that
 * knows more than the estimate does cannot agree with it, so the test is whether they agree on any
 * state. */
PSE_LOCAL int pse_recovery_fits_in(pse_certified_state *s, int i, const pse_real *P)
{
    const pse_plant_state *p = &s->plant;
    const int unit = pse_units_of(p, i);
    int agrees = 1;
    for (int k = 0; k < pse_units_size(p, unit); k++) {
        agrees &= s->witnesses.disagreement[pse_units_member(p, unit, k)] <= 1;
    }
    if (agrees) {
        return 1;
    }
    pse_recovery_slacken(s, P);
    pse_agreement_enrol(&s->agreement, &s->witnesses, p, s->suspects.suspect);
    pse_units_mark(p, s->agreement.member, unit, 1);
    return pse_agreement_fit(&s->agreement, &s->witnesses, p, s->work,
                             s->work + PSE_TABLES(plant, p)->n) < 0;
}

#endif
