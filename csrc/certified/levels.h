/* How far the plant is from its model, as all lanes take it to be.
 *
 * The noise level multiplies R, Q and every covariance alike. So it widens the tests and the bound,
 * and leaves the gains as they are. It follows what most sensors show, which liars cannot raise.
 * The motion level multiplies Q alone, and is set in probes.h. */
#ifndef PSE_LEVELS_H
#define PSE_LEVELS_H

#include "certified/lane.h"

/* No level grows past this. */
#define PSE_LEVEL_LIMIT PSE_R(1e12)

typedef struct {
    pse_real onset; /* the roughness that raises the level with no other sign of trouble */
} pse_levels_tables;

typedef struct {
    PSE_HAS_TABLES(levels)
    pse_real noise;
    int32_t motion; /* in powers of the root of PSE_AGILITY */
    uint8_t wary;   /* more sensors have had an outlier lately than can be lying */
    PSE_ARRAY(pse_real, z, channels);         /* the previous one, in the likeliest lane */
    PSE_ARRAY(pse_real, roughness, channels); /* half the mean squared change of z, at level 1 */
    PSE_ARRAY(pse_real, outliers, sensors);   /* samples until its last outlier is forgotten */
} pse_levels_state;

PSE_LOCAL void pse_levels_init(pse_levels_state *l, const pse_plant_state *p)
{
    l->noise = 1;
    l->motion = 0;
    l->wary = 0;
    pse_fill(l->z, 0, PSE_TABLES(plant, p)->channels);
    pse_fill(l->roughness, 1, PSE_TABLES(plant, p)->channels);
    pse_fill(l->outliers, 0, PSE_TABLES(plant, p)->sensors);
}

/* The factor on Q, with the motion level that many `rungs` higher. */
PSE_LOCAL pse_real pse_levels_on_Q(const pse_levels_state *l, int rungs)
{
    const pse_real power = (pse_real)(l->motion + rungs) / 2;
    return power > 0 ? l->noise * pse_exp(power * pse_log(PSE_AGILITY)) : l->noise;
}

/* The largest of a value per sensor that is true of the plant: more units reach it than can be
 * lying, and so do half of the `voters`. Real sensors can fail more often than p allows. */
PSE_LOCAL pse_real pse_levels_shared(const pse_plant_state *p, const pse_real *values, int voters)
{
    const int m = PSE_TABLES(plant, p)->sensors;
    const pse_real most = pse_units_shared(p, values);
    pse_real shared = 0;
    for (int i = 0; most > 0 && i < m; i++) {
        int votes = 0;
        for (int j = 0; j < m; j++) {
            votes += values[j] >= values[i];
        }
        shared = 2 * votes >= voters && values[i] <= most ? pse_max(values[i], shared) : shared;
    }
    return shared;
}

/* Takes in what lane a has made of sensor i's sample. Returns the sensor's roughness. A steady
 * offset is no noise, and nor is a far reading that is set aside, unless more sensors are `failing`
 * than can lie.
 */
PSE_LOCAL pse_real pse_levels_measure(pse_levels_state *l, const pse_lane_state *a,
                                      const pse_plant_state *p, int i, int failing)
{
    pse_real roughest = 0;
    int heard = 0, outlier = 0;
    for (int j = 0; j < pse_plant_outputs(p, i); j++) {
        const int c = pse_plant_channel(p, i, j);
        const pse_track *k = a->track + c;
        const pse_real z = pse_clip(k->z * pse_sqrt(a->scale), PSE_READING_LIMIT);
        if (k->outcome != PSE_ABSENT && !a->glitch) {
            outlier |= l->noise * z * z > PSE_TABLES(lane, a)->gate;
            heard = 1;
        }
        const int aside =
            k->outcome == PSE_SKIPPED || (k->outcome == PSE_WATCHED && k->honest > PSE_FAR);
        if (k->outcome != PSE_ABSENT && !a->glitch && (!aside || failing)) {
            const pse_real change = z - l->z[c];
            const pse_real shown = l->noise * pse_min(change * change / 2, PSE_FAR * a->scale);
            l->roughness[c] +=
                (pse_min(shown, PSE_LEVEL_LIMIT) - l->roughness[c]) / PSE_NOISE_MEMORY;
            l->z[c] = z;
        }
        roughest = pse_max(l->roughness[c], roughest);
    }
    if (heard) {
        l->outliers[i] = outlier ? PSE_LONG_MEMORY : pse_max(l->outliers[i] - 1, 0);
    }
    return roughest;
}

/* Follows this step's readings in the likeliest lane. Nothing rises while any lane is
 * `sheltered`. Returns the factor by which that has changed. work: sensors. */
PSE_APART pse_real pse_levels_follow(pse_levels_state *l, const pse_lane_state *best,
                                     const pse_plant_state *p, int sheltered, pse_real *work)
{
    const pse_real before = l->noise;
    int voters = 0;
    for (int i = 0; i < PSE_TABLES(plant, p)->sensors; i++) {
        work[i] = best->failures[i];
    }
    const int failing = pse_units_shared(p, work) > 0;
    for (int i = 0; i < PSE_TABLES(plant, p)->sensors; i++) {
        const pse_real roughness = pse_levels_measure(l, best, p, i, failing);
        work[i] = best->use[i] == PSE_BELIEVED ? roughness : 0;
        voters += best->use[i] == PSE_BELIEVED;
    }
    const pse_real shown = sheltered ? 0 : pse_levels_shared(p, work, voters);
    const pse_real onset = l->wary || before > 1 ? PSE_MISFIT : PSE_TABLES(levels, l)->onset;
    l->noise = pse_max(shown > onset ? PSE_NOISE_MARGIN * shown : 1, before * (1 - PSE_NOISE_FALL));
    l->wary = !sheltered && pse_units_shared(p, l->outliers) > 0;
    return l->noise / before;
}

#endif
