/* A nonlinear plant's step: the state's increment, and the A and Q that carry its error.
 *
 * A continuous plant crosses the interval in equal pieces. Each is a classical Runge-Kutta step,
 * with A and Q from the Jacobians at its middle. The pieces are doubled until the increment's error
 * is a small share of the process noise, and no piece bends too far. A piece's bend is about
 * (its length times the plant's fastest rate)^2, whatever the units of the states. */
#ifndef PSE_MOTION_H
#define PSE_MOTION_H

#include "core/program.h"

#define PSE_MAX_BEND PSE_R(0.125)
/* The error allowed: of the noise's deviation, and of the size of a state that has no noise. */
#define PSE_ERROR_SHARE PSE_R(0.1)
#define PSE_EXACT_SHARE PSE_R(1e-6)
/* `forget` is this many times the prior's variance. */
#define PSE_FORGET PSE_R(1e4)
/* Limits that keep a filter's arithmetic finite: on A, and on Q and the increment. */
#define PSE_MAX_SLOPE PSE_BY_PRECISION(1e6f, 1e12)
#define PSE_MAX_MOVE PSE_R(1e30)

/* The programs. The first writes A above Q, and the increment or each state's bend; it takes the
 * piece's length as v. The second writes the derivative. After those comes one for each sensor. */
enum { PSE_TRANSITION, PSE_RATE, PSE_READOUTS };

typedef struct {
    int n;                  /* 0 if the plant is linear */
    int most;               /* pieces in a step; 0 in discrete time */
    int units;              /* vectors of states that keep unit length */
    int readings;           /* quaternions that sensors read with either sign; listed after those */
    pse_real seconds;       /* of a step, or of a tick */
    const int32_t *first;   /* vector k has the members from first[k] to first[k + 1] */
    const int32_t *members; /* states, or a reading's channels */
    const pse_real *forget; /* n: the variance that a step adds if it cannot be integrated */
} pse_motion_tables;

typedef struct {
    PSE_HAS_TABLES(motion)
    int32_t lacks; /* what pse_program_check has found along this step */
    PSE_ARRAY(pse_real, increment, n);
    PSE_ARRAY(pse_real, transition, 2 * n * n); /* A, then Q or at last its upper factor */
    PSE_ARRAY(pse_real, vectors, 6 * n);
} pse_motion_state;

/* Adds one piece of h seconds to the increment, and writes its `transition`. Returns its bend. The
 * first of `vectors` receives the distance from the midpoint rule, which far exceeds the error. */
PSE_LOCAL pse_real pse_motion_piece(pse_motion_state *s, pse_program_state *programs,
                                    const pse_real *x, const pse_real *u, pse_real h,
                                    pse_real *transition)
{
    const int n = PSE_TABLES(motion, s)->n;
    pse_real *error = s->vectors, *rate = error + n, *sum = rate + n, *point = sum + n;
    pse_real *bends = point + n, bend = 0;
    pse_fill(rate, 0, 2 * n);
    for (int stage = 0; stage < 4; stage++) {
        const pse_real lead = stage < 3 ? h / 2 : h;
        for (int j = 0; j < n; j++) {
            point[j] = x[j] + (s->increment[j] + lead * rate[j]);
        }
        pse_program_run(programs, PSE_RATE, point, u, &h, rate, transition);
        s->lacks |= pse_program_check(programs, PSE_RATE, point, u, &h);
        pse_axpy(sum, stage % 3 ? 2 : 1, rate, n);
        if (stage == 2) {
            pse_copy(error, rate, n);
            pse_fill(transition, 0, 2 * n * n);
            pse_program_run(programs, PSE_TRANSITION, point, u, &h, bends, transition);
        }
    }
    for (int j = 0; j < n; j++) {
        s->increment[j] += h / 6 * sum[j];
        error[j] = h / 6 * sum[j] - h * error[j];
        bend = pse_max(bends[j], bend);
    }
    return bend;
}

