/* Each sensor is in one state, and one table says what moves it to the next. */
#ifndef PSE_SENSOR_STATES_H
#define PSE_SENSOR_STATES_H

#include "certified/contest.h"
#include "core/verdicts.h"

/* Silence is not for a method to judge. */
#define PSE_SENSOR_STATES PSE_SILENT

/* What the best lane has done with the sensor at this step. It is out if the lane calls it a liar,
 * or has skipped more than its latest sample. */
enum {
    PSE_PASSED,    /* nothing is wrong with its sample, or it has none */
    PSE_NOT_DUE,   /* it is not out, and its schedule has no sample at this step */
    PSE_FAILED,    /* its sample has been skipped as an outlier */
    PSE_STILL_OUT, /* it is out, and has no sample */
    PSE_DISAGREES, /* it is out, and its sample bears that out */
    PSE_AGREES,    /* it is out, and its sample does not */
    PSE_SENSOR_EVENTS
};

/* clang-format off */
PSE_CONSTANT uint8_t pse_sensor_transitions[PSE_SENSOR_STATES][PSE_SENSOR_EVENTS] = {
    /*                passed      not due      failed       still out       disagrees     agrees */
    /* in use     */ {PSE_IN_USE, PSE_IN_USE,  PSE_OUTLIER, PSE_EXCLUDED,   PSE_EXCLUDED, PSE_EXCLUDED},
    /* outlier    */ {PSE_IN_USE, PSE_OUTLIER, PSE_OUTLIER, PSE_EXCLUDED,   PSE_EXCLUDED, PSE_EXCLUDED},
    /* excluded   */ {PSE_IN_USE, PSE_IN_USE,  PSE_OUTLIER, PSE_EXCLUDED,   PSE_EXCLUDED, PSE_RECOVERING},
    /* recovering */ {PSE_IN_USE, PSE_IN_USE,  PSE_OUTLIER, PSE_RECOVERING, PSE_EXCLUDED, PSE_RECOVERING},
};
/* clang-format on */

/* The event for sensor i, which was in this `state`. */
PSE_LOCAL int pse_sensor_event(const pse_lane_state *best, const pse_readings_state *r,
                               const pse_plant_state *p, pse_real level, int i, int state)
{
    const int skipped = pse_update_skipped(best, r, p, i, PSE_TABLES(lane, best)->gate);
    const int gated_out = best->failures[i] > 1 && (skipped || state != PSE_IN_USE);
    if (pse_units_trusted(p, i) || (best->use[i] == PSE_BELIEVED && !gated_out)) {
        if (!pse_plant_is_due(p, i)) {
            return PSE_NOT_DUE;
        }
        return skipped && !pse_units_trusted(p, i) ? PSE_FAILED : PSE_PASSED;
    }
    if (!pse_plant_reported(p, i)) {
        return PSE_STILL_OUT;
    }
    int near = !pse_lane_hears(best, i) && pse_contest_agrees(best, p, level, i);
    for (int j = 0; j < pse_plant_outputs(p, i); j++) {
        const pse_track *k = best->track + pse_plant_channel(p, i, j);
        near &= k->outcome == PSE_ABSENT || k->honest <= PSE_FAR;
    }
    return near ? PSE_AGREES : PSE_DISAGREES;
}

/* Whether another explanation of the readings stands, in which sensor i is honest: a lane that
 * passes its own test has used the sensor's latest sample, and found it near. To clear a sensor in
 * an excluded `state`, the lane must not have failed lately: it may just have been restarted. */
PSE_LOCAL int pse_sensor_has_defender(const pse_contest_state *s, int i, int state)
{
    int defended = 0;
    for (int l = PSE_TABLES(lane, s)->full; l < PSE_TABLES(lane, s)->sets; l++) {
        const pse_lane_state *a = s->lane + l;
        defended |= a->use[i] == PSE_BELIEVED && a->failures[i] == 0 && !a->refuted &&
                    (state < PSE_EXCLUDED || pse_lane_is_sheltered(a, l));
    }
    return defended;
}

/* Sensor i's score: the greater of its distance over the gate, in deviations, and of the evidence
 * against it over what it takes to leave it out. */
PSE_LOCAL pse_real pse_sensor_score(const pse_contest_state *s, const pse_lane_state *best,
                                    const pse_plant_state *p, int i)
{
    const pse_lane_tables *t = PSE_TABLES(lane, s);
    const int believed = best->use[i] == PSE_BELIEVED;
    pse_real rival = t->entry, furthest = 0;
    for (int l = 0; l < t->recent; l++) {
        if ((s->lane[l].use[i] == PSE_BELIEVED) != believed) {
            rival = pse_min(s->lane[l].cost, rival);
        }
    }
    for (int j = 0; j < pse_plant_outputs(p, i); j++) {
        const pse_track *k = best->track + pse_plant_channel(p, i, j);
        furthest = pse_max(k->outcome == PSE_ABSENT ? 0 : pse_abs(k->z), furthest);
    }
    return pse_max(furthest / pse_sqrt(t->gate), 1 + (believed ? -rival : rival) / t->entry);
}

#endif
