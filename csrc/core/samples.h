/* Samples in a row, for code that looks at them before the method does. */
#ifndef PSE_SAMPLES_H
#define PSE_SAMPLES_H

#include "core/estimator.h"

/* A freestanding compiler has no math.h. */
#ifdef __GNUC__
#define PSE_NAN PSE_BY_PRECISION(__builtin_nanf, __builtin_nan)("")
#else
#define PSE_NAN ((pse_real)NAN)
#endif

/* Whether a row has any reading of sensor i. */
PSE_INLINE int pse_sample_is_in(const pse_plant_state *p, const pse_real *row, int i)
{
    int any = 0;
    for (int j = 0; j < pse_plant_outputs(p, i); j++) {
        any |= pse_abs(row[pse_plant_first(p, i) + j]) >= 0; /* not NaN */
    }
    return any;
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