/* Crosses an interval in some pieces, and returns the worst bend. work: 3 n^2. */
PSE_LOCAL pse_real pse_motion_cross(pse_motion_state *s, pse_program_state *programs,
                                    const pse_real *x, const pse_real *u, pse_real seconds,
                                    int pieces, pse_real *work)
{
    const int n = PSE_TABLES(motion, s)->n;
    const pse_real h = seconds / (pse_real)pieces;
    pse_real *A = s->transition, *Q = A + n * n, *product = work + 2 * n * n;
    pse_fill(s->increment, 0, n);
    s->lacks = 0;
    pse_real bend = pse_motion_piece(s, programs, x, u, h, A);
    for (int k = 1; k < pieces && k < PSE_TABLES(motion, s)->most; k++) {
        bend = pse_max(pse_motion_piece(s, programs, x, u, h, work), bend);
        pse_multiply(product, work, A, n, n, n);
        pse_copy(A, product, n * n);
        pse_multiply(product, work, Q, n, n, n);
        pse_transpose(product, n);
        pse_multiply(Q, work, product, n, n, n);
        pse_axpy(Q, 1, work + n * n, n * n);
    }
    return bend;
}

PSE_LOCAL int pse_motion_is_accurate(const pse_motion_state *s, const pse_real *x,
                                     const pse_real *error)
{
    const pse_motion_tables *t = PSE_TABLES(motion, s);
    int accurate = 1;
    for (int j = 0; j < t->n; j++) {
        const pse_real variance = s->transition[(t->n + j) * t->n + j];
        const pse_real size = pse_abs(x[j]) + pse_abs(s->increment[j]);
        const pse_real allowed =
            variance > 0 ? PSE_ERROR_SHARE * pse_sqrt(variance) + 4 * PSE_EPSILON * size
                         : PSE_EXACT_SHARE * (size + pse_sqrt(t->forget[j]) / PSE_FORGET);
        accurate &= pse_abs(error[j]) <= allowed;
    }
    return accurate;
}

/* Leaves the state where it is. If the step is `lost`, what was known of it fades. */
PSE_APART void pse_motion_stand(pse_motion_state *s, int lost)
{
    const pse_motion_tables *t = PSE_TABLES(motion, s);
    pse_fill(s->increment, 0, t->n);
    pse_fill(s->transition, 0, 2 * t->n * t->n);
    for (int j = 0; j < t->n; j++) {
        s->transition[j * t->n + j] = 1;
        s->transition[(t->n + j) * t->n + j] = lost ? t->forget[j] : 0;
    }
}

/* Returns 0 if the most pieces are too few. Q then takes the error in. work: 3 n^2. */
PSE_LOCAL int pse_motion_integrate(pse_motion_state *s, pse_program_state *programs,
                                   const pse_real *x, const pse_real *u, pse_real seconds,
                                   pse_real *work)
{
    const int n = PSE_TABLES(motion, s)->n, most = PSE_TABLES(motion, s)->most;
    pse_real *error = s->vectors, *before = error + 5 * n, bend = 0;
    for (int doublings = 0; doublings < 16 && 1 << doublings < 2 * most; doublings++) {
        const int pieces = 1 << doublings < most ? 1 << doublings : most;
        bend = pse_motion_cross(s, programs, x, u, seconds, pieces, work);
        /* Half as many pieces have 16 times the error. */
        for (int j = 0; pieces > 1 && j < n; j++) {
            error[j] = (s->increment[j] - before[j]) / 8;
        }
        if (bend <= PSE_MAX_BEND && pse_motion_is_accurate(s, x, error)) {
            return 1;
        }
        pse_copy(before, s->increment, n);
    }
    /* It may not be converging yet, so the whole of the last change counts. */
    for (int j = 0; j < n; j++) {
        s->transition[(n + j) * n + j] += 64 * error[j] * error[j];
    }
    if (bend > 1) {
        pse_motion_stand(s, 1);
    }
    return 0;
}

