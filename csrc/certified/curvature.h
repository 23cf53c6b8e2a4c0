/* What making a nonlinear model linear leaves out, and what the bound pays for it.
 *
 * The remainder of a step is of second order in the error. It is probed at the step's correction,
 * and at the error that goes with one deviation of each state. It enters a filter as noise does, so
 * the root of the sum of its squares, in deviations of that noise, limits how many deviations it
 * moves the estimate. The recent part of that sum is the `bend`. */
#ifndef PSE_CURVATURE_H
#define PSE_CURVATURE_H

#include "certified/levels.h"

/* For a Gaussian error, the mean square of a remainder is this many times that at one deviation. */
#define PSE_KURTOSIS 3

typedef struct {
    int row_size; /* of a step's row, if any sensor has parameters */
} pse_curvature_tables;

typedef struct {
    PSE_HAS_TABLES(curvature)
    pse_real bend;
    int32_t astray;                               /* steps until a gross remainder is forgotten */
    int32_t looked;                               /* see folds.h */
    PSE_ARRAY(pse_real, row, row_size);           /* the parameters that each sensor last sent */
    PSE_ARRAY(uint8_t, placed, curved * sensors); /* it has sent some */
} pse_curvature_state;

PSE_INLINE void pse_curvature_init(pse_curvature_state *s, const pse_plant_state *p)
{
    s->bend = 0;
    s->astray = s->looked = 0;
    for (int i = 0; PSE_TABLES(plant, p)->curved && i < PSE_TABLES(plant, p)->sensors; i++) {
        s->placed[i] = 0;
    }
}

/* The plant's change at x plus `times` d: a rate, or else the increment. work: n + 2 n^2. */
PSE_LOCAL void pse_curvature_change(pse_plant_state *p, const pse_real *x, const pse_real *d,
                                    pse_real times, pse_real *change, pse_real *work)
{
    const int n = PSE_TABLES(plant, p)->n, continuous = PSE_TABLES(motion, &p->motion)->most > 0;
    const pse_real one = 1;
    pse_copy(work, x, n);
    pse_axpy(work, times, d, n);
    pse_fill(change, 0, n);
    pse_program_run(&p->programs, continuous ? PSE_RATE : PSE_TRANSITION, work, p->u, &one, change,
                    work + n);
}

/* The squared remainder of the transition for an error d, from a second difference. `centre` is the
 * change at x, and `weights` turn a change into deviations. work: 3 n + 2 n^2. */
PSE_LOCAL pse_real pse_curvature_of_plant(pse_plant_state *p, const pse_real *x, const pse_real *d,
                                          const pse_real *centre, const pse_real *weights,
                                          pse_real *work)
{
    const int n = PSE_TABLES(plant, p)->n;
    pse_real *ahead = work, *behind = ahead + n, square = 0;
    pse_curvature_change(p, x, d, 1, ahead, behind + n);
    pse_curvature_change(p, x, d, -1, behind, behind + n);
    for (int j = 0; j < n; j++) {
        const pse_real rounding = 4 * PSE_EPSILON * (pse_abs(ahead[j]) + pse_abs(behind[j]));
        const pse_real rest = pse_abs((ahead[j] + behind[j]) / 2 - centre[j]) - rounding;
        square += rest <= 0 ? 0 : rest * weights[j] * rest * weights[j];
    }
    return square;
}

/* Writes sensor i's slopes at x plus `times` d, with the parameters that it last sent. They are
 * followed by room for its outputs, and for n more. */
PSE_LOCAL void pse_curvature_slopes(const pse_curvature_state *s, pse_plant_state *p, int i,
                                    const pse_real *x, const pse_real *d, pse_real times,
                                    pse_real *slopes)
{
    const pse_sensing_tables *t = pse_plant_sensing(p);
    const int n = PSE_TABLES(plant, p)->n, count = pse_plant_outputs(p, i) * n;
    pse_real *point = slopes + PSE_TABLES(plant, p)->outputs * (n + 1);
    pse_copy(point, x, n);
    pse_axpy(point, times, d, n);
    pse_fill(slopes, 0, count);
    pse_program_run(&p->programs, PSE_READOUTS + i, point, p->sensing.u,
                    s->row + (t->parameters ? t->parameters[i] : 0), slopes + count, slopes);
}

