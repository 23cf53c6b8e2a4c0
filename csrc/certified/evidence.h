/* Evidence of slow errors: running sums of the residuals and of the filter's corrections, over a
 * short and a long memory. */
#ifndef PSE_EVIDENCE_H
#define PSE_EVIDENCE_H

#include "certified/screened_filter.h"

#define PSE_MEMORIES 2

typedef struct {
    int varying;               /* A and Q change from step to step, so they are summed too */
    const pse_real *drift;     /* n x n: A - I, unless varying; so too the next */
    const pse_real *Q;         /* n x n */
    const pse_real *keep;      /* per memory: the share of each sum that outlasts a fading */
    const pse_real *allowance; /* per channel: the mean residual that honest biases can cause */
} pse_evidence_tables;

/* The sums over one memory. */
typedef struct {
    PSE_HAS_TABLES(evidence)
    int32_t gaps;     /* some channel has lately skipped steps */
    pse_real steps;   /* the sum of the weights */
    pse_real squares; /* and of their squares, each times the motion level */
    PSE_ARRAY(pse_real, correction, n);
    PSE_ARRAY(pse_real, residual, channels);
    PSE_ARRAY(pse_real, count, channels);
    PSE_ARRAY(pse_real, variance, channels);     /* of `residual`, if all in use are honest */
    PSE_ARRAY(pse_real, lag, channels);          /* what the regression adds to `residual` */
    PSE_ARRAY(pse_real, noise, channels);        /* of `residual` in the regression */
    PSE_ARRAY(pse_real, drift, varying * n * n); /* A - I */
    PSE_ARRAY(pse_real, Q, varying * n * n);
} pse_evidence_state;

PSE_LOCAL void pse_evidence_forget(pse_evidence_state *v, int c)
{
    v->residual[c] = v->count[c] = v->variance[c] = v->lag[c] = v->noise[c] = 0;
    v->gaps = 1;
}

PSE_APART void pse_evidence_clear(pse_evidence_state *v, const pse_plant_state *p)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const int n = plant->n;
    v->steps = v->squares = 0;
    pse_fill(v->correction, 0, n);
    for (int c = 0; c < plant->channels; c++) {
        pse_evidence_forget(v, c);
        PSE_KEEP_LOOP();
    }
    if (PSE_TABLES(evidence, v)->varying) {
        pse_fill(v->drift, 0, n * n);
        pse_fill(v->Q, 0, n * n);
    }
}

/* A `variance` of channel c's sum of residuals, with what wander adds to it. The sum is of some
 * 2 count samples, and a share of their deviation does not average away. */
PSE_INLINE pse_real pse_evidence_wandering(const pse_evidence_state *v, const pse_screen_state *f,
                                           int c, pse_real variance)
{
    return variance * (1 + f->wander * PSE_WANDER * PSE_WANDER * 2 * v->count[c]);
}

/* The mean residual of channel c, or 0 if it has been silent. */
PSE_INLINE pse_real pse_evidence_mean(const pse_evidence_state *v, int c)
{
    return v->count[c] >= PSE_HEARD ? v->residual[c] / v->count[c] : 0;
}

/* Lets the sums fade, and raises each sensor's score to what they show. */
PSE_LOCAL void pse_evidence_fade(pse_evidence_state *v, int memory, const pse_screen_state *f,
                                 const pse_plant_state *p, pse_real *scores)
{
    const pse_evidence_tables *t = PSE_TABLES(evidence, v);
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const int n = plant->n;
    const pse_real keep = t->keep[memory];
    v->steps *= keep;
    v->squares *= keep * keep;
    pse_scale(v->correction, keep, n);
    if (t->varying) {
        pse_scale(v->drift, keep, n * n);
        pse_scale(v->Q, keep * keep, n * n);
    }
    for (int i = 0; i < plant->sensors; i++) {
        for (int c = pse_plant_first(p, i); c < pse_plant_first(p, i + 1); c++) {
            if (v->count[c] >= PSE_HEARD) {
                const pse_real allowance = t->allowance ? t->allowance[c] * v->count[c] : 0;
                scores[i] =
                    pse_max(pse_screen_excess(f, v->residual[c], allowance,
                                              pse_evidence_wandering(v, f, c, v->variance[c])),
                            scores[i]);
            }
            v->count[c] *= keep;
            v->residual[c] *= keep;
            v->lag[c] *= keep;
            v->variance[c] *= keep * keep;
            v->noise[c] *= keep * keep;
        }
    }
}

/* Adds this step's residuals and correction to the sums. */
PSE_INLINE void pse_evidence_sum(pse_evidence_state *restrict v, const pse_screen_state *restrict f,
                                 const pse_plant_state *p)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    PSE_FOLD
    for (int c = 0; c < plant->channels; c++) {
        v->residual[c] += f->residual[c];
    }
    PSE_FOLD
    for (int j = 0; j < plant->n; j++) {
        v->correction[j] += f->dx[j];
    }
}

/* Counts some steps that have been summed. In each, the channels `seen`, or all if that is null,
 * had residuals of this variance. */
PSE_LOCAL void pse_evidence_count(pse_evidence_state *v, const pse_screen_state *f,
                                  const pse_plant_state *p, pse_real steps, const uint8_t *seen,
                                  const pse_real *variance)
{
    v->steps += steps;
    v->squares += steps * f->motion;
    for (int c = 0; c < PSE_TABLES(plant, p)->channels; c++) {
        if (seen == NULL || seen[c]) {
            v->count[c] += steps;
            v->variance[c] += steps * variance[c];
            const pse_real nominal = pse_plant_nominal_sigma(p, c);
            v->noise[c] += steps * (seen ? pse_screen_noise(f, p, c) : nominal * nominal);
        }
    }
}

/* A channel that skips steps samples the error at other times than the corrections do, and just
 * after its own. The lag takes those out, and the noise grows. */
PSE_LOCAL void pse_evidence_add_gaps(pse_evidence_state *v, const pse_screen_state *f,
                                     const pse_plant_state *p)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    v->gaps = 0;
    for (int c = 0; c < plant->channels; c++) {
        const pse_real skipped = (p->seen[c] ? 1 : 0) - v->count[c] / v->steps;
        if (pse_abs(skipped) > PSE_R(1e-3)) {
            v->gaps = 1;
            const pse_real lag = skipped * f->moved[c];
            v->lag[c] += lag;
            v->noise[c] += lag * lag + skipped * skipped * f->spread[c];
        }
    }
}

/* Counts this step, which has been summed. Q is its process noise, if the plant is varying. */
PSE_LOCAL void pse_evidence_add(pse_evidence_state *v, const pse_screen_state *f,
                                const pse_plant_state *p, const pse_real *Q)
{
    const int n = PSE_TABLES(plant, p)->n;
    const int begun = v->steps > 0;
    pse_evidence_count(v, f, p, 1, p->seen, f->variance);
    if (!begun) {
        pse_fill(v->correction, 0, n); /* the first comes from before the sums began */
        return;
    }
    if (PSE_TABLES(evidence, v)->varying) {
        pse_axpy(v->drift, 1, pse_plant_A(p), n * n);
        pse_axpy(v->Q, f->motion, Q, n * n);
        for (int j = 0; j < n; j++) {
            v->drift[j * n + j] -= 1;
        }
    }
    pse_evidence_add_gaps(v, f, p);
}

#endif
