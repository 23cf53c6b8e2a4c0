/* The sampled-data Kalman filter as a sum of local estimators zeta_i, each of which estimates
 * G_i x, with W the covariance of their errors (Li, Nguyen, Teixeira, Mo and Johansson, section
 * III). The gains depend on the time stamps, so the whole recursion runs here.
 *
 * If modes are anchored, one more block is the model's own prediction of them: the anchor. The
 * sensors' estimators run on what it leaves of their readings, so G_i has no columns for those
 * modes, and their departure from the anchor counts as noise, whose covariance is part of W. */
#ifndef PSE_STAMPED_DECOMPOSITION_H
#define PSE_STAMPED_DECOMPOSITION_H

#include "core/kalman_filter.h"
#include "lasso/fusion_weight.h"

typedef struct {
    int rows;              /* N = sensors n */
    int order;             /* of W: N, and n more for an anchor */
    pse_real max_growth;   /* of a G_i, in deviations of the estimate; past it they start afresh */
    pse_real forgotten;    /* the deviations of `leak` that may remain when it counts as past */
    const pse_real *share; /* N x n: each G_i at the start */
    const pse_real *sight; /* N x n: projections on what each sensor sees, unless all see all */
    const pse_real *anchored; /* n x n: the projection on the anchored modes, if there are any */
} pse_decomposition_tables;

typedef struct {
    PSE_HAS_TABLES(decomposition)
    PSE_ARRAY(pse_real, U, n * n); /* the Kalman filter's covariance is U'U */
    PSE_ARRAY(pse_real, G, order * n);
    PSE_ARRAY(pse_real, W, order * order);
    PSE_ARRAY(pse_real, anchor, n);
    PSE_ARRAY(pse_real, residual, rows);     /* zeta_i - G_i x, from the fused estimate */
    PSE_ARRAY(pse_real, bias, channels * n); /* of zeta_i, per unit of bias in each channel */
    PSE_ARRAY(pse_real, leak, n * n);        /* rows: what remains of the fused estimate's error */
    PSE_ARRAY(pse_real, K, channels * n);    /* a column of the gain in each row */
    PSE_ARRAY(pse_real, J, n * n);           /* I - K C */
    PSE_ARRAY(pse_real, Pi, n * n);
    PSE_ARRAY(pse_real, fading, n * n); /* the anchor's Pi */
    PSE_ARRAY(pse_real, e, channels);
    PSE_ARRAY(pse_real, panel, order * n);
    PSE_ARRAY(pse_real, square, n * n);
    PSE_ARRAY(pse_real, work, n * n + n + correlated * channels * (n + 1 + channels));
} pse_decomposition_state;

/* W += G V'V G', on and above the diagonal. */
PSE_LOCAL void pse_decomposition_spread(pse_decomposition_state *s, const pse_real *V, int n)
{
    const int N = PSE_TABLES(decomposition, s)->order;
    for (int k = 0; k < n; k++) {
        pse_apply(s->panel + k * N, s->G, V + k * n, N, n);
    }
    pse_add_gram(s->W, N, 1, s->panel, n, s->work);
}

/* W = B W B', in the blocks on and above the diagonal. B has Pi for each sensor, then `fading`. */
PSE_LOCAL void pse_decomposition_congruence(pse_decomposition_state *s, int n)
{
    const pse_decomposition_tables *t = PSE_TABLES(decomposition, s);
    const int N = t->order;
    pse_real *Pi_transposed = s->square;
    pse_copy(Pi_transposed, s->Pi, n * n);
    pse_transpose(Pi_transposed, n);
    for (int r = 0; r < N; r += n) {
        const pse_real *B = r < t->rows ? s->Pi : s->fading;
        for (int j = 0; j < n; j++) {
            pse_real *row = s->panel + j * N + r;
            pse_fill(row, 0, N - r);
            pse_accumulate(row, 1, B + j * n, 1, s->W + r * N + r, N, n, N - r);
        }
        for (int j = 0; j < n; j++) {
            pse_real *row = s->W + (r + j) * N;
            pse_multiply(row + r, s->panel + j * N + r, Pi_transposed, (t->rows - r) / n, n, n);
            pse_apply(row + t->rows, s->fading, s->panel + j * N + t->rows, N - t->rows, n);
        }
    }
}

