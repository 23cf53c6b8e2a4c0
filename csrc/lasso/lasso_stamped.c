/* The lasso and the median for time-stamped samples (Li, Nguyen, Teixeira, Mo and Johansson).
 *
 * Each step poses its own fusion problem. A sensor's rows are V_i zeta_i, which vote on the
 * coordinates it sees, wherever V_i can be computed. Otherwise they are zeta_i itself, whitened,
 * which the paper's Theorem 3 does not cover. */
#include "lasso/stamped_decomposition.h"
#include "lasso/fusion.h"

/* Stands in for the variance of a row that has none. */
#define PSE_TINY_VARIANCE PSE_R(1e-30)

/* N is the number of rows in all blocks. */
typedef struct {
    int rows;
    int canonical;          /* V_i is worth trying */
    pse_real max_inverse;   /* of a V_i, in deviations of the estimate */
    pse_real rounding;      /* the share of the estimate that rounding can leave in a vote */
    pse_real floor;         /* the share of each row's deviation that is added as its own noise */
    pse_real vote_floor;    /* the same, for a row that estimates its coordinate */
    pse_real gamma;         /* for all rows; or else 0 */
    pse_real deviations;    /* of each multiplier that its gamma then allows */
    pse_real tie_break;     /* on one gamma, where an even number could tie */
    pse_real vague;         /* a row votes if at most this much vaguer than those needed */
    pse_real level;         /* weights this near those that must be equal are made equal too */
    pse_real alarm;         /* deviations at which a row is suspect */
    const pse_real *T;      /* n x n: x = T c */
    const pse_real *T_back; /* its inverse */
    const pse_real *bias;   /* per channel */
    const uint8_t *sees;    /* N: whether each sensor sees each coordinate */
} pse_lasso_stamped_tables;

typedef struct {
    PSE_HAS_TABLES(lasso_stamped)
    pse_plant_state plant;
    pse_decomposition_state local;
    pse_fusion_state fusion;
    PSE_ARRAY(pse_real, V, rows * n);
    PSE_ARRAY(pse_real, H, rows * n);
    PSE_ARRAY(pse_real, F, n * rows);
    PSE_ARRAY(pse_real, S, rows * rows); /* at first V W V' */
    PSE_ARRAY(pse_real, gamma, rows);
    PSE_ARRAY(pse_real, vote, rows);
    PSE_ARRAY(pse_real, alarm, rows);
    PSE_ARRAY(pse_real, size, rows);   /* each row's deviation */
    PSE_ARRAY(pse_real, slack, rows);  /* the most that biases move each row */
    PSE_ARRAY(pse_real, units, 2 * n); /* the deviations of the states, then of the coordinates */
    PSE_ARRAY(uint8_t, seen, rows);    /* the row estimates its coordinate */
} pse_lasso_stamped_state;

typedef pse_lasso_stamped_state pse_stamped;

PSE_EXPORT void pse_lasso_stamped_init(pse_lasso_stamped_state *s)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, &s->plant);
    pse_plant_init(&s->plant);
    pse_decomposition_init(&s->local, plant);
    pse_fusion_init(&s->fusion, plant->x0);
}

/* Tries V_i = inv(M), where M is G_i T with T's own columns where the sensor is blind, and writes
 * M to the local estimators' J. Returns whether V_i is small enough to be accurate. */
PSE_LOCAL int pse_stamped_invert(pse_stamped *s, int row, int n)
{
    const pse_lasso_stamped_tables *t = PSE_TABLES(lasso_stamped, s);
    pse_real *M = s->local.J, *V = s->V + row * n;
    int accurate = 1;
    pse_multiply(M, s->local.G + row * n, t->T, n, n, n);
    for (int i = 0; i < n * n; i++) {
        M[i] = t->sees[row + i % n] ? M[i] : t->T[i];
    }
    pse_copy(s->local.square, M, n * n);
    pse_invert(V, s->local.square, n);
    for (int j = 0; j < n; j++) {
        pse_real size = 0;
        for (int k = 0; k < n; k++) {
            size += pse_abs(V[j * n + k]) * s->units[k];
        }
        accurate &= size <= t->max_inverse * s->units[n + j];
    }
    return accurate;
}

