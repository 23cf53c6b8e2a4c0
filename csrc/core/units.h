/* Who can lie. A unit is a sensor, or a group that fails together, and up to max_attacked units
 * lie. A trusted sensor never does. Without groups or trusted sensors, all of this folds away. */
#ifndef PSE_UNITS_H
#define PSE_UNITS_H

#include "core/plant.h"

/* Whether every sensor is a unit of its own. */
PSE_INLINE int pse_units_plain(const pse_plant_state *p)
{
    return PSE_TABLES(plant, p)->units == PSE_TABLES(plant, p)->sensors;
}

PSE_INLINE int pse_units_trusted(const pse_plant_state *p, int i)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    return !pse_units_plain(p) && t->unit[i] >= t->units;
}

/* Sensor i's unit. Each trusted sensor has its own, after those that can lie. */
PSE_INLINE int pse_units_of(const pse_plant_state *p, int i)
{
    return pse_units_plain(p) ? i : PSE_TABLES(plant, p)->unit[i];
}

/* The sensor in place k, when they are listed unit by unit. */
PSE_INLINE int pse_units_sensor(const pse_plant_state *p, int k)
{
    return pse_units_plain(p) ? k : PSE_TABLES(plant, p)->listed[k];
}

/* A unit has the places from this to the next unit's. */
PSE_INLINE int pse_units_first(const pse_plant_state *p, int unit)
{
    return pse_units_plain(p) ? unit : PSE_TABLES(plant, p)->unit_at[unit];
}

/* How many sensors a unit has. The limit shows in the compiled code, even where the unit does not.
 */
PSE_INLINE int pse_units_size(const pse_plant_state *p, int unit)
{
    const int most = PSE_TABLES(plant, p)->members;
    return most == 1 ? 1
                     : pse_at_most(pse_units_first(p, unit + 1) - pse_units_first(p, unit), most);
}

/* Sensor k of a unit. */
PSE_INLINE int pse_units_member(const pse_plant_state *p, int unit, int k)
{
    return pse_units_sensor(p, pse_units_first(p, unit) + k);
}

/* Counts the liars that it would take to explain what some sensors show. Start it at zero. */
typedef struct {
    int count;
    int next; /* the first unit that has not been counted */
} pse_tally;

/* Enters whether sensor i shows it; sensors must come as they are listed. No liars explain what a
 * trusted sensor shows, so that counts as one more than there can be. */
PSE_INLINE void pse_tally_add(pse_tally *tally, const pse_plant_state *p, int i, int shows)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    if (pse_units_plain(p)) {
        tally->count += shows;
    } else if (shows && t->unit[i] >= tally->next) {
        tally->count += pse_units_trusted(p, i) ? t->max_attacked + 1 : 1;
        tally->next = t->unit[i] + 1;
    }
}

/* The largest of a value per sensor that some honest sensor is sure to reach; or 0. */
PSE_LOCAL pse_real pse_units_shared(const pse_plant_state *p, const pse_real *values)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    pse_real shared = PSE_MAX;
    const int rounds = pse_units_plain(p) ? plant->max_attacked + 1 : plant->sensors + 1;
    for (int round = 0, passed = 0; round < rounds && passed <= plant->max_attacked; round++) {
        pse_real next = 0;
        int ties = plant->sensors;
        for (int i = 0; i < plant->sensors; i++) {
            if (values[i] < shared && values[i] > 0 && values[i] >= next) {
                ties = values[i] > next ? 1 : ties + 1;
                next = values[i];
            }
        }
        shared = next;
        passed += ties;
        if (!pse_units_plain(p) && next > 0) {
            pse_tally reach = {0, 0};
            for (int k = 0; k < plant->sensors; k++) {
                const int i = pse_units_sensor(p, k);
                pse_tally_add(&reach, p, i, values[i] >= next);
            }
            passed = reach.count;
        }
    }
    return shared;
}

#endif
