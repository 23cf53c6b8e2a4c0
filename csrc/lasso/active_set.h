/* A warm-started active-set solver for
 *
 *     minimise z'S z / 2 + sum of gamma[r] |Y[r] - z[r]|,
 *
 * where S is positive semi-definite with no diagonal entry above 1. A row is free (z = Y) while
 * its multiplier, its entry of S z, is within gamma. Otherwise it is active: its multiplier sits
 * at the bound, and of its Y only the sign of Y - z matters. So a lie of 1e30 costs no digits.
 *
 * This is the dual method of Goldfarb and Idnani. Where the active rows would leave a coordinate
 * unseen, their block of S is singular; the step then runs along the null direction until another
 * row comes free, so no singular block is ever factorised. */
#ifndef PSE_ACTIVE_SET_H
#define PSE_ACTIVE_SET_H

#include "core/linalg.h"

/* A pivot below this is zero. */
#define PSE_SINGULAR PSE_BY_PRECISION(PSE_R(2e-6), PSE_R(1e-11))
/* A multiplier may pass its bound by this factor. */
#define PSE_LEEWAY (1 + PSE_BY_PRECISION(PSE_R(1e-5), PSE_R(1e-11)))
/* Values past this would leave their rounding in the multipliers, which are then computed anew. */
#define PSE_FAR PSE_BY_PRECISION(PSE_R(3e2), PSE_R(1e4))
/* The factors are rebuilt after this many removals, before their rounding adds up. */
#define PSE_REMOVALS 64

typedef struct {
    int rows;
    int iterations; /* the most that one solve may take; each changes the active set */
} pse_active_tables;

/* On the active rows and all columns, S = L' diag(pivot) L. Row a of L has a 1 in column index[a],
 * and zeros in the columns of the active rows before it. */
typedef struct {
    PSE_HAS_TABLES(active)
    int32_t count;    /* of active rows */
    int32_t removals; /* since the factors were built */
    int32_t taken;    /* iterations, in the last solve */
    PSE_ARRAY(pse_real, L, rows * rows);
    PSE_ARRAY(pse_real, pivot, rows);
    PSE_ARRAY(pse_real, sign, rows);   /* of Y - z, for each active row */
    PSE_ARRAY(pse_real, step, rows);   /* for each active row */
    PSE_ARRAY(pse_real, lambda, rows); /* S z */
    PSE_ARRAY(pse_real, limit, rows);  /* past which a free row's multiplier makes it active */
    PSE_ARRAY(pse_real, rest, rows);   /* a row of S, less what the active rows explain of it */
    PSE_ARRAY(pse_real, lost, rows);   /* what they explain no more once one is removed */
    PSE_ARRAY(int32_t, index, rows);
} pse_active_state;

typedef struct {
    const pse_real *S;
    const pse_real *gamma;
    const pse_real *Y;
    pse_real *z;
} pse_active_problem;

PSE_EXPORT void pse_active_init(pse_active_state *s)
{
    s->count = s->removals = s->taken = 0;
}

PSE_INLINE int pse_active_count(const pse_active_state *s)
{
    return pse_at_most(s->count, PSE_TABLES(active, s)->rows);
}

/* y += a x. Nearly all of the solver's time is spent here, on short rows. */
PSE_INLINE void pse_active_add(pse_real *restrict y, pse_real a, const pse_real *restrict x, int N)
{
    PSE_UNROLL
    for (int j = 0; j < N; j++) {
        y[j] += a * x[j];
    }
}

/* Computes `rest` for row r. */
PSE_INLINE void pse_active_reduce(pse_active_state *s, const pse_real *S, int r)
{
    const int N = PSE_TABLES(active, s)->rows;
    pse_real *restrict rest = s->rest;
    pse_copy(rest, S + r * N, N);
    for (int a = 0; a < pse_active_count(s); a++) {
        pse_active_add(rest, -s->pivot[a] * s->L[a * N + r], s->L + a * N, N);
    }
}

