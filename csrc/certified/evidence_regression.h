/* How well a set of sensors explains the evidence.
 *
 * A filter that trusts a drifting sensor follows it, so the residuals appear on honest sensors. But
 * whatever it trusts, the sums obey a static regression in the filter's mean error m:
 *
 *     mean residual of channel c = C_c m + offset_c + noise
 *     mean correction            = (A - I) m + noise
 *
 * Leaving a set of sensors out of it shows how well that set explains the data, without running a
 * filter for the set. The misfit is the sum of squares less the number of channels in the fit.
 *
 * A fit is held as a matrix B of (n + 1) x channels. Column c has the channel's whitened row in the
 * fit's orthonormal basis, and below it the channel's residual. */
#ifndef PSE_EVIDENCE_REGRESSION_H
#define PSE_EVIDENCE_REGRESSION_H

#include "certified/evidence.h"

/* Writes what the corrections say about m as a triangle R of n x (n + 1). P is the filter's
 * covariance. R has room for one row more. work: n (n + 1). */
PSE_LOCAL void pse_regression_prior(const pse_evidence_state *v, const pse_screen_state *f,
                                    const pse_plant_state *p, const pse_real *P, pse_real *R,
                                    pse_real *work)
{
    const pse_real *scale = PSE_TABLES(screen, f)->scale;
    const int n = PSE_TABLES(plant, p)->n, width = n + 1;
    const pse_evidence_tables *t = PSE_TABLES(evidence, v);
    pse_real *rows = work, *noise = R, *faint = R + n * width;
    for (int j = 0; j < n; j++) {
        for (int k = 0; k < n; k++) {
            const int at = j * n + k;
            noise[at] = (t->varying ? v->Q[at] : t->Q[at] * v->squares) + PSE_ENDS * P[at];
            rows[j * width + k] =
                t->varying ? v->drift[at] : (pse_plant_A(p)[at] - (j == k ? 1 : 0)) * v->steps;
        }
        rows[j * width + n] = v->correction[j];
        /* Faint terms keep both matrices regular. */
        const pse_real variance = noise[j * n + j] + scale[j] * scale[j];
        noise[j * n + j] += PSE_R(1e-4) * variance;
        faint[j] = PSE_FAINT / pse_sqrt(variance);
    }
    pse_cholesky(noise, n);
    pse_whiten(noise, rows, n, width);
    pse_fill(R, 0, n * width);
    for (int j = 0; j < n; j++) {
        R[j * width + j] = faint[j];
    }
    pse_plant_absorb(p, R, rows, n, width, n, width);
}

/* Fits all but the sensors in `out`, and returns the misfit. B has room for at least n columns.
 * work: (n + 1)^2. */
PSE_APART pse_real pse_regression_fit(const pse_evidence_state *v, const pse_screen_state *f,
                                      const pse_plant_state *p, const pse_real *P,
                                      const uint8_t *out, pse_real *B, pse_real *work)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const pse_real *doubt = PSE_TABLES(screen, f)->doubt;
    const int n = plant->n, width = n + 1;
    pse_real *R = work, *row = R + n * width;
    pse_real misfit = 0;
    pse_regression_prior(v, f, p, P, R, B);
    for (int i = 0; i < plant->sensors; i++) {
        for (int c = pse_plant_first(p, i); c < pse_plant_first(p, i + 1); c++) {
            const pse_real count = v->count[c];
            const pse_real noise = pse_evidence_wandering(v, f, c, v->noise[c]) +
                                   (doubt ? doubt[c] * count * count : 0);
            const pse_real weight = count < PSE_HEARD ? 0 : 1 / pse_sqrt(noise);
            for (int j = 0; j < width; j++) {
                row[j] =
                    (j < n ? pse_plant_C(p, c)[j] * count : v->residual[c] + v->lag[c]) * weight;
                B[j * plant->channels + c] = row[j];
            }
            if (!out[i] && count >= PSE_HEARD) {
                pse_absorb(R, row, n, width);
                misfit += row[n] * row[n] - 1;
            }
        }
    }
    row[n] = 1;
    pse_whiten(R, B, width, plant->channels);
    return misfit;
}

