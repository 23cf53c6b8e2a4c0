/* What a gate knows: the sensors that are held out for what their own samples did.
 *
 * A sample that fails puts its sensor in debt, and one that passes pays that off, so an outlier
 * costs only itself. A sensor that has jumped stays in debt until it jumps back, or until the
 * others show that the jump is gone. Where the geometry is weak, that onset is all the evidence
 * there is. */
#ifndef PSE_HOLDS_H
#define PSE_HOLDS_H

#include "certified/screened_filter.h"

typedef struct {
    PSE_ARRAY(uint8_t, debt, sensors);   /* samples that failed, less those that passed since */
    PSE_ARRAY(uint8_t, record, sensors); /* samples until it is forgotten that it was held */
    PSE_ARRAY(uint8_t, served, sensors); /* samples for which it has been held, within that record */
    PSE_ARRAY(uint8_t, absurd, sensors);  /* so was a sample, and none has passed since */
    PSE_ARRAY(pse_real, onset, sensors);  /* its witness's surprise at its jump; 0 if it has none */
    PSE_ARRAY(pse_real, former, sensors); /* the same, until its debt is paid */
    PSE_ARRAY(pse_real, jump, channels);  /* in the channel's units */
    PSE_ARRAY(pse_real, lead, channels);  /* of its last sample over the estimate */
} pse_holds_state;

PSE_INLINE void pse_holds_release(pse_holds_state *h, int i)
{
    h->debt[i] = h->record[i] = h->served[i] = h->absurd[i] = 0;
    h->onset[i] = h->former[i] = 0;
}

PSE_APART void pse_holds_init(pse_holds_state *h, const pse_plant_state *p)
{
    for (int i = 0; i < PSE_TABLES(plant, p)->sensors; i++) {
        pse_holds_release(h, i);
        PSE_KEEP_LOOP();
    }
    pse_fill(h->lead, 0, PSE_TABLES(plant, p)->channels);
}

/* Whether sensor i is held: it is out at its next sample, even if that passes. */
PSE_INLINE int pse_holds_has(const pse_holds_state *h, int i)
{
    return h->debt[i] > 1;
}

/* Whether a long jump of sensor i has seemed to end. An outlier can look like that, so the jump
 * stands again if the others show that it is still there. */
PSE_INLINE int pse_holds_is_on_parole(const pse_holds_state *h, int i)
{
    return h->onset[i] == 0 && h->former[i] > 0 && h->debt[i] > PSE_ROUND;
}

/* Whether sensor i has just paid off a short debt, for which it was held. */
PSE_INLINE int pse_holds_is_paid(const pse_holds_state *h, int i)
{
    return h->record[i] == PSE_WATCH - 1 && h->served[i] < 2 * PSE_PROBATION;
}

/* How many units have been held lately. */
PSE_INLINE int pse_holds_recorded(const pse_holds_state *h, const pse_plant_state *p)
{
    pse_tally recorded = {0, 0};
    for (int k = 0; k < PSE_TABLES(plant, p)->sensors; k++) {
        const int i = pse_units_sensor(p, k);
        pse_tally_add(&recorded, p, i, h->record[i] > 0);
    }
    return recorded.count;
}

/* How far channel c has moved since its last sample, beyond what the model predicts, in the model's
 * deviations. Where the estimate lies makes no difference to it. */
PSE_INLINE pse_real pse_holds_change(const pse_holds_state *h, const pse_screen_state *f,
                                     const pse_plant_state *p, int c)
{
    return p->seen[c] == PSE_SEEN ? (f->e[c] - h->lead[c]) / pse_plant_sigma(p, c) : 0;
}

/* Follows sensor i's jump through a sample whose own witness had this `surprise`. If it has none,
 * the sample begins one if it has moved far enough, unless the sensor then keeps moving: a plant
 * can do that. Returns whether a jump has ended. */
