/* The start without a useful prior, when sensors report at different times. The first to report
 * set the estimate, liars or not, and the next then fails. So until all have been heard, a sensor
 * is named only if no choice of the liars leaves it honest. */
#ifndef PSE_OPENING_H
#define PSE_OPENING_H

#include "certified/recovery.h"

/* Whether sensor i is aside, though its own witness has nothing against it. */
PSE_INLINE int pse_opening_is_doubtful(const pse_certified_state *s, const uint8_t *aside, int i)
{
    return aside[i] && !s->witnesses.skipped[i] && s->holds.onset[i] == 0;
}

/* Takes back the names that the witnesses do not prove. The step is then uncertified. */
PSE_APART void pse_opening_withhold(pse_certified_state *s, const pse_output *out)
{
    pse_plant_state *p = &s->plant;
    pse_agreement_state *a = &s->agreement;
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    int heard = 1, doubtful = 0;
    for (int c = 0; c < plant->channels; c++) {
        heard &= s->suspects.memory[PSE_MEMORIES - 1].count[c] > PSE_ELIGIBLE;
    }
    s->opening[0] = (int16_t)(heard ? 0 : s->opening[0] - 1);
    for (int i = 0; i < plant->sensors; i++) {
        doubtful |= pse_opening_is_doubtful(s, out->suspected, i);
    }
    pse_recovery_slacken(s, out->covariance);
    for (int unit = 0; doubtful && unit < plant->units; unit++) {
        int room = pse_agreement_enrol(a, &s->witnesses, p, NULL);
        room -= pse_agreement_drop(a, p, unit);
        if (pse_agreement_greedy(a, &s->witnesses, p, room, s->work, s->work + plant->n)) {
            for (int i = 0; i < plant->sensors; i++) {
                if (a->member[i] && pse_opening_is_doubtful(s, out->suspected, i)) {
                    out->suspected[i] = 0;
                    p->unsound = 1;
                }
            }
        }
    }
}

#endif
