/* Inputs that come from sources which can lie, such as several IMUs.
 *
 * A source is a sensor of the inputs: its rows of C are zero, and D picks what it supplies. Each
 * filter drives the plant by the mean of the sources that it hears, from their latest samples on.
 * A source's innovation is then its distance from that mean. */
#ifndef PSE_SUPPLY_H
#define PSE_SUPPLY_H

#include "core/units.h"

/* In deviations: no sample that is used at all lies further from another. */
#define PSE_ANY_DISTANCE PSE_R(1e16)
/* A source's roughness is a mean over this many samples, each of which shows at most the next. */
#define PSE_ROUGHNESS_MEMORY 16
#define PSE_ROUGHEST 64
/* By chance, that of white noise is hardly ever this much above its variance. */
#define PSE_CHANCE_ROUGHNESS 4

PSE_INLINE int pse_supply_width(const pse_plant_state *p)
{
    return PSE_TABLES(plant, p)->sources;
}

PSE_INLINE int pse_supply_is_source(const pse_plant_state *p, int i)
{
    return pse_supply_width(p) > 0 && i >= pse_plant_sensing(p)->first_source;
}

/* How many numbers a filter keeps: its inputs before a step, and then those from it on. */
PSE_INLINE int pse_supply_size(const pse_plant_state *p)
{
    return pse_supply_width(p) > 0 ? 2 * PSE_TABLES(plant, p)->inputs : 0;
}

/* The channel at a place in the table of suppliers, or -1. */
PSE_INLINE int pse_supply_channel(const pse_plant_state *p, int place)
{
    return pse_plant_sensing(p)->supplier[place];
}

/* Whether the sample at that place is still in force. Samples with stamps need not coincide, so one
 * lasts until the other sources have had time to report twice. */
PSE_INLINE int pse_supply_is_current(const pse_plant_state *p, int place)
{
    return p->sensing.offer[place].age <=
           2 * (pse_supply_width(p) - 1) * PSE_TABLES(plant, p)->stamped;
}

/* Takes in the sample of channel c.
 *
 * Vibration comes and goes, and shakes each IMU differently. So a source whose own samples are
 * rough is taken to be that noisy. A liar gains nothing by this, since it loses as much weight. */
PSE_LOCAL void pse_supply_note(pse_offer *offer, const pse_plant_state *p, int c)
{
    const pse_real sigma = pse_plant_nominal_sigma(p, c);
    const int sound = p->seen[c] == PSE_SEEN;
    if (sound && offer->samples == 2) {
        const pse_real bend = (p->y[c] - 2 * offer->value + offer->before) / sigma;
        const pse_real shown = pse_min(bend * bend / 6, PSE_ROUGHEST);
        offer->roughness += (shown - offer->roughness) / PSE_ROUGHNESS_MEMORY;
    }
    offer->samples = sound ? offer->samples + (offer->samples < 2) : 0;
    offer->before = offer->value;
    offer->value = sound ? p->y[c] : PSE_MAX;
    offer->sigma = sigma * pse_sqrt(pse_max(offer->roughness - PSE_CHANCE_ROUGHNESS, 1));
}

/* Takes in the step that the plant has just begun. The interval before it is outside the model if
 * every source of some input that was in force may have been lying. */
PSE_INLINE void pse_supply_take(pse_plant_state *p)
{
    const int width = pse_supply_width(p), most = PSE_TABLES(plant, p)->max_attacked;
    for (int c = 0; width > 0 && !pse_plant_sensing(p)->std && c < PSE_TABLES(plant, p)->channels;
         c++) {
        p->sensing.sigma[c] = pse_plant_nominal_sigma(p, c);
    }
    for (int j = 0; width > 0 && j < PSE_TABLES(plant, p)->inputs; j++) {
        int any = 0, current = 0;
        for (int k = j * width; k < (j + 1) * width && pse_supply_channel(p, k) >= 0; k++) {
            const int c = pse_supply_channel(p, k);
            const int weight = pse_units_trusted(p, pse_plant_owner(p, c)) ? most + 1 : 1;
            any |= p->seen[c];
            current += pse_supply_is_current(p, k) ? weight : 0;
        }
        if (pse_plant_is_supplied(p, j) && current <= most && pse_plant_moves(p)) {
            pse_plant_doubt(p, PSE_REASON_INPUT);
        }
        for (int k = j * width; any && k < (j + 1) * width && pse_supply_channel(p, k) >= 0; k++) {
            const int c = pse_supply_channel(p, k);
            pse_offer *offer = p->sensing.offer + k;
            offer->age = p->seen[c] ? 0 : offer->age + pse_supply_is_current(p, k);
            if (p->seen[c]) {
                pse_supply_note(offer, p, c);
                p->sensing.sigma[c] = offer->sigma;
            }
        }
    }
}

