/* For code that holds samples back, and later steps whichever method PSE_METHOD names. */
#ifndef PSE_SAMPLES_H
#define PSE_SAMPLES_H

#include "core/plant.h"

/* A freestanding compiler has no math.h. */
#ifdef __GNUC__
#define PSE_NAN PSE_BY_PRECISION(__builtin_nanf, __builtin_nan)("")
#else
#define PSE_NAN ((pse_real)NAN)
#endif

typedef PSE_METHOD(state) pse_estimator;

/* One copy of its step serves all callers. */
PSE_APART int pse_estimator_step(pse_estimator *s, const pse_real *y, const pse_real *u,
                                 const pse_output *out)
{
    return PSE_METHOD(step)(s, y, u, out);
}

/* Writes a sample of sensor i into its places in a row. */
PSE_INLINE void pse_sample_place(const pse_plant_state *p, int i, pse_real *row,
                                 const pse_real *readings, const pse_real *extras)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    const pse_sensing_tables *sensing = pse_plant_sensing(p);
    pse_copy(row + t->first[i], readings, t->first[i + 1] - t->first[i]);
    if (sensing->first) {
        pse_copy(row + sensing->first[i], extras, pse_sensing_extras(sensing, i));
    }
}

#endif
