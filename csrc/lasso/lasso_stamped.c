/* The lasso and the median for time-stamped samples (Li, Nguyen, Teixeira, Mo and Johansson).
 *
 * Each step poses its own fusion problem. The error is bounded while every coordinate that is not
 * anchored has 2p + 1 votes. */
#include "lasso/stamped_weighing.h"

typedef struct {
    int rows;             /* N = sensors n */
    pse_real rounding;    /* the share of the estimate that rounding can leave in a vote */
    pse_real floor;       /* the share of a row's deviation that is added to its alarm */
    pse_real vague;       /* a vote is in the median if at most this much vaguer than needed */
    pse_real alarm;       /* deviations at which a row is suspect */
    const pse_real *bias; /* per channel */
} pse_lasso_stamped_tables;

typedef struct {
    PSE_HAS_TABLES(lasso_stamped)
    pse_plant_state plant;
    pse_decomposition_state local;
    pse_rows_state rows;
    pse_weighing_state weighing;
    pse_fusion_state fusion;
    PSE_ARRAY(pse_real, voting, rows); /* 1 for the rows in the median, and 0 for the others */
    PSE_ARRAY(pse_real, alarm, rows);
    PSE_ARRAY(pse_real, slack, rows); /* the most that biases move each row */
    PSE_ARRAY(pse_real, astray, n);   /* how far the median may be out, in each coordinate */
} pse_lasso_stamped_state;

typedef pse_lasso_stamped_state pse_stamped;

PSE_EXPORT void pse_lasso_stamped_init(pse_lasso_stamped_state *s)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, &s->plant);
    pse_plant_init(&s->plant);
    pse_decomposition_init(&s->local, plant);
    pse_fusion_init(&s->fusion, plant->x0);
}

/* Writes each row's value, from the prediction, and its slack. */
PSE_LOCAL void pse_stamped_read(pse_stamped *s)
{
    const pse_lasso_stamped_tables *t = PSE_TABLES(lasso_stamped, s);
    const pse_plant_tables *plant = PSE_TABLES(plant, &s->plant);
    const int n = plant->n;
    for (int r = 0; r < t->rows; r++) {
        const pse_real *V = s->rows.V + r * n;
        const int i = r / n;
        s->fusion.Y[r] = pse_clip(pse_dot(V, s->local.residual + i * n, n), PSE_RESIDUAL_LIMIT);
        s->slack[r] = 0;
        for (int c = plant->first[i]; c < plant->first[i + 1]; c++) {
            s->slack[r] += t->bias[c] * pse_abs(pse_dot(V, s->local.bias + c * n, n));
        }
    }
}

/* Chooses the votes that enter the median of coordinate j. */
PSE_LOCAL void pse_stamped_voters(pse_stamped *s, int j)
{
    const pse_lasso_stamped_tables *t = PSE_TABLES(lasso_stamped, s);
    const pse_plant_tables *plant = PSE_TABLES(plant, &s->plant);
    const pse_real *size = s->rows.size;
    s->astray[j] = 0;
    for (int r = j; r < t->rows; r += plant->n) {
        int sharper = 0;
        for (int k = j; k < t->rows; k += plant->n) {
            sharper += s->rows.votes[k] && t->vague * size[k] < size[r];
        }
        s->voting[r] = s->rows.votes[r] && sharper <= 2 * plant->max_attacked ? 1 : 0;
        s->astray[j] = pse_max(s->voting[r] * (t->alarm * size[r] + s->slack[r]), s->astray[j]);
    }
}

/* How far from the median noise and bias can put row r, if it is honest. The median's own error
 * counts for a row of the remainder only if there is a `majority`. */
PSE_LOCAL pse_real pse_stamped_reach(pse_stamped *s, int r, int majority, int n)
{
    const pse_lasso_stamped_tables *t = PSE_TABLES(lasso_stamped, s);
    const pse_real own = s->rows.own[r * n + r % n];
    pse_real variance = 0, slack = 0;
    if (s->rows.votes[r]) {
        for (int k = r % n; k < t->rows; k += n) {
            if (s->voting[k] != 0) {
                const pse_real apart = own + pse_weighing_covariance(&s->weighing, k, k) -
                                       2 * pse_weighing_covariance(&s->weighing, r, k);
                variance = pse_max(apart, variance);
                slack = pse_max(s->slack[k], slack);
            }
        }
    } else {
        const pse_real *slopes = pse_rows_slopes(&s->rows, r, n);
        variance = pse_max(own, 0);
        for (int j = 0; majority && j < n; j++) {
            slack += pse_abs(slopes[j]) * s->astray[j];
        }
    }
    return t->alarm * pse_sqrt(variance) + s->slack[r] + slack + t->floor * s->rows.size[r];
}

