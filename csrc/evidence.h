/* Evidence of slow errors: running sums of the residuals and of the filter's corrections, over a
 * short and a long memory.
 *
 * A filter that trusts a drifting sensor follows it, so the residuals appear on honest sensors. But
 * whatever it trusts, the sums obey a static regression in the filter's mean error m:
 *
 *     mean residual of channel c = C_c m + offset_c + noise
 *     mean correction            = (A - I) m + noise
 *
 * Leaving a set of sensors out of it shows how well that set explains the data, without running a
 * filter for the set. */
#ifndef PSE_EVIDENCE_H
#define PSE_EVIDENCE_H

#include "trusted.h"

#define PSE_MEMORIES 2
/* The sum of corrections also holds the error at both ends of the memory: this many P's worth. */
#define PSE_ENDS 4
/* A channel whose samples weigh less than this has been silent too long to count. */
#define PSE_HEARD PSE_R(0.25)

typedef struct {
    int varying;               /* A and Q change from step to step, so they are summed too */
    const pse_real *keep;      /* per memory: the share of each sum that outlasts a fading */
    const pse_real *allowance; /* per channel: the mean residual that honest biases can cause */
    const pse_real *doubt;     /* per channel: the variance that stands for its bias */
} pse_evidence_tables;

/* The sums over one memory. */
typedef struct {
    PSE_HAS_TABLES(evidence)
    int32_t gaps;     /* some channel has lately skipped steps */
    pse_real steps;   /* the sum of the weights */
    pse_real squares; /* and of their squares */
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

PSE_LOCAL void pse_evidence_clear(pse_evidence_state *v, const pse_plant_state *p)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const int n = plant->n;
    v->steps = v->squares = 0;
    pse_fill(v->correction, 0, n);
    for (int c = 0; c < plant->channels; c++) {
        pse_evidence_forget(v, c);
    }
    if (PSE_TABLES(evidence, v)->varying) {
        pse_fill(v->drift, 0, n * n);
        pse_fill(v->Q, 0, n * n);
    }
}

/* Lets the sums fade, and raises each sensor's score to what they show. */
PSE_LOCAL void pse_evidence_fade(pse_evidence_state *v, int memory, const pse_trusted_state *f,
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
        for (int c = plant->first[i]; c < plant->first[i + 1]; c++) {
            if (v->count[c] >= PSE_HEARD) {
                const pse_real allowance = t->allowance ? t->allowance[c] * v->count[c] : 0;
                scores[i] = pse_max(
                    pse_trusted_excess(f, v->residual[c], allowance, v->variance[c]), scores[i]);
            }
            v->count[c] *= keep;
            v->residual[c] *= keep;
            v->lag[c] *= keep;
            v->variance[c] *= keep * keep;
            v->noise[c] *= keep * keep;
        }
    }
}

/* A channel that skips steps samples the error at other times than m does, and just after its own
 * corrections. The lag takes those out, and the noise grows. */
PSE_APART void pse_evidence_add_gaps(pse_evidence_state *v, const pse_trusted_state *f,
                                     const pse_plant_state *p)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    v->gaps = 0;
    for (int c = 0; c < plant->channels; c++) {
        const pse_real skipped = (p->seen[c] ? 1 : 0) - v->count[c] / v->steps;
        if (pse_abs(skipped) > PSE_R(1e-3)) {
            v->gaps = 1;
            const pse_real lag = skipped * pse_dot(pse_plant_C(p, c), f->dx, plant->n);
            v->lag[c] += lag;
            v->noise[c] += lag * lag + skipped * skipped * f->spread[c];
        }
    }
}

/* Adds this step to the sums. Q is its process noise, if the plant is varying. */
PSE_LOCAL void pse_evidence_add(pse_evidence_state *v, const pse_trusted_state *f,
                                const pse_plant_state *p, const pse_real *Q)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const int n = plant->n;
    const int begun = v->steps > 0;
    v->steps += 1;
    v->squares += 1;
    PSE_FOLD_CHANNELS
    for (int c = 0; c < plant->channels; c++) {
        if (p->seen[c]) {
            v->count[c] += 1;
            v->residual[c] += f->residual[c];
            v->variance[c] += f->variance[c];
            v->noise[c] += pse_plant_sigma(p, c) * pse_plant_sigma(p, c);
        } else {
            v->gaps = 1;
        }
    }
    if (!begun) {
        return; /* the first correction comes from before the sums began */
    }
    PSE_FOLD
    for (int j = 0; j < n; j++) {
        v->correction[j] += f->dx[j];
    }
    if (PSE_TABLES(evidence, v)->varying) {
        pse_axpy(v->drift, 1, pse_plant_A(p), n * n);
        pse_axpy(v->Q, 1, Q, n * n);
        for (int j = 0; j < n; j++) {
            v->drift[j * n + j] -= 1;
        }
    }
    if (v->gaps) {
        pse_evidence_add_gaps(v, f, p);
    }
}

