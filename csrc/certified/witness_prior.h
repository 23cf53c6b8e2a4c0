/* The witnesses' start from a covariance that is known only at run time. */
#ifndef PSE_WITNESS_PRIOR_H
#define PSE_WITNESS_PRIOR_H

#include "certified/witness.h"

/* Whether a prior with the factor U0 couples any two axes. */
PSE_LOCAL int pse_witness_is_coupled(const pse_plant_state *p, const pse_real *U0)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    int coupled = 0;
    for (int k = 0; pse_axes_several(p) && k < plant->n; k++) {
        int reached = 0;
        for (int axis = 0; axis < plant->axes; axis++) {
            int any = 0;
            for (int j = 0; j < plant->span; j++) {
                any |= pse_axis_entry(p, axis, U0 + k * plant->n, j) != 0;
            }
            reached += any;
        }
        coupled |= reached > 1;
    }
    return coupled;
}

/* Gives witness i, just initialised, the information about its T x in a prior of covariance U0'U0.
 * It keeps the axes apart. Their own covariances, times their number, cover any between them.
 * work: 2 n^2 + 2 n. */
PSE_APART void pse_witness_start(pse_witness_state *w, const pse_plant_state *p, int i,
                                 const pse_real *U0, const pse_real *scale, pse_real *work)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const int n = PSE_TABLES(plant, p)->n, rank = t->rank[i];
    pse_real *root = work, *rows = root + n * n, *noise = rows + n * n, *row = noise + n;
    const int axes = PSE_TABLES(plant, p)->axes;
    const pse_real widening = pse_witness_is_coupled(p, U0) ? pse_sqrt((pse_real)axes) : 1;
    pse_fill(root, 0, rank * rank);
    for (int k = 0; k < 2 * n; k++) {
        for (int j = 0; j < n; j++) {
            noise[j] = k < n        ? widening * U0[k * n + j]
                       : j == k - n ? PSE_PRIOR_FLOOR * scale[j]
                                    : 0;
        }
        for (int axis = 0; axis < axes; axis++) {
            const pse_witness_part part = pse_witness_part_of(w, p, i, axis);
            pse_fill(row, 0, rank);
            for (int j = part.from; j < part.from + part.count; j++) {
                row[j] = t->mixed ? pse_dot(pse_witness_T(w, n, i, j), noise, n)
                                  : noise[t->states[t->states_at[i] + j]];
            }
            pse_absorb(root, row, rank, rank);
        }
    }
    pse_identity(rows, rank);
    pse_whiten(root, rows, rank, rank);
    pse_fill(root, 0, rank * rank);
    for (int j = 0; j < rank; j++) {
        pse_absorb(root, rows + j * rank, rank, rank);
    }
    pse_real *U = w->U + t->U_at[i];
    for (int j = 0; j < rank; j++) {
        pse_copy(U, root + j * rank + j, rank - j);
        U += rank - j;
    }
    pse_witness_exchange(w, i, 1);
}

#endif
