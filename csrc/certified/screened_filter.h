/* The estimate: a Kalman filter on the sensors in use, which commits no reading that is far from
 * what the prediction and the other readings say. */
#ifndef PSE_SCREENED_FILTER_H
#define PSE_SCREENED_FILTER_H

#include "certified/thresholds.h"
#include "core/compensated.h"
#include "core/kalman_filter.h"
#include "core/units.h"

/* What sets a sensor aside: only a gross failure; any failure; even one that its bias could excuse;
 * or nothing. */
enum { PSE_COMPOSED, PSE_STARTLED, PSE_SHAKEN, PSE_IMMUNE };

typedef struct {
    int period;     /* of the tables, in steps; 0 if there are none */
    pse_real limit; /* the largest squared normalised residual that passes */
    int skewed;
    int contests;              /* a majority may be lacking */
    const int32_t *contested;  /* per sensor: it is trusted, or cannot be outvoted */
    const int32_t *skew;       /* per channel, if any has one: the sign of most of its faults */
    const pse_real *allowance; /* per channel: what honest biases can add to a residual */
    const pse_real *doubt;     /* per channel: the variance that stands for its own bias */
    const pse_real *scale;     /* n: the typical deviation of each state's estimate */
    const pse_real *largest;   /* n: past this, rounding matters beside the noise */
    /* The steady state with all sensors, for each step of the period: */
    const pse_real *gain;     /* n x channels */
    const pse_real *P;        /* n x n */
    const pse_real *variance; /* channels */
    const pse_real *reach;    /* channels: the largest innovation that passes */
    /* With a period of one step, these stay in the state as they were when the filter settled. */
    const pse_real *U;      /* n x n */
    const pse_real *spread; /* channels */
} pse_screen_tables;

typedef struct {
    PSE_HAS_TABLES(screen)
    int32_t phase;
    pse_real noise;  /* the level that R is multiplied by */
    pse_real motion; /* and Q */
    pse_real wander; /* from 0 to 1: how recently either has been raised */
    pse_real leap; /* what the prediction's covariance has been multiplied by, since its spreads */
    uint8_t settled; /* it steps from tables */
    PSE_ARRAY(uint8_t, use, channels);
    PSE_ARRAY(uint8_t, standing, sensors); /* the caller's word: see PSE_COMPOSED */
    PSE_ARRAY(pse_real, x, n);
    PSE_ARRAY(pse_real, low, n);             /* what float32 has rounded off x */
    PSE_ARRAY(pse_real, U, n * n);           /* not updated while it is settled */
    PSE_ARRAY(pse_real, dx, n);              /* this step's correction */
    PSE_ARRAY(pse_real, e, channels);        /* y - C x before the correction */
    PSE_ARRAY(pse_real, residual, channels); /* and after it */
    PSE_ARRAY(pse_real, moved, channels);    /* C dx */
    PSE_ARRAY(pse_real, spread, channels);   /* the variance of C x, before it and then after */
    PSE_ARRAY(pse_real, variance, channels); /* of the residual, if all sensors in use are honest */
} pse_screen_state;

PSE_INLINE int pse_screen_is_contested(const pse_screen_state *f, int i)
{
    return PSE_TABLES(screen, f)->contests && PSE_TABLES(screen, f)->contested[i];
}

/* Whether sensor i can lie, and cannot be outvoted. */
PSE_INLINE int pse_screen_is_rival(const pse_screen_state *f, const pse_plant_state *p, int i)
{
    return pse_screen_is_contested(f, i) && !pse_units_trusted(p, i);
}

PSE_INLINE int pse_screen_is_immune(const pse_screen_state *f, int i)
{
    return PSE_TABLES(screen, f)->contests && f->standing[i] == PSE_IMMUNE;
}

PSE_LOCAL void pse_screen_place(pse_screen_state *f, int n, const pse_real *x)
{
    pse_copy(f->x, x, n);
    pse_fill(f->low, 0, n);
}

PSE_LOCAL void pse_screen_init(pse_screen_state *f, const pse_plant_state *p)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    f->phase = PSE_TABLES(screen, f)->period - 1;
    f->settled = 0;
    f->noise = f->motion = 1;
    f->wander = 0;
    pse_screen_place(f, plant->n, plant->x0);
    pse_copy(f->U, plant->U0, plant->n * plant->n);
}

/* The place in the tables of this step, or with `back` the previous. */
PSE_INLINE int pse_screen_entry(const pse_screen_state *f, int back)
{
    const int period = PSE_TABLES(screen, f)->period;
    return period > 1 ? (f->phase + period - back) % period : 0;
}

PSE_INLINE void pse_screen_leave_tables(pse_screen_state *f, int n, int back)
{
    const pse_screen_tables *t = PSE_TABLES(screen, f);
    if (t->period > 1 && f->settled) {
        pse_copy(f->U, t->U + pse_screen_entry(f, back) * n * n, n * n);
    }
    f->settled = 0;
}

