/* Liars can take the error as far as the bound, which is far beyond the filter's covariance. Out
 * there a sensor's level sets have curved away from their tangents, so the bound of the linearised
 * model is widened by what it takes to reach them. */
#ifndef PSE_BOUND_CURVED_H
#define PSE_BOUND_CURVED_H

#include "certified/curvature.h"

/* Raises `more` to the least move, in units of the `sizes`, that changes a reading with these
 * slopes by `rest`. */
PSE_LOCAL void pse_bound_reach(const pse_real *slopes, const pse_real *sizes, pse_real rest,
                               pse_real *more, int n)
{
    pse_real largest = 0, squares = 0;
    for (int j = 0; j < n; j++) {
        largest = pse_max(pse_abs(slopes[j]) * sizes[j], largest);
    }
    for (int j = 0; largest > 0 && j < n; j++) {
        squares += slopes[j] * sizes[j] / largest * (slopes[j] * sizes[j] / largest);
    }
    for (int j = 0; largest > 0 && j < n; j++) {
        const pse_real share = pse_abs(slopes[j]) * sizes[j] / largest / squares;
        if (share > 0 && !(rest <= 0)) {
            more[j] = pse_max(more[j], pse_min(rest / largest * share * sizes[j], PSE_MAX));
        }
    }
}

/* Widens a bound about x. Each sensor is probed at the bound of one state at a time, with the
 * parameters that it last sent. work: 3 n + outputs (2 n + 3). */
PSE_LOCAL void pse_bound_curve(const pse_witness_state *w, pse_plant_state *p, const pse_real *x,
                               pse_real *bound, pse_real *work)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    const int n = t->n;
    pse_real *sizes = work, *more = sizes + n, *point = more + n, *rest = point + n;
    pse_real *slopes = rest + t->outputs, *further = slopes + t->outputs * (n + 1);
    for (int j = 0; j < n; j++) {
        sizes[j] = pse_min(bound[j], PSE_SPREAD_LIMIT);
        more[j] = 0;
    }
    for (int i = 0; t->curved && i < t->sensors; i++) {
        if (!w->placed[i]) {
            continue;
        }
        pse_curvature_slopes(p, i, w->row, x, slopes);
        pse_fill(rest, 0, t->outputs);
        for (int j = 0; j < n; j++) {
            pse_copy(point, x, n);
            point[j] += sizes[j];
            pse_curvature_slopes(p, i, w->row, point, further);
            for (int k = 0; k < pse_plant_outputs(p, i); k++) {
                rest[k] += pse_abs(further[k * n + j] - slopes[k * n + j]) * sizes[j] / 2;
            }
        }
        for (int k = 0; k < pse_plant_outputs(p, i); k++) {
            pse_bound_reach(slopes + k * n, sizes, rest[k], more, n);
        }
    }
    for (int j = 0; j < n; j++) {
        bound[j] = more[j] < PSE_SPREAD_LIMIT ? bound[j] + more[j] : PSE_MAX;
    }
}

#endif