/* Makes row r active, given its `rest`. */
PSE_INLINE void pse_active_append(pse_active_state *s, int r, pse_real sign)
{
    const int N = PSE_TABLES(active, s)->rows, a = s->count++;
    const pse_real inverse = 1 / s->rest[r];
    pse_real *restrict row = s->L + a * N;
    PSE_UNROLL
    for (int j = 0; j < N; j++) {
        row[j] = inverse * s->rest[j];
    }
    s->pivot[a] = s->rest[r];
    s->index[a] = r;
    s->sign[a] = sign;
    s->limit[r] = PSE_MAX;
}

/* Frees the active row in place a, by a rank-one update of the factors after it. Returns the
 * weight w such that the unexplained part of S has gained w lost' lost. */
PSE_LOCAL pse_real pse_active_remove(pse_active_state *s, const pse_active_problem *q, int a)
{
    const int N = PSE_TABLES(active, s)->rows, r = s->index[a];
    pse_real weight = s->pivot[a];
    pse_real *restrict lost = s->lost;
    pse_copy(lost, s->L + a * N, N);
    s->count--;
    for (; a < pse_active_count(s); a++) {
        const pse_real p = lost[s->index[a + 1]], pivot = s->pivot[a + 1] + weight * p * p;
        const pse_real share = weight / pivot, gain = share * p;
        pse_real *restrict to = s->L + a * N;
        const pse_real *restrict from = to + N;
        for (int j = 0; j < N; j++) {
            lost[j] -= p * from[j];
            to[j] = from[j] + gain * lost[j];
        }
        weight = share * s->pivot[a + 1];
        s->pivot[a] = pivot;
        s->index[a] = s->index[a + 1];
        s->sign[a] = s->sign[a + 1];
    }
    q->z[r] = q->Y[r];
    s->limit[r] = PSE_LEEWAY * q->gamma[r];
    s->removals++;
    return weight;
}

/* Replaces `step` by the solution of L x = step on the active columns. */
PSE_INLINE void pse_active_substitute(pse_active_state *s)
{
    const int N = PSE_TABLES(active, s)->rows;
    for (int b = pse_active_count(s) - 1; b > 0; b--) {
        const pse_real *column = s->L + s->index[b];
        const pse_real known = s->step[b];
        for (int a = 0; a < b; a++) {
            s->step[a] -= column[a * N] * known;
        }
    }
}

/* Makes row r active, unless that would leave a coordinate unseen. */
PSE_LOCAL void pse_active_presume(pse_active_state *s, const pse_active_problem *q, int r)
{
    pse_active_reduce(s, q->S, r);
    if (s->rest[r] > 16 * PSE_SINGULAR) {
        pse_active_append(s, r, q->Y[r] > 0 ? 1 : -1);
    }
}

/* Takes over the last solve's active rows. If another row is now far out, it starts from the far
 * rows instead, so that no step has to travel that distance. */
PSE_INLINE void pse_active_resume(pse_active_state *s, const pse_active_problem *q, int same_S)
{
    const int N = PSE_TABLES(active, s)->rows, kept = pse_active_count(s);
    int far = 0;
    for (int r = 0; r < N; r++) {
        s->limit[r] = PSE_LEEWAY * q->gamma[r];
    }
    for (int a = 0; a < kept; a++) {
        s->limit[s->index[a]] = PSE_MAX;
        s->sign[a] = q->Y[s->index[a]] > 0 ? 1 : -1;
    }
    for (int r = 0; r < N; r++) {
        far |= pse_abs(q->Y[r]) - PSE_FAR > s->limit[r];
    }
    if (far || !same_S || s->removals > PSE_REMOVALS) {
        s->count = s->removals = 0;
        for (int a = 0; a < kept; a++) {
            const int r = s->index[a];
            s->limit[r] = PSE_LEEWAY * q->gamma[r];
            if (!far) {
                pse_active_presume(s, q, r);
            }
        }
    }
    for (int r = 0; far && r < N; r++) {
        if (pse_abs(q->Y[r]) - PSE_FAR > s->limit[r]) {
            pse_active_presume(s, q, r);
        }
    }
}

/* Computes z and the multipliers from the free rows alone, and frees the active rows whose sign
 * turns out wrong. Returns whether there were none. */
