/* Steps with sensors whose samples come a known delay after they were measured.
 *
 * The last steps are kept as rows. A late sample is filed in the row of the moment that it
 * describes, and the steps since are taken again, from a copy of the estimator that has `settled`
 * on all older rows. So a method never meets a delay, and its result is that of having had the
 * sample on time. A step is pse_history_file; then, if that says so, copying the settled estimator
 * over the latest one; and pse_history_replay. Ages are in steps, or in ticks if stamped. */
#ifndef PSE_HISTORY_H
#define PSE_HISTORY_H

#include "core/samples.h"

typedef struct {
    int rows;
    int width; /* of a row, as sensing.h describes it */
} pse_history_tables;

typedef struct {
    PSE_HAS_TABLES(history)
    uint64_t settled;               /* the age of the settled estimator's last step */
    PSE_ARRAY(uint64_t, age, rows); /* oldest first */
    int32_t count;
    uint8_t rewound; /* this step has filed a late sample */
    uint8_t lost;    /* or has had to drop one, for lack of rows */
    uint8_t stale;   /* the settled estimator has been changed since the last step */
    uint8_t cramped; /* a row has had to settle before its time */
    PSE_ARRAY(pse_real, values, rows * (width + inputs)); /* each row, and the inputs before it */
    PSE_ARRAY(pse_real, scores, sensors);                 /* of the late samples */
    PSE_ARRAY(uint8_t, suspected, sensors);
} pse_history_state;

PSE_EXPORT void pse_history_init(pse_history_state *h)
{
    h->settled = 0;
    h->count = 0;
    h->stale = h->cramped = 0;
}

/* Has the next step begin from the settled estimator, which the caller has changed. */
PSE_EXPORT void pse_history_revise(pse_history_state *h)
{
    h->stale = 1;
}

PSE_INLINE int pse_history_count(const pse_history_state *h)
{
    return pse_at_most((int)h->count, PSE_TABLES(history, h)->rows);
}

PSE_INLINE int pse_history_stride(const pse_history_state *h, const pse_estimator *s)
{
    return PSE_TABLES(history, h)->width + PSE_TABLES(plant, &s->plant)->inputs;
}

/* Steps an estimator with row k. */
PSE_APART int pse_history_take(const pse_history_state *h, pse_estimator *s, int k,
                               const pse_output *out)
{
    const pse_real *row = h->values + k * pse_history_stride(h, s);
    pse_plant_elapse(&s->plant, (k > 0 ? h->age[k - 1] : h->settled) - h->age[k]);
    return pse_estimator_step(s, row, row + PSE_TABLES(history, h)->width, out);
}

/* Takes for good the rows that no sample can reach any more, and others until `room` are free. */
PSE_LOCAL void pse_history_settle(pse_history_state *h, pse_estimator *settled, int room,
                                  const pse_output *out)
{
    const uint64_t longest = (uint64_t)pse_plant_longest_delay(&settled->plant);
    const int stride = pse_history_stride(h, settled);
    int taken = 0;
    while (taken < pse_history_count(h) &&
           (h->age[taken] > longest || h->count - taken + room > PSE_TABLES(history, h)->rows)) {
        h->cramped |= h->age[taken] <= longest;
        pse_history_take(h, settled, taken++, out);
    }
    if (taken > 0) {
        h->settled = h->age[taken - 1];
        h->count -= taken;
        for (int k = 0; k < pse_history_count(h); k++) {
            h->age[k] = h->age[k + taken];
            pse_copy(h->values + k * stride, h->values + (k + taken) * stride, stride);
        }
    }
}

/* Whether y has a late sample of sensor i. */
PSE_INLINE int pse_history_is_late(const pse_plant_state *p, const pse_real *y, int i)
{
    return pse_plant_delay(p, i) > 0 && pse_sample_is_in(p, y, i);
}

/* The row for a late sample of sensor i, which between stamps is a new one. Null if the sample is
 * from before the start, or before the last settled step. */