/* Takes the Cholesky factor of the sensor's own block of W for M, and its inverse for V_i. */
PSE_LOCAL void pse_stamped_whiten(pse_stamped *s, int row, int n)
{
    const pse_lasso_stamped_tables *t = PSE_TABLES(lasso_stamped, s);
    pse_real *M = s->local.J;
    for (int j = 0; j < n; j++) {
        pse_real *own = s->S + (row + j) * t->rows + row;
        const pse_real size = pse_sqrt(pse_abs(own[j])) + t->floor * t->floor * s->units[j];
        own[j] += pse_max(t->floor * size * t->floor * size, PSE_TINY_VARIANCE);
        pse_copy(M + j * n, own, n);
    }
    pse_cholesky(M, n);
    pse_transpose(M, n);
    pse_copy(s->local.square, M, n * n);
    pse_invert(s->V + row * n, s->local.square, n);
}

/* Writes sensor i's rows of V, H, F and Y. Returns whether they are canonical. */
PSE_LOCAL int pse_stamped_rows(pse_stamped *s, int i)
{
    const pse_lasso_stamped_tables *t = PSE_TABLES(lasso_stamped, s);
    const pse_plant_tables *plant = PSE_TABLES(plant, &s->plant);
    const int n = plant->n, row = i * n;
    const int canonical = t->canonical && pse_stamped_invert(s, row, n);
    if (!canonical) {
        pse_stamped_whiten(s, row, n);
        pse_multiply(s->H + row * n, s->V + row * n, s->local.G + row * n, n, n, n);
    }
    for (int j = 0; j < n; j++) {
        const int r = row + j;
        s->seen[r] = canonical && t->sees[r];
        s->size[r] = canonical ? s->units[n + j] : 1; /* until its deviation is known */
        for (int k = 0; k < n; k++) {
            s->F[k * t->rows + r] = s->local.J[k * n + j];
            if (canonical) {
                s->H[r * n + k] = s->seen[r] ? t->T_back[j * n + k] : 0;
            }
        }
        s->fusion.Y[r] = pse_dot(s->V + r * n, s->local.residual + row, n);
        s->slack[r] = 0;
        for (int c = plant->first[i]; c < plant->first[i + 1]; c++) {
            s->slack[r] += t->bias[c] * pse_abs(pse_dot(s->V + r * n, s->local.bias + c * n, n));
        }
    }
    return canonical;
}

/* Chooses the voters on coordinate j, and sets the alarm of each row j. */
PSE_LOCAL void pse_stamped_voters(pse_stamped *s, int j)
{
    const pse_lasso_stamped_tables *t = PSE_TABLES(lasso_stamped, s);
    const pse_plant_tables *plant = PSE_TABLES(plant, &s->plant);
    const int n = plant->n, N = t->rows;
    for (int r = j; r < N; r += n) {
        int sharper = 0;
        for (int k = j; k < N; k += n) {
            sharper += s->seen[k] && t->vague * s->size[k] < s->size[r];
        }
        s->vote[r] = s->seen[r] && sharper <= 2 * plant->max_attacked ? 1 : 0;
    }
    for (int r = j; r < N; r += n) {
        pse_real variance = s->seen[r] ? 0 : s->S[r * N + r], slack = 0;
        for (int k = j; s->seen[r] && k < N; k += n) {
            const pse_real apart = s->S[r * N + r] + s->S[k * N + k] - 2 * s->S[r * N + k];
            variance = pse_max(s->vote[k] * apart, variance);
            slack = pse_max(s->vote[k] * s->slack[k], slack);
        }
        s->alarm[r] =
            1 / (t->alarm * pse_sqrt(variance) + s->slack[r] + slack + t->floor * s->size[r]);
    }
}

/* Sets the weights of all rows j, given the deviations of their multipliers in z. The 2p + 1
 * largest are raised to the same, so that the honest rows outweigh any liars. */