/* Shares the present estimate among the sensors' estimators, as if it were the prior. */
PSE_LOCAL void pse_decomposition_start(pse_decomposition_state *s, const pse_plant_tables *plant)
{
    const pse_decomposition_tables *t = PSE_TABLES(decomposition, s);
    const int n = plant->n;
    pse_copy(s->G, t->share, t->rows * n);
    pse_fill(s->residual, 0, t->rows);
    pse_fill(s->bias, 0, plant->channels * n);
    pse_fill(s->leak, 0, n * n);
    pse_fill(s->W, 0, t->order * t->order);
    pse_decomposition_spread(s, s->U, n);
    pse_mirror(s->W, t->order);
}

PSE_LOCAL void pse_decomposition_init(pse_decomposition_state *s, const pse_plant_tables *plant)
{
    const pse_decomposition_tables *t = PSE_TABLES(decomposition, s);
    const int n = plant->n;
    pse_copy(s->U, plant->U0, n * n);
    if (t->anchored) {
        pse_copy(s->G + t->rows * n, t->anchored, n * n);
        pse_apply(s->anchor, t->anchored, plant->x0, n, n);
    }
    pse_decomposition_start(s, plant);
}

/* Row j of the anchor's own block of W. */
PSE_LOCAL pse_real *pse_decomposition_anchor_row(pse_decomposition_state *s, int j)
{
    const pse_decomposition_tables *t = PSE_TABLES(decomposition, s);
    return s->W + (t->rows + j) * t->order + t->rows;
}

/* Starts the sensors' estimators again at this step. The anchor runs on. */
PSE_LOCAL void pse_decomposition_restart(pse_decomposition_state *s, const pse_plant_state *p)
{
    const pse_decomposition_tables *t = PSE_TABLES(decomposition, s);
    const int n = PSE_TABLES(plant, p)->n;
    if (t->anchored) {
        pse_identity(s->Pi, n);
        pse_decomposition_congruence(s, n);
        pse_decomposition_spread(s, pse_plant_noise(p), n);
        pse_mirror(s->W, t->order);
        for (int j = 0; j < n; j++) {
            pse_copy(s->square + j * n, pse_decomposition_anchor_row(s, j), n);
        }
    }
    pse_decomposition_start(s, PSE_TABLES(plant, p));
    for (int j = 0; t->anchored && j < n; j++) {
        pse_copy(pse_decomposition_anchor_row(s, j), s->square + j * n, n);
    }
}

/* Puts the anchor in the place of x's anchored modes. */
PSE_LOCAL void pse_decomposition_tether(pse_decomposition_state *s, pse_real *x, int n)
{
    const pse_decomposition_tables *t = PSE_TABLES(decomposition, s);
    if (t->anchored) {
        pse_apply(s->work, t->anchored, x, n, n);
        pse_axpy(x, -1, s->work, n);
        pse_filter_correct(x, s->anchor, n);
    }
}

/* Notes that a share of the fused estimate x has reached the local estimators, and that a lie may
 * have made its error as large as x itself. */
PSE_LOCAL void pse_decomposition_distrust(pse_decomposition_state *s, const pse_real *x,
                                          pse_real share, int n)
{
    for (int j = 0; j < n; j++) {
        const pse_real spread = pse_sqrt(pse_filter_state_variance(s->U, j, n));
        const pse_real error = share * (pse_abs(x[j]) + spread);
        if (pse_abs(s->leak[j * (n + 1)]) < error) {
            s->leak[j * (n + 1)] = error;
        }
    }
}

/* Replaces each of `count` vectors v by M v. */
PSE_LOCAL void pse_decomposition_carry(pse_real *v, int count, const pse_real *M, int n,
                                       pse_real *work)
{
    for (int i = 0; i < count; i++) {
        pse_apply(work, M, v + i * n, n, n);
        pse_copy(v + i * n, work, n);
    }
}

/* G_i = A G_i inv(A). Returns whether they are all still of a size to be added up accurately.
 * The anchored modes, which may have died away, are not inverted. */