PSE_LOCAL pse_real *pse_history_row_for(pse_history_state *h, const pse_estimator *s, int i)
{
    const pse_plant_state *p = &s->plant;
    const uint64_t age = (uint64_t)pse_plant_delay(p, i);
    const int stride = pse_history_stride(h, s);
    int k = 0;
    for (; k < pse_history_count(h) && h->age[k] >= age; k++) {
    }
    pse_real *row = h->values + k * stride;
    if (k > 0 && h->age[k - 1] == age && !pse_sample_is_in(p, row - stride, i)) {
        return row - stride;
    }
    if (!PSE_TABLES(plant, p)->stamped || age > h->settled) {
        h->lost |= h->cramped;
        return NULL;
    }
    /* It splits an interval, and so keeps the inputs of the row that ends that. */
    for (int j = pse_history_count(h); j > k; j--) {
        h->age[j] = h->age[j - 1];
        pse_copy(h->values + j * stride, h->values + (j - 1) * stride, stride);
    }
    h->count++;
    h->age[k] = age;
    pse_fill(row, PSE_NAN, PSE_TABLES(history, h)->width);
    return row;
}

/* Files a step that comes `ticks` after the last, if stamped. `out` is scratch space. Returns
 * whether the latest estimator must go back to the settled one. */
PSE_EXPORT int pse_history_file(pse_history_state *h, pse_estimator *settled, const pse_real *y,
                                const pse_real *u, uint64_t ticks, const pse_output *out)
{
    const pse_plant_state *p = &settled->plant;
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    const pse_sensing_tables *sensing = pse_plant_sensing(p);
    const uint64_t most = t->max_ticks + (uint64_t)pse_plant_longest_delay(p) + 1;
    const uint64_t elapsed = h->count == 0 ? 0 : !t->stamped ? 1 : ticks < most ? ticks : most;
    int room = 1;
    h->settled += elapsed;
    for (int k = 0; k < pse_history_count(h); k++) {
        h->age[k] += elapsed;
    }
    for (int i = 0; t->stamped && i < t->sensors; i++) {
        room += pse_history_is_late(p, y, i);
    }
    pse_history_settle(h, settled, room, out);

    pse_real *now = h->values + h->count * pse_history_stride(h, settled);
    h->age[h->count++] = 0;
    pse_copy(now, y, sensing->width);
    for (int j = 0; j < t->inputs; j++) {
        now[sensing->width + j] = u != NULL ? u[j] : PSE_NAN;
    }
    for (int i = 0; i < t->sensors; i++) {
        if (pse_plant_delay(p, i) > 0) {
            pse_fill(now + t->first[i], PSE_NAN, t->first[i + 1] - t->first[i]);
        }
    }
    h->rewound = h->stale;
    h->stale = h->lost = 0;
    for (int i = 0; i < t->sensors; i++) {
        pse_real *row = pse_history_is_late(p, y, i) ? pse_history_row_for(h, settled, i) : NULL;
        if (row != NULL) {
            pse_sample_place(p, i, row, y + t->first[i],
                             sensing->first ? y + sensing->first[i] : y);
            h->rewound = 1;
        }
    }
    return h->rewound;
}

/* Brings the latest estimator up to the step just filed, and returns its status. What it made of
 * a late sample is reported now, when the sample came. */
PSE_EXPORT int pse_history_replay(pse_history_state *h, pse_estimator *s, const pse_output *out)
{
    const int sensors = PSE_TABLES(plant, &s->plant)->sensors;
    int status = PSE_UNCERTIFIED;
    for (int i = 0; i < sensors; i++) {
        h->scores[i] = 0;
        h->suspected[i] = 0;
    }
    for (int k = 0; k < pse_history_count(h); k++) {
        if (!h->rewound && k < h->count - 1) {
            continue;
        }
        status = pse_history_take(h, s, k, out);
        for (int i = 0; i < sensors; i++) {
            if (h->age[k] == (uint64_t)pse_plant_delay(&s->plant, i) && h->age[k] > 0 &&
                pse_plant_reported(&s->plant, i)) {
                h->scores[i] = out->scores[i];
                h->suspected[i] = out->suspected[i];
            }
        }
    }
    for (int i = 0; i < sensors; i++) {
        out->scores[i] = pse_max(out->scores[i], h->scores[i]);
        out->suspected[i] |= h->suspected[i];
    }
    if (h->lost) {
        pse_plant_doubt(&s->plant, PSE_REASON_OVERRUN);
    }
    return pse_plant_status(&s->plant, status != PSE_UNCERTIFIED, out->suspected);
}

#endif