PSE_LOCAL void pse_stamped_weigh(pse_stamped *s, int j)
{
    const pse_lasso_stamped_tables *t = PSE_TABLES(lasso_stamped, s);
    const pse_plant_tables *plant = PSE_TABLES(plant, &s->plant);
    const pse_real *spread = s->fusion.z;
    int equal = 0, last = j;
    for (int r = j; r < t->rows; r += plant->n) {
        pse_real largest = 0;
        int larger = 0;
        for (int k = j; k < t->rows; k += plant->n) {
            largest = s->seen[k] ? pse_max(spread[k], largest) : largest;
            larger += s->seen[k] && spread[k] > t->level * spread[r];
        }
        const int leading = s->seen[r] && (t->gamma > 0 || larger <= 2 * plant->max_attacked);
        const pse_real chosen = t->deviations * (leading ? largest / t->tie_break : spread[r]);
        s->gamma[r] = t->gamma > 0 ? t->gamma : chosen;
        equal += leading;
        last = leading ? r : last;
    }
    s->gamma[last] *= equal > 0 && equal % 2 == 0 ? t->tie_break : 1;
}

/* Multiplies each row of the problem by its entry of `size`; S is then W's kind of matrix if
 * `covariance`, and its inverse's otherwise. */
PSE_LOCAL void pse_stamped_rescale(pse_stamped *s, int covariance, int n)
{
    const int N = PSE_TABLES(lasso_stamped, s)->rows;
    for (int r = 0; r < N; r++) {
        s->fusion.Y[r] = pse_clip(s->fusion.Y[r] * s->size[r], PSE_RESIDUAL_LIMIT);
        s->alarm[r] /= s->size[r];
        s->vote[r] /= s->size[r];
        pse_scale(s->H + r * n, s->size[r], n);
        for (int k = 0; k < n; k++) {
            s->F[k * N + r] /= s->size[r];
        }
        s->fusion.z[r] = covariance ? s->size[r] : 1 / s->size[r];
    }
    for (int r = 0; r < N; r++) {
        for (int c = 0; c < N; c++) {
            s->S[r * N + c] = s->S[r * N + c] * s->fusion.z[r] * s->fusion.z[c];
        }
    }
}

/* Turns V W V' into S, with a unit diagonal, and chooses gamma. Returns whether it could. */
PSE_LOCAL int pse_stamped_weight(pse_stamped *s, int n)
{
    const pse_lasso_stamped_tables *t = PSE_TABLES(lasso_stamped, s);
    const int N = t->rows;
    for (int r = 0; r < N; r++) {
        s->slack[r] = s->size[r] = 1 / s->size[r];
    }
    pse_stamped_rescale(s, 1, n);
    for (int r = 0; r < N; r++) {
        s->S[r * N + r] += s->seen[r] ? t->vote_floor * t->vote_floor : t->floor * t->floor;
    }
    if (!pse_weight(s->S, s->H, N, n, s->local.panel, s->local.work)) {
        return 0;
    }
    for (int r = 0; r < N; r++) {
        /* A row that no other can check has no weight, and is not scaled up. */
        s->size[r] = pse_sqrt(pse_max(s->S[r * N + r], t->floor));
        s->fusion.z[r] = s->size[r] * s->slack[r];
    }
    for (int j = 0; j < n; j++) {
        pse_stamped_weigh(s, j);
    }
    for (int r = 0; r < N; r++) {
        s->gamma[r] /= s->fusion.z[r];
    }
    pse_stamped_rescale(s, 0, n);
    return 1;
}