/* Writes the remainder of each of sensor i's readings for an error of -d about x. It comes from the
 * change in their slopes: that in the readings would be lost in rounding. The slopes at x are left
 * in `work`: outputs (2 n + 1) + n. */
PSE_LOCAL void pse_curvature_of_sensor(const pse_curvature_state *s, pse_plant_state *p, int i,
                                       const pse_real *x, const pse_real *d, pse_real *rest,
                                       pse_real *work)
{
    const int n = PSE_TABLES(plant, p)->n;
    pse_real *further = work + PSE_TABLES(plant, p)->outputs * n;
    pse_curvature_slopes(s, p, i, x, d, 0, work);
    pse_curvature_slopes(s, p, i, x, d, -1, further);
    for (int k = 0; k < pse_plant_outputs(p, i); k++) {
        pse_axpy(further + k * n, -1, work + k * n, n);
        rest[k] = pse_dot(further + k * n, d, n) / 2;
    }
}

/* The greatest squared remainder of any reading that lane a has used, for an error of -d.
 * work: outputs (2 n + 2) + n. */
PSE_LOCAL pse_real pse_curvature_of_readings(const pse_curvature_state *s, pse_plant_state *p,
                                             const pse_lane_state *a, const pse_real *d,
                                             pse_real *work)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    pse_real worst = 0;
    for (int i = 0; t->curved && i < t->sensors; i++) {
        if (pse_lane_hears(a, i) && pse_plant_reported(p, i) == PSE_SEEN && s->placed[i]) {
            pse_curvature_of_sensor(s, p, i, a->x, d, work, work + t->outputs);
            for (int k = 0; k < pse_plant_outputs(p, i); k++) {
                const int c = pse_plant_channel(p, i, k);
                const pse_real rest = work[k] / pse_plant_sigma(p, c);
                worst = a->track[c].outcome == PSE_USED
                            ? pse_max(pse_min(rest * rest, PSE_BEYOND), worst)
                            : worst;
            }
        }
    }
    return worst;
}

/* Keeps the parameters of each sample that lane a could read. */
PSE_INLINE void pse_curvature_remember(pse_curvature_state *s, const pse_plant_state *p,
                                       const pse_lane_state *a, const pse_real *row)
{
    const pse_sensing_tables *t = pse_plant_sensing(p);
    for (int i = 0; PSE_TABLES(plant, p)->curved && i < PSE_TABLES(plant, p)->sensors; i++) {
        int used = 0;
        for (int k = 0; k < pse_plant_outputs(p, i); k++) {
            used |= a->track[pse_plant_channel(p, i, k)].outcome == PSE_USED;
        }
        s->placed[i] |= (uint8_t)used;
        if (used && t->parameters) {
            pse_copy(s->row + t->first[i], row + t->first[i], pse_sensing_extras(t, i));
        }
    }
}

/* Adds this step's remainders in the best lane to the bend. P is that lane's covariance. Returns
 * whether they outweigh the noise. work: 3 n, and the most of 3 n + 2 n^2 and outputs (2 n + 2) +
 * n. */
