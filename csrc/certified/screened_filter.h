/* The estimate: a Kalman filter on the trusted sensors, which commits no reading that is far from
 * what the prediction and the other readings say. */
#ifndef PSE_SCREENED_FILTER_H
#define PSE_SCREENED_FILTER_H

#include "certified/thresholds.h"
#include "core/kalman_filter.h"

/* The filter moves to its tables when its covariance is this close to theirs. */
#define PSE_SETTLED PSE_BY_PRECISION(1e-3f, 1e-10)

typedef struct {
    int period;                /* of the tables, in steps; 0 if there are none */
    pse_real limit;            /* the largest squared normalised residual that passes */
    const pse_real *allowance; /* per channel: what honest biases can add to a residual */
    const pse_real *scale;     /* n: the typical deviation of each state's estimate */
    const pse_real *largest;   /* n: past this, rounding moves a state by more than that */
    /* The steady state with all sensors, for each step of the period: */
    const pse_real *gain;     /* n x channels */
    const pse_real *P;        /* n x n */
    const pse_real *variance; /* channels */
    /* With a period of one step, these stay in the state as they were when the filter settled. */
    const pse_real *U;      /* n x n */
    const pse_real *spread; /* channels */
} pse_trusted_tables;

typedef struct {
    PSE_HAS_TABLES(trusted)
    int32_t phase;
    uint8_t settled; /* it steps from tables */
    PSE_ARRAY(uint8_t, use, channels);
    PSE_ARRAY(uint8_t, startled, sensors); /* the caller's word that its own witness is surprised */
    PSE_ARRAY(pse_real, x, n);
    PSE_ARRAY(pse_real, U, n * n);           /* not updated while it is settled */
    PSE_ARRAY(pse_real, dx, n);              /* this step's correction */
    PSE_ARRAY(pse_real, e, channels);        /* y - C x before the correction */
    PSE_ARRAY(pse_real, residual, channels); /* and after it */
    PSE_ARRAY(pse_real, spread, channels);   /* the variance of C x after it */
    PSE_ARRAY(pse_real, variance, channels); /* of the residual, if all sensors in use are honest */
} pse_trusted_state;

PSE_LOCAL void pse_trusted_init(pse_trusted_state *f, const pse_plant_state *p)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    f->phase = PSE_TABLES(trusted, f)->period - 1;
    f->settled = 0;
    pse_copy(f->x, plant->x0, plant->n);
    pse_copy(f->U, plant->U0, plant->n * plant->n);
}

/* The place in the tables of this step, or with `back` the previous. */
PSE_INLINE int pse_trusted_entry(const pse_trusted_state *f, int back)
{
    const int period = PSE_TABLES(trusted, f)->period;
    return period > 1 ? (f->phase + period - back) % period : 0;
}

PSE_INLINE void pse_trusted_leave_tables(pse_trusted_state *f, int n, int back)
{
    const pse_trusted_tables *t = PSE_TABLES(trusted, f);
    if (t->period > 1 && f->settled) {
        pse_copy(f->U, t->U + pse_trusted_entry(f, back) * n * n, n * n);
    }
    f->settled = 0;
}

/* Uses the plausible readings of the sensors not set aside. */
PSE_LOCAL void pse_trusted_select(pse_trusted_state *f, const pse_plant_state *p,
                                  const uint8_t *aside)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    for (int i = 0; i < plant->sensors; i++) {
        for (int c = pse_plant_first(p, i); c < pse_plant_first(p, i + 1); c++) {
            f->use[c] = p->seen[c] == PSE_SEEN && !aside[i];
        }
    }
}

/* How far `value` is past an allowance, squared, over what passes at this variance. */
PSE_INLINE pse_real pse_trusted_excess(const pse_trusted_state *f, pse_real value,
                                       pse_real allowance, pse_real variance)
{
    const pse_trusted_tables *t = PSE_TABLES(trusted, f);
    const pse_real excess = t->allowance ? pse_max(pse_abs(value) - allowance, 0) : value;
    return excess * excess / (t->limit * variance);
}

PSE_INLINE pse_real pse_trusted_allowance(const pse_trusted_state *f, int c)
{
    return PSE_TABLES(trusted, f)->allowance ? PSE_TABLES(trusted, f)->allowance[c] : 0;
}

