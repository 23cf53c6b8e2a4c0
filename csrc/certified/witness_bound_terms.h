/* What both bounds ask of a witness. If it is honest, r = V error + H bias + noise, for V = U T. */
#ifndef PSE_WITNESS_BOUND_TERMS_H
#define PSE_WITNESS_BOUND_TERMS_H

#include "certified/witness.h"

/* The most that rounding changes a sum of products here, as a share of the sum of their sizes. */
PSE_INLINE pse_real pse_bound_rounding(const pse_plant_state *p)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    return (pse_real)(plant->n + plant->channels + 4) * PSE_EPSILON;
}

/* The most that the length of witness i's noise is, with what restarts have left of it. */
PSE_LOCAL pse_real pse_bound_noise(const pse_witness_state *w, int i)
{
    const pse_real noise = pse_sqrt(PSE_TABLES(witness, w)->limit[i]);
    return w->restarted[i] ? noise / (1 - PSE_FADE) : noise;
}

/* Column k of witness i is r, or else the response to a bias that is at most this. */
PSE_INLINE pse_real pse_bound_bias(const pse_witness_state *w, pse_witness_shape s, int k)
{
    return k > 0 ? pse_witness_bias(w, s, k) : 1;
}

/* The most that |r - H bias| is. */
PSE_LOCAL pse_real pse_bound_distance(const pse_witness_state *w, const pse_plant_state *p, int i)
{
    const pse_witness_shape s = pse_witness_shape_of(w, p, i);
    pse_real distance = 0;
    for (int k = 0; k < s.columns; k++) {
        const pse_real *column = w->r + PSE_TABLES(witness, w)->r_at[i] + k * s.rank;
        distance += pse_sqrt(pse_dot(column, column, s.rank)) * pse_bound_bias(w, s, k);
    }
    return distance;
}

/* The sum of |a| sizes. A size without a bound does no harm where a is zero. */
PSE_LOCAL pse_real pse_bound_weigh(const pse_real *a, const pse_real *sizes, int count)
{
    pse_real sum = 0;
    for (int k = 0; k < count; k++) {
        if (a[k] != 0) {
            sum += sizes[k] < PSE_MAX ? pse_abs(a[k]) * sizes[k] : PSE_MAX;
        }
    }
    return pse_min(sum, PSE_MAX);
}

/* image = row X, for X of rows x n. */
PSE_LOCAL void pse_bound_map(pse_real *image, const pse_real *row, const pse_real *X, int rows,
                             int n)
{
    pse_fill(image, 0, n);
    pse_accumulate(image, 1, row, 1, X, n, rows, n);
}

#endif
