/* How sensors report, beyond y = C x + v. Every table here is null unless the model needs it, so
 * generated code keeps nothing of what it does not use.
 *
 * A step is given a row of `width` numbers: a reading per channel, then the extras that come with
 * each sensor's sample, and last, if `fed`, the inputs in force at that instant. NaN is "not
 * given" throughout. */
#ifndef PSE_SENSING_H
#define PSE_SENSING_H

#include "core/base.h"

/* A reading that reports a deviation past this says nothing, and counts as missing. */
#define PSE_DEVIATION_LIMIT PSE_R(1e15)

typedef struct {
    int width;
    int extras;              /* of all sensors */
    int fed;                 /* some sensor has feedthrough */
    int longest;             /* of the delays */
    int first_source;        /* sources of inputs come after all other sensors */
    const int32_t *supplier; /* inputs x sources: channels, and then -1; see supply.h */
    const int32_t *first;    /* sensor i's extras are in a row from first[i] to first[i + 1] */
    const int32_t *std;      /* per channel: where its reported deviation is in a row, or 0 */
    const int32_t *phase;    /* per sensor: the first step at which it measures */
    const int32_t *delay;    /* per sensor: in steps, or in ticks if stamped */
    const int32_t *angle;    /* per channel: which angle it reads, signed by its direction, or 0 */
    const int32_t *parameters; /* per sensor: where they begin in a row, last of its extras; or 0 */
    const pse_real *wrap;      /* per channel: its period, or 0 */
    const pse_real *turn;      /* per state: likewise */
    const pse_real *D;         /* channels x inputs */
} pse_sensing_tables;

/* What a source has last said of an input: see supply.h. */
typedef struct {
    pse_real value;     /* PSE_MAX if it was absurd */
    pse_real before;    /* the sample before it */
    pse_real roughness; /* the variance that its second differences show, in times the model's */
    pse_real sigma;
    int32_t samples; /* sound ones in a row, up to 2 */
    int32_t age;     /* steps since, at which other sources have reported */
} pse_offer;

typedef struct {
    PSE_HAS_TABLES(sensing)
    PSE_ARRAY(pse_real, u, fed * inputs);          /* at this step's instant */
    PSE_ARRAY(pse_real, sigma, (extras + sources > 0) * channels);  /* this step's noise deviations */
    PSE_ARRAY(pse_offer, offer, sources * inputs); /* laid out as `supplier` */
} pse_sensing_state;

/* How many extras come with a sample of sensor i. */
PSE_INLINE int pse_sensing_extras(const pse_sensing_tables *t, int i)
{
    return t->first ? t->first[i + 1] - t->first[i] : 0;
}

/* Sets channel c's deviation from a row. A report can only widen the `nominal` one, so no sensor
 * gains weight by claiming to be precise. Returns 0 if the reading is worth nothing. */
PSE_INLINE int pse_sensing_widen(pse_sensing_state *s, const pse_real *row, int c, pse_real nominal)
{
    const int place = PSE_TABLES(sensing, s)->std[c];
    const int wider = place > 0 && row[place] > nominal;
    const int useless = wider && row[place] > PSE_DEVIATION_LIMIT;
    s->sigma[c] = wider && !useless ? row[place] : nominal;
    return !useless;
}

#endif
