/* The estimate: a Kalman filter on the trusted sensors, which commits no reading that is far from
 * what the prediction and the other readings say. */
#ifndef PSE_TRUSTED_H
#define PSE_TRUSTED_H

#include "filter.h"

/* The filter moves to its tables when its covariance is this close to theirs. */
#define PSE_SETTLED PSE_BY_PRECISION(1e-3f, 1e-10)
/* Rounding hides a residual whose variance is a smaller share of the noise's than this. */
#define PSE_LEAST_SHARE PSE_R(1e-4)
/* A reading whose score is past this is never used. */
#define PSE_GROSS 9

typedef struct {
    int period;                /* of the tables, in steps */
    int patterns;              /* with tables: 0 is all sensors, and i + 1 is all but sensor i */
    pse_real limit;            /* the largest squared normalised residual that passes */
    const pse_real *allowance; /* per channel: what honest biases can add to a residual */
    const pse_real *scale;     /* n: the typical deviation of each state's estimate */
    /* For each pattern and step of the period: */
    const pse_real *gain; /* n x channels */
    const pse_real *P;    /* n x n */
    /* With a period of one step, these stay in the state as they were when the filter settled. */
    const pse_real *U;        /* n x n */
    const pse_real *spread;   /* channels */
    const pse_real *variance; /* channels */
} pse_trusted_tables;

typedef struct {
    PSE_HAS_TABLES(trusted)
    int32_t phase;
    int32_t pattern; /* whose tables are in use, or -1 */
    PSE_ARRAY(pse_real, x, n);
    PSE_ARRAY(pse_real, U, n * n);           /* not updated while tables are in use */
    PSE_ARRAY(pse_real, dx, n);              /* this step's correction */
    PSE_ARRAY(pse_real, e, channels);        /* y - C x before the correction */
    PSE_ARRAY(pse_real, residual, channels); /* and after it */
    PSE_ARRAY(pse_real, spread, channels);   /* the variance of C x after it */
    PSE_ARRAY(pse_real, variance, channels); /* of the residual, if all sensors in use are honest */
    PSE_ARRAY(uint8_t, use, channels);
    PSE_ARRAY(uint8_t, startled, sensors); /* the caller's word that its own witness is surprised */
} pse_trusted_state;

PSE_LOCAL void pse_trusted_init(pse_trusted_state *f, const pse_plant_state *p)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    f->phase = PSE_TABLES(trusted, f)->period - 1;
    f->pattern = -1;
    pse_copy(f->x, plant->x0, plant->n);
    pse_copy(f->U, plant->U0, plant->n * plant->n);
}

/* The place of a pattern's tables for this step, or with `back` the previous. */
PSE_INLINE int pse_trusted_entry(const pse_trusted_state *f, int pattern, int back)
{
    const int period = PSE_TABLES(trusted, f)->period;
    return pattern * period + (period > 1 ? (f->phase + period - back) % period : 0);
}

PSE_LOCAL void pse_trusted_leave_tables(pse_trusted_state *f, int n, int back)
{
    const pse_trusted_tables *t = PSE_TABLES(trusted, f);
    if (t->period > 1 && f->pattern >= 0) {
        pse_copy(f->U, t->U + pse_trusted_entry(f, f->pattern, back) * n * n, n * n);
    }
    f->pattern = -1;
}

/* Uses the plausible readings of the sensors not set aside, and returns whether those are just the
 * readings that `pattern` expects. */
PSE_LOCAL int pse_trusted_select(pse_trusted_state *f, const pse_plant_state *p,
                                 const uint8_t *aside, int pattern)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    int expected = pattern >= 0;
    PSE_FOLD_CHANNELS
    for (int i = 0; i < plant->sensors; i++) {
        PSE_FOLD_CHANNELS
        for (int c = plant->first[i]; c < plant->first[i + 1]; c++) {
            f->use[c] = p->seen[c] == PSE_SEEN && !aside[i];
            expected &= f->use[c] == (pse_plant_is_due(p, i) && i + 1 != pattern);
        }
    }
    return expected;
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

/* Whether a sensor with this score is left out of this step. An honest sensor fails too when liars
 * have pulled the prediction, so failing is not enough: its own history must object as well. */
PSE_INLINE int pse_trusted_rejects(const pse_trusted_state *f, int i, pse_real score)
{
    return score > 1 && (f->startled[i] || score > PSE_GROSS);
}