/* Row j of the summed A - I. */
PSE_LOCAL void pse_evidence_drift(const pse_evidence_state *v, const pse_plant_state *p, int j,
                                  pse_real *row)
{
    const int n = PSE_TABLES(plant, p)->n;
    if (PSE_TABLES(evidence, v)->varying) {
        pse_copy(row, v->drift + j * n, n);
    } else {
        pse_copy(row, pse_plant_A(p) + j * n, n);
        row[j] -= 1;
        pse_scale(row, v->steps, n);
    }
}

/* Writes what the corrections say about m as a triangle R of n x (n + 1). P is the filter's
 * covariance. work: 2 n (n + 1) + 1. */
PSE_APART void pse_evidence_prior(const pse_evidence_state *v, const pse_trusted_state *f,
                                  const pse_plant_state *p, const pse_real *P, pse_real *R,
                                  pse_real *work)
{
    const pse_real *scale = PSE_TABLES(trusted, f)->scale;
    const int n = PSE_TABLES(plant, p)->n, width = n + 1;
    pse_real *rows = work, *noise = rows + n * width;
    if (PSE_TABLES(evidence, v)->varying) {
        pse_copy(noise, v->Q, n * n);
    } else {
        pse_gram(noise, pse_plant_noise(p), n);
        pse_scale(noise, v->squares, n * n);
    }
    pse_axpy(noise, PSE_ENDS, P, n * n);
    pse_fill(R, 0, n * width);
    for (int j = 0; j < n; j++) {
        /* Faint terms keep both matrices regular. */
        const pse_real variance = noise[j * n + j] + scale[j] * scale[j];
        noise[j * n + j] += PSE_R(1e-4) * variance;
        R[j * width + j] = PSE_R(1e-3) / pse_sqrt(variance);
        pse_evidence_drift(v, p, j, rows + j * width);
        rows[j * width + n] = v->correction[j];
    }
    pse_cholesky(noise, n);
    pse_whiten(noise, rows, n, width);
    pse_absorb_rows(R, rows, n, width, n, width);
}

/* Writes channel c's row of the regression, whitened. Returns 0 if it has been silent too long. */
PSE_LOCAL int pse_evidence_row(const pse_evidence_state *v, const pse_plant_state *p, int c,
                               pse_real *row)
{
    const pse_real *doubt = PSE_TABLES(evidence, v)->doubt;
    const int n = PSE_TABLES(plant, p)->n;
    const pse_real count = v->count[c];
    if (count < PSE_HEARD) {
        return 0;
    }
    const pse_real weight = 1 / pse_sqrt(v->noise[c] + (doubt ? doubt[c] * count * count : 0));
    pse_copy(row, pse_plant_C(p, c), n);
    pse_scale(row, count * weight, n);
    row[n] = (v->residual[c] + v->lag[c]) * weight;
    return 1;
}

/* Solves the regression without the sensors in `out`. Returns its sum of squares less the number
 * of rows, and adds to each sensor's `evidence` about how much that figure would fall by
 * leaving it out, or rise by taking it in. `details`, unless null, receives a row of n + 2 for each
 * channel: its row of the fit's orthonormal basis, its residual, and the variance of that.
 * work: (n + 1)^2 + n. */
PSE_LOCAL pse_real pse_evidence_fit(const pse_evidence_state *v, const pse_plant_state *p,
                                    const pse_real *prior, const uint8_t *out, pse_real *evidence,
                                    pse_real *details, pse_real *work)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const int n = plant->n, width = n + 1;
    pse_real *R = work, *m = R + n * width, *row = m + n;
    pse_real misfit = 0;
    pse_copy(R, prior, n * width);
    for (int i = 0; i < plant->sensors; i++) {
        for (int c = plant->first[i]; !out[i] && c < plant->first[i + 1]; c++) {
            if (pse_evidence_row(v, p, c, row)) {
                pse_absorb(R, row, n, width);
                misfit += row[n] * row[n] - 1;
            }
        }
    }
    for (int j = 0; j < n; j++) {
        m[j] = R[j * width + n];
    }
    pse_solve_upper(R, width, m, n);
    for (int i = 0; i < plant->sensors; i++) {
        for (int c = plant->first[i]; c < plant->first[i + 1]; c++) {
            row = details ? details + c * (n + 2) : row;
            pse_real variance = 1;
            if (pse_evidence_row(v, p, c, row)) {
                row[n] -= pse_dot(row, m, n);
                pse_solve_transposed(R, width, row, n);
                const pse_real leverage = pse_dot(row, row, n);
                variance = out[i] ? 1 + leverage : pse_max(1 - leverage, PSE_LEAST_SHARE);
                evidence[i] += row[n] * row[n] / variance - 1;
            } else {
                pse_fill(row, 0, width);
            }
            if (details) {
                row[n + 1] = variance;
            }
        }
    }
    return misfit;
}

/* How much more the misfit falls by leaving out two channels together than the two falls add up to,
 * given their `details`. */
PSE_LOCAL pse_real pse_evidence_synergy(const pse_real *a, const pse_real *b, int n)
{
    const pse_real shared = pse_dot(a, b, n), share = shared / a[n + 1];
    const pse_real residual = b[n] + share * a[n];
    const pse_real variance = pse_max(b[n + 1] - share * shared, PSE_LEAST_SHARE);
    return residual * residual / variance - b[n] * b[n] / b[n + 1];
}

#endif