/* Each channel's squared length in the basis. Its residual has the variance 1 - leverage if it is
 * in the fit, and 1 + leverage if not. */
PSE_LOCAL void pse_regression_leverage(const pse_plant_state *p, const pse_real *B,
                                       pse_real *restrict leverage)
{
    const int channels = PSE_TABLES(plant, p)->channels;
    pse_fill(leverage, 0, channels);
    for (int j = 0; j < PSE_TABLES(plant, p)->n; j++) {
        for (int c = 0; c < channels; c++) {
            leverage[c] += B[j * channels + c] * B[j * channels + c];
        }
    }
}

/* Adds to each sensor's `evidence` about how much the misfit would fall by leaving it out, or rise
 * by taking it in. work: channels. */
PSE_LOCAL void pse_regression_weigh(const pse_evidence_state *v, const pse_plant_state *p,
                                    const pse_real *B, const uint8_t *out, pse_real *evidence,
                                    pse_real *work)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const pse_real *residual = B + plant->n * plant->channels;
    pse_real *leverage = work;
    pse_regression_leverage(p, B, leverage);
    for (int i = 0; i < plant->sensors; i++) {
        for (int c = pse_plant_first(p, i); c < pse_plant_first(p, i + 1); c++) {
            const pse_real variance =
                pse_max(out[i] ? 1 + leverage[c] : 1 - leverage[c], PSE_LEAST_SHARE);
            if (v->count[c] >= PSE_HEARD) {
                evidence[i] += residual[c] * residual[c] / variance - 1;
            }
        }
    }
}

/* The products of channel a's row with those of the first `count` channels. */
PSE_INLINE void pse_regression_overlap(const pse_plant_state *p, const pse_real *B, int a,
                                       int count, pse_real *overlap)
{
    const int channels = PSE_TABLES(plant, p)->channels;
    pse_fill(overlap, 0, count);
    pse_accumulate(overlap, 1, B + a, channels, B, channels, PSE_TABLES(plant, p)->n, count);
}

/* Takes channel a into the fit if `sign` is 1, or out of it if -1, by Potter's square-root update.
 * Returns the change in the misfit. work: channels. */
PSE_LOCAL pse_real pse_regression_change(const pse_plant_state *p, pse_real *B, int a,
                                         pse_real sign, pse_real *work)
{
    const int n = PSE_TABLES(plant, p)->n, channels = PSE_TABLES(plant, p)->channels;
    pse_real *overlap = work;
    pse_regression_overlap(p, B, a, channels, overlap);
    const pse_real variance = pse_max(1 + sign * overlap[a], 16 * PSE_EPSILON);
    const pse_real root = pse_sqrt(variance), residual = B[n * channels + a];
    for (int j = 0; j <= n; j++) {
        pse_real *row = B + j * channels;
        pse_axpy(row, -sign * row[a] / (j < n ? variance + root : variance), overlap, channels);
    }
    return sign * (residual * residual / variance - 1);
}

/* Adds to `synergy`, for each channel before a, how much more the misfit falls by leaving out both
 * than their two falls add up to, if both are in the fit. work: channels. */
PSE_LOCAL void pse_regression_synergy(const pse_plant_state *p, const pse_real *B, int a,
                                      const pse_real *leverage, pse_real *restrict synergy,
                                      pse_real *work)
{
    const pse_real *residual = B + PSE_TABLES(plant, p)->n * PSE_TABLES(plant, p)->channels;
    const pse_real precision = 1 / pse_max(1 - leverage[a], PSE_LEAST_SHARE);
    pse_real *overlap = work;
    pse_regression_overlap(p, B, a, a, overlap);
    for (int b = 0; b < a; b++) {
        const pse_real share = overlap[b] * precision,
                       alone = pse_max(1 - leverage[b], PSE_LEAST_SHARE);
        const pse_real left = residual[b] + share * residual[a];
        synergy[b] += left * left / pse_max(alone - share * overlap[b], PSE_LEAST_SHARE) -
                      residual[b] * residual[b] / alone;
    }
}

#endif
