/* What one lane makes of one channel: the cost of each reading if it is honest, and if it lies.
 *
 * A cost is -2 log likelihood, less what is the same in every lane. An honest reading is the
 * prediction plus noise, and a bias within its limit. A lie is the prediction plus an offset that
 * drifts and jumps, and scatters as much as it has been seen to. */
#ifndef PSE_TRACK_H
#define PSE_TRACK_H

#include "certified/readings.h"
#include "core/elementary.h"

/* What became of a reading. A watched one is only compared with the lane's estimate. */
enum { PSE_ABSENT, PSE_USED, PSE_SKIPPED, PSE_WATCHED };

/* The distance of a reading that is absurd or stuck. */
#define PSE_BEYOND PSE_R(1e30)

typedef struct {
    pse_real bias;    /* the running mean of the innovation, within its limit */
    pse_real offset;  /* the same without a limit, and since the last jump */
    pse_real age;     /* the samples in that mean */
    pse_real scatter; /* the mean distance from it */
    pse_real lead;    /* of the believer's model of the lie over this lane's own */
    pse_real misfit;  /* the lane's own test of this channel */
    pse_real excess;  /* the same, less all that biases could possibly explain */
    pse_real onset;   /* the offset when the trouble began, or 0: see fallback.h and probes.h */
    pse_real shift;   /* taken off each reading: see fallback.h */
    /* Of the latest reading: */
    pse_real z;         /* its innovation less the bias, in deviations */
    pse_real spread;    /* the variance of its prediction */
    pse_real vagueness; /* log of the innovation's variance over the noise's: part of each cost */
    pse_real reach;     /* the most that honest biases can add to it, if the lane follows them */
    pse_real honest;
    pse_real lying;
    uint8_t outcome;
    uint8_t skipped; /* the latest reading that there was */
} pse_track;

/* A reading beside a lane's prediction. */
typedef struct {
    pse_real value;
    pse_real spread;   /* the variance of the prediction */
    pse_real noise;    /* and of the reading */
    pse_real variance; /* their sum, times any scale that the sensors share at this step */
    pse_real period;   /* if it is an angle; else 0 */
} pse_innovation;

/* An assignment would call the C library, whose loops show no bound. */
PSE_LOCAL void pse_track_copy(pse_track *to, const pse_track *from)
{
    for (size_t k = 0; k < sizeof *to; k++) {
        ((unsigned char *)to)[k] = ((const unsigned char *)from)[k];
        PSE_KEEP_LOOP();
    }
}

/* A difference of angles, the shorter way round. */
PSE_INLINE pse_real pse_track_wrapped(pse_real difference, pse_real period)
{
    return period > 0 ? difference - pse_nearest_whole(difference / period) * period : difference;
}

PSE_INLINE pse_real pse_track_distance(const pse_track *k)
{
    return k->z * k->z;
}

/* Prices the reading as a lie, and learns from it. The offset has a `memory` of that many samples.
 * A `rigid` lie may not scatter. */
PSE_LOCAL void pse_track_as_lie(pse_track *k, const pse_innovation *e, pse_real memory, int rigid)
{
    const pse_real change = pse_track_wrapped(e->value - k->offset, e->period);
    const pse_real unsure = 1 + 1 / pse_max(k->age, 1);
    const pse_real distance = pse_min(change * change / (e->variance * unsure), PSE_BEYOND);
    const pse_real scatter = rigid ? 1 : pse_max(k->scatter / PSE_ORDINARY, 1);
    const pse_real jump = PSE_LIE_CAP * scatter;
    k->lying = pse_min(distance / scatter + pse_log(unsure * scatter), PSE_LIE_CAP);
    k->scatter += (pse_min(distance, jump) - k->scatter) / PSE_NOISE_MEMORY;
    k->age = distance > jump ? 1 : pse_min(k->age + 1, memory);
    k->offset += change / k->age;
}

/* Finds z for an innovation, which a bias of up to `limit` may explain as far as it has been seen
 * before. `samples` came before it; an outlier, beyond the `gate`, teaches nothing. */
PSE_LOCAL void pse_track_as_honest(pse_track *k, const pse_innovation *e, pse_real limit,
                                   pse_real gate, int32_t samples)
{
    const pse_real deviation = pse_sqrt(e->variance), reach = pse_sqrt(gate) * deviation;
    pse_real excused = 0;
    if (limit > 0) {
        k->bias = samples == 0 ? pse_clip(e->value, limit) : k->bias;
        excused = pse_min(pse_max(e->value, pse_min(k->bias, 0)), pse_max(k->bias, 0));
        if (pse_abs(e->value) < limit + reach) {
            const pse_real memory = pse_min((pse_real)(samples + 1), PSE_SHORT_MEMORY);
            k->bias = pse_clip(k->bias + pse_clip(e->value - k->bias, reach) / memory, limit);
        }
    }
    /* A bias may change faster than its mean follows, so within its limit no reading is odd. */
    const pse_real most = pse_abs(e->value) < limit ? pse_sqrt(PSE_ORDINARY) : PSE_READING_LIMIT;
    k->z = pse_clip((e->value - excused) / deviation, most);
}

#endif
