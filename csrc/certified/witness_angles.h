/* Angles are unwrapped beside the estimate, which liars can move. So that they cannot reach an
 * honest witness that way, it keeps its past only if it would have unwrapped its reading alike. */
#ifndef PSE_WITNESS_ANGLES_H
#define PSE_WITNESS_ANGLES_H

#include "certified/witness.h"
#include "core/angles.h"

/* Before witness i's step: its own prediction of channel c, less the estimate's. work: 2 n. */
PSE_LOCAL pse_real pse_witness_lead(pse_witness_state *w, const pse_plant_state *p, int i, int c,
                                    pse_real *work)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const int n = PSE_TABLES(plant, p)->n, rank = t->rank[i];
    pse_real *h = work, *v = h + n, lead = 0;
    pse_multiply(h, pse_plant_C(p, c), pse_plant_A(p), 1, n, n);
    if (t->framed) {
        pse_multiply(v, h, w->F, 1, n, n);
    }
    for (int j = 0; !t->framed && j < rank; j++) {
        v[j] = h[t->states[t->states_at[i] + j]];
    }
    /* v inverse(U) r, for the packed triangle U. */
    pse_witness_exchange(w, i, 0);
    const pse_real *row = w->U + t->U_at[i];
    for (int j = 0; j < rank; j++) {
        const pse_real weight = row[0] != 0 ? v[j] / row[0] : 0;
        pse_axpy(v + j, -weight, row, rank - j);
        lead += weight * w->r[t->r_at[i] + j];
        row += rank - j;
    }
    return lead;
}

/* Whether witness i expected an angle of this sensor over half a turn from where it was unwrapped
 * beside the prediction x. work: 2 n. */
PSE_INLINE int pse_witness_parts(pse_witness_state *w, const pse_plant_state *p, int i, int sensor,
                                 const pse_real *x, pse_real *work)
{
    const pse_real *wrap = pse_plant_sensing(p)->wrap;
    int parted = 0;
    for (int c = pse_plant_first(p, sensor); c < pse_plant_first(p, sensor + 1); c++) {
        if (wrap[c] > 0 && p->seen[c] == PSE_SEEN) {
            const pse_real lead = pse_witness_lead(w, p, i, c, work) / wrap[c];
            parted |= 2 * pse_abs(pse_angle_ahead(p, c, x) - lead) > 1;
        }
    }
    return parted;
}

/* Unwraps the readings beside the prediction x, and restarts each witness that would have unwrapped
 * its own, or an aid's, otherwise. work: 2 n. */
PSE_INLINE void pse_witness_unwrap(pse_witness_state *w, pse_plant_state *p, const pse_real *x,
                                   pse_real *work)
{
    const pse_sensing_tables *t = pse_plant_sensing(p);
    pse_plant_unwrap(p, x);
    for (int i = 0; t->wrap && !pse_plant_is_first(p) && i < PSE_TABLES(plant, p)->sensors; i++) {
        int parted = pse_witness_parts(w, p, i, i, x, work);
        for (int k = 0; k < PSE_TABLES(witness, w)->aids; k++) {
            parted |= pse_witness_parts(w, p, i, PSE_TABLES(witness, w)->aid[k], x, work);
        }
        if (parted) {
            pse_witness_restart(w, p, i, PSE_PARTED);
        }
    }
}

#endif
