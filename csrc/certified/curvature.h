/* What making a nonlinear model linear leaves out, and what the certificate pays for it.
 *
 * The remainder of a step is of second order in the estimate's error. It is probed at this step's
 * correction, and at the error that goes with one deviation of each state. It enters a witness as
 * noise does, and the witness's updates are orthogonal, so the sum of its squares limits what it
 * adds to r. The recent part of that sum is the witness's `bend`, which the bound is charged with.
 */
#ifndef PSE_CURVATURE_H
#define PSE_CURVATURE_H

#include "certified/witness.h"
#include "core/kalman_filter.h"

/* Why a witness is `bent`: this step's transition, or the last sample that it has taken. */
enum { PSE_BENT_BY_PLANT = 1, PSE_BENT_BY_SENSOR = 2 };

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

/* Writes sensor i's slopes at a point, with the parameters in `row`. They are followed by room for
 * its outputs. */
PSE_LOCAL void pse_curvature_slopes(pse_plant_state *p, int i, const pse_real *row,
                                    const pse_real *point, pse_real *slopes)
{
    const pse_sensing_tables *t = pse_plant_sensing(p);
    const int count = pse_plant_outputs(p, i) * PSE_TABLES(plant, p)->n;
    pse_fill(slopes, 0, count);
    pse_program_run(&p->programs, PSE_READOUTS + i, point, p->sensing.u,
                    row + (t->parameters ? t->parameters[i] : 0), slopes + count, slopes);
}

/* The squared remainder of sensor i's readings at a point d from the prediction. It comes from the
 * change in their slopes: that in the readings would be lost in rounding. work: outputs (n + 1). */
PSE_LOCAL pse_real pse_curvature_of_sensor(pse_plant_state *p, int i, const pse_real *row,
                                           const pse_real *point, const pse_real *d, pse_real *work)
{
    const int n = PSE_TABLES(plant, p)->n;
    pse_real square = 0;
    pse_curvature_slopes(p, i, row, point, work);
    for (int k = 0; k < pse_plant_outputs(p, i); k++) {
        const int c = pse_plant_first(p, i) + k;
        pse_axpy(work + k * n, -1, pse_plant_C(p, c), n);
        const pse_real rest = pse_dot(work + k * n, d, n) / (2 * pse_plant_sigma(p, c));
        square += p->seen[c] == PSE_SEEN ? rest * rest : 0;
    }
    return square;
}

/* The greater of a square so far and a new one, which may not be finite. */
PSE_INLINE pse_real pse_curvature_worse(pse_real so_far, pse_real square)
{
    return pse_max(so_far, pse_min(square, PSE_STATE_LIMIT));
}

/* Returns the plant's squared remainder about the prediction x, and writes each sensor's. dx is the
 * correction and P its covariance. work: 7 n + 2 n^2 + outputs (n + 1). */
PSE_LOCAL pse_real pse_curvature_probe(const pse_witness_state *w, pse_plant_state *p,
                                       const pse_real *row, const pse_real *x, const pse_real *dx,
                                       const pse_real *P, pse_real *sensors, pse_real *work)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    const pse_motion_tables *motion = PSE_TABLES(motion, &p->motion);
    const int n = t->n, flows = t->flows && pse_plant_moves(p);
    pse_real *d = work, *point = d + n, *centre = point + n, *weights = centre + n, plant = 0;
    work = weights + n;
    if (flows) {
        const pse_real count = t->stamped ? pse_plant_count(p->ticks) : 1;
        for (int j = 0; j < n; j++) {
            const pse_real floor = PSE_TABLES(witness, w)->floor[j];
            const pse_real noise = pse_filter_state_variance(pse_plant_noise(p), j, n);
            weights[j] = (motion->most > 0 ? count * motion->seconds : 1) /
                         (w->motion * pse_sqrt(noise + floor * floor));
        }
        pse_curvature_change(p, x, dx, 0, centre, work);
    }
    pse_fill(sensors, 0, t->sensors);
    for (int k = 0; k <= n; k++) {
        const pse_real times = k < n ? PSE_KURTOSIS : 1;
        pse_copy(d, k < n ? P + k * n : dx, n);
        pse_scale(d, k < n ? 1 / pse_sqrt(P[k * n + k] + PSE_TINY) : 1, n);
        pse_copy(point, x, n);
        pse_axpy(point, 1, d, n);
        if (flows) {
            plant = pse_curvature_worse(
                plant, times * pse_curvature_of_plant(p, x, d, centre, weights, work));
        }
        for (int i = 0; t->curved && i < t->sensors; i++) {
            if (pse_plant_reported(p, i) & PSE_SEEN) {
                const pse_real square = pse_curvature_of_sensor(p, i, row, point, d, work);
                sensors[i] =
                    pse_curvature_worse(sensors[i], times * square / (w->noise * w->noise));
            }
        }
    }
    return plant;
}

/* Keeps the extras of each sound sample, among which are its parameters. */
PSE_INLINE void pse_curvature_remember(pse_witness_state *w, const pse_plant_state *p,
                                       const pse_real *row)
{
    const pse_sensing_tables *t = pse_plant_sensing(p);
    for (int i = 0; PSE_TABLES(plant, p)->curved && i < PSE_TABLES(plant, p)->sensors; i++) {
        if (pse_plant_reported(p, i) == PSE_SEEN) {
            w->placed[i] = 1;
            if (t->parameters) {
                pse_copy(w->row + t->first[i], row + t->first[i], pse_sensing_extras(t, i));
            }
        }
    }
}

/* Adds this step's remainders to each witness's bend, and fades one whose bend grows too large.
 * work: sensors more than for the probe. */
PSE_INLINE void pse_curvature_watch(pse_witness_state *w, pse_plant_state *p, const pse_real *row,
                                    const pse_real *x, const pse_real *dx, const pse_real *P,
                                    pse_real *work)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const int m = PSE_TABLES(plant, p)->sensors;
    if (!pse_plant_is_nonlinear(p)) {
        return;
    }
    pse_real *own = work, shared = pse_curvature_probe(w, p, row, x, dx, P, own, work + m);
    pse_curvature_remember(w, p, row);
    for (int k = 0; k < t->aids; k++) {
        shared += own[t->aid[k]];
        own[t->aid[k]] = 0;
    }
    for (int i = 0; i < m; i++) {
        const int sample =
            pse_plant_reported(p, i) ? own[i] > PSE_BENT : w->bent[i] & PSE_BENT_BY_SENSOR;
        const pse_real most = PSE_BEND_SHARE * t->limit[i];
        w->bent[i] = (uint8_t)((shared > PSE_BENT ? PSE_BENT_BY_PLANT : 0) |
                               (sample ? PSE_BENT_BY_SENSOR : 0));
        w->bend[i] -= pse_plant_reported(p, i) ? w->bend[i] / PSE_BEND_MEMORY : 0;
        w->bend[i] += shared + own[i];
        if (w->bent[i] && w->bend[i] > most) {
            const uint8_t skipped = w->skipped[i];
            pse_witness_fade(w, p, i, pse_sqrt(most / w->bend[i]));
            w->skipped[i] = skipped;
        }
    }
}

#endif
