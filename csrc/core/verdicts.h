/* What a step makes of each sensor, and the reasons for all that is amiss. */
#ifndef PSE_VERDICTS_H
#define PSE_VERDICTS_H

#include "core/base.h"

enum { PSE_IN_USE, PSE_OUTLIER, PSE_EXCLUDED, PSE_RECOVERING, PSE_SILENT };

/* pysecest/_runtime/verdicts.py explains each. */
enum {
    PSE_REASON_MODEL = 1 << 0,
    PSE_REASON_DISPUTED = 1 << 1,
    PSE_REASON_AMBIGUOUS = 1 << 2,
    PSE_REASON_TOO_MANY_LIARS = 1 << 3,
    PSE_REASON_STARTING = 1 << 4,
    PSE_REASON_PRECISION = 1 << 5,
    PSE_REASON_CURVATURE = 1 << 6,
    PSE_REASON_COASTING = 1 << 7,
    PSE_REASON_NO_BOUND = 1 << 8,
    PSE_REASON_INPUT = 1 << 9,
    PSE_REASON_OVERRUN = 1 << 10,
    PSE_REASON_UNDEFINED = 1 << 11,
    PSE_REASON_SILENT = 1 << 12
};

/* A sensor is out once this many of its samples in a row have been set aside. */
#define PSE_STRIKES 2

/* They go back and forth in time with the estimator, unlike those of health.h. */
typedef struct {
    uint16_t reasons;
    PSE_ARRAY(uint8_t, state, sensors);
    PSE_ARRAY(uint8_t, strikes, sensors);
    PSE_ARRAY(uint8_t, exclusions, sensors); /* how often it has gone out; the count wraps */
} pse_verdicts_state;

PSE_INLINE void pse_verdicts_init(pse_verdicts_state *v, int sensors)
{
    v->reasons = 0;
    for (int i = 0; i < sensors; i++) {
        v->state[i] = v->strikes[i] = v->exclusions[i] = 0;
    }
}

PSE_INLINE void pse_verdicts_strike(pse_verdicts_state *v, int i, int strikes)
{
    if (strikes >= PSE_STRIKES && v->strikes[i] < PSE_STRIKES) {
        v->exclusions[i]++;
    }
    v->strikes[i] = (uint8_t)pse_at_most(strikes, PSE_STRIKES);
}

#endif