/* Computes the residuals and each sensor's score, and returns whether any sensor in use fails.
 * A normalised residual compares a reading with what all the others predict. */
PSE_LOCAL int pse_trusted_test(pse_trusted_state *f, const pse_plant_state *p, const uint8_t *aside,
                               pse_real *scores)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    int failed = 0;
    PSE_FOLD
    for (int i = 0; i < plant->sensors; i++) {
        pse_real score = 0;
        PSE_FOLD
        for (int c = plant->first[i]; c < plant->first[i + 1]; c++) {
            if (p->seen[c]) {
                const pse_real variance = f->variance[c];
                const pse_real sigma = pse_plant_sigma(p, c);
                const pse_real allowance =
                    pse_trusted_allowance(f, c) * pse_min(variance / (sigma * sigma), 1);
                f->residual[c] = f->e[c] - pse_dot_table(pse_plant_C(p, c), f->dx, plant->n);
                score = pse_max(pse_trusted_excess(f, f->residual[c], allowance, variance), score);
            }
        }
        scores[i] = score;
        failed |= score > 1 && !aside[i];
    }
    return failed;
}

/* The sensor in use that is rejected with the highest score, or -1. */
PSE_LOCAL int pse_trusted_worst(const pse_trusted_state *f, int sensors, const uint8_t *aside,
                                const pse_real *scores)
{
    int worst = -1;
    for (int i = 0; i < sensors; i++) {
        if (!aside[i] && pse_trusted_rejects(f, i, scores[i]) &&
            (worst < 0 || scores[i] > scores[worst])) {
            worst = i;
        }
    }
    return worst;
}

/* Sets aside the sensors that are grossly far from the prediction, whose factor is U.
 * Large errors would mask each other in the residuals. Returns whether there were any. */
PSE_LOCAL int pse_trusted_reject_gross(const pse_trusted_state *f, const pse_plant_state *p,
                                       const pse_real *U, uint8_t *aside)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    int any = 0;
    for (int i = 0; i < plant->sensors; i++) {
        for (int c = plant->first[i]; c < plant->first[i + 1]; c++) {
            const pse_real sigma = pse_plant_sigma(p, c);
            const pse_real variance =
                pse_filter_variance(U, pse_plant_C(p, c), plant->n) + sigma * sigma;
            if (f->use[c] &&
                pse_trusted_excess(f, f->e[c], pse_trusted_allowance(f, c), variance) > PSE_GROSS) {
                aside[i] = 1;
                any = 1;
            }
        }
    }
    return any;
}

/* Updates the factor, setting sensors aside until the rest pass. Past max_attacked + 1 of them, one
 * at a time is no longer worth the work: all that fail go at once. Returns whether any failed. */
PSE_APART int pse_trusted_factor_step(pse_trusted_state *f, const pse_plant_state *p,
                                      uint8_t *aside, pse_real *scores, pse_real *work)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const int n = plant->n, last = plant->max_attacked + 3;
    pse_real *predicted = work;
    int failed = 0;
    pse_trusted_leave_tables(f, n, 1);
    if (!pse_plant_is_first(p)) {
        pse_filter_predict(p, f->U, work);
    }
    pse_copy(predicted, f->U, n * n);
    for (int attempt = 0; attempt <= last; attempt++) {
        pse_copy(f->U, predicted, n * n);
        pse_trusted_select(f, p, aside, -1);
        pse_filter_update(p, f->U, f->use, f->e, f->dx, work + n * n);
        for (int c = 0; c < plant->channels; c++) {
            const pse_real noise = pse_plant_sigma(p, c) * pse_plant_sigma(p, c);
            f->spread[c] = pse_filter_variance(f->U, pse_plant_C(p, c), n);
            f->variance[c] = f->use[c] ? pse_max(noise - f->spread[c], PSE_LEAST_SHARE * noise)
                                       : noise + f->spread[c];
        }
        failed |= pse_trusted_test(f, p, aside, scores);
        const int worst = pse_trusted_worst(f, plant->sensors, aside, scores);
        if (worst < 0 || attempt == last) {
            break;
        }
        if (attempt > 0 || !pse_trusted_reject_gross(f, p, predicted, aside)) {
            aside[worst] = 1;
        }
        for (int i = 0; attempt == last - 1 && i < plant->sensors; i++) {
            aside[i] |= pse_trusted_rejects(f, i, scores[i]);
        }
    }
    return failed;
}