/* Computes each sensor's score from the residuals, and returns whether all pass. A normalised
 * residual compares a reading with what all the others predict. */
PSE_SHARED int pse_trusted_test(const pse_trusted_state *f, const pse_plant_state *p,
                                pse_real *scores)
{
    int passed = 1;
    for (int i = 0; i < PSE_TABLES(plant, p)->sensors; i++) {
        pse_real worst = 0;
        for (int c = pse_plant_first(p, i); c < pse_plant_first(p, i + 1); c++) {
            const pse_real variance = f->variance[c], sigma = pse_plant_sigma(p, c);
            const pse_real allowance =
                pse_trusted_allowance(f, c) * pse_min(variance / (sigma * sigma), 1);
            const pse_real score = pse_trusted_excess(f, f->residual[c], allowance, variance);
            worst = c == pse_plant_first(p, i) ? score : pse_max(score, worst);
        }
        scores[i] = worst;
        passed = worst <= 1 ? passed : 0;
    }
    return passed;
}

/* Sets aside the sensors that are grossly far from the prediction, whose factor U must be.
 * Large errors would mask each other in the residuals. Returns whether there were any. */
PSE_LOCAL int pse_trusted_reject_gross(const pse_trusted_state *f, const pse_plant_state *p,
                                       uint8_t *aside)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    int any = 0;
    for (int i = 0; i < plant->sensors; i++) {
        for (int c = pse_plant_first(p, i); c < pse_plant_first(p, i + 1); c++) {
            const pse_real sigma = pse_plant_sigma(p, c);
            const pse_real variance =
                pse_filter_variance(f->U, pse_plant_C(p, c), plant->n) + sigma * sigma;
            if (f->use[c] &&
                pse_trusted_excess(f, f->e[c], pse_trusted_allowance(f, c), variance) > PSE_GROSS) {
                aside[i] = 1;
                any = 1;
            }
        }
    }
    return any;
}

/* Moves to the tables, if P has reached theirs. */
PSE_LOCAL void pse_trusted_settle(pse_trusted_state *f, int n, const pse_real *P)
{
    const pse_trusted_tables *t = PSE_TABLES(trusted, f);
    const pse_real *table = t->P + pse_trusted_entry(f, 0) * n * n;
    for (int i = 0; i < n; i++) {
        for (int j = i; j < n; j++) {
            const pse_real gap = pse_abs(P[i * n + j] - table[i * n + j]) / t->scale[i];
            if (!(gap <= PSE_SETTLED * t->scale[j])) {
                return;
            }
        }
    }
    f->settled = 1;
}

/* Computes dx and P from the factor, adding sensors to `aside` until the rest pass. Returns whether
 * any failed. work: n^2, or what a correlated update needs.
 *
 * An honest sensor fails too when liars have pulled the prediction. So short of a gross failure, a
 * sensor goes only if it is startled as well. Past max_attacked + 1 of them, one at a time is no
 * longer worth the work, and all go at once. */
PSE_LOCAL int pse_trusted_factor_step(pse_trusted_state *f, const pse_plant_state *p,
                                      uint8_t *aside, pse_real *scores, pse_real *P, pse_real *work)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const int n = plant->n, last = plant->max_attacked + 3;
    pse_real *predicted = P;
    int failed = 0;
    pse_trusted_leave_tables(f, n, 1);
    if (!pse_plant_is_first(p)) {
        pse_filter_predict(p, f->U, work);
    }
    pse_copy(predicted, f->U, n * n);
    for (int attempt = 0; attempt <= last; attempt++) {
        pse_trusted_select(f, p, aside);
        pse_filter_update(p, f->U, f->use, f->e, f->dx, work);
        for (int c = 0; c < plant->channels; c++) {
            const pse_real noise = pse_plant_sigma(p, c) * pse_plant_sigma(p, c);
            f->residual[c] = p->seen[c] ? f->e[c] - pse_dot(pse_plant_C(p, c), f->dx, n) : 0;
            f->spread[c] = pse_filter_variance(f->U, pse_plant_C(p, c), n);
            f->variance[c] = f->use[c] ? pse_max(noise - f->spread[c], PSE_LEAST_SHARE * noise)
                                       : noise + f->spread[c];
        }
        int worst = -1;
        const int passed = pse_trusted_test(f, p, scores);
        for (int i = 0; !passed && i < plant->sensors; i++) {
            if (!aside[i] && scores[i] > 1) {
                failed = 1;
                if (f->startled[i] || scores[i] > PSE_GROSS) {
                    worst = worst < 0 || scores[i] > scores[worst] ? i : worst;
                    aside[i] = attempt == last - 1;
                }
            }
        }
        if (worst < 0 || attempt == last) {
            break;
        }
        pse_copy(f->U, predicted, n * n);
        if (attempt > 0 || !pse_trusted_reject_gross(f, p, aside)) {
            aside[worst] = 1;
        }
    }
    pse_gram(P, f->U, n);
    if (PSE_TABLES(trusted, f)->period > 0) {
        pse_trusted_settle(f, n, P);
    }
    return failed;
}

