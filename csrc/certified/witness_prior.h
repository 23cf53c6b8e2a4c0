/* The witnesses' start from a covariance that is known only at run time. */
#ifndef PSE_WITNESS_PRIOR_H
#define PSE_WITNESS_PRIOR_H

#include "certified/witness.h"

/* Gives witness i, just initialised, the information about its T x in a prior of covariance U0'U0.
 * work: 2 n^2 + 2 n. */
PSE_OPTIONAL void pse_witness_start(pse_witness_state *w, const pse_plant_state *p, int i,
                                    const pse_real *U0, const pse_real *scale, pse_real *work)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const int n = PSE_TABLES(plant, p)->n, rank = t->rank[i];
    pse_real *root = work, *rows = root + n * n, *noise = rows + n * n, *row = noise + n;
    pse_fill(root, 0, rank * rank);
    for (int k = 0; k < 2 * n; k++) {
        for (int j = 0; j < n; j++) {
            noise[j] = k < n ? U0[k * n + j] : j == k - n ? PSE_PRIOR_FLOOR * scale[j] : 0;
        }
        for (int j = 0; j < rank; j++) {
            row[j] = t->mixed ? pse_dot(pse_witness_T(w, n, i, j), noise, n)
                              : noise[t->states[t->states_at[i] + j]];
        }
        pse_absorb(root, row, rank, rank);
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
