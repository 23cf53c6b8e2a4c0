/* The noise and motion levels, by which the model's R and Q are multiplied.
 *
 * What more than max_attacked units show is true of the plant, since one of them is honest, and so
 * is what a trusted sensor shows. Each sensor keeps a running mean of what it shows, and a level
 * follows the largest mean that is true in this sense. Both stay at 1, and cost nothing, until a
 * test fails. */
#ifndef PSE_LEVELS_H
#define PSE_LEVELS_H

#include "certified/holds.h"
#include "certified/snapshot.h"

typedef struct {
    pse_real shared; /* 1 until the means are clearly past that */
    PSE_ARRAY(pse_real, mean, sensors);
    PSE_ARRAY(pse_real, last, sensors); /* the previous sample */
} pse_level_state;

typedef struct {
    uint8_t watch;     /* steps with readings for which the levels are still measured */
    uint8_t measuring; /* they are at this step */
    uint8_t leap;      /* at this step the plant has left the prediction behind */
    pse_level_state noise;
    pse_level_state motion;
    pse_snapshot_state snapshot;
    pse_real rise; /* the most that a level has been multiplied by at this step */
    PSE_ARRAY(pse_real, far, sensors);   /* the mean square of its latest normalised innovations */
    PSE_ARRAY(pse_real, stray, sensors); /* the widening that its latest sample asked for, alone */
} pse_levels_state;

PSE_APART void pse_levels_init(pse_levels_state *l, const pse_plant_state *p)
{
    l->watch = l->measuring = l->leap = 0;
    l->noise.shared = l->motion.shared = l->rise = 1;
    for (int i = 0; i < PSE_TABLES(plant, p)->sensors; i++) {
        l->noise.mean[i] = l->noise.last[i] = l->motion.mean[i] = l->motion.last[i] = 1;
        l->snapshot.unrest[i] = l->far[i] = 1;
        l->stray[i] = 0;
    }
}

/* Adds what sensor i shows to its mean. An outlier hardly moves that, but a surge that two samples
 * in a row bear out, or that is `confirmed` already, takes it there at once. */
PSE_LOCAL void pse_level_add(pse_level_state *level, int i, pse_real shown, int confirmed)
{
    const pse_real sure = confirmed ? shown : pse_min(shown, level->last[i]);
    pse_real *mean = level->mean + i;
    const pse_real most = PSE_LEVEL_CLIP * level->shared;
    const pse_real surge = confirmed || sure > most ? sure : 0;
    *mean += (pse_min(shown, most) - *mean) / PSE_LEVEL_MEMORY;
    *mean = pse_max(pse_min(surge, PSE_LEVEL_SURGE * level->shared), *mean);
    level->last[i] = shown;
}

/* Lets a level follow the means. It falls slowly, since bursts come in trains. */
PSE_LOCAL void pse_level_settle(pse_level_state *level, const pse_plant_state *p)
{
    const pse_real held = level->shared * (1 - PSE_LEVEL_FALL);
    const pse_real shared =
        pse_max(pse_min(pse_units_shared(p, level->mean), PSE_LEVEL_MOST), held);
    level->shared = shared > (level->shared > 1 ? PSE_LEVEL_OFF : PSE_LEVEL_ON) ? shared : 1;
    for (int i = 0; i < PSE_TABLES(plant, p)->sensors; i++) {
        level->mean[i] *= pse_plant_reported(p, i) == PSE_SEEN ? 1 : 1 - PSE_LEVEL_STALE;
    }
}

/* Sensor i's mean squared change since its last sample, beyond what the model predicts, in units of
 * what its noise gives. */
PSE_LOCAL pse_real pse_levels_roughness(const pse_holds_state *h, const pse_screen_state *f,
                                        const pse_plant_state *p, int i)
{
    pse_real sum = 0, count = 0;
    for (int c = pse_plant_first(p, i); c < pse_plant_first(p, i + 1); c++) {
        if (p->seen[c] == PSE_SEEN) {
            sum += pse_holds_change(h, f, p, c) * pse_holds_change(h, f, p, c);
            count += 2;
        }
    }
    return sum / count;
}

/* Measures the noise before the filter's update. What a sensor shows is its misfit in the snapshot,
 * but never more than its own roughness: steady offsets are no noise, and no other sensor can make
 * it rough. Where none checks it, noise cannot be told from motion, and follows that level: raising
 * both alike leaves the filter as quick as the model says. work: as for the snapshot. */
PSE_LOCAL void pse_levels_measure_noise(pse_levels_state *l, const pse_holds_state *h,
                                        const pse_evidence_state *v, pse_screen_state *f,
                                        const pse_plant_state *p, pse_real *misfit, pse_real *work)
{
    pse_snapshot_take(&l->snapshot, v, f, p, misfit, work);
    for (int i = 0; i < PSE_TABLES(plant, p)->sensors; i++) {
        if (pse_plant_reported(p, i) == PSE_SEEN) {
            const int alone = misfit[i] < 0;
            const pse_real rough = pse_levels_roughness(h, f, p, i);
            const pse_real most = alone ? f->motion / PSE_LEVEL_ON : misfit[i];
            pse_level_add(&l->noise, i, pse_min(rough, most), 0);
        }
    }
    pse_level_settle(&l->noise, p);
    const pse_real noise = l->noise.shared > 1 ? PSE_NOISE_MARGIN * l->noise.shared : 1;
    l->rise = noise / f->noise;
    f->noise = noise;
}

