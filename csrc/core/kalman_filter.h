/* The Kalman filter in square-root form: the covariance is U'U for an upper triangle U, which only
 * rotations change. It stays positive in float32, and may be singular. */
#ifndef PSE_KALMAN_FILTER_H
#define PSE_KALMAN_FILTER_H

#include "core/angles.h"
#include "core/nonlinear.h"

/* No deviation grows past this, however long the filter coasts. */
#define PSE_SPREAD_LIMIT PSE_R(1e15)

/* Whether a prior given at run time is usable: x0 and P0 are in range, and no variance is negative.
 * Either may be null. */
PSE_RARE int pse_filter_is_prior(const pse_real *x0, const pse_real *P0, int n)
{
    int sound = 1;
    for (int i = 0; i < n; i++) {
        sound &= x0 == NULL || pse_abs(x0[i]) <= PSE_STATE_LIMIT;
        sound &= P0 == NULL || P0[i * n + i] >= 0;
        for (int j = i; P0 != NULL && j < n; j++) {
            sound &= pse_abs(P0[i * n + j]) <= PSE_SPREAD_LIMIT * PSE_SPREAD_LIMIT;
        }
    }
    return sound;
}

/* Puts that prior in the place of the model's, for whichever of the two is not null. */
PSE_OPTIONAL void pse_filter_start(pse_real *x, pse_real *U, const pse_real *x0, const pse_real *P0,
                                   int n)
{
    if (x0 != NULL) {
        pse_copy(x, x0, n);
    }
    if (P0 != NULL) {
        pse_copy(U, P0, n * n);
        pse_cholesky(U, n);
    }
}

/* Carries U into this step: U'U becomes A U'U A' + Q. work: n^2. */
PSE_LOCAL void pse_filter_predict(const pse_plant_state *p, pse_real *U, pse_real *work)
{
    const int n = PSE_TABLES(plant, p)->n;
    pse_transpose(U, n);
    pse_multiply(work, pse_plant_A(p), U, n, n, n);
    for (int i = 0; i < n; i++) {
        const pse_real variance = pse_dot(work + i * n, work + i * n, n);
        if (variance > PSE_SPREAD_LIMIT * PSE_SPREAD_LIMIT) {
            pse_scale(work + i * n, PSE_SPREAD_LIMIT / pse_sqrt(pse_min(variance, PSE_MAX)), n);
        }
    }
    pse_transpose(work, n);
    pse_copy(U, pse_plant_noise(p), n * n);
    pse_plant_absorb(p, U, work, n, n, n, n);
}

/* The entries of a row from the first that is not zero to the last. Most sensors see few states. */
typedef struct {
    int from;
    int to;
} pse_extent;

PSE_INLINE pse_extent pse_filter_extent(const pse_real *h, int n)
{
    int from = 0, to = n;
    for (; n > PSE_FEW_STATES && to > 0 && h[to - 1] == 0; to--) {
    }
    for (; n > PSE_FEW_STATES && from < to && h[from] == 0; from++) {
    }
    return (pse_extent){from, to};
}

/* Entry i of U h'. */
PSE_INLINE pse_real pse_filter_project(const pse_real *U, const pse_real *h, pse_extent extent,
                                       int i, int n)
{
    const int from = extent.from > i ? extent.from : i;
    return pse_dot(U + i * n + from, h + from, extent.to - from);
}

/* The variance of state j. */
PSE_LOCAL pse_real pse_filter_state_variance(const pse_real *U, int j, int n)
{
    pse_real sum = 0;
    for (int i = 0; i < n; i++) {
        sum += U[i * n + j] * U[i * n + j];
    }
    return sum;
}

/* The variance of h x, for a row h. */
PSE_LOCAL pse_real pse_filter_variance(const pse_real *U, const pse_real *h, int n)
{
    const pse_extent extent = pse_filter_extent(h, n);
    pse_real sum = 0;
    for (int i = 0; i < extent.to; i++) {
        const pse_real f = pse_filter_project(U, h, extent, i, n);
        sum += f * f;
    }
    return sum;
}