PSE_LOCAL int pse_decomposition_predict(pse_decomposition_state *s, const pse_plant_state *p)
{
    const pse_decomposition_tables *t = PSE_TABLES(decomposition, s);
    const int n = PSE_TABLES(plant, p)->n, N = t->rows;
    int modest = 1;
    pse_filter_predict(p, s->U, s->work);
    pse_copy(s->square, pse_plant_A(p), n * n);
    if (t->anchored) {
        pse_plant_predict(p, s->anchor, s->work);
        pse_decomposition_carry(s->anchor, 1, t->anchored, n, s->work);
        pse_multiply(s->fading, t->anchored, pse_plant_A(p), n, n, n);
        pse_axpy(s->square, -1, s->fading, n * n);
        pse_axpy(s->square, 1, t->anchored, n * n);
    }
    pse_invert(s->J, s->square, n);
    for (int r = 0; r < N; r += n) {
        pse_multiply(s->square, s->G + r * n, s->J, n, n, n);
        pse_multiply(s->G + r * n, pse_plant_A(p), s->square, n, n, n);
        for (int j = 0; j < n; j++) {
            const pse_real spread =
                pse_sqrt(pse_filter_row_variance(s->U, s->G + (r + j) * n, (pse_extent){0, n}, n));
            modest &= spread <= t->max_growth * pse_sqrt(pse_filter_state_variance(s->U, j, n));
            modest &=
                pse_abs(s->W[(r + j) * (t->order + 1)]) < PSE_SPREAD_LIMIT * PSE_SPREAD_LIMIT / 100;
        }
    }
    return modest;
}

/* Updates U, and finds K as the filter's response to one unit of innovation in each channel. */
PSE_LOCAL void pse_decomposition_gain(pse_decomposition_state *s, const pse_plant_state *p)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const int n = plant->n;
    pse_copy(s->square, s->U, n * n);
    pse_fill(s->e, 0, plant->channels);
    pse_fill(s->K, 0, plant->channels * n);
    pse_identity(s->J, n);
    for (int c = 0; c < plant->channels; c++) {
        if (p->seen[c]) {
            s->e[c] = 1;
            pse_copy(s->U, s->square, n * n);
            pse_filter_update(p, s->U, p->seen, s->e, s->K + c * n, s->work);
            s->e[c] = 0;
            for (int j = 0; j < n; j++) {
                pse_axpy(s->J + j * n, -s->K[c * n + j], pse_plant_C(p, c), n);
            }
        }
    }
}

/* Adds this step's readings to sensor i's estimator, and their noise to its rows of W. */
PSE_LOCAL void pse_decomposition_observe(pse_decomposition_state *s, const pse_plant_state *p,
                                         int i)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const int n = plant->n, N = PSE_TABLES(decomposition, s)->order;
    for (int c = plant->first[i]; c < plant->first[i + 1]; c++) {
        const pse_real *K = s->K + c * n;
        pse_axpy(s->residual + i * n, s->e[c], K, n);
        pse_axpy(s->bias + c * n, 1, K, n);
        for (int j = 0; p->seen[c] && j < n; j++) {
            pse_real *row = s->W + (i * n + j) * N;
            pse_axpy(s->G + (i * n + j) * n, K[j], pse_plant_C(p, c), n);
            if (!plant->correlated) {
                pse_axpy(row + i * n, K[j] * pse_plant_sigma(p, c) * pse_plant_sigma(p, c), K, n);
            }
            for (int k = i; plant->correlated && k < plant->sensors; k++) {
                for (int d = plant->first[k]; d < plant->first[k + 1]; d++) {
                    const pse_real R = plant->R[c * plant->channels + d];
                    pse_axpy(row + k * n, K[j] * R, s->K + d * n, n);
                }
            }
        }
    }
}

/* Each sensor's estimator has taken in the anchor's error, through K_i C_i. Carries that into W,
 * first by rows and then by columns. */
