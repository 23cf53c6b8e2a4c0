/* Each solver behind one interface. data.h has the problems, and names the solver to build.
 *
 * The peers set up once, keep a workspace for each phase, and start warm where they can. DAQP and
 * OSQP get the dual problem, which has the fewest variables and simple bounds. */
#include "data.h"

void prepare(void);
void solve(int phase, const real *Y, real *z);

real tolerance;

#if defined(NATIVE)
#include "native.h"

static pse_active_state state;

void prepare(void)
{
    pse_active_init(&state);
}

void solve(int phase, const real *Y, real *z)
{
    const pse_active_problem problem = {S + phase * ROWS * ROWS, limits + phase * ROWS, Y, z};
    (void)pse_active_solve(&state, &problem, PHASES == 1);
}

#elif defined(ECOS)
#include "ecos.h"

static pwork *work[PHASES];
static real b[PHASES][ROWS], h_copy[PHASES][3 * ROWS + 2];

void prepare(void)
{
    static idxint cone = ROWS + 2;
    for (int k = 0; k < PHASES; k++) {
        if (!work[k]) {
            for (int i = 0; i < 3 * ROWS + 2; i++) {
                h_copy[k][i] = h[i];
            }
            work[k] = ECOS_setup(VARIABLES, 3 * ROWS + 2, ROWS, 2 * ROWS, 1, &cone, 0,
                                 G + k * G_starts[VARIABLES], G_starts, G_rows,
                                 A + k * A_starts[VARIABLES], A_starts, A_rows, c + k * VARIABLES,
                                 h_copy[k], b[k]);
        }
        work[k]->stgs->verbose = 0;
        work[k]->stgs->abstol = work[k]->stgs->reltol = work[k]->stgs->feastol = tolerance;
    }
}

void solve(int phase, const real *Y, real *z)
{
    const real *nu = work[phase]->x + VARIABLES - 1 - 2 * ROWS;
    for (int r = 0; r < ROWS; r++) {
        b[phase][r] = Y[r] / work[phase]->Aequil[r];
    }
    ECOS_solve(work[phase]);
    for (int r = 0; r < ROWS; r++) {
        z[r] = Y[r] - (nu[r] - nu[ROWS + r]);
    }
}

#elif defined(OSQP)
void prepare(void)
{
    for (int k = 0; k < PHASES; k++) {
        work[k]->settings->eps_abs = work[k]->settings->eps_rel = tolerance;
        osqp_cold_start(work[k]);
    }
}

void solve(int phase, const real *Y, real *z)
{
    for (int r = 0; r < ROWS; r++) {
        z[r] = -Y[r];
    }
    osqp_update_data_vec(work[phase], z, 0, 0);
    osqp_solve(work[phase]);
    for (int r = 0; r < ROWS; r++) {
        z[r] = Y[r] - work[phase]->solution->y[EQUALITIES + r];
    }
}

#elif defined(DAQP)
#include "api.h"
#include "utils.h"

static DAQPWorkspace work[PHASES];
static DAQPProblem problems[PHASES];
static DAQPSettings settings;
static real f[ROWS];

void prepare(void)
{
    static int sense[ROWS + EQUALITIES];
    for (int i = ROWS; i < ROWS + EQUALITIES; i++) {
        sense[i] = DAQP_ACTIVE + DAQP_IMMUTABLE;
    }
    daqp_default_settings(&settings);
    settings.primal_tol = tolerance;
    settings.eq_reduction = ELIMINATE ? DAQP_EQ_REDUCTION_ON : DAQP_EQ_REDUCTION_OFF;
    for (int k = 0; k < PHASES && !work[k].settings; k++) {
        const int bounds = k * (ROWS + EQUALITIES);
        problems[k] =
            (DAQPProblem){ROWS, ROWS + EQUALITIES,         ROWS,           W + k * ROWS * ROWS,
                          f,    H + k * EQUALITIES * ROWS, upper + bounds, lower + bounds,
                          sense};
        work[k].settings = &settings;
        setup_daqp(problems + k, work + k, 0);
    }
}

void solve(int phase, const real *Y, real *z)
{
    real lambda[ROWS], nu[ROWS + EQUALITIES];
    DAQPResult result = {lambda, nu};
    for (int r = 0; r < ROWS; r++) {
        f[r] = -Y[r];
    }
    daqp_update_ldp(DAQP_UPDATE_v, work + phase, problems + phase);
    daqp_solve(&result, work + phase);
    for (int r = 0; r < ROWS; r++) {
        z[r] = Y[r] - nu[r];
    }
}
#endif

#ifdef __arm__
real given[ROWS], found[ROWS];
#else
#include <time.h>

/* Solves the problems in turn. Returns the seconds that they took. */
double solve_all(const real *Y, real *z, int count)
{
    struct timespec start, stop;
    prepare();
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &start);
    for (int k = 0; k < count; k++) {
        solve(k % PHASES, Y + k * ROWS, z + k * ROWS);
    }
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &stop);
    return (double)(stop.tv_sec - start.tv_sec) + 1e-9 * (double)(stop.tv_nsec - start.tv_nsec);
}
#endif
