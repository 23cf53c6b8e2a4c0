/* Fuses local estimators into one estimate, by their median or by the lasso, and names suspects.
 *
 * Each sensor has a block of n rows, Y_i, that estimates H_i x. Row j is its vote on coordinate j,
 * if it has one. Only their residuals from the fused estimate are ever stored, so the size of the
 * state costs them no digits. */
#ifndef PSE_FUSION_H
#define PSE_FUSION_H

#include "lasso/active_set.h"
#include "core/plant.h"

/* No residual grows past this, so that sums of them stay finite. */
#define PSE_RESIDUAL_LIMIT PSE_R(1e25)

typedef struct {
    int n;
    int sensors;
    int blocks;        /* the sensors, and the model's prediction of any anchored modes */
    int voted;         /* the coordinates from here on are anchored */
    int lasso;         /* the median is only the starting point */
    const pse_real *T; /* n x n: x = T c. Null where the coordinates are the states */
} pse_fusion_tables;

typedef struct {
    PSE_HAS_TABLES(fusion)
    pse_active_state solver;
    PSE_ARRAY(pse_real, x, n);          /* the prediction, until pse_fusion_commit */
    PSE_ARRAY(pse_real, move, n);       /* from x to the estimate so far */
    PSE_ARRAY(pse_real, Y, blocks * n); /* less H times the estimate so far */
    PSE_ARRAY(pse_real, z, blocks * n); /* scratch until the solver fills it */
    PSE_ARRAY(pse_real, work, 2 * n);
} pse_fusion_state;

/* One step's problem, for N = blocks n rows, of which M = sensors n are the sensors'. The others
 * vanish at the median, so the lasso can leave them out. */
typedef struct {
    const pse_real *H;     /* N x n */
    const pse_real *F;     /* n x M: the Kalman estimate is F Y */
    const pse_real *S;     /* M x M: the weight of Y once x is eliminated */
    const pse_real *gamma; /* M */
    const pse_real *vote;  /* N: turns a row into its vote; 0 if it has none */
    const pse_real *alarm; /* M: 1 over the residual at which a row is suspect */
    int phase;             /* in the tables */
    int same_S;            /* as at the last step */
} pse_fusion_problem;

/* Another solver may take the place of ours. */
#ifndef PSE_SOLVE
#define PSE_SOLVE(s, problem, q) pse_active_solve(&(s)->solver, q, (problem)->same_S)
#endif

PSE_LOCAL void pse_fusion_init(pse_fusion_state *s, const pse_real *x0)
{
    const pse_fusion_tables *t = PSE_TABLES(fusion, s);
    pse_active_init(&s->solver);
    pse_copy(s->x, x0, t->n);
}

/* rows -= H move */
PSE_LOCAL void pse_fusion_shift(const pse_fusion_state *s, pse_real *rows, const pse_real *H,
                                const pse_real *move)
{
    const pse_fusion_tables *t = PSE_TABLES(fusion, s);
    for (int r = 0; r < t->blocks * t->n; r++) {
        rows[r] = pse_clip(rows[r] - pse_dot(H + r * t->n, move, t->n), PSE_RESIDUAL_LIMIT);
    }
}

/* The median of the votes on coordinate j, by insertion into z; 0 if there are none. */
PSE_INLINE pse_real pse_fusion_vote(pse_fusion_state *s, const pse_real *vote, int j)
{
    const pse_fusion_tables *t = PSE_TABLES(fusion, s);
    int count = 0;
    for (int r = j; r < t->blocks * t->n; r += t->n) {
        if (vote[r] != 0) {
            const pse_real value = pse_clip(vote[r] * s->Y[r], PSE_RESIDUAL_LIMIT);
            int place = count++;
            for (; place > 0 && s->z[place - 1] > value; place--) {
                s->z[place] = s->z[place - 1];
            }
            s->z[place] = value;
        }
    }
    return count > 0 ? (s->z[(count - 1) / 2] + s->z[count / 2]) / 2 : 0;
}

/* Moves the coordinates from `first` to `last` to their medians. */
PSE_LOCAL void pse_fusion_median(pse_fusion_state *s, const pse_fusion_problem *problem, int first,
                                 int last)
{
    const pse_fusion_tables *t = PSE_TABLES(fusion, s);
    pse_real *c = t->T ? s->work + t->n : s->work;
    for (int j = 0; j < t->n; j++) {
        c[j] = j >= first && j < last ? pse_fusion_vote(s, problem->vote, j) : 0;
    }
    if (t->T) {
        pse_apply(s->work, t->T, c, t->n, t->n);
    }
    pse_axpy(s->move, 1, s->work, t->n);
    pse_fusion_shift(s, s->Y, problem->H, s->work);
}

/* Starts from Y less H x, and moves to the median: the lasso's limit as gamma goes to zero. */
PSE_INLINE void pse_fusion_centre(pse_fusion_state *s, const pse_fusion_problem *problem)
{
    const pse_fusion_tables *t = PSE_TABLES(fusion, s);
    pse_fill(s->move, 0, t->n);
    if (t->voted < t->n) {
        pse_fusion_median(s, problem, t->voted, t->n);
    }
    pse_fusion_median(s, problem, 0, t->voted);
}

/* Moves the estimate on to the lasso's, if that is the method. Returns 0, and leaves the estimate
 * where it is, if the solver fails. */
PSE_INLINE int pse_fusion_solve(pse_fusion_state *s, const pse_fusion_problem *problem)
{
    const pse_fusion_tables *t = PSE_TABLES(fusion, s);
    const pse_active_problem q = {problem->S, problem->gamma, s->Y, s->z};
    if (!t->lasso) {
        return 1;
    }
    if (!PSE_SOLVE(s, problem, &q)) {
        return 0;
    }
    pse_apply(s->work, problem->F, s->z, t->n, t->sensors * t->n);
    pse_axpy(s->move, 1, s->work, t->n);
    return 1;
}

/* Moves x to the estimate, and keeps the residuals of local estimators of H x relative to it. */
PSE_INLINE void pse_fusion_commit(pse_fusion_state *s, pse_real *residual, const pse_real *H)
{
    for (int j = 0; j < PSE_TABLES(fusion, s)->n; j++) {
        const pse_real x = s->x[j] + pse_clip(s->move[j], PSE_RESIDUAL_LIMIT);
        s->move[j] = x - s->x[j]; /* as it was rounded */
        s->x[j] = pse_clip(x, PSE_STATE_LIMIT);
    }
    pse_fusion_shift(s, residual, H, s->move);
}

/* Scores each sensor by its worst row of Y, over `doubt` times the alarm's. Returns how many are
 * suspects. */
PSE_INLINE int pse_fusion_score(const pse_fusion_state *s, const pse_real *alarm, pse_real doubt,
                                const pse_output *out)
{
    const int n = PSE_TABLES(fusion, s)->n, sensors = PSE_TABLES(fusion, s)->sensors;
    int suspects = 0;
    for (int i = 0; i < sensors; i++) {
        pse_real worst = 0;
        for (int r = i * n; r < (i + 1) * n; r++) {
            worst = pse_max(pse_abs(s->Y[r]) * alarm[r], worst);
        }
        out->scores[i] = pse_min(worst, PSE_STATE_LIMIT) / doubt;
        out->suspected[i] = out->scores[i] > 1;
        suspects += out->suspected[i];
    }
    return suspects;
}

#endif