PSE_LOCAL void pse_decomposition_couple(pse_decomposition_state *s, const pse_plant_state *p)
{
    const pse_decomposition_tables *t = PSE_TABLES(decomposition, s);
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const int n = plant->n, N = t->order;
    for (int i = 0; i < plant->sensors; i++) {
        for (int c = plant->first[i]; c < plant->first[i + 1]; c++) {
            pse_multiply(s->panel, pse_plant_C(p, c), s->W + t->rows * N, 1, n, N);
            for (int j = 0; p->seen[c] && j < n; j++) {
                pse_axpy(s->W + (i * n + j) * N, -s->K[c * n + j], s->panel, N);
            }
        }
    }
    for (int r = 0; r < t->rows; r++) {
        pse_real *row = s->W + r * N;
        for (int i = r / n; i < plant->sensors; i++) {
            for (int c = plant->first[i]; c < plant->first[i + 1]; c++) {
                const pse_real error = pse_dot(row + t->rows, pse_plant_C(p, c), n);
                pse_axpy(row + i * n, -error, s->K + c * n, n);
            }
        }
    }
}

/* Restores what rounding wears away: each G_i vanishes where its sensor is blind, and they add up
 * to the identity. */
PSE_LOCAL void pse_decomposition_mend(pse_decomposition_state *s, int n)
{
    const pse_decomposition_tables *t = PSE_TABLES(decomposition, s);
    pse_identity(s->Pi, n);
    for (int r = 0; r < t->rows; r += n) {
        if (t->sight) {
            pse_copy(s->square, s->G + r * n, n * n);
            pse_multiply(s->G + r * n, s->square, t->sight + r * n, n, n, n);
        }
        pse_axpy(s->Pi, -1, s->G + r * n, n * n);
    }
    for (int r = 0; r < t->rows; r += n) {
        pse_multiply(s->square, s->Pi, t->share + r * n, n, n, n);
        pse_axpy(s->G + r * n, 1, s->square, n * n);
    }
}

/* Takes one step (equations 8, 10 and 15), given the fused estimate's prediction x, which is
 * tethered to the anchor, and returns to x0 if it is lost. Returns whether each local estimator
 * depends on its own sensor alone, which is not so for a while after `pse_decomposition_distrust`.
 * W is left valid in the blocks on and above the diagonal. */
PSE_LOCAL int pse_decomposition_step(pse_decomposition_state *s, const pse_plant_state *p,
                                     pse_real *x)
{
    const pse_decomposition_tables *t = PSE_TABLES(decomposition, s);
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const int n = plant->n, N = t->rows;
    const int carried = !pse_plant_is_first(p) && pse_decomposition_predict(s, p);
    pse_decomposition_tether(s, x, n);
    if (!carried && !pse_plant_is_first(p)) {
        pse_decomposition_restart(s, p);
        pse_decomposition_distrust(s, x, 1, n);
    }
    pse_decomposition_gain(s, p);
    if (carried) {
        pse_multiply(s->Pi, s->J, pse_plant_A(p), n, n, n);
    } else {
        pse_copy(s->Pi, s->J, n * n);
        pse_identity(s->fading, n);
    }

    pse_decomposition_carry(s->residual, plant->sensors, s->Pi, n, s->work);
    pse_decomposition_carry(s->bias, plant->channels, s->Pi, n, s->work);
    pse_decomposition_carry(s->leak, n, s->Pi, n, s->work);
    pse_decomposition_congruence(s, n);
    for (int r = 0; r < N; r += n) {
        pse_copy(s->square, s->G + r * n, n * n);
        pse_multiply(s->G + r * n, s->J, s->square, n, n, n);
    }
    if (carried) {
        pse_decomposition_spread(s, pse_plant_noise(p), n);
    }
    if (!pse_filter_innovations(p, x, s->e)) {
        pse_decomposition_distrust(s, x, 1, n);
        pse_fill(s->residual, 0, N);
        pse_copy(x, plant->x0, n);
        pse_decomposition_tether(s, x, n);
        (void)pse_filter_innovations(p, x, s->e);
    }
    for (int i = 0; i < plant->sensors; i++) {
        pse_decomposition_observe(s, p, i);
    }
    pse_mirror(s->W, t->order);
    if (t->anchored) {
        pse_decomposition_couple(s, p);
    }
    pse_decomposition_mend(s, n);

    int apart = 1;
    for (int j = 0; j < n; j++) {
        apart &= pse_filter_state_variance(s->leak, j, n) <=
                 t->forgotten * t->forgotten * pse_filter_state_variance(s->U, j, n);
    }
    return apart;
}

#endif