/* Updates U with one measurement h x whose noise has deviation sigma. Returns the deviation of its
 * innovation; `gain` receives the correction per unit of innovation over that deviation. */
PSE_LOCAL pse_real pse_filter_observe(pse_real *U, const pse_real *h, pse_real sigma,
                                      pse_real *gain, int n)
{
    const pse_extent extent = pse_filter_extent(h, n);
    pse_fill(gain, 0, n);
    for (int i = extent.to - 1; i >= 0; i--) {
        const pse_real f = pse_filter_project(U, h, extent, i, n);
        if (f != 0) {
            sigma = pse_rotate(sigma, f, gain + i, U + i * n + i, n - i);
        }
    }
    return sigma;
}

/* Updates U with the channels in `use`, whose innovations are e, and writes the correction of the
 * estimate to dx. Unless z is null, those channels' entries receive the whitened innovations.
 * work: n, and channels (n + 1 + channels) more if the plant is correlated. */
PSE_LOCAL void pse_filter_update_whitening(const pse_plant_state *p, pse_real *U,
                                           const uint8_t *use, const pse_real *e, pse_real *dx,
                                           pse_real *z, pse_real *work)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    const int n = t->n, width = n + 1;
    pse_real *gain = work, *rows = work + n;
    if (t->correlated) {
        for (int c = 0; c < t->channels; c++) {
            pse_copy(rows + c * width, pse_plant_C(p, c), n);
            rows[c * width + n] = e[c];
        }
        pse_plant_whiten(p, use, 0, t->channels, rows, width, rows + t->channels * width);
    }
    pse_fill(dx, 0, n);
    for (int c = 0; c < t->channels; c++) {
        if (use[c]) {
            const pse_real *h = t->correlated ? rows + c * width : pse_plant_C(p, c);
            const pse_real innovation = (t->correlated ? h[n] : e[c]) - pse_dot(h, dx, n);
            const pse_real sigma = t->correlated ? 1 : pse_plant_sigma(p, c);
            const pse_real whitened = innovation / pse_filter_observe(U, h, sigma, gain, n);
            pse_axpy(dx, whitened, gain, n);
            if (z != NULL) {
                z[c] = whitened;
            }
        }
    }
}

PSE_INLINE void pse_filter_update(const pse_plant_state *p, pse_real *U, const uint8_t *use,
                                  const pse_real *e, pse_real *dx, pse_real *work)
{
    pse_filter_update_whitening(p, U, use, e, dx, NULL, work);
}

/* e = y - C x for the channels seen, and 0 for the others. Returns 0 if the estimate is lost: so
 * far beyond any reading that an innovation had to be clipped. An unstable plant would then outrun
 * all corrections, so the caller starts again from x0. */
PSE_APART int pse_filter_innovations(const pse_plant_state *p, const pse_real *x, pse_real *e)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    int within = 1;
    for (int c = 0; c < t->channels; c++) {
        const pse_real limit = 2 * PSE_READING_LIMIT * pse_plant_sigma(p, c);
        e[c] = p->seen[c] ? p->y[c] - pse_plant_predicted(p, c, x) : 0;
        if (!(pse_abs(e[c]) < limit)) {
            e[c] = pse_clip(e[c], limit);
            within = 0;
        }
    }
    return within;
}

/* The same, starting again where it must; it returns 0 if it did. */
PSE_LOCAL int pse_filter_innovations_or_restart(const pse_plant_state *p, pse_real *x, pse_real *e)
{
    if (pse_filter_innovations(p, x, e)) {
        return 1;
    }
    pse_copy(x, PSE_TABLES(plant, p)->x0, PSE_TABLES(plant, p)->n);
    pse_filter_innovations(p, x, e);
    return 0;
}

/* x += dx, within the range that keeps all later arithmetic finite. */
PSE_LOCAL void pse_filter_correct(pse_real *x, const pse_real *dx, int n)
{
    pse_axpy(x, 1, dx, n);
    pse_plant_confine(x, n);
}

#endif
