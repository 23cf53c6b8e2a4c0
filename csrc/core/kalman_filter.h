/* The Kalman filter in square-root form: the covariance is U'U for an upper triangle U, which only
 * rotations change. It stays positive in float32, and may be singular. */
#ifndef PSE_KALMAN_FILTER_H
#define PSE_KALMAN_FILTER_H

#include "core/angles.h"
#include "core/axes.h"
#include "core/nonlinear.h"

/* No deviation grows past this, however long the filter coasts. */
#define PSE_SPREAD_LIMIT PSE_R(1e15)

/* Whether a prior given at run time is usable: x0 and P0 are in range, and no variance is negative.
 * Either may be null. */
PSE_APART int pse_filter_is_prior(const pse_real *x0, const pse_real *P0, int n)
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
PSE_APART void pse_filter_start(pse_real *x, pse_real *U, const pse_real *x0, const pse_real *P0,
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

/* Writes the rows of U A', and limits each state's deviation in them. U may be changed. */
PSE_INLINE void pse_filter_carry(pse_real *restrict rows, pse_real *restrict U, const pse_real *A,
                                 int n)
{
    const int few = PSE_KNOWN(n <= PSE_FEW_STATES), apart = few ? n : 1, stride = few ? 1 : n;
    if (few) {
        PSE_EACH(i, n, {
            PSE_EACH(j, n,
                     { rows[i * n + j] = pse_dot_sparse(A + j * n + i, U + i * n + i, n - i); });
        });
    } else { /* transposed, so that the zeros of A skip whole rows */
        pse_transpose(U, n);
        pse_multiply(rows, A, U, n, n, n);
    }
    for (int j = 0; j < n; j++) {
        pse_real *state = rows + j * stride, variance = 0;
        PSE_EACH(i, n, variance += state[i * apart] * state[i * apart]);
        if (variance > PSE_SPREAD_LIMIT * PSE_SPREAD_LIMIT) {
            const pse_real share = PSE_SPREAD_LIMIT / pse_sqrt(pse_min(variance, PSE_MAX));
            PSE_EACH(i, n, state[i * apart] *= share);
        }
    }
    if (!few) {
        pse_transpose(rows, n);
    }
}

/* Carries U into this step: U'U becomes A U'U A' + level Q. work: n^2. */
PSE_APART void pse_filter_predict_with(const pse_plant_state *p, pse_real *restrict U,
                                       pse_real level, pse_real *restrict work)
{
    const int n = PSE_TABLES(plant, p)->n;
    pse_filter_carry(work, U, pse_plant_A(p), n);
    pse_copy(U, pse_plant_noise(p), n * n);
    if (level != 1) {
        pse_scale(U, pse_sqrt(level), n * n);
    }
    if (pse_axes_several(p)) {
        pse_reflect_strips(U, work, n, n, n, n, n);
    } else {
        pse_axis_absorb(p, U, work, n, n, n, n);
    }
}

PSE_INLINE void pse_filter_predict(const pse_plant_state *p, pse_real *U, pse_real *work)
{
    pse_filter_predict_with(p, U, 1, work);
}

/* Entry i of U h', for a row h of this extent. */
PSE_INLINE pse_real pse_filter_project(const pse_real *U, const pse_real *h, pse_extent extent,
                                       int i, int n)
{
    if (PSE_KNOWN(n <= PSE_FEW_STATES)) {
        return pse_dot(U + i * n + i, h + i, n - i);
    }
    const int from = extent.from > i ? extent.from : i;
    return pse_dot(U + i * n + from, h + from, extent.to - from);
}

PSE_APART void pse_filter_covariance(const pse_plant_state *p, pse_real *P, const pse_real *U)
{
    pse_gram(P, U, PSE_TABLES(plant, p)->n);
}

/* The variance of state j. */
PSE_INLINE pse_real pse_filter_state_variance(const pse_real *U, int j, int n)
{
    pse_real sum = 0;
    PSE_EACH(i, n, sum += U[i * n + j] * U[i * n + j]);
    return sum;
}

/* The variance of h x, for a row h of this extent. */
PSE_INLINE pse_real pse_filter_row_variance(const pse_real *U, const pse_real *h, pse_extent extent,
                                            int n)
{
    pse_real sum = 0;
    if (!PSE_FOR_SIZE && !PSE_KNOWN(n <= PSE_FEW_STATES) && extent.from + 1 == extent.to) {
        for (int i = 0; i < extent.to; i++) { /* as most sensors do, it sees one state */
            const pse_real f = U[i * n + extent.from] * h[extent.from];
            sum += f * f;
        }
        return sum;
    }
    PSE_EACH_STATE(i, n, {
        if (i >= extent.to) {
            break;
        }
        const pse_real f = pse_filter_project(U, h, extent, i, n);
        sum += f * f;
    });
    return sum;
}

/* The same for what channel c sees. */
PSE_APART pse_real pse_filter_variance(const pse_plant_state *p, const pse_real *U, int c)
{
    return pse_filter_row_variance(U, pse_plant_C(p, c), pse_plant_extent(p, c),
                                   PSE_TABLES(plant, p)->n);
}

/* Updates U with one measurement h x whose noise has deviation sigma. Returns the deviation of its
 * innovation; `gain` receives the correction per unit of innovation over that deviation. */
PSE_INLINE pse_real pse_filter_observe(pse_real *restrict U, const pse_real *h, pse_extent extent,
                                       pse_real sigma, pse_real *restrict gain, int n)
{
    pse_fill(gain, 0, n);
    PSE_EACH_STATE(k, n, {
        const int i = n - 1 - k;
        if (i >= extent.to) {
            continue;
        }
        const pse_real f = pse_filter_project(U, h, extent, i, n);
        if (f != 0) {
            sigma = pse_rotate(sigma, f, gain + i, U + i * n + i, n - i);
        }
    });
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
            const pse_extent extent = t->correlated ? pse_extent_of(h, n) : pse_plant_extent(p, c);
            const pse_real innovation =
                t->correlated ? h[n] - pse_dot(h, dx, n) : e[c] - pse_plant_sees(p, c, dx);
            const pse_real sigma = t->correlated ? 1 : pse_plant_sigma(p, c);
            const pse_real whitened = innovation / pse_filter_observe(U, h, extent, sigma, gain, n);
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
