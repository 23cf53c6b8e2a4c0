/* Values that are set at run time, and the noise levels, offsets and delays that follow from them.
 * Without any, every count here is 0, and generated code keeps nothing of this file.
 *
 * The values live with the programs, which read them. One program gives the `settings`: each
 * channel's variance, each channel's offset, each sensor's delay, the variances of the plant that
 * are formulas, and last a count of the parts of any formula that the values leave undefined. */
#ifndef PSE_TUNING_H
#define PSE_TUNING_H

#include "core/program.h"

/* No value is larger, and no setting. */
#define PSE_SETTING_LIMIT PSE_R(1e30)
/* At a fixed rate, a delay is this near to a whole number of steps. */
#define PSE_DELAY_TOLERANCE PSE_R(1e-3)

typedef struct {
    int count;                /* of the values */
    int noises;               /* the channels, if any one's variance is a formula; else 0 */
    int offsets;              /* likewise for offsets */
    int delays;               /* the sensors, if any one's delay is a formula; else 0 */
    int weights;              /* the variances of the plant that are formulas */
    int size;                 /* of a linear plant's table of noise, if there are any; else 0 */
    int whole;                /* delays are in steps */
    const pse_real *defaults; /* count */
    const int32_t *room;      /* delays: the longest that each may be */
    const pse_real *Q;        /* (1 + weights) x size: the fixed part, and that of each weight */
} pse_tuning_tables;

typedef struct {
    PSE_HAS_TABLES(tuning)
    int32_t longest; /* of the delays */
    PSE_ARRAY(int32_t, delay, delays);
    PSE_ARRAY(pse_real, sigma, noises);
    PSE_ARRAY(pse_real, offset, offsets);
    PSE_ARRAY(pse_real, noise, size); /* in place of the plant's table */
    PSE_ARRAY(pse_real, settings, noises + offsets + delays + weights + 1);
} pse_tuning_state;

/* Works out the settings. Returns whether they make a valid model. */
PSE_LOCAL int pse_tuning_try(pse_tuning_state *s, pse_program_state *programs)
{
    const pse_tuning_tables *t = PSE_TABLES(tuning, s);
    const pse_real *variance = s->settings, *delay = variance + t->noises + t->offsets;
    const pse_real *weight = delay + t->delays;
    const pse_real *unread = programs->tuned;
    pse_program_call(programs, PSE_SETTINGS, 0, unread, unread, unread, s->settings,
                     programs->found);
    int valid = weight[t->weights] == 0;
    for (int j = 0; j < t->noises + t->offsets + t->delays + t->weights; j++) {
        valid &= pse_abs(s->settings[j]) <= PSE_SETTING_LIMIT;
    }
    for (int c = 0; c < t->noises; c++) {
        valid &= variance[c] >= 1 / PSE_SETTING_LIMIT;
    }
    for (int i = 0; i < t->delays; i++) {
        const pse_real nearest = pse_nearest_whole(delay[i]);
        valid &= delay[i] >= 0 && nearest <= (pse_real)t->room[i];
        valid &= !t->whole || pse_abs(delay[i] - nearest) <= PSE_DELAY_TOLERANCE;
    }
    for (int k = 0; k < t->weights; k++) {
        valid &= weight[k] >= 0;
    }
    return valid;
}

/* Sensor i's delay in settings that are valid. */
PSE_INLINE int32_t pse_tuning_next_delay(const pse_tuning_state *s, int i)
{
    const pse_tuning_tables *t = PSE_TABLES(tuning, s);
    return (int32_t)pse_nearest_whole(s->settings[t->noises + t->offsets + i]);
}

/* Puts valid settings in force. */
PSE_LOCAL void pse_tuning_adopt(pse_tuning_state *s)
{
    const pse_tuning_tables *t = PSE_TABLES(tuning, s);
    const pse_real *weight = s->settings + t->noises + t->offsets + t->delays;
    for (int c = 0; c < t->noises; c++) {
        s->sigma[c] = pse_sqrt(s->settings[c]);
    }
    pse_copy(s->offset, s->settings + t->noises, t->offsets);
    s->longest = 0;
    for (int i = 0; i < t->delays; i++) {
        s->delay[i] = pse_tuning_next_delay(s, i);
        s->longest = s->delay[i] > s->longest ? s->delay[i] : s->longest;
    }
    pse_copy(s->noise, t->Q, t->size);
    for (int k = 0; t->size > 0 && k < t->weights; k++) {
        pse_axpy(s->noise, weight[k], t->Q + (k + 1) * t->size, t->size);
    }
}

#endif
