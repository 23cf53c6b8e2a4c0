/* Whether the precision resolves the noise, beside the terms that the model adds up: offsets, D u,
 * B u, and all that is inside f and h. The size of the state itself is the method's business.
 *
 * Only what is trusted counts, so a liar cannot take the certificate away with a large reading. */
#ifndef PSE_RESOLUTION_H
#define PSE_RESOLUTION_H

#include "core/plant.h"

/* Shares of a reading's deviation: rounding below the first is harmless, and past the second not.
 */
#define PSE_HARMLESS_SHARE PSE_R(1e-3)
#define PSE_HARMFUL_SHARE PSE_R(0.125)
/* An error that repeats is taken to add up over this many steps at most. */
#define PSE_LONGEST_MEMORY PSE_R(1e4)

/* The sum of |a[j] b[j]|. */
PSE_INLINE pse_real pse_resolution_size(const pse_real *a, const pse_real *b, int count)
{
    pse_real sum = PSE_R(-0.0);
    PSE_EACH(j, count, sum += pse_abs(a[j] * b[j]));
    return sum;
}

/* Whether channel c bears an `error` in each reading. A filter does not average it away, so it must
 * also be within the deviation that the covariance P claims for what the channel reads. */
PSE_APART int pse_resolution_bears_reading(const pse_plant_state *p, int c, pse_real error,
                                           const pse_real *P)
{
    const int n = PSE_TABLES(plant, p)->n;
    const pse_real *row = pse_plant_C(p, c);
    pse_real variance = 0;
    for (int j = 0; j < n; j++) {
        variance += row[j] == 0 ? 0 : row[j] * pse_dot(P + j * n, row, n);
    }
    return error <= PSE_HARMFUL_SHARE * pse_plant_sigma(p, c) &&
           (variance <= 0 || error * error <= variance);
}

PSE_LOCAL int pse_resolution_of_sensor(pse_plant_state *p, int i, const pse_real *row,
                                       const pse_output *out)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    const pse_sensing_tables *sensing = pse_plant_sensing(p);
    const int place = sensing->parameters ? sensing->parameters[i] : 0;
    int fine = 1;
    if (!pse_plant_reported(p, i) || (place > 0 && out->suspected[i])) {
        return 1;
    }
    if (t->curved) {
        pse_program_size(&p->programs, PSE_READOUTS + i, out->x, p->sensing.u, row + place);
    }
    for (int j = 0; j < pse_plant_outputs(p, i); j++) {
        const int c = pse_plant_channel(p, i, j);
        pse_real size = (t->curved ? p->programs.found[j] : 0) + pse_abs(pse_plant_offset(p, c));
        if (sensing->D) {
            size += pse_resolution_size(sensing->D + c * t->inputs, p->sensing.u, t->inputs);
        }
        if (p->seen[c] && pse_roundoff(size) > PSE_HARMLESS_SHARE * pse_plant_sigma(p, c)) {
            fine &= pse_resolution_bears_reading(p, c, pse_roundoff(size), out->covariance);
        }
    }
    return fine;
}

/* Whether state j bears an `error` in each step's change. It must be small beside what the filter
 * forgets in a step, which is the noise's variance over the state's deviation. */
PSE_APART int pse_resolution_bears_change(const pse_plant_state *p, int j, pse_real error,
                                          pse_real variance)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    pse_real noise = 0;
    for (int k = 0; k < t->n; k++) {
        noise += pse_plant_noise(p)[k * t->n + j] * pse_plant_noise(p)[k * t->n + j];
    }
    if (noise == 0) {
        return error <= PSE_HARMLESS_SHARE * t->finest[j];
    }
    return error * pse_sqrt(pse_max(variance, noise)) <= noise;
}

PSE_INLINE int pse_resolution_of_plant(pse_plant_state *p, const pse_output *out)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    const pse_motion_tables *motion = PSE_TABLES(motion, &p->motion);
    const int n = t->n, d = t->inputs;
    pse_real seconds = 1;
    int fine = 1;
    if (t->flows) {
        pse_program_size(&p->programs, PSE_RATE, out->x, p->u, &seconds);
        seconds = motion->most > 0 ? pse_plant_span(p) * motion->seconds : 1;
    }
    for (int j = 0; j < n; j++) {
        const pse_real size = t->flows ? seconds * p->programs.found[j]
                                       : pse_resolution_size(pse_plant_B(p) + j * d, p->u, d);
        const pse_real error = pse_roundoff(size), added = PSE_LONGEST_MEMORY * error;
        const pse_real variance = out->covariance[j * n + j];
        if (!PSE_LIKELY(added * added <= variance) && size > 8 * pse_abs(out->x[j])) {
            fine &= pse_resolution_bears_change(p, j, error, variance);
        }
    }
    return fine;
}

/* For the step that has just been taken with this `row`. */
PSE_INLINE int pse_resolution_suffices(pse_plant_state *p, const pse_real *row,
                                       const pse_output *out)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    const int adds =
        t->curved || t->offset || pse_plant_tuning(p)->offsets || pse_plant_sensing(p)->D;
    int fine = 1;
    for (int i = 0; adds && i < t->sensors; i++) {
        fine &= pse_resolution_of_sensor(p, i, row, out);
    }
    if ((t->flows || t->inputs > 0) && pse_plant_moves(p)) {
        fine &= pse_resolution_of_plant(p, out);
    }
    return fine;
}

#endif
