/* Whichever method PSE_METHOD names, behind one interface. PSE_HAS_<FUNCTION> tells which of the
 * optional functions it has, and this file stands in for the others. */
#ifndef PSE_ESTIMATOR_H
#define PSE_ESTIMATOR_H

#include "core/resolution.h"
#include "core/units.h"

typedef PSE_METHOD(state) pse_estimator;

/* Finds each sensor's state at the step just taken. Returns the method's own reasons. */
PSE_INLINE int pse_estimator_judge(pse_estimator *s, int status, const uint8_t *suspected)
{
    const pse_plant_tables *t = PSE_TABLES(plant, &s->plant);
    pse_verdicts_state *v = &s->plant.verdicts;
#if PSE_HAS_VERDICTS
    const int reasons = PSE_METHOD(verdicts)(s, v->state);
    for (int i = 0; i < t->sensors; i++) {
        pse_verdicts_strike(v, i, v->state[i] >= PSE_EXCLUDED ? PSE_STRIKES : 0);
    }
    (void)status, (void)suspected;
    return reasons;
#else
    pse_tally liars = {0, 0};
    for (int k = 0; k < t->sensors; k++) {
        const int i = pse_units_sensor(&s->plant, k);
        if (PSE_LIKELY((suspected[i] | v->strikes[i] | v->state[i]) == 0)) {
            continue;
        }
        if (pse_plant_reported(&s->plant, i)) {
            pse_verdicts_strike(v, i, suspected[i] ? v->strikes[i] + 1 : 0);
        }
        v->state[i] = v->strikes[i] == PSE_STRIKES ? PSE_EXCLUDED : suspected[i];
        pse_tally_add(&liars, &s->plant, i, suspected[i]);
    }
    if (status != PSE_UNCERTIFIED || s->plant.unsound) {
        return 0;
    }
    return liars.count > t->max_attacked ? PSE_REASON_TOO_MANY_LIARS : PSE_REASON_NO_BOUND;
#endif
}

/* The method's step, and the verdicts on it. */
PSE_INLINE int pse_estimator_take(pse_estimator *s, const pse_real *y, const pse_real *u,
                                  const pse_output *out)
{
    pse_plant_state *p = &s->plant;
    int status = PSE_METHOD(step)(s, y, u, out);
    if (status != PSE_UNCERTIFIED) {
        /* The filter that met an overrun, if any did, was not the one that counts. */
        p->verdicts.reasons &= PSE_REASON_UNDEFINED;
    }
    p->verdicts.reasons |= (uint16_t)pse_estimator_judge(s, status, out->suspected);
    if (!pse_resolution_suffices(p, y, out)) {
        pse_plant_doubt(p, PSE_REASON_PRECISION);
        status = PSE_UNCERTIFIED;
    }
    return status;
}

/* One copy of that serves all callers that hold samples back. */
PSE_APART int pse_estimator_step(pse_estimator *s, const pse_real *y, const pse_real *u,
                                 const pse_output *out)
{
    return pse_estimator_take(s, y, u, out);
}

/* The factors on R and on Q. */
PSE_EXPORT void pse_estimator_levels(const pse_estimator *s, pse_real *levels)
{
#if PSE_HAS_LEVELS
    PSE_METHOD(levels)(s, levels);
#else
    (void)s;
    levels[0] = levels[1] = 1;
#endif
}

/* The bound at the last step; PSE_MAX where there is none. */
PSE_EXPORT void pse_estimator_bound(pse_estimator *s, pse_real *bound)
{
#if PSE_HAS_BOUND
    if (!s->plant.unsound) {
        PSE_METHOD(bound)(s, bound);
        return;
    }
#endif
    pse_fill(bound, PSE_MAX, PSE_TABLES(plant, &s->plant)->n);
}

/* The same if no lie is older than the model's lookback. */
PSE_INLINE void pse_estimator_recent_bound(pse_estimator *s, pse_real *bound)
{
#if PSE_HAS_RECENT_BOUND
    if (!s->plant.unsound) {
        PSE_METHOD(recent_bound)(s, bound);
        return;
    }
#endif
    pse_estimator_bound(s, bound);
}

/* Forgets the evidence against sensor i. */
PSE_EXPORT void pse_estimator_admit(pse_estimator *s, int i)
{
#if PSE_HAS_ADMIT
    PSE_METHOD(admit)(s, i);
#endif
    s->plant.verdicts.state[i] = s->plant.verdicts.strikes[i] = 0;
}

#endif