PSE_APART int pse_curvature_watch(pse_curvature_state *s, pse_plant_state *p,
                                  const pse_lane_state *a, const pse_real *row, const pse_real *P,
                                  const pse_levels_state *levels, pse_real *work)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    const pse_motion_tables *motion = PSE_TABLES(motion, &p->motion);
    const int n = t->n, flows = t->flows && pse_plant_moves(p);
    pse_real *d = work, *centre = d + n, *weights = centre + n, worst = 0;
    const pse_real on_Q = pse_levels_on_Q(levels, 0);
    int any = 0;
    work = weights + n;
    pse_curvature_remember(s, p, a, row);
    for (int j = 0; flows && j < n; j++) {
        const pse_real floor = PSE_TABLES(lane, a)->floor[j];
        const pse_real count = t->stamped ? pse_plant_count(p->ticks) : 1;
        weights[j] = (motion->most > 0 ? count * motion->seconds : 1) /
                     pse_sqrt(on_Q * (a->diffusion[j] + floor * floor));
    }
    if (flows) {
        pse_curvature_change(p, a->x, a->correction, 0, centre, work);
    }
    for (int k = 0; k <= n; k++) {
        pse_copy(d, k < n ? P + k * n : a->correction, n);
        pse_scale(d, k < n ? 1 / pse_sqrt(pse_max(P[k * n + k], 0) + PSE_TINY) : 1, n);
        const pse_real of_plant =
            flows ? pse_curvature_of_plant(p, a->x, d, centre, weights, work) : 0;
        const pse_real square = pse_min(of_plant, PSE_BEYOND) +
                                pse_curvature_of_readings(s, p, a, d, work) / levels->noise;
        worst = pse_max((k < n ? PSE_KURTOSIS : 1) * square, worst);
    }
    for (int i = 0; i < t->sensors; i++) {
        any |= pse_plant_reported(p, i);
    }
    s->bend = pse_min(s->bend - (any ? s->bend / PSE_NOISE_MEMORY : 0) + worst, PSE_BEYOND);
    /* A gross remainder may have left the lanes at a wrong solution, of which outliers are a sign.
     */
    s->astray -= any && s->astray > levels->wary;
    s->astray = worst > PSE_TABLES(lane, a)->gate ? PSE_LONG_MEMORY : s->astray;
    return worst > 1 || s->astray > 0;
}

/* Notes that a sensor is blamed, and that a lane on which the bound rests has been disproved. While
 * recent remainders are beyond the ordinary, they may be the cause, and that lane may have been the
 * one that hears no liar. */
PSE_INLINE void pse_curvature_note_loss(pse_curvature_state *s)
{
    s->astray = s->bend > PSE_ORDINARY ? PSE_LONG_MEMORY : s->astray;
}

/* Writes how far the readings' remainders for an error of -d would move lane a, if they lasted.
 * work: outputs (2 n + 2) + n. */
PSE_APART void pse_curvature_effect(const pse_curvature_state *s, pse_plant_state *p,
                                    const pse_lane_state *a, const pse_real *d, pse_real *moved,
                                    pse_real *work)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    const int responses = PSE_TABLES(lane, a)->responses;
    pse_fill(moved, 0, t->n);
    for (int i = 0; i < t->sensors; i++) {
        if (!s->placed[i]) {
            continue;
        }
        pse_curvature_of_sensor(s, p, i, a->x, d, work, work + t->outputs);
        for (int k = 0; k < pse_plant_outputs(p, i); k++) {
            for (int j = 0; j < t->n; j++) {
                const pse_real response = a->response[j * responses + pse_plant_channel(p, i, k)];
                moved[j] += response != 0 ? response * work[k] : 0;
            }
        }
    }
}

/* Widens a bound about lane a's estimate. Out at the bound, the sensors' level sets have curved
 * away from their tangents, so it grows by the effect of that. work: 4 n + outputs (2 n + 2). */
PSE_APART void pse_curvature_widen(const pse_curvature_state *s, pse_plant_state *p,
                                   const pse_lane_state *a, pse_real *bound, pse_real *work)
{
    const int n = PSE_TABLES(plant, p)->n;
    pse_real *more = work, *d = more + n, *moved = d + n;
    pse_fill(more, 0, n);
    for (int k = 0; k < n; k++) {
        pse_fill(d, 0, n);
        d[k] = -pse_min(bound[k], PSE_SPREAD_LIMIT);
        pse_curvature_effect(s, p, a, d, moved, moved + n);
        for (int j = 0; j < n; j++) {
            more[j] += pse_abs(moved[j]);
        }
    }
    for (int j = 0; j < n; j++) {
        bound[j] = more[j] < PSE_SPREAD_LIMIT ? pse_min(bound[j] + more[j], PSE_MAX) : PSE_MAX;
    }
}

#endif
