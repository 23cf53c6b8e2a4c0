/* States and readings that repeat after a period. A method unwraps the readings once it has its
 * prediction, and wraps its estimate at the end. In between, the model is an ordinary one. */
#ifndef PSE_ANGLES_H
#define PSE_ANGLES_H

#include "core/plant.h"

/* How far channel c's reading is from the prediction x, in turns. */
PSE_INLINE pse_real pse_angle_ahead(const pse_plant_state *p, int c, const pse_real *x)
{
    return (p->y[c] - pse_plant_predicted(p, c, x)) / pse_plant_sensing(p)->wrap[c];
}

/* The side of the prediction, 1 or -1, for a reading of channel c that is over a quarter of a turn
 * from it. All such readings of one angle take the side of the nearest among them. Otherwise, from
 * a start that is half a turn out, noise would part them by a whole turn. */
PSE_APART pse_real pse_angle_side(const pse_plant_state *p, int c, const pse_real *x)
{
    const int32_t angle = pse_plant_sensing(p)->angle[c];
    pse_real nearest = 1;
    for (int d = 0; d < PSE_TABLES(plant, p)->channels; d++) {
        const int32_t other = pse_plant_sensing(p)->angle[d];
        if (p->seen[d] == PSE_SEEN && (other == angle || other == -angle)) {
            pse_real ahead = pse_angle_ahead(p, d, x);
            ahead -= pse_nearest_whole(ahead);
            if (4 * pse_abs(ahead) > 1 && pse_abs(ahead) < pse_abs(nearest)) {
                nearest = other == angle ? ahead : -ahead;
            }
        }
    }
    return nearest < 0 ? -1 : 1;
}

/* Moves each reading of an angle by whole turns, to lie beside the prediction x. */
PSE_INLINE void pse_plant_unwrap(pse_plant_state *p, const pse_real *x)
{
    const pse_sensing_tables *t = pse_plant_sensing(p);
    for (int c = 0; t->wrap && c < PSE_TABLES(plant, p)->channels; c++) {
        if (t->wrap[c] > 0 && p->seen[c] == PSE_SEEN) {
            const pse_real ahead = pse_angle_ahead(p, c, x);
            pse_real turns = pse_nearest_whole(ahead);
            if (4 * pse_abs(ahead - turns) > 1) {
                const pse_real side = pse_angle_side(p, c, x);
                turns -= (ahead - turns) * side < 0 ? side : 0;
            }
            p->y[c] -= pse_abs(turns) < 1 / PSE_EPSILON ? turns * t->wrap[c] : 0;
        }
    }
}

/* Brings each angle in x within half a period of zero. The model cannot tell the difference. */
PSE_INLINE void pse_plant_wrap(const pse_plant_state *p, pse_real *x)
{
    const pse_sensing_tables *t = pse_plant_sensing(p);
    for (int j = 0; t->turn && j < PSE_TABLES(plant, p)->n; j++) {
        if (t->turn[j] > 0 && 2 * pse_abs(x[j]) > t->turn[j]) {
            x[j] -= pse_nearest_whole(x[j] / t->turn[j]) * t->turn[j];
        }
    }
}

#endif
