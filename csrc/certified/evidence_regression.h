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
 * A fit is held as a matrix B of (span + 1) x channels, which are listed axis by axis. A column has
 * the channel's whitened row in its axis's orthonormal basis, and below it the residual. */
#ifndef PSE_EVIDENCE_REGRESSION_H
#define PSE_EVIDENCE_REGRESSION_H

#include "certified/evidence.h"
#include "core/axes.h"

/* Writes what the corrections say about an axis of m, as a triangle R of span x (span + 1). P is
 * the filter's covariance. R has room for one row more. work: span (span + 1). */
PSE_LOCAL void pse_regression_prior(const pse_evidence_state *v, const pse_screen_state *f,
                                    const pse_plant_state *p, int axis, const pse_real *P,
                                    pse_real *restrict R, pse_real *restrict work)
{
    const pse_real *scale = PSE_TABLES(screen, f)->scale;
    const int states = PSE_TABLES(plant, p)->n, n = PSE_TABLES(plant, p)->span, width = n + 1;
    const pse_evidence_tables *t = PSE_TABLES(evidence, v);
    pse_real *rows = work, *noise = R, *faint = R + n * width;
    for (int j = 0; j < n; j++) {
        const int state = pse_axis_state(p, axis, j);
        PSE_EACH_STATE(k, n, {
            const int at = state * states + pse_axis_state(p, axis, k);
            const int padding = state < 0 || pse_axis_state(p, axis, k) < 0;
            noise[j * n + k] =
                padding ? 0 : (t->varying ? v->Q[at] : t->Q[at] * v->squares) + PSE_ENDS * P[at];
            rows[j * width + k] = padding ? 0 : t->varying ? v->drift[at] : t->drift[at] * v->steps;
        });
        rows[j * width + n] = pse_axis_entry(p, axis, v->correction, j);
        /* Faint terms keep both matrices regular. */
        const pse_real variance = state < 0 ? 1 : noise[j * n + j] + scale[state] * scale[state];
        noise[j * n + j] += PSE_R(1e-4) * variance;
        faint[j] = PSE_FAINT / pse_sqrt(variance);
    }
    pse_axis_factor(p, noise, n);
    pse_whiten_part(noise, rows, n, width, width);
    for (int j = 0; j < n; j++) {
        pse_fill(R + j * width, 0, width);
        R[j * width + j] = faint[j];
    }
    pse_axis_absorb(p, R, rows, n, width, n, width);
}

/* Writes the column of channel c: its row of C times `slope`, over its reading. */
PSE_INLINE void pse_regression_enter(const pse_plant_state *p, pse_real *B, int c, pse_real slope,
                                     pse_real reading)
{
    const int n = PSE_TABLES(plant, p)->span, channels = PSE_TABLES(plant, p)->channels;
    pse_real *column = B + pse_axis_place(p, c);
    PSE_EACH_STATE(j, n, {
        column[j * channels] = pse_axis_entry(p, pse_axis_of(p, c), pse_plant_C(p, c), j) * slope;
    });
    column[n * channels] = reading;
}

/* Turns an axis's columns into its fit, from the prior R. Leaves out the sensors in `out`, and
 * returns the sum of squares. R has room for one row more. work: span (span + 1). */
PSE_APART pse_real pse_regression_solve(const pse_plant_state *p, int axis, const uint8_t *out,
                                        pse_real *restrict R, pse_real *restrict B,
                                        pse_real *restrict work)
{
    const int n = PSE_TABLES(plant, p)->span, channels = PSE_TABLES(plant, p)->channels;
    const int width = n + 1;
    const pse_extent places = pse_axis_places(p, axis);
    pse_real squares = 0;
    for (int first = places.from; first < places.to; first += n) {
        const int count = pse_at_most(places.to - first, n);
        for (int k = 0; k < (n <= PSE_FEW_STATES ? n : count); k++) {
            if (k < count && !out[pse_plant_owner(p, pse_axis_channel(p, first + k))]) {
                PSE_EACH(j, width, work[k * width + j] = B[j * channels + first + k]);
            } else {
                pse_fill(work + k * width, 0, width);
            }
        }
        pse_axis_absorb(p, R, work, count, width, n, width);
        for (int k = 0; k < count; k++) {
            squares += work[k * width + n] * work[k * width + n];
        }
    }
    R[n * width + n] = 1;
    pse_whiten_part(R, B + places.from, width, places.to - places.from, channels);
    return squares;
}