/* The mean covariance of the median's votes on coordinates j and k. */
PSE_LOCAL pse_real pse_stamped_mean_covariance(const pse_stamped *s, int j, int k, int n)
{
    const int N = PSE_TABLES(lasso_stamped, s)->rows;
    pse_real sum = 0, count = 0;
    for (int r = j; r < N; r += n) {
        for (int c = k; s->voting[r] != 0 && c < N; c += n) {
            sum += s->voting[c] != 0 ? pse_weighing_covariance(&s->weighing, r, c) : 0;
            count += s->voting[c];
        }
    }
    return sum / pse_max(count, 1);
}

/* About the median's covariance: pi / 2 times that of the mean of the votes, and the anchor's. */
PSE_LOCAL void pse_stamped_median_covariance(pse_stamped *s, pse_real *P, int n)
{
    const pse_real *T = PSE_TABLES(rows, &s->rows)->T;
    for (int i = 0; i < n * n; i++) {
        P[i] = PSE_R(1.5707963267948966) * pse_stamped_mean_covariance(s, i / n, i % n, n);
    }
    pse_multiply(s->rows.square, T, P, n, n, n);
    for (int j = 0; j < n; j++) {
        pse_apply(P + j * n, T, s->rows.square + j * n, n, n);
        if (PSE_TABLES(decomposition, &s->local)->anchored) {
            pse_axpy(P + j * n, 1, pse_decomposition_anchor_row(&s->local, j), n);
        }
    }
    pse_plant_confine(P, n * n);
}

PSE_EXPORT int pse_lasso_stamped_step(pse_lasso_stamped_state *s, const pse_real *y,
                                      const pse_real *u, const pse_output *out)
{
    const pse_lasso_stamped_tables *t = PSE_TABLES(lasso_stamped, s);
    pse_plant_state *p = &s->plant;
    pse_fusion_state *fusion = &s->fusion;
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const int n = plant->n, lasso = PSE_TABLES(fusion, fusion)->lasso;
    const pse_fusion_problem median = {s->rows.H, NULL, NULL, NULL, s->voting, s->alarm, 0, 0};

    pse_plant_begin(p, y, u);
    if (!pse_plant_is_first(p)) {
        pse_plant_predict(p, fusion->x, fusion->move);
    }
    const int apart = pse_decomposition_step(&s->local, p, fusion->x);
    const int majority = pse_rows_step(&s->rows, &s->local, plant);
    pse_weighing_gather(&s->weighing, &s->rows, &s->local, n);
    pse_stamped_read(s);
    for (int j = 0; j < n; j++) {
        pse_stamped_voters(s, j);
    }
    for (int r = 0; r < t->rows; r++) {
        s->alarm[r] = 1 / pse_stamped_reach(s, r, majority, n);
    }

    pse_fusion_centre(fusion, &median);
    int suspects = pse_fusion_score(fusion, s->alarm, 1, out);
    const int solved = !lasso || pse_weighing_solve(&s->weighing, &s->rows, fusion, plant,
                                                    s->voting, out->scores, majority);
    if (!majority && lasso && solved) {
        /* The median may have been no more than the prediction. */
        pse_fusion_shift(fusion, fusion->Y, s->rows.H, fusion->work);
        suspects = pse_fusion_score(fusion, s->alarm, 1, out);
    }
    pse_fusion_commit(fusion, s->local.residual, s->local.G);
    if (!majority) {
        /* A lie may have got through, and residuals from so far away keep its rounding. */
        pse_decomposition_distrust(&s->local, fusion->x, t->rounding, n);
    }

    pse_copy(out->x, fusion->x, n);
    if (lasso) {
        pse_gram(out->covariance, s->local.U, n);
    } else {
        pse_stamped_median_covariance(s, out->covariance, n);
    }
    return pse_plant_status(p, solved && majority && apart && suspects <= plant->max_attacked,
                            out->suspected);
}
