/* The filter's update when it is off its tables: with all sensors that are not aside, less those
 * that then fail. */
#ifndef PSE_SCREENED_UPDATE_H
#define PSE_SCREENED_UPDATE_H

#include "certified/screened_filter.h"

/* The filter moves to its tables when its covariance is this close to theirs. */
#define PSE_SETTLED PSE_BY_PRECISION(1e-3f, 1e-10)

/* The score up to which sensor i stays in. An honest sensor fails too when liars have pulled the
 * prediction. So short of a gross failure, a sensor goes only if it is startled as well. */
PSE_INLINE pse_real pse_update_passing(const pse_screen_state *f, int i)
{
    return pse_screen_is_immune(f, i) ? PSE_MAX : f->standing[i] == PSE_COMPOSED ? PSE_GROSS : 1;
}

PSE_INLINE int pse_update_is_shaken(const pse_screen_state *f, int i)
{
    return PSE_TABLES(screen, f)->allowance && f->standing[i] == PSE_SHAKEN;
}

/* The sensors that one step can take out of its update, one at a time. */
PSE_INLINE int pse_update_budget(const pse_plant_state *p)
{
    return PSE_TABLES(plant, p)->max_attacked > 1 ? PSE_TABLES(plant, p)->max_attacked : 1;
}

/* Sets aside the sensors that are grossly far from the prediction, since large errors would mask
 * each other in the residuals. If more fail against it than the budget is for, they all go, as at a
 * gate. `far` is scratch space, per sensor. */
PSE_LOCAL void pse_update_gate(const pse_screen_state *f, const pse_plant_state *p, uint8_t *aside,
                               pse_real *far)
{
    const int m = PSE_TABLES(plant, p)->sensors;
    int failing = 0;
    for (int i = 0; i < m; i++) {
        const int shaken = pse_update_is_shaken(f, i);
        far[i] = 0;
        for (int c = pse_plant_first(p, i); c < pse_plant_first(p, i + 1); c++) {
            const pse_real variance = f->leap * f->spread[c] + pse_screen_noise(f, p, c);
            const pse_real allowance = shaken ? 0 : pse_screen_allowance(f, c);
            const pse_real score = pse_screen_excess(f, f->e[c], allowance, variance);
            far[i] = p->seen[c] ? pse_max(score, far[i]) : far[i];
        }
        if (far[i] > 1 && !aside[i] && far[i] > pse_update_passing(f, i)) {
            failing++;
        } else {
            far[i] = 0;
        }
    }
    for (int i = 0; failing > 0 && i < m; i++) {
        const int goes = failing > pse_update_budget(p) || pse_update_is_shaken(f, i);
        aside[i] |= far[i] > (goes ? 0 : PSE_GROSS);
    }
}

/* Leaves out channel c's reading if it errs on the side of its faults by more than its noise. */
PSE_INLINE void pse_update_slant(pse_screen_state *f, int c, pse_real error, pse_real variance)
{
    f->use[c] &= !(pse_screen_leans(f, c, error) && error * error > PSE_SLANT * variance);
}

/* Chooses the readings of the sensors that are not aside. */
PSE_INLINE void pse_update_select(pse_screen_state *f, const pse_plant_state *p,
                                  const uint8_t *aside)
{
    for (int c = 0; c < PSE_TABLES(plant, p)->channels; c++) {
        f->use[c] = p->seen[c] == PSE_SEEN && !aside[pse_plant_owner(p, c)];
    }
}

/* Updates the predicted factor with the readings in use. */
PSE_LOCAL void pse_update_take(pse_screen_state *f, const pse_plant_state *p, pse_real *work)
{
    const int channels = PSE_TABLES(plant, p)->channels;
    pse_screen_rescale(f, p, f->noise, 1);
    pse_filter_update(p, f->U, f->use, f->e, f->dx, work);
    pse_screen_rescale(f, p, f->noise, 0);
    for (int c = 0; c < channels; c++) {
        f->spread[c] = pse_filter_variance(p, f->U, c);
    }
}

/* Takes channel c out of that update again. With g = P C_c' and v the variance of its residual,
 * P gains g g' / v, and dx loses g / v times that residual. work: n. */
