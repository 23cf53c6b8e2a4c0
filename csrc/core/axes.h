/* Axes: sets of states that neither the plant, its noise nor any channel couples to the others,
 * such as a hovering drone's four. Each is a small problem of its own. Most plants have one, and
 * all of this folds away.
 *
 * An axis's matrices are padded with zeros to the `span` of the largest, so that all share their
 * code. */
#ifndef PSE_AXES_H
#define PSE_AXES_H

#include "core/plant.h"

PSE_INLINE int pse_axes_several(const pse_plant_state *p)
{
    return PSE_TABLES(plant, p)->axes > 1;
}

/* State j of an axis, or -1 if it has fewer. */
PSE_INLINE int pse_axis_state(const pse_plant_state *p, int axis, int j)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    return pse_axes_several(p) ? t->states[axis * t->span + j] : j;
}

/* Which of its axis's states a state is. */
PSE_INLINE int pse_axis_slot(const pse_plant_state *p, int state)
{
    return pse_axes_several(p) ? PSE_TABLES(plant, p)->slot[state] : state;
}

/* Entry j of the axis's part of a vector. */
PSE_INLINE pse_real pse_axis_entry(const pse_plant_state *p, int axis, const pse_real *x, int j)
{
    return pse_axis_state(p, axis, j) < 0 ? 0 : x[pse_axis_state(p, axis, j)];
}

PSE_INLINE int pse_axis_of(const pse_plant_state *p, int c)
{
    return pse_axes_several(p) ? PSE_TABLES(plant, p)->axis[c] : 0;
}

/* As pse_absorb_triangle, for `count` full rows that are `stride` apart. If the span is few, there
 * are that many, and those past `count` must be zero. */
PSE_APART void pse_axis_absorb(const pse_plant_state *p, pse_real *U, pse_real *rows, int count,
                               int stride, int n, int width)
{
    const int span = PSE_TABLES(plant, p)->span;
    if (PSE_KNOWN(span <= PSE_FEW_STATES)) {
        for (int j = 0; j < span; j++, U += width + 1) {
            pse_reflect_few(U, rows + j, span, stride, width - j);
        }
    } else {
        pse_reflect_strips(U, rows, count, count, stride, n, width);
    }
}

#endif