/* Carries x into this step. work: n. */
PSE_INLINE void pse_trusted_predict(pse_trusted_state *f, const pse_plant_state *p, pse_real *work)
{
    if (PSE_TABLES(trusted, f)->period > 1) {
        f->phase = f->phase + 1 < PSE_TABLES(trusted, f)->period ? f->phase + 1 : 0;
    }
    if (!pse_plant_is_first(p)) {
        pse_plant_advance(p, f->x, work);
    }
}

/* Computes the innovations, the correction dx and its covariance P from the tables, with all the
 * sensors that are due. Returns 0 if the tables do not apply, or if any sensor fails. */
PSE_INLINE int pse_trusted_table_step(pse_trusted_state *f, const pse_plant_state *p,
                                      pse_real *scores, pse_real *P)
{
    const pse_trusted_tables *t = PSE_TABLES(trusted, f);
    const int n = PSE_TABLES(plant, p)->n, channels = PSE_TABLES(plant, p)->channels;
    const int entry = pse_trusted_entry(f, 0);
    if (t->period == 0 || !(f->settled & p->complete)) {
        return 0;
    }
    PSE_FOLD
    for (int c = 0; c < channels; c++) {
        f->e[c] = p->y[c] - pse_dot_folded(pse_plant_C(p, c), f->x, n);
    }
    PSE_FOLD_ROWS
    for (int j = 0; j < n; j++) {
        f->dx[j] = pse_dot_folded(t->gain + (entry * n + j) * channels, f->e, channels);
    }
    PSE_FOLD
    for (int c = 0; c < channels; c++) {
        const int seen = t->period == 1 || p->seen[c];
        f->residual[c] = seen ? f->e[c] - pse_dot_folded(pse_plant_C(p, c), f->dx, n) : 0;
    }
    if (t->period > 1) {
        pse_copy(f->spread, t->spread + entry * channels, channels);
        pse_copy(f->variance, t->variance + entry * channels, channels);
    }
    P = PSE_ALIGNED(P);
    for (int j = 0; j < n * n; j++) {
        P[j] = t->P[entry * n * n + j];
    }
    return pse_trusted_test(f, p, scores);
}

/* Applies the correction. Returns whether the precision still holds each state to within its
 * typical deviation; if not, the caller confines it. */
PSE_INLINE int pse_trusted_correct(pse_trusted_state *f, int n)
{
    int resolves = 1;
    PSE_FOLD_ROWS
    for (int j = 0; j < n; j++) {
        f->x[j] += f->dx[j];
        resolves = pse_abs(f->x[j]) <= PSE_TABLES(trusted, f)->largest[j] ? resolves : 0;
    }
    return resolves;
}

/* Moves the estimate from outside, and widens its covariance P to match. work: n. */
PSE_LOCAL void pse_trusted_move(pse_trusted_state *f, int n, const pse_real *move, pse_real *P,
                                pse_real *work)
{
    pse_axpy(f->x, 1, move, n);
    pse_plant_confine(f->x, n);
    pse_trusted_leave_tables(f, n, 0);
    for (int j = 0; j < n; j++) {
        pse_fill(work, 0, n);
        work[j] = pse_clip(move[j], PSE_SPREAD_LIMIT);
        pse_absorb(f->U, work, n, n);
    }
    pse_gram(P, f->U, n);
}

#endif