/* How far `value` is past an allowance, squared, over what passes at this variance. */
PSE_INLINE pse_real pse_screen_excess(const pse_screen_state *f, pse_real value, pse_real allowance,
                                      pse_real variance)
{
    const pse_screen_tables *t = PSE_TABLES(screen, f);
    const pse_real excess = t->allowance ? pse_max(pse_abs(value) - allowance, 0) : value;
    return excess * excess / (t->limit * variance);
}

PSE_INLINE pse_real pse_screen_allowance(const pse_screen_state *f, int c)
{
    return PSE_TABLES(screen, f)->allowance ? PSE_TABLES(screen, f)->allowance[c] : 0;
}

/* The variance of channel c's noise, at the present level. */
PSE_INLINE pse_real pse_screen_noise(const pse_screen_state *f, const pse_plant_state *p, int c)
{
    return f->noise * pse_plant_sigma(p, c) * pse_plant_sigma(p, c);
}

/* The score of channel c against the prediction alone, while the spreads are the prediction's. */
PSE_LOCAL pse_real pse_screen_distance(const pse_screen_state *f, const pse_plant_state *p, int c)
{
    const pse_real variance = f->spread[c] + pse_screen_noise(f, p, c);
    return p->seen[c] == PSE_SEEN
               ? pse_screen_excess(f, f->e[c], pse_screen_allowance(f, c), variance)
               : 0;
}

PSE_LOCAL int pse_screen_is_far(const pse_screen_state *f, const pse_plant_state *p, int i)
{
    int far = 0;
    for (int c = pse_plant_first(p, i); c < pse_plant_first(p, i + 1); c++) {
        far |= pse_screen_distance(f, p, c) > 1;
    }
    return far;
}

PSE_INLINE int pse_screen_is_skewed(const pse_screen_state *f, int c)
{
    return PSE_TABLES(screen, f)->skewed && PSE_TABLES(screen, f)->skew[c] != 0;
}

/* Whether an error of channel c is on the side of most of its faults. */
PSE_INLINE int pse_screen_leans(const pse_screen_state *f, int c, pse_real error)
{
    return PSE_TABLES(screen, f)->skewed && (pse_real)PSE_TABLES(screen, f)->skew[c] * error > 0;
}

/* Keeps sensor i's residuals from swamping the evidence: each counts for no more than one that
 * fails grossly, times `weight`. */
PSE_LOCAL void pse_screen_temper(pse_screen_state *f, const pse_plant_state *p, int i,
                                 pse_real weight)
{
    for (int c = pse_plant_first(p, i); c < pse_plant_first(p, i + 1); c++) {
        const pse_real gross = pse_sqrt(PSE_GROSS * PSE_TABLES(screen, f)->limit * f->variance[c]);
        f->residual[c] = weight * pse_clip(f->residual[c], gross + pse_screen_allowance(f, c));
    }
}

/* Computes each sensor's score from the residuals, and returns whether all pass. A normalised
 * residual compares a reading with what all the others predict. */
PSE_APART int pse_screen_test(const pse_screen_state *f, const pse_plant_state *p, pse_real *scores)
{
    int passed = 1;
    for (int i = 0; i < PSE_TABLES(plant, p)->sensors; i++) {
        pse_real worst = 0;
        for (int c = pse_plant_first(p, i); c < pse_plant_first(p, i + 1); c++) {
            const pse_real variance = f->variance[c];
            const pse_real allowance =
                pse_screen_allowance(f, c) * pse_min(variance / pse_screen_noise(f, p, c), 1);
            const pse_real score = pse_screen_excess(f, f->residual[c], allowance, variance);
            worst = c == pse_plant_first(p, i) ? score : pse_max(score, worst);
        }
        scores[i] = worst;
        passed = worst <= 1 ? passed : 0;
    }
    return passed;
}

/* Multiplies the covariance by a level, or by its inverse. A step with the model's own Q or R
 * between the two is then one with that many times as much. */
PSE_APART void pse_screen_rescale(pse_screen_state *f, const pse_plant_state *p, pse_real level,
                                  int inverse)
{
    const int n = PSE_TABLES(plant, p)->n;
    if (!(level > 1)) {
        return;
    }
    const pse_real factor = inverse ? 1 / pse_sqrt(level) : pse_sqrt(level);
    /* No level takes the deviations past the filter's limit. */
    pse_real squares = PSE_TINY;
    for (int j = 0; !inverse && j < n * n; j++) {
        squares += f->U[j] * f->U[j];
    }
    const pse_real share = pse_min(factor, pse_max(PSE_SPREAD_LIMIT / pse_sqrt(squares), 1));
    for (int j = 0; j < n * n; j++) {
        f->U[j] *= share;
    }
}

