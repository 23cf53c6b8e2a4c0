/* The witnesses hold their knowledge relative to the estimate, so its rounding errors reach them.
 * Small ones are added to the bound. Large ones make the witnesses forget until they are small. */
#ifndef PSE_ROUNDING_H
#define PSE_ROUNDING_H

#include "certified/agreement.h"

/* How far rounding x, and a move of it by dx unless that is null, can shift witness i's r.
 * work: n (n + 1). */
PSE_RARE pse_real pse_rounding_shift(pse_witness_state *w, const pse_plant_state *p, int i,
                                     const pse_real *x, const pse_real *dx, pse_real *work)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const int n = PSE_TABLES(plant, p)->n;
    pse_real shift = 0;
    pse_agreement_rows(w, p, i, w->r + t->r_at[i], 1, work);
    for (int j = 0; j < n; j++) {
        pse_real square = 0;
        for (int k = 0; k < t->rank[i]; k++) {
            square += work[k * (n + 1) + j] * work[k * (n + 1) + j];
        }
        shift += PSE_EPSILON * pse_sqrt(square) * (pse_abs(x[j]) + (dx ? pse_abs(dx[j]) : 0));
    }
    return shift;
}

/* Fades each witness until that shift is negligible. It keeps what it believes, whoever has moved
 * the estimate, and is only less sure of it. */
PSE_RARE void pse_rounding_blur(pse_witness_state *w, const pse_plant_state *p, const pse_real *x,
                                const pse_real *dx, pse_real *work)
{
    for (int i = 0; i < PSE_TABLES(plant, p)->sensors; i++) {
        const pse_real share = PSE_NEGLIGIBLE / pse_rounding_shift(w, p, i, x, dx, work);
        if (!(share >= 1)) {
            pse_witness_fade(w, p, i, pse_max(share, PSE_FORGOTTEN));
        }
    }
}

#endif
