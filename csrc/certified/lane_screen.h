/* A lane's first look at a step's readings, all together and beside its prediction.
 *
 * One far reading is an outlier. If most are far, the prediction or the noise is at fault, and a
 * gate would lock them all out. The lane then scales its tests to fit them, and so acts as a plain
 * Kalman filter. If that does not mend it, it leaps: it widens its covariance to reach them. */
#ifndef PSE_LANE_SCREEN_H
#define PSE_LANE_SCREEN_H

#include "certified/levels.h"

/* The parts of the work space that last through a lane's update. */
typedef struct {
    pse_real *e;        /* per channel: the reading less its prediction */
    pse_real *distance; /* per sensor that the lane hears: that of its furthest reading, if far */
} pse_screening;

/* Channel c's period, or 0 if it is no angle. */
PSE_INLINE pse_real pse_screen_period(const pse_plant_state *p, int c)
{
    return pse_plant_sensing(p)->wrap ? pse_plant_sensing(p)->wrap[c] : 0;
}

/* Measures sensor i's sample. Returns whether it is an outlier on the side of its skew. A sole
 * sensor has no say in a leap, or a spoofer would be followed whenever others happen to fail. Nor
 * has a source of inputs, which no covariance reaches. */
PSE_LOCAL int pse_screen_sensor(pse_lane_state *a, const pse_plant_state *p, int i, pse_real level,
                                const pse_screening *s)
{
    const pse_lane_tables *t = PSE_TABLES(lane, a);
    int leans = 0;
    s->distance[i] = 0;
    a->widening[i] = pse_lane_hears(a, i) && !pse_plant_reported(p, i) ? a->widening[i] : 0;
    for (int j = 0; j < pse_plant_outputs(p, i); j++) {
        const int c = pse_plant_channel(p, i, j);
        const pse_real noise = level * pse_plant_sigma(p, c) * pse_plant_sigma(p, c);
        s->e[c] = pse_track_wrapped(s->e[c], pse_screen_period(p, c));
        const pse_real size = pse_abs(s->e[c] - a->track[c].shift) - pse_lane_allowance(t, c);
        const pse_real square = size > 0 ? size * size : 0;
        if (p->seen[c] == PSE_SEEN && pse_lane_hears(a, i) && square > PSE_FAR * noise) {
            const pse_real spread = pse_filter_variance(p, a->U, c);
            const pse_real distance = pse_min(square / (spread + noise), PSE_BEYOND);
            const int leaning = pse_lane_leans(t, c, s->e[c]);
            s->distance[i] = pse_max(leaning ? 0 : distance, s->distance[i]);
            if (distance > t->gate && !pse_lane_is_sole(t, i) && !pse_supply_is_source(p, i)) {
                const pse_real widening = pse_min(square / (spread + PSE_TINY), PSE_BEYOND);
                a->widening[i] = pse_max(widening, a->widening[i]);
                leans |= leaning;
            }
        }
    }
    return leans;
}

/* The widening that it takes to reach a sole sensor which runs away: one that has been skipped
 * since it was half as far off, or from the start. One that has jumped, and stays there, is not
 * followed. */
PSE_LOCAL pse_real pse_screen_runaway(const pse_lane_state *a, const pse_plant_state *p,
                                      const pse_screening *s)
{
    const pse_lane_tables *t = PSE_TABLES(lane, a);
    pse_real widening = 0;
    for (int c = 0; t->sole && c < PSE_TABLES(plant, p)->channels; c++) {
        const pse_track *k = a->track + c;
        const pse_real size = pse_abs(s->e[c] - k->shift);
        if (t->sole[pse_plant_owner(p, c)] && p->seen[c] == PSE_SEEN && k->skipped &&
            size > 2 * pse_abs(k->onset)) {
            const pse_real spread = pse_filter_variance(p, a->U, c);
            widening = pse_max(pse_min(size * size / (spread + PSE_TINY), PSE_BEYOND), widening);
        }
    }
    return widening;
}

/* Looks at the readings, whose innovations are in s->e. The `quick` lane is readier to leap.
 * Returns whether several sensors are amiss at once. */
PSE_APART int pse_screen(pse_lane_state *a, const pse_plant_state *p, pse_real level, int quick,
                         const pse_screening *s)
{
    const pse_lane_tables *t = PSE_TABLES(lane, a);
    const int m = PSE_TABLES(plant, p)->sensors, scaled = a->scale > 1;
    int heard = 0, reporting = 0, outliers = 0, leans = 0;
    for (int i = 0; i < m; i++) {
        leans |= pse_screen_sensor(a, p, i, level, s);
        heard += pse_lane_hears(a, i);
        reporting += pse_lane_hears(a, i) && pse_plant_reported(p, i);
        outliers += a->widening[i] > 0;
    }

    /* Sensors with a skew share their faults, so they speak for the plant only if all do. */
    const int due = quick ? a->refuted || scaled : a->refuted && 2 * outliers > heard;
    if (due && (!leans || outliers >= reporting)) {
        const pse_real runaway = quick && a->refuted ? pse_screen_runaway(a, p, s) : 0;
        const pse_real widening = pse_max(pse_units_shared(p, a->widening), runaway);
        if (widening > 1) {
            pse_lane_widen(a, widening, p);
            pse_fill(a->widening, 0, m);
            pse_fill(s->distance, 0, m);
            a->unsound = a->leapt = 1;
        }
    }

    /* A single row that is wildly off may have been garbled, and proves nothing. */
    const pse_real shared = pse_levels_shared(p, s->distance, reporting);
    a->scale = shared > PSE_FAR ? shared / PSE_ORDINARY : 1;
    a->glitch = !scaled && a->scale > t->gate;
    a->unsound |= shared > t->gate;
    return outliers > 0 && outliers + m - heard > 1;
}

#endif