/* Finds the innovations, with no correction yet. If the estimate is so far beyond the readings that
 * they cannot be compared, it drops them all and returns 0. */
PSE_LOCAL int pse_screen_innovations(pse_screen_state *f, pse_plant_state *p)
{
    const int within = pse_filter_innovations(p, f->x, f->e);
    pse_fill(f->dx, 0, PSE_TABLES(plant, p)->n);
    for (int c = 0; !within && c < PSE_TABLES(plant, p)->channels; c++) {
        p->seen[c] = PSE_MISSING;
        f->e[c] = 0;
    }
    return within;
}

/* Carries the factor into this step, and finds the spreads of the prediction. work: n^2. */
PSE_LOCAL void pse_screen_predict_factor(pse_screen_state *f, const pse_plant_state *p,
                                         pse_real *work)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const int n = plant->n;
    pse_screen_leave_tables(f, n, 1);
    f->leap = 1;
    if (!pse_plant_is_first(p)) {
        pse_screen_rescale(f, p, f->motion, 1);
        pse_filter_predict(p, f->U, work);
        pse_screen_rescale(f, p, f->motion, 0);
    }
    for (int c = 0; c < plant->channels; c++) {
        f->spread[c] = p->seen[c] ? pse_filter_variance(p, f->U, c) : 0;
    }
}

/* Carries x into this step. work: n. */
PSE_INLINE void pse_screen_predict(pse_screen_state *f, const pse_plant_state *p, pse_real *work)
{
    if (PSE_TABLES(screen, f)->period > 1) {
        f->phase = f->phase + 1 < PSE_TABLES(screen, f)->period ? f->phase + 1 : 0;
    }
    if (!pse_plant_is_first(p)) {
        pse_compensated_advance(p, f->x, f->low, work);
    }
}

/* Computes the innovations, the correction dx and its covariance P from the tables, with all the
 * sensors that are due. Returns 0 if the tables do not apply, or if any sensor fails. */
PSE_INLINE int pse_screen_table_step(pse_screen_state *f, const pse_plant_state *p,
                                     pse_real *scores, pse_real *P)
{
    const pse_screen_tables *t = PSE_TABLES(screen, f);
    const int n = PSE_TABLES(plant, p)->n, channels = PSE_TABLES(plant, p)->channels;
    const int entry = pse_screen_entry(f, 0);
    if (t->period == 0 || !(f->settled & p->complete)) {
        return 0;
    }
    int near = 1;
    PSE_FOLD
    for (int c = 0; c < channels; c++) {
        f->e[c] = p->y[c] - pse_dot_folded(pse_plant_C(p, c), f->x, n);
        near = pse_abs(f->e[c]) <= t->reach[entry * channels + c] ? near : 0;
    }
    PSE_FOLD
    for (int j = 0; j < n; j++) {
        f->dx[j] = pse_dot_folded(t->gain + (entry * n + j) * channels, f->e, channels);
    }
    PSE_FOLD
    for (int c = 0; c < channels; c++) {
        const int seen = t->period == 1 || p->seen[c];
        f->moved[c] = pse_dot_folded(pse_plant_C(p, c), f->dx, n);
        f->residual[c] = seen ? f->e[c] - f->moved[c] : 0;
    }
    if (t->period > 1) {
        pse_copy(f->spread, t->spread + entry * channels, channels);
        pse_copy(f->variance, t->variance + entry * channels, channels);
    }
    P = PSE_ALIGNED(P);
    for (int j = 0; j < n * n; j++) {
        P[j] = t->P[entry * n * n + j];
    }
    return pse_screen_test(f, p, scores) & near;
}

/* Applies the correction. Returns whether the precision still holds the estimate. */
PSE_INLINE int pse_screen_correct(pse_screen_state *f, int n)
{
    int resolves = 1;
    PSE_FOLD
    for (int j = 0; j < n; j++) {
        pse_compensated_add(f->x + j, f->low + j, f->dx[j]);
        resolves = pse_abs(f->x[j]) <= PSE_TABLES(screen, f)->largest[j] ? resolves : 0;
    }
    return resolves;
}

/* Moves the estimate from outside, and widens its covariance P along the move. work: n. */
PSE_LOCAL void pse_screen_move(pse_screen_state *f, const pse_plant_state *p, const pse_real *move,
                               pse_real *P, pse_real *work)
{
    const int n = PSE_TABLES(plant, p)->n;
    pse_screen_leave_tables(f, n, 0);
    for (int j = 0; j < n; j++) {
        pse_compensated_add(f->x + j, f->low + j, move[j]);
        work[j] = pse_clip(move[j], PSE_SPREAD_LIMIT);
    }
    pse_absorb(f->U, work, n, n);
    pse_filter_covariance(p, P, f->U);
}

#endif