PSE_LOCAL void pse_update_withdraw(pse_screen_state *f, const pse_plant_state *p, int c,
                                   pse_real *restrict work)
{
    const int n = PSE_TABLES(plant, p)->n;
    const pse_real noise = pse_screen_noise(f, p, c);
    const pse_real rounding = 64 * PSE_EPSILON * pse_max(noise, f->spread[c]);
    const pse_real shrink = 1 / pse_sqrt(pse_max(noise - f->spread[c], rounding));
    const pse_extent extent = pse_plant_extent(p, c);
    pse_real *g = work;
    pse_fill(g, 0, n);
    for (int i = 0; i < extent.to; i++) {
        const pse_real *row = f->U + i * n;
        const pse_real seen = pse_plant_sees(p, c, row);
        if (seen != 0) {
            pse_axpy(g, shrink * seen, row, n);
        }
    }
    for (int j = 0; j < n; j++) {
        g[j] = pse_clip(g[j], PSE_SPREAD_LIMIT);
    }
    pse_axpy(f->dx, -shrink * (f->e[c] - pse_plant_sees(p, c, f->dx)), g, n);
    for (int k = 0; k < PSE_TABLES(plant, p)->channels; k++) {
        const pse_real seen = pse_plant_sees(p, k, g);
        f->spread[k] += seen * seen;
    }
    pse_absorb(f->U, g, n, n);
}

/* Tests every reading against the update, and returns the sensor that must leave it first, or -1.
 */
PSE_LOCAL int pse_update_test(pse_screen_state *f, const pse_plant_state *p, const uint8_t *aside,
                              pse_real *scores)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    for (int c = 0; c < plant->channels; c++) {
        const pse_real noise = pse_screen_noise(f, p, c);
        f->moved[c] = pse_plant_sees(p, c, f->dx);
        f->residual[c] = p->seen[c] ? f->e[c] - f->moved[c] : 0;
        f->variance[c] = f->use[c] ? pse_max(noise - f->spread[c], PSE_LEAST_SHARE * noise)
                                   : noise + f->spread[c];
    }
    const int passed = pse_screen_test(f, p, scores);
    int worst = -1;
    for (int i = 0; !passed && i < plant->sensors; i++) {
        if (!aside[i] && !pse_screen_is_immune(f, i) && scores[i] > pse_update_passing(f, i)) {
            worst = worst < 0 || scores[i] > scores[worst] * (1 + PSE_TIE) ? i : worst;
        }
    }
    return worst;
}

/* Moves to the tables, if P has reached theirs. */
PSE_LOCAL void pse_update_settle(pse_screen_state *f, int n, const pse_real *P)
{
    const pse_screen_tables *t = PSE_TABLES(screen, f);
    const pse_real *table = t->P + pse_screen_entry(f, 0) * n * n;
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

/* Chooses the readings when some are expected to be slanted. A trial update finds out which: the
 * prediction alone may be too vague to. It leaves the factor as it was `predicted`. */
PSE_INLINE void pse_update_select_warily(pse_screen_state *f, const pse_plant_state *p,
                                         const uint8_t *aside, const pse_real *predicted,
                                         pse_real *scores, pse_real *work)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    for (int c = 0; c < plant->channels; c++) {
        pse_update_slant(f, c, f->e[c], f->leap * f->spread[c] + pse_screen_noise(f, p, c));
    }
    pse_update_take(f, p, work);
    pse_update_test(f, p, aside, scores);
    pse_update_select(f, p, aside);
    for (int c = 0; c < plant->channels; c++) {
        pse_update_slant(f, c, f->residual[c], f->variance[c]);
    }
    pse_copy(f->U, predicted, plant->n * plant->n);
}

/* Computes dx and P from the predicted factor, adding sensors to `aside` until the rest pass or the
 * budget is spent. It heeds a skew only if `wary`. work: n, or what a correlated update needs. */
PSE_APART void pse_update_run(pse_screen_state *f, const pse_plant_state *p, int wary,
                              uint8_t *aside, pse_real *scores, pse_real *P, pse_real *work)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const int n = plant->n, skewed = PSE_TABLES(screen, f)->skewed;
    pse_real *predicted = P;
    if (plant->correlated || skewed) {
        pse_copy(predicted, f->U, n * n);
    }
    pse_update_gate(f, p, aside, scores);
    pse_update_select(f, p, aside);
    if (skewed && wary) {
        pse_update_select_warily(f, p, aside, predicted, scores, work);
    }
    pse_update_take(f, p, work);
    for (int taken = 0; taken <= pse_update_budget(p); taken++) {
        const int worst = pse_update_test(f, p, aside, scores);
        if (worst < 0 || taken == pse_update_budget(p)) {
            break;
        }
        aside[worst] = 1;
        for (int k = 0; k < pse_plant_outputs(p, worst); k++) {
            const int c = pse_plant_first(p, worst) + k;
            if (f->use[c] && !plant->correlated) {
                pse_update_withdraw(f, p, c, work);
            }
            f->use[c] = 0;
        }
        if (plant->correlated) { /* its noise has entered the others' rows too */
            pse_copy(f->U, predicted, n * n);
            pse_update_take(f, p, work);
        }
    }
    pse_filter_covariance(p, P, f->U);
    if (PSE_TABLES(screen, f)->period > 0 && f->noise == 1 && f->motion == 1) {
        pse_update_settle(f, n, P);
    }
}

#endif
