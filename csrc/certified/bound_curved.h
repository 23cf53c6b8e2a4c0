/* Liars can take the error as far as the bound, which is far beyond the filter's covariance. Out
 * there a sensor's level sets have curved away from their tangents, so the bound of the linearised
 * model is widened by what it takes to reach them. */
#ifndef PSE_BOUND_CURVED_H
#define PSE_BOUND_CURVED_H

#include "certified/curvature.h"

/* Raises `more` to the shortest move, with each state in its `unit`, that changes a reading with
 * these slopes by `rest`. */
PSE_LOCAL void pse_bound_reach(const pse_real *slopes, const pse_real *unit, pse_real rest,
                               pse_real *more, int n)
{
    pse_real squares = 0;
    for (int j = 0; j < n; j++) {
        squares += slopes[j] * unit[j] * (slopes[j] * unit[j]);
    }
    for (int j = 0; squares > 0 && j < n; j++) {
        const pse_real share = pse_abs(slopes[j]) * unit[j] / squares * unit[j];
        if (share > 0 && !(rest <= 0)) {
            more[j] = pse_max(more[j], pse_min(rest * share, PSE_MAX));
        }
    }
}

/* Widens a bound about x. Each sensor is probed at the bound of one state at a time, with the
 * parameters that it last sent. work: 2 n + outputs (2 n + 3). */
PSE_LOCAL void pse_bound_curve(const pse_witness_state *w, pse_plant_state *p, const pse_real *x,
                               pse_real *bound, pse_real *work)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    const pse_real *unit = PSE_TABLES(witness, w)->floor;
    const int n = t->n;
    pse_real *more = work, *point = more + n, *rest = point + n;
    pse_real *slopes = rest + t->outputs, *further = slopes + t->outputs * (n + 1);
    pse_fill(more, 0, n);
    for (int i = 0; t->curved && i < t->sensors; i++) {
        if (!w->placed[i]) {
            continue;
        }
        pse_curvature_slopes(p, i, w->row, x, slopes);
        pse_fill(rest, 0, t->outputs);
        for (int j = 0; j < n; j++) {
            const pse_real size = pse_min(bound[j], PSE_SPREAD_LIMIT);
            pse_copy(point, x, n);
            point[j] += size;
            pse_curvature_slopes(p, i, w->row, point, further);
            for (int k = 0; k < pse_plant_outputs(p, i); k++) {
                rest[k] += pse_abs(further[k * n + j] - slopes[k * n + j]) * size / 2;
            }
        }
        for (int k = 0; k < pse_plant_outputs(p, i); k++) {
            pse_bound_reach(slopes + k * n, unit, rest[k], more, n);
        }
    }
    for (int j = 0; j < n; j++) {
        bound[j] = more[j] < PSE_SPREAD_LIMIT ? bound[j] + more[j] : PSE_MAX;
    }
}

#endif