/* Whether a filter can use the sample at a place. `out` is null, or flags those it does not hear.
 */
PSE_INLINE int pse_supply_is_offered(const pse_plant_state *p, int place, const uint8_t *out)
{
    const int c = pse_supply_channel(p, place);
    return c >= 0 && pse_supply_is_current(p, place) && p->sensing.offer[place].value < PSE_MAX &&
           !(out && out[pse_plant_owner(p, c)]);
}

/* The place of the median of input j's samples, or -1. Of two, it is the nearer to `before`. */
PSE_LOCAL int pse_supply_median(const pse_plant_state *p, int j, const uint8_t *out,
                                pse_real before)
{
    const int width = pse_supply_width(p);
    const pse_offer *offer = p->sensing.offer;
    int median = -1, least = width;
    for (int k = j * width; k < (j + 1) * width; k++) {
        int rank = 0;
        for (int l = j * width; l < (j + 1) * width; l++) {
            rank += pse_supply_is_offered(p, l, out) *
                    ((offer[l].value < offer[k].value) - (offer[l].value > offer[k].value));
        }
        rank = rank < 0 ? -rank : rank;
        const int nearer =
            median >= 0 && pse_abs(offer[k].value - before) < pse_abs(offer[median].value - before);
        if (pse_supply_is_offered(p, k, out) && (rank < least || (rank == least && nearer))) {
            median = k;
            least = rank;
        }
    }
    return median;
}

/* The mean of the samples within `reach` deviations of that median; or `before`, without any. */
PSE_LOCAL pse_real pse_supply_mean(const pse_plant_state *p, int j, const uint8_t *out,
                                   pse_real before, pse_real reach)
{
    const int width = pse_supply_width(p), median = pse_supply_median(p, j, out, before);
    if (median < 0) {
        return before;
    }
    const pse_offer *offer = p->sensing.offer;
    const pse_real sigma = offer[median].sigma;
    pse_real sum = 0, weights = 0;
    for (int k = j * width; k < (j + 1) * width; k++) {
        if (pse_supply_is_offered(p, k, out)) {
            const pse_real ratio = offer[k].sigma / sigma;
            const pse_real apart = offer[k].value - offer[median].value;
            if (pse_abs(apart) <= reach * sigma * pse_sqrt(1 + ratio * ratio)) {
                sum += apart / (ratio * ratio);
                weights += 1 / (ratio * ratio);
            }
        }
    }
    return offer[median].value + sum / weights;
}

/* Gives the plant the supplied inputs of a filter that has taken this step. */
PSE_INLINE void pse_supply_drive(pse_plant_state *p, const pse_real *u)
{
    const int d = pse_supply_size(p) / 2;
    for (int j = 0; j < d; j++) {
        if (pse_plant_is_supplied(p, j)) {
            p->u[j] = u[j];
            p->sensing.u[j] = u[d + j];
        }
    }
}

/* Moves a filter's inputs on to this step, and gives them to the plant. */
PSE_INLINE void pse_supply_advance(pse_plant_state *p, pse_real *u, const uint8_t *out,
                                   pse_real reach)
{
    const int d = pse_supply_size(p) / 2;
    for (int j = 0; j < d; j++) {
        u[j] = u[d + j];
        u[d + j] = pse_supply_mean(p, j, out, u[j], reach);
    }
    pse_supply_drive(p, u);
}

/* Takes the feedthrough of those inputs out of the readings. */
PSE_INLINE void pse_supply_subtract(pse_plant_state *p, const pse_real *u)
{
    const int d = pse_supply_size(p) / 2;
    for (int c = 0; d > 0 && c < PSE_TABLES(plant, p)->channels; c++) {
        if (p->seen[c] == PSE_SEEN) {
            const pse_real rest = p->y[c] - pse_dot(pse_plant_sensing(p)->D + c * d, u + d, d);
            p->y[c] = pse_clip(rest, PSE_READING_LIMIT * pse_plant_nominal_sigma(p, c));
        }
    }
}

#endif
