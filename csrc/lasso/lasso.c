/* The lasso and the median from tables: at a fixed rate (Li and Mo) or a schedule (Xu et al.). */
#include "core/kalman_filter.h"
#include "lasso/fusion.h"

/* Each matrix has an entry per phase. N is the number of rows in all blocks. */
typedef struct {
    int rows;
    int phases;
    int loop;                 /* the phase that follows the last */
    int patience;             /* missed samples in a row that a local estimator coasts through */
    int settling;             /* steps until it has forgotten one */
    int recovery;             /* and until it has forgotten any number */
    int spare;                /* sensors that may be unsettled while max_attacked others lie */
    int doubtful;             /* steps until a steady gain has forgotten the prior */
    pse_real unsettled_doubt; /* the factor on the alarms while a sensor is unsettled */
    const pse_real *Phi;      /* N x n: a square for each block */
    const pse_real *L;        /* channels x n: the gain into the rows of each one's sensor */
    const pse_real *guess;    /* channels x N: what its sensor expects each reading to be */
    const pse_real *H;
    const pse_real *F;
    const pse_real *S;
    const pse_real *gamma;
    const pse_real *vote;
    const pse_real *alarm;
    const pse_real *P;     /* the estimate's covariance */
    const pse_real *doubt; /* doubtful x 2: factors on P and on the alarms */
} pse_lasso_tables;

typedef struct {
    PSE_HAS_TABLES(lasso)
    pse_plant_state plant;
    pse_fusion_state fusion;
    int32_t phase;                       /* of the next step */
    int32_t age;                         /* steps taken, counted up to `doubtful` */
    PSE_ARRAY(pse_real, residual, rows); /* Y - H x */
    PSE_ARRAY(pse_real, e, channels);
    PSE_ARRAY(int32_t, missed, channels);   /* in a row, counted up to `patience` */
    PSE_ARRAY(int32_t, unsettled, sensors); /* steps until its missed samples are forgotten */
} pse_lasso_state;

/* Puts every local estimator at x0, to be doubted for some steps. */
PSE_LOCAL void pse_lasso_start(pse_lasso_state *s, int unsettled)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, &s->plant);
    pse_fusion_init(&s->fusion, plant->x0);
    pse_fill(s->residual, 0, PSE_TABLES(lasso, s)->rows);
    for (int c = 0; c < plant->channels; c++) {
        s->e[c] = 0;
        s->missed[c] = 0;
    }
    for (int i = 0; i < plant->sensors; i++) {
        s->unsettled[i] = unsettled;
    }
}

PSE_EXPORT void pse_lasso_init(pse_lasso_state *s)
{
    pse_plant_init(&s->plant);
    s->phase = s->age = 0;
    pse_lasso_start(s, 0);
}

/* Stands in for missing samples: at first with what their own sensor expects, which keeps the
 * others out of its estimator, and then with what the fused estimate does, which keeps it from
 * drifting off. Returns how many sensors are unsettled. */
PSE_INLINE int pse_lasso_fill_gaps(pse_lasso_state *s, int phase)
{
    const pse_lasso_tables *t = PSE_TABLES(lasso, s);
    const pse_plant_tables *plant = PSE_TABLES(plant, &s->plant);
    int unsettled = 0;
    for (int i = 0; i < plant->sensors; i++) {
        s->unsettled[i] -= s->unsettled[i] > 0;
        for (int c = plant->first[i]; pse_plant_is_due(&s->plant, i) && c < plant->first[i + 1];
             c++) {
            if (s->plant.seen[c]) {
                s->missed[c] = 0;
                continue;
            }
            const int32_t longer = s->unsettled[i] + t->settling;
            s->unsettled[i] = longer < t->recovery ? longer : t->recovery;
            if (s->missed[c] < t->patience) {
                const pse_real *guess = t->guess + (phase * plant->channels + c) * t->rows;
                s->e[c] = pse_dot(guess, s->residual, t->rows);
                s->missed[c]++;
            }
        }
        unsettled += s->unsettled[i] > 0;
    }
    return unsettled;
}

/* Steps the local estimators. The inputs and the state have cancelled out of their residuals. */
PSE_INLINE void pse_lasso_observe(pse_lasso_state *s, int phase)
{
    const pse_lasso_tables *t = PSE_TABLES(lasso, s);
    const pse_plant_tables *plant = PSE_TABLES(plant, &s->plant);
    const int n = plant->n;
    for (int i = 0; i * n < t->rows; i++) {
        pse_real *residual = s->residual + i * n, *next = s->fusion.Y + i * n;
        pse_apply(next, t->Phi + (phase * t->rows + i * n) * n, residual, n, n);
        if (i < plant->sensors) {
            for (int c = plant->first[i]; c < plant->first[i + 1]; c++) {
                pse_axpy(next, s->e[c], t->L + (phase * plant->channels + c) * n, n);
            }
        }
        pse_copy(residual, next, n);
    }
}

PSE_EXPORT int pse_lasso_step(pse_lasso_state *s, const pse_real *y, const pse_real *u,
                              const pse_output *out)
{
    const pse_lasso_tables *t = PSE_TABLES(lasso, s);
    pse_plant_state *p = &s->plant;
    pse_fusion_state *fusion = &s->fusion;
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const int n = plant->n, M = plant->sensors * n, phase = t->phases > 1 ? (int)s->phase : 0;
    const pse_fusion_problem problem = {
        .H = t->H + phase * t->rows * n,
        .F = t->F ? t->F + phase * n * M : NULL,
        .S = t->S ? t->S + phase * M * M : NULL,
        .gamma = t->gamma ? t->gamma + phase * M : NULL,
        .vote = t->vote + phase * t->rows,
        .alarm = t->alarm + phase * M,
        .phase = phase,
        .same_S = t->phases == 1,
    };

    pse_plant_begin(p, y, u);
    if (!pse_plant_is_first(p)) {
        pse_plant_predict(p, fusion->x, fusion->move);
    }
    if (!pse_filter_innovations(p, fusion->x, s->e)) {
        pse_lasso_start(s, t->recovery);
    }
    const int unsettled = pse_lasso_fill_gaps(s, phase);
    pse_lasso_observe(s, phase);
    pse_fusion_centre(fusion, &problem);

    pse_real doubt = unsettled > 0 ? t->unsettled_doubt : 1;
    pse_copy(out->covariance, t->P + phase * n * n, n * n);
    if (t->doubt && s->age < t->doubtful) {
        pse_scale(out->covariance, t->doubt[2 * s->age], n * n);
        doubt *= t->doubt[2 * s->age++ + 1];
    }
    const int suspects = pse_fusion_score(fusion, problem.alarm, doubt, out);
    const int solved = pse_fusion_solve(fusion, &problem);
    pse_fusion_commit(fusion, s->residual, problem.H);

    s->phase = phase + 1 < t->phases ? phase + 1 : t->loop;
    pse_copy(out->x, fusion->x, n);
    return pse_plant_status(p, solved && suspects <= plant->max_attacked && unsettled <= t->spare,
                            out->suspected);
}
