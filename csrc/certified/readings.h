/* This step's readings as they came, and what each channel's own history says of them. */
#ifndef PSE_READINGS_H
#define PSE_READINGS_H

#include "certified/thresholds.h"
#include "core/supply.h"

/* Counts stop here. */
#define PSE_MOST_SAMPLES 1000000

typedef struct {
    pse_real y;      /* as pse_plant_begin left it */
    pse_real last;   /* the previous reading, as it was sent */
    int32_t samples; /* before this one */
    int32_t changes; /* how many of them differed from the one before */
    int32_t repeats; /* of the latest, in a row */
    int32_t longest; /* the most repeats that did not count as stuck */
    uint8_t seen;
    uint8_t stuck;
} pse_reading;

typedef struct {
    uint8_t any; /* some sensor reports at this step */
    PSE_ARRAY(pse_reading, channel, channels);
} pse_readings_state;

PSE_LOCAL void pse_readings_init(pse_readings_state *r, const pse_plant_state *p)
{
    const pse_reading none = {0, 0, 0, 0, 0, 0, PSE_MISSING, 0};
    r->any = 0;
    for (int c = 0; c < PSE_TABLES(plant, p)->channels; c++) {
        r->channel[c] = none;
    }
}

/* Whether a channel has sat still for far longer than it ever did while it was moving. A coarse
 * sensor has taught us to expect that. Zero is exempt, since it is what a sensor reads at rest. */
PSE_INLINE int pse_reading_is_stuck(const pse_reading *r)
{
    return r->last != 0 && r->changes > PSE_LONG_MEMORY &&
           r->repeats >= PSE_STUCK * (r->longest + 1);
}

PSE_INLINE void pse_reading_take(pse_reading *r, pse_real sent)
{
    if (sent == r->last) {
        r->repeats += r->repeats < PSE_MOST_SAMPLES;
        return;
    }
    r->longest = !r->stuck && r->repeats > r->longest ? r->repeats : r->longest;
    r->changes += r->changes < PSE_MOST_SAMPLES;
    r->repeats = 0;
    r->last = sent;
}

/* Takes the step that the plant has just begun from `row`. If more sensors sit still than can be
 * lying, so does the plant, and none is stuck. */
PSE_LOCAL void pse_readings_take(pse_readings_state *r, const pse_plant_state *p,
                                 const pse_real *row)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    pse_tally still = {0, 0};
    r->any = 0;
    for (int k = 0; k < plant->sensors; k++) {
        const int i = pse_units_sensor(p, k);
        for (int j = 0; j < pse_plant_outputs(p, i); j++) {
            const int c = pse_plant_channel(p, i, j);
            pse_reading *reading = r->channel + c;
            reading->samples += reading->seen && reading->samples < PSE_MOST_SAMPLES;
            reading->y = p->y[c];
            reading->seen = p->seen[c];
            if (reading->seen) {
                pse_reading_take(reading, row[c]);
                r->any = 1;
            }
        }
        int stuck = 0;
        for (int j = 0; j < pse_plant_outputs(p, i); j++) {
            stuck |= pse_reading_is_stuck(r->channel + pse_plant_channel(p, i, j));
        }
        pse_tally_add(&still, p, i, stuck);
    }
    for (int c = 0; c < plant->channels; c++) {
        r->channel[c].stuck =
            still.count <= plant->max_attacked && pse_reading_is_stuck(r->channel + c);
    }
}

/* Gives the plant the readings back, since linearising a sensor may discard some, and each lane
 * takes the feedthrough of its own inputs out of them. */
PSE_INLINE void pse_readings_restore(const pse_readings_state *r, pse_plant_state *p)
{
    const int changed = PSE_TABLES(plant, p)->curved || pse_supply_width(p) > 0;
    for (int c = 0; changed && c < PSE_TABLES(plant, p)->channels; c++) {
        p->y[c] = r->channel[c].y;
        p->seen[c] = r->channel[c].seen;
    }
}

#endif