/* Moves to the tables of the present pattern, if there are any and P has reached theirs. */
PSE_APART void pse_trusted_settle(pse_trusted_state *f, const pse_plant_state *p,
                                  const uint8_t *aside, const pse_real *P)
{
    const pse_trusted_tables *t = PSE_TABLES(trusted, f);
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const int n = plant->n;
    int pattern = 0;
    for (int i = 0; i < plant->sensors; i++) {
        if (aside[i] || (pse_plant_is_due(p, i) && !f->use[plant->first[i]])) {
            pattern = i + 1;
        }
    }
    if (pattern >= t->patterns || !pse_trusted_select(f, p, aside, pattern)) {
        return;
    }
    const pse_real *table = t->P + pse_trusted_entry(f, pattern, 0) * n * n;
    for (int i = 0; i < n; i++) {
        for (int j = i; j < n; j++) {
            const pse_real gap = (P[i * n + j] - table[i * n + j]) / PSE_SETTLED;
            if (!(gap / pse_max(table[i * n + i], t->scale[i] * t->scale[i]) * gap <=
                  pse_max(table[j * n + j], t->scale[j] * t->scale[j]))) {
                return;
            }
        }
    }
    f->pattern = pattern;
}

/* Carries x into this step, and computes the innovations. Returns 0 if x is lost. work: n. */
PSE_INLINE int pse_trusted_predict(pse_trusted_state *f, const pse_plant_state *p, pse_real *work)
{
    f->phase = f->phase + 1 < PSE_TABLES(trusted, f)->period ? f->phase + 1 : 0;
    if (!pse_plant_is_first(p)) {
        pse_plant_predict(p, f->x, work);
    }
    return pse_filter_innovations(p, f->x, f->e);
}

/* Computes the correction dx (not yet applied) and its covariance P. Sensors whose
 * readings fail may be added to `aside`; returns whether there were any. work: n (n + 1), and what
 * a correlated update needs. */
PSE_INLINE int pse_trusted_update(pse_trusted_state *f, const pse_plant_state *p, uint8_t *aside,
                                  pse_real *scores, pse_real *P, pse_real *work)
{
    const pse_trusted_tables *t = PSE_TABLES(trusted, f);
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const int n = plant->n, channels = plant->channels;
    if (t->patterns > 0 && pse_trusted_select(f, p, aside, f->pattern)) {
        const int entry = pse_trusted_entry(f, f->pattern, 0);
        for (int j = 0; j < n; j++) {
            f->dx[j] = pse_dot_folded(t->gain + (entry * n + j) * channels, f->e, channels);
        }
        if (t->period > 1) {
            pse_copy(f->spread, t->spread + entry * channels, channels);
            pse_copy(f->variance, t->variance + entry * channels, channels);
        }
        if (!pse_trusted_test(f, p, aside, scores)) {
            PSE_FOLD
            for (int j = 0; j < n * n; j++) {
                P[j] = t->P[entry * n * n + j];
            }
            return 0;
        }
    }
    const int failed = pse_trusted_factor_step(f, p, aside, scores, work);
    pse_gram(P, f->U, n);
    if (t->patterns > 0) {
        pse_trusted_settle(f, p, aside, P);
    }
    return failed;
}

/* Whether the precision still holds each state to within its typical deviation. */
PSE_INLINE int pse_trusted_resolves(const pse_trusted_state *f, int n)
{
    int resolves = 1;
    PSE_FOLD
    for (int j = 0; j < n; j++) {
        resolves &= pse_abs(f->x[j]) <= PSE_TABLES(trusted, f)->scale[j] / PSE_EPSILON;
    }
    return resolves;
}

/* Widens the covariance after the estimate has been moved by `move` from outside. work: n. */
PSE_LOCAL void pse_trusted_widen(pse_trusted_state *f, int n, const pse_real *move, pse_real *P,
                                 pse_real *work)
{
    pse_trusted_leave_tables(f, n, 0);
    for (int j = 0; j < n; j++) {
        pse_fill(work, 0, n);
        work[j] = pse_clip(move[j], PSE_SPREAD_LIMIT);
        pse_absorb(f->U, work, n, n);
    }
    pse_gram(P, f->U, n);
}

#endif