PSE_LOCAL int pse_motion_is_in_range(const pse_motion_state *s)
{
    const int n = PSE_TABLES(motion, s)->n;
    int within = pse_dot(s->transition, s->transition, n * n) <= PSE_MAX_SLOPE * PSE_MAX_SLOPE;
    for (int j = 0; j < n; j++) {
        within &= pse_abs(s->increment[j]) <= PSE_MAX_MOVE;
        within &= pse_abs(s->transition[(n + j) * n + j]) <= PSE_MAX_MOVE;
    }
    return within;
}

/* Brings each unit vector in x to its length. One that has none points along its first state. */
PSE_LOCAL void pse_motion_normalise(const pse_motion_state *s, pse_real *x)
{
    const pse_motion_tables *t = PSE_TABLES(motion, s);
    for (int k = 0; k < t->units; k++) {
        pse_real square = 0;
        for (int i = t->first[k]; i < t->first[k + 1]; i++) {
            square += x[t->members[i]] * x[t->members[i]];
        }
        const int sound = square >= PSE_TINY && square <= PSE_MAX;
        for (int i = t->first[k]; i < t->first[k + 1]; i++) {
            x[t->members[i]] =
                sound ? x[t->members[i]] / pse_sqrt(square) : (pse_real)(i == t->first[k]);
        }
    }
}

/* Drops from n vectors their part along each unit vector in x. The vectors are `stride` apart, and
 * their entries `apart`. */
PSE_LOCAL void pse_motion_project(const pse_motion_state *s, const pse_real *x, pse_real *vectors,
                                  int stride, int apart)
{
    const pse_motion_tables *t = PSE_TABLES(motion, s);
    for (int k = 0; k < t->units; k++) {
        for (int j = 0; j < t->n; j++) {
            pse_real *vector = vectors + j * stride, along = 0;
            for (int i = t->first[k]; i < t->first[k + 1]; i++) {
                along += x[t->members[i]] * vector[t->members[i] * apart];
            }
            for (int i = t->first[k]; along != 0 && i < t->first[k + 1]; i++) {
                vector[t->members[i] * apart] -= along * x[t->members[i]];
            }
        }
    }
}

/* Makes the step begin and end on vectors of unit length. */
PSE_LOCAL void pse_motion_restrict(pse_motion_state *s, const pse_real *x)
{
    const pse_motion_tables *t = PSE_TABLES(motion, s);
    const int n = t->n;
    pse_real *A = s->transition, *Q = A + n * n, *point = s->vectors;
    pse_copy(point, x, n);
    pse_motion_normalise(s, point);
    pse_motion_project(s, point, A, n, 1);
    pse_copy(point, x, n);
    pse_axpy(point, 1, s->increment, n);
    pse_motion_normalise(s, point);
    pse_motion_project(s, point, A, 1, n);
    pse_motion_project(s, point, Q, 1, n);
    pse_motion_project(s, point, Q, n, 1);
    for (int i = 0; i < t->first[t->units]; i++) {
        s->increment[t->members[i]] = point[t->members[i]] - x[t->members[i]];
    }
}

/* Works out the step from x over a `count` of steps or ticks. Returns 0 if it is not as accurate as
 * it should be. work: 3 n^2. */
PSE_LOCAL int pse_motion_step(pse_motion_state *s, pse_program_state *programs, const pse_real *x,
                              const pse_real *u, pse_real count, pse_real *work)
{
    const pse_motion_tables *t = PSE_TABLES(motion, s);
    int sound = 1;
    s->lacks = 0;
    if (count == 0) {
        pse_motion_stand(s, 0);
    } else if (t->most > 0) {
        sound = pse_motion_integrate(s, programs, x, u, count * t->seconds, work);
    } else {
        pse_fill(s->transition, 0, 2 * t->n * t->n);
        pse_program_run(programs, PSE_TRANSITION, x, u, &count, s->increment, s->transition);
        s->lacks = pse_program_check(programs, PSE_RATE, x, u, &count);
    }
    if (!pse_motion_is_in_range(s)) {
        pse_motion_stand(s, 1);
        sound = 0;
    }
    if (t->units > 0) {
        pse_motion_restrict(s, x);
    }
    pse_cholesky(s->transition + t->n * t->n, t->n);
    return sound;
}

#endif
