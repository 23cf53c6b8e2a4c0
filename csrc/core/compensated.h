/* A state that float32 holds in two parts: x, and the `low` part that was rounded off it.
 *
 * Far from the origin, a step's change is a few units in the last place of x. Plain sums would
 * round it the same way step after step, and the estimate would drift. float64 has no need of this.
 */
#ifndef PSE_COMPENSATED_H
#define PSE_COMPENSATED_H

#include "core/plant.h"

/* Adds `change` by Kahan's summation. */
PSE_INLINE void pse_compensated_add(pse_real *x, pse_real *low, pse_real change)
{
#if PSE_FLOAT32
    const pse_real whole = change + *low, sum = *x + whole;
    *low = whole - (sum - *x);
    *x = sum;
#else
    (void)low;
    *x += change;
#endif
}

/* As pse_plant_advance, by adding the increment, or (A - I) x + B u. work: n. */
PSE_INLINE void pse_compensated_advance(const pse_plant_state *p, pse_real *restrict x,
                                        pse_real *restrict low, pse_real *work)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    const int n = t->n, d = t->inputs;
    if (!PSE_FLOAT32) {
        pse_plant_advance(p, x, work);
        return;
    }
    if (t->flows) {
        for (int i = 0; i < n; i++) {
            pse_compensated_add(x + i, low + i, pse_plant_increment(p)[i]);
        }
        return;
    }
    PSE_SCRATCH(before, work);
    PSE_FOLD
    for (int i = 0; i < n; i++) {
        before[i] = x[i];
    }
    PSE_FOLD
    for (int i = 0; i < n; i++) {
        const pse_real *row = pse_plant_A(p) + i * n;
        pse_real change = PSE_KNOWN(row[i] == 1) ? PSE_R(-0.0) : (row[i] - 1) * before[i];
        change += pse_dot_folded(row, before, i);
        change += pse_dot_folded(row + i + 1, before + i + 1, n - i - 1);
        if (d > 0) {
            change += pse_dot_folded(pse_plant_B(p) + i * d, p->u, d);
        }
        pse_compensated_add(x + i, low + i, change);
    }
}

#endif