/* If more than max_attacked units are far from the prediction and near each other, the prediction
 * is what is wrong. So it is if twice as many are far whose samples come alone. Widens it until it
 * reaches them, and returns whether it did. The misfits are the snapshot's, and the second is
 * overwritten. */
PSE_LOCAL int pse_levels_leap(pse_levels_state *l, pse_screen_state *f, const pse_plant_state *p,
                              const uint8_t *aside, const pse_real *among_all, pse_real *misfit)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const pse_real limit = PSE_TABLES(screen, f)->limit;
    pse_tally strays = {0, 0};
    /* Readings that share a skew also share their faults. They speak for the plant only if none is
     * near the prediction. */
    int anchored = 0;
    for (int c = 0; PSE_TABLES(screen, f)->skewed && c < plant->channels; c++) {
        anchored |= pse_screen_is_skewed(f, c) && p->seen[c] == PSE_SEEN &&
                    pse_screen_distance(f, p, c) <= 1;
    }
    for (int k = 0; k < plant->sensors; k++) {
        const int i = pse_units_sensor(p, k);
        const int out = l->snapshot.out[i];
        const pse_real outputs = (pse_real)(pse_plant_first(p, i + 1) - pse_plant_first(p, i));
        const pse_real own = out ? outputs * among_all[i] : misfit[i];
        const pse_real apart = pse_units_trusted(p, i) ? 0 : own / f->noise;
        pse_real widening = 0;
        for (int c = pse_plant_first(p, i); c < pse_plant_first(p, i + 1); c++) {
            const pse_real score = pse_screen_distance(f, p, c);
            if (score > 1 && apart < pse_max(limit, score) &&
                !(anchored && pse_screen_leans(f, c, f->e[c]))) {
                widening = pse_max(f->e[c] * f->e[c] / (f->spread[c] + PSE_TINY), widening);
            }
        }
        widening = out && aside[i] ? 0 : pse_min(widening, PSE_LEVEL_MOST);
        misfit[i] = apart < 0 ? 0 : widening;
        l->stray[i] = pse_plant_reported(p, i) ? widening - misfit[i] : l->stray[i];
        pse_tally_add(&strays, p, i, l->stray[i] > 0);
    }
    pse_real widening = pse_units_shared(p, misfit);
    if (strays.count > 2 * plant->max_attacked) {
        widening = pse_max(pse_units_shared(p, l->stray), widening);
    }
    if (widening > 1) {
        pse_screen_rescale(f, p, widening, 0);
        f->leap = widening;
        pse_fill(l->stray, 0, plant->sensors);
    }
    return widening > 1;
}

/* Looks at the readings beside the prediction, whose factor and spreads the filter holds.
 * work: sensors more than for the snapshot. */
PSE_LOCAL void pse_levels_before_update(pse_levels_state *l, const pse_holds_state *h,
                                        const pse_evidence_state *v, pse_screen_state *f,
                                        const pse_plant_state *p, const uint8_t *aside,
                                        pse_real *work)
{
    const int m = PSE_TABLES(plant, p)->sensors;
    int any = 0;
    for (int i = 0; i < m; i++) {
        l->watch = !aside[i] && pse_screen_is_far(f, p, i) ? PSE_WATCH : l->watch;
    }
    for (int i = 0; l->watch > 0 && i < m; i++) {
        pse_real sum = 0, count = 0;
        if (pse_plant_reported(p, i) == PSE_SEEN) {
            for (int c = pse_plant_first(p, i); c < pse_plant_first(p, i + 1); c++) {
                sum += pse_screen_distance(f, p, c);
                count += p->seen[c] == PSE_SEEN ? 1 : 0;
            }
            l->far[i] = sum / count * PSE_TABLES(screen, f)->limit;
            any = 1;
        }
    }
    l->measuring = (uint8_t)any;
    if (any) {
        pse_levels_measure_noise(l, h, v, f, p, work, work + m);
        l->leap = (uint8_t)pse_levels_leap(l, f, p, aside, work + m, work);
    }
}

/* Measures the motion. What a sensor shows is its own witness's surprise, which no other sensor can
 * cause, but no more than the distance from the prediction that enough of them share. Returns the
 * most that either level has been multiplied by at this step. */
PSE_LOCAL pse_real pse_levels_after_witnesses(pse_levels_state *l, pse_screen_state *f,
                                              const pse_plant_state *p, const pse_real *surprises)
{
    if (!l->measuring) {
        return 1;
    }
    const pse_real far = pse_units_shared(p, l->far), before = f->motion;
    for (int i = 0; i < PSE_TABLES(plant, p)->sensors; i++) {
        if (pse_plant_reported(p, i) == PSE_SEEN) {
            const pse_real outputs = (pse_real)(pse_plant_first(p, i + 1) - pse_plant_first(p, i));
            const pse_real surprise = pse_min(surprises[i] / outputs, far);
            pse_level_add(&l->motion, i, before * surprise / PSE_MOTION_RELAX, l->leap);
        }
    }
    pse_level_settle(&l->motion, p);
    f->motion = l->motion.shared;
    l->measuring = l->leap = 0;
    l->watch--;
    if (f->noise > 1 || f->motion > 1) {
        l->watch = PSE_WATCH;
        f->wander = 1;
    }
    return pse_max(f->motion / before, l->rise);
}

#endif