/* Fits all but the sensors in `out`, and returns the misfit. work: (2 span + 1) (span + 1). */
PSE_APART pse_real pse_regression_fit(const pse_evidence_state *v, const pse_screen_state *f,
                                      const pse_plant_state *p, const pse_real *P,
                                      const uint8_t *out, pse_real *B, pse_real *work)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const pse_real *doubt = PSE_TABLES(screen, f)->doubt;
    pse_real *R = work, *rows = R + (plant->span + 1) * (plant->span + 1), misfit = 0;
    for (int c = 0; c < plant->channels; c++) {
        const pse_real count = v->count[c];
        const pse_real noise =
            pse_evidence_wandering(v, f, c, v->noise[c]) + (doubt ? doubt[c] * count * count : 0);
        const pse_real weight = count < PSE_HEARD ? 0 : 1 / pse_sqrt(noise);
        pse_regression_enter(p, B, c, count * weight, (v->residual[c] + v->lag[c]) * weight);
        misfit -= count < PSE_HEARD || out[pse_plant_owner(p, c)] ? 0 : 1;
    }
    for (int axis = 0; axis < plant->axes; axis++) {
        pse_regression_prior(v, f, p, axis, P, R, rows);
        misfit += pse_regression_solve(p, axis, out, R, B, rows);
    }
    return misfit;
}

/* Each column's squared length in the basis. Its residual has the variance 1 - leverage if it is in
 * the fit, and 1 + leverage if not. */
PSE_APART void pse_regression_leverage(const pse_plant_state *p, const pse_real *B,
                                       pse_real *restrict leverage)
{
    const int channels = PSE_TABLES(plant, p)->channels;
    for (int c = 0; c < channels; c++) {
        pse_real sum = PSE_R(-0.0);
        PSE_EACH(j, PSE_TABLES(plant, p)->span, sum += B[j * channels + c] * B[j * channels + c]);
        leverage[c] = sum;
    }
}

/* Adds to each sensor's `evidence` about how much the misfit would fall by leaving it out, or rise
 * by taking it in. work: channels. */
PSE_LOCAL void pse_regression_weigh(const pse_evidence_state *v, const pse_plant_state *p,
                                    const pse_real *B, const uint8_t *out, pse_real *evidence,
                                    pse_real *work)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const pse_real *residual = B + plant->span * plant->channels;
    pse_real *leverage = work;
    pse_regression_leverage(p, B, leverage);
    for (int c = 0; c < plant->channels; c++) {
        const int i = pse_plant_owner(p, c), at = pse_axis_place(p, c);
        const pse_real variance =
            out[i] ? 1 + leverage[at] : pse_max(1 - leverage[at], PSE_LEAST_SHARE);
        if (v->count[c] >= PSE_HEARD) {
            evidence[i] += residual[at] * residual[at] / variance - 1;
        }
    }
}

/* The products of column a with some `count` from the first of its axis. */
PSE_INLINE void pse_regression_overlap(const pse_plant_state *p, const pse_real *B, int a, int from,
                                       int count, pse_real *overlap)
{
    const int channels = PSE_TABLES(plant, p)->channels;
    pse_fill(overlap, 0, count);
    pse_accumulate(overlap, 1, B + a, channels, B + from, channels, PSE_TABLES(plant, p)->span,
                   count);
}

/* Takes channel c into the fit if `sign` is 1, or out of it if -1, by Potter's square-root update.
 * Returns the change in the misfit. work: channels. */
PSE_APART pse_real pse_regression_change(const pse_plant_state *p, pse_real *restrict B, int c,
                                         pse_real sign, pse_real *restrict work)
{
    const int n = PSE_TABLES(plant, p)->span, channels = PSE_TABLES(plant, p)->channels;
    const pse_extent places = pse_axis_places(p, pse_axis_of(p, c));
    const int a = pse_axis_place(p, c), count = places.to - places.from;
    pse_real *overlap = work;
    pse_regression_overlap(p, B, a, places.from, count, overlap);
    const pse_real variance = pse_max(1 + sign * overlap[a - places.from], 16 * PSE_EPSILON);
    const pse_real root = pse_sqrt(variance), residual = B[n * channels + a];
    for (int j = 0; j <= n; j++) {
        pse_real *row = B + j * channels;
        const pse_real share = -sign * row[a] / (j < n ? variance + root : variance);
        pse_axpy(row + places.from, share, overlap, count);
    }
    return sign * (residual * residual / variance - 1);
}

/* Adds to `synergy`, for each column before channel c's, how much more the misfit falls by leaving
 * out both than their two falls add up to, if both are in the fit. work: channels. */
PSE_LOCAL void pse_regression_synergy(const pse_plant_state *p, const pse_real *B, int c,
                                      const pse_real *leverage, pse_real *restrict synergy,
                                      pse_real *work)
{
    const pse_real *residual = B + PSE_TABLES(plant, p)->span * PSE_TABLES(plant, p)->channels;
    const int a = pse_axis_place(p, c), from = pse_axis_places(p, pse_axis_of(p, c)).from;
    const pse_real precision = 1 / pse_max(1 - leverage[a], PSE_LEAST_SHARE);
    pse_regression_overlap(p, B, a, from, a - from, work);
    for (int b = from; b < a; b++) {
        const pse_real overlap = work[b - from], share = overlap * precision;
        const pse_real alone = pse_max(1 - leverage[b], PSE_LEAST_SHARE);
        const pse_real left = residual[b] + share * residual[a];
        synergy[b] += left * left / pse_max(alone - share * overlap, PSE_LEAST_SHARE) -
                      residual[b] * residual[b] / alone;
    }
}

#endif