/* Poses all of this step's problem but S and gamma. Returns whether every sensor is canonical. */
PSE_LOCAL int pse_stamped_pose(pse_stamped *s)
{
    const pse_lasso_stamped_tables *t = PSE_TABLES(lasso_stamped, s);
    const pse_plant_tables *plant = PSE_TABLES(plant, &s->plant);
    const int n = plant->n, N = t->rows;
    int canonical = 1;
    for (int j = 0; j < n; j++) {
        s->units[j] = pse_sqrt(pse_filter_state_variance(s->local.U, j, n));
        s->units[n + j] = pse_sqrt(pse_filter_variance(s->local.U, t->T_back + j * n, n));
    }
    pse_copy(s->S, s->local.W, N * N);
    for (int i = 0; i < plant->sensors; i++) {
        canonical &= pse_stamped_rows(s, i);
    }
    pse_congruence(s->S, N, s->V, n * n, n, s->local.panel);
    for (int r = 0; r < N; r++) {
        s->S[r * N + r] = pse_max(s->S[r * N + r], 0);
        s->size[r] = pse_sqrt(s->S[r * N + r]) + t->floor * t->floor * s->size[r];
        s->size[r] = s->size[r] > 0 ? s->size[r] : 1;
    }
    for (int j = 0; j < n; j++) {
        pse_stamped_voters(s, j);
    }
    return canonical;
}

/* About the median's covariance: pi / 2 times that of the mean of the votes. */
PSE_LOCAL void pse_stamped_median_covariance(pse_stamped *s, pse_real *P, int n)
{
    const pse_lasso_stamped_tables *t = PSE_TABLES(lasso_stamped, s);
    const int N = t->rows;
    pse_real *mean = s->F, *spread = s->local.panel;
    for (int r = 0; r < N; r++) {
        pse_real votes = 0;
        for (int k = r % n; k < N; k += n) {
            votes += s->vote[k];
        }
        for (int j = 0; j < n; j++) {
            mean[j * N + r] = t->T[j * n + r % n] * s->vote[r] / pse_max(votes, 1);
        }
    }
    pse_multiply(spread, mean, s->S, n, N, N);
    for (int j = 0; j < n; j++) {
        pse_apply(P + j * n, mean, spread + j * N, n, N);
    }
    for (int i = 0; i < n * n; i++) {
        P[i] = pse_clip(PSE_R(1.5707963267948966) * P[i], PSE_STATE_LIMIT);
    }
}

PSE_EXPORT int pse_lasso_stamped_step(pse_lasso_stamped_state *s, const pse_real *y,
                                      const pse_real *u, const pse_output *out)
{
    pse_plant_state *p = &s->plant;
    pse_fusion_state *fusion = &s->fusion;
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const int n = plant->n;
    const int lasso = PSE_TABLES(fusion, fusion)->lasso;
    const pse_fusion_problem problem = {s->H, s->F, s->S, s->gamma, s->vote, s->alarm, 0, 0};

    pse_plant_begin(p, y, u);
    if (!pse_plant_is_first(p)) {
        pse_plant_predict(p, fusion->x, fusion->move);
    }
    const int apart = pse_decomposition_step(&s->local, p, fusion->x);
    const int canonical = pse_stamped_pose(s);

    const int weighted = !lasso || pse_stamped_weight(s, n);
    pse_fusion_centre(fusion, &problem);
    int suspects = pse_fusion_score(fusion, s->alarm, 1, out);
    const int solved = weighted && pse_fusion_solve(fusion, &problem);
    if (!canonical && lasso && solved) {
        /* The median may have been no more than the prediction. */
        pse_fusion_shift(fusion, fusion->Y, s->H, fusion->work);
        suspects = pse_fusion_score(fusion, s->alarm, 1, out);
    }
    pse_fusion_commit(fusion, s->local.residual, s->local.G);
    if (!canonical) {
        /* A lie may have got through, and residuals from so far away keep its rounding. */
        pse_decomposition_distrust(&s->local, fusion->x, PSE_TABLES(lasso_stamped, s)->rounding, n);
    }

    pse_copy(out->x, fusion->x, n);
    if (lasso) {
        pse_gram(out->covariance, s->local.U, n);
    } else {
        pse_stamped_median_covariance(s, out->covariance, n);
    }
    return pse_plant_status(p, solved && canonical && apart && suspects <= plant->max_attacked,
                            out->suspected);
}
