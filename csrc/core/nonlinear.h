/* A nonlinear model, made linear about a method's estimate. The method calls pse_plant_move before
 * it predicts, pse_plant_observe once it has, and pse_plant_normalise on its result. In between,
 * the plant hands out matrices as for any other model. For a linear one, all three do nothing. */
#ifndef PSE_NONLINEAR_H
#define PSE_NONLINEAR_H

#include "core/plant.h"

/* A reading whose slope is more deviations than this, per unit of the state, counts as missing. */
#define PSE_SLOPE_LIMIT PSE_R(1e12)

/* Finds this step's transition about x, the last estimate. work: 3 n^2 if the plant flows. */
PSE_INLINE void pse_plant_move(pse_plant_state *p, const pse_real *x, pse_real *work)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    if (t->flows) {
        if (!pse_motion_step(&p->motion, &p->programs, x, p->u, pse_plant_span(p), work)) {
            pse_plant_doubt(p, PSE_REASON_OVERRUN);
        }
        if (pse_program_is_partial(&p->programs, PSE_RATE) && p->motion.lacks) {
            p->unsound |= (p->motion.lacks & PSE_NO_VALUE) != 0;
            p->verdicts.reasons |= PSE_REASON_UNDEFINED;
        }
    }
}

/* Sets channel c's sample aside, as PSE_MISSING or PSE_ABSURD. */
PSE_INLINE void pse_plant_discard(pse_plant_state *p, int c, uint8_t as)
{
    p->seen[c] = p->seen[c] ? as : PSE_MISSING;
    p->y[c] = p->seen[c] ? PSE_READING_LIMIT * pse_plant_nominal_sigma(p, c) : 0;
}

/* Works out what sensor i should read at x, and its rows of C. A sample without all its parameters
 * is missing, and so is a reading for which h has no value. Returns 0 if x is beyond all readings,
 * with no parameters to blame. */
PSE_LOCAL int pse_plant_read_out(pse_plant_state *p, int i, const pse_real *row, const pse_real *x)
{
    const pse_sensing_tables *t = pse_plant_sensing(p);
    const int n = PSE_TABLES(plant, p)->n, place = t->parameters ? t->parameters[i] : 0;
    const int first = pse_plant_first(p, i), last = pse_plant_first(p, i + 1);
    int given = 1, within = 1, lacks = 0;
    for (int j = place; t->parameters && place > 0 && j < t->first[i + 1]; j++) {
        given &= pse_abs(row[j]) >= 0;
    }
    if (given) {
        pse_program_run(&p->programs, PSE_READOUTS + i, x, p->sensing.u, row + place,
                        p->predicted + first, p->C + first * n);
        lacks = pse_program_check(&p->programs, PSE_READOUTS + i, x, p->sensing.u, row + place);
        p->verdicts.reasons |= lacks ? PSE_REASON_UNDEFINED : 0;
    }
    for (int c = first; c < last; c++) {
        const pse_real sigma = pse_plant_nominal_sigma(p, c);
        pse_real *slope = p->C + c * n;
        const int wild = !(pse_abs(p->predicted[c]) <= PSE_READING_LIMIT * sigma);
        if (!given || (lacks && p->programs.found[c - first] != 0)) {
            pse_plant_discard(p, c, PSE_MISSING);
        } else if (wild || !(pse_sqrt(pse_dot(slope, slope, n)) <= PSE_SLOPE_LIMIT * sigma)) {
            pse_plant_discard(p, c, wild ? PSE_ABSURD : PSE_MISSING);
            pse_fill(slope, 0, n);
            p->predicted[c] = 0;
            within &= place > 0 || !p->seen[c];
        }
    }
    return within;
}

/* Negates each reading of a rotation that faces away from the prediction x, since q and -q are the
 * same. The result does not depend on the sign that it had, so each lane may do this in turn. */
PSE_INLINE void pse_plant_face(pse_plant_state *p, const pse_real *x)
{
    const pse_motion_tables *t = PSE_TABLES(motion, &p->motion);
    for (int k = 0; k < t->readings; k++) {
        const int first = t->first[t->units + k];
        pse_real along = 0;
        for (int i = first; i < first + 4; i++) {
            const int c = t->members[i];
            along += p->seen[c] == PSE_SEEN ? p->y[c] * pse_plant_predicted(p, c, x) : 0;
        }
        for (int i = first; along < 0 && i < first + 4; i++) {
            const int c = t->members[i];
            p->y[c] = p->seen[c] == PSE_SEEN ? -p->y[c] : p->y[c];
        }
    }
}

/* Makes the sensors that report in this `row` linear about the prediction x. The others keep the
 * rows of C that they last had. */
PSE_INLINE void pse_plant_observe(pse_plant_state *p, const pse_real *row, const pse_real *x)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    int within = 1;
    for (int i = 0; t->curved && i < t->sensors; i++) {
        if (pse_plant_reported(p, i)) {
            within &= pse_plant_read_out(p, i, row, x);
        }
    }
    /* The estimate is lost, and every reading says so: see pse_filter_innovations. */
    for (int c = 0; !within && c < t->channels; c++) {
        if (p->seen[c]) {
            p->predicted[c] = 4 * PSE_READING_LIMIT * pse_plant_sigma(p, c);
            pse_fill(p->C + c * t->n, 0, t->n);
        }
    }
    pse_plant_face(p, x);
}

/* Brings the unit vectors in x to their length, and drops from its covariance P the part along
 * them. The next transition ignores that part, so nothing else needs to hear of the move. */
PSE_INLINE void pse_plant_normalise(const pse_plant_state *p, pse_real *x, pse_real *P)
{
    if (PSE_TABLES(motion, &p->motion)->units > 0) {
        const int n = PSE_TABLES(plant, p)->n;
        pse_motion_normalise(&p->motion, x);
        pse_motion_project(&p->motion, x, P, 1, n);
        pse_motion_project(&p->motion, x, P, n, 1);
    }
}

#endif