PSE_APART int pse_active_settle(pse_active_state *s, const pse_active_problem *q)
{
    const int N = PSE_TABLES(active, s)->rows, count = pse_active_count(s);
    pse_real *restrict lambda = s->lambda;
    pse_fill(lambda, 0, N);
    for (int r = 0; r < N; r++) {
        q->z[r] = q->Y[r];
        if (s->limit[r] < PSE_MAX) {
            pse_active_add(lambda, q->Y[r], q->S + r * N, N);
        }
    }
    for (int a = 0; a < count; a++) {
        const pse_real lack = s->sign[a] * q->gamma[s->index[a]] - lambda[s->index[a]];
        pse_active_add(lambda, lack, s->L + a * N, N);
        s->step[a] = lack / s->pivot[a];
    }
    pse_active_substitute(s);
    for (int a = count - 1; a >= 0; a--) {
        const int r = s->index[a];
        q->z[r] = s->step[a];
        if (!(s->sign[a] * (q->Y[r] - q->z[r]) >= 0)) {
            (void)pse_active_remove(s, q, a);
        }
    }
    return s->count == count;
}

/* The free row whose multiplier is furthest past its bound, or -1. */
PSE_INLINE int pse_active_worst(const pse_active_state *s)
{
    int worst = -1;
    pse_real most = 0;
    for (int r = 0; r < PSE_TABLES(active, s)->rows; r++) {
        const pse_real excess = pse_abs(s->lambda[r]) - s->limit[r];
        worst = excess > most ? r : worst;
        most = pse_max(excess, most);
    }
    return worst;
}

/* Moves z[r] away from Y[r], with the active multipliers held, until its own reaches its bound or
 * an active row comes free. Returns the distance, or PSE_MAX if neither ever happens. */
PSE_APART pse_real pse_active_advance(pse_active_state *s, const pse_active_problem *q, int r,
                                      pse_real sign)
{
    const int N = PSE_TABLES(active, s)->rows;
    const pse_real excess = pse_max(sign * s->lambda[r] - q->gamma[r], 0);
    pse_real distance = s->rest[r] > PSE_SINGULAR ? excess / s->rest[r] : PSE_MAX;
    int blocking = -1;
    for (int a = 0; a < pse_active_count(s); a++) {
        s->step[a] = sign * s->L[a * N + r];
    }
    pse_active_substitute(s);
    for (int a = 0; a < pse_active_count(s); a++) {
        const pse_real room = s->sign[a] * (q->Y[s->index[a]] - q->z[s->index[a]]);
        const pse_real speed = s->sign[a] * s->step[a];
        if (pse_max(room, 0) < distance * speed) {
            distance = pse_max(room, 0) / speed;
            blocking = a;
        }
    }
    if (!(distance < PSE_MAX)) {
        return PSE_MAX;
    }

    for (int a = 0; a < pse_active_count(s); a++) {
        q->z[s->index[a]] += distance * s->step[a];
    }
    q->z[r] -= sign * distance;
    pse_active_add(s->lambda, -sign * distance, s->rest, N);
    if (blocking < 0) {
        pse_active_append(s, r, sign);
    } else {
        const pse_real weight = pse_active_remove(s, q, blocking);
        pse_active_add(s->rest, weight * s->lost[r], s->lost, N);
    }
    return distance;
}

/* Writes the minimiser to z and returns 1, or returns 0 if the iterations run out. `same_S` says
 * that S has not changed since the last solve. Most of Y should be near zero. */
PSE_EXPORT int pse_active_solve(pse_active_state *s, const pse_active_problem *q, int same_S)
{
    int settled = 0, entering = -1;
    pse_real sign = 0, travelled = 0;
    pse_active_resume(s, q, same_S);
    for (int taken = 0; taken < PSE_TABLES(active, s)->iterations; taken++) {
        s->taken = taken + 1;
        if (!settled) {
            settled = pse_active_settle(s, q);
            travelled = 0;
            continue;
        }
        if (entering < 0) {
            entering = pse_active_worst(s);
            if (entering < 0) {
                return 1;
            }
            sign = s->lambda[entering] > 0 ? 1 : -1;
            pse_active_reduce(s, q->S, entering);
        }
        travelled += pse_active_advance(s, q, entering, sign);
        if (!(travelled < PSE_MAX)) {
            break;
        }
        if (s->limit[entering] == PSE_MAX) {
            entering = -1;
            settled = travelled < PSE_FAR;
        }
    }
    s->count = 0;
    return 0;
}

#endif