PSE_LOCAL int pse_holds_follow(pse_holds_state *h, const pse_screen_state *f,
                               const pse_plant_state *p, int i, pse_real surprise)
{
    const int first = pse_plant_first(p, i), last = pse_plant_first(p, i + 1);
    const int had = h->onset[i] > 0, sequel = had && h->debt[i] == 1;
    if (pse_holds_is_on_parole(h, i)) {
        return 0;
    }
    pse_real before = 0, moved = 0, along = 0, hidden = 0;
    for (int c = first; c < last; c++) {
        const pse_real change = pse_holds_change(h, f, p, c), sigma = pse_plant_sigma(p, c);
        const pse_real jump = had ? h->jump[c] / sigma : 0;
        before += jump * jump;
        moved += change * change;
        along += jump * change;
        hidden += f->spread[c] / (sigma * sigma);
    }
    const int jumps = moved > hidden + 2 * PSE_TABLES(screen, f)->limit * f->noise;
    /* The change is only as good as the estimate's rates, which decay while the sensor is out. So
     * later on its witness must be as surprised again, and that alone counts if the rest are blind.
     */
    const int again =
        !sequel && 4 * surprise > pse_max(h->onset[i], 2 * PSE_TABLES(screen, f)->limit);
    const int back = 4 * (before + 2 * along + moved) < moved;
    /* It returns once coasting is worse than the jump, if none may ever vouch for it, or if heavy
     * tails could have made that onset. */
    const int mild = h->onset[i] < PSE_MILD * PSE_TABLES(screen, f)->limit;
    const int outgrown = hidden > before && (again || mild || pse_screen_is_contested(f, i));
    const int moving = sequel && 2 * along > before;
    if (had && (outgrown || moving || (back && (again || jumps || h->debt[i] < PSE_PROBATION)))) {
        h->onset[i] = 0;
        h->former[i] = outgrown || moving ? 0 : h->former[i];
        return 1;
    }
    if (!had && jumps) {
        h->onset[i] = h->former[i] = surprise;
    }
    for (int c = first; jumps && !sequel && c < last; c++) {
        h->jump[c] = (had ? h->jump[c] : 0) + pse_holds_change(h, f, p, c) * pse_plant_sigma(p, c);
    }
    return 0;
}

/* By how much the others show sensor i to be nearer the truth than its jump would put it. */
PSE_LOCAL pse_real pse_holds_vouching(const pse_holds_state *h, const pse_screen_state *f,
                                      const pse_plant_state *p, int i)
{
    pse_real lead = 0;
    for (int c = pse_plant_first(p, i); c < pse_plant_first(p, i + 1); c++) {
        const pse_real jump = p->seen[c] == PSE_SEEN ? h->jump[c] : 0;
        lead += jump * (jump - 2 * f->residual[c]) / f->variance[c];
    }
    return lead;
}

/* Enters a sample of sensor i, after the filter's update. Returns whether its jump has ended,
 * or its run of absurd readings. */
PSE_LOCAL int pse_holds_account(pse_holds_state *h, const pse_screen_state *f,
                                const pse_plant_state *p, int i, int failed)
{
    const pse_real lead = h->former[i] > 0 ? pse_holds_vouching(h, f, p, i) : 0;
    const int vouched = h->onset[i] > 0 && lead > PSE_CONVICTION;
    const int ended = vouched || (h->absurd[i] && !failed);
    if (vouched) {
        h->onset[i] = 0;
    } else if (pse_holds_is_on_parole(h, i) && lead < -PSE_CONVICTION) {
        h->onset[i] = h->former[i];
    }
    h->absurd[i] = failed && (h->absurd[i] || pse_plant_reported(p, i) & PSE_ABSURD);
    if (failed || h->onset[i] > 0) {
        h->debt[i] = (uint8_t)(h->debt[i] + (h->debt[i] < PSE_PROBATION));
    } else if (h->debt[i] > 0) {
        h->debt[i]--;
    }
    h->former[i] = h->debt[i] > 0 ? h->former[i] : 0;
    h->record[i] = (uint8_t)(pse_holds_has(h, i) ? PSE_WATCH : h->record[i] - (h->record[i] > 0));
    const int served = h->served[i] + (pse_holds_has(h, i) && h->served[i] < 2 * PSE_PROBATION);
    h->served[i] = (uint8_t)(h->record[i] > 0 ? served : 0);
    return ended;
}

/* Notes the lead of this step's samples, and follows the correction for the other channels. */
PSE_LOCAL void pse_holds_note(pse_holds_state *h, const pse_screen_state *f,
                              const pse_plant_state *p)
{
    for (int c = 0; c < PSE_TABLES(plant, p)->channels; c++) {
        h->lead[c] = p->seen[c] == PSE_SEEN ? f->residual[c] : h->lead[c] - f->moved[c];
    }
}

/* Follows any other move of the estimate. */
PSE_LOCAL void pse_holds_hear(pse_holds_state *h, const pse_plant_state *p, const pse_real *dx)
{
    for (int c = 0; c < PSE_TABLES(plant, p)->channels; c++) {
        h->lead[c] -= pse_plant_sees(p, c, dx);
    }
}

#endif
