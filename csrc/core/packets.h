/* Time-stamped packets, put in order for whichever method PSE_METHOD names.
 *
 * The receiver's clock rules. A packet waits in its sensor's own queue until nothing older can
 * arrive, and then the estimator takes it for good. An estimate comes from a copy of the estimator
 * that also takes the packets still waiting. Times are ticks since the start. A packet holds its
 * sensor's readings and then their extras, and waits under its stamp less the sensor's delay. */
#ifndef PSE_PACKETS_H
#define PSE_PACKETS_H

#include "core/health.h"

enum {
    PSE_PACKET_ACCEPTED,
    PSE_PACKET_FUTURE,
    PSE_PACKET_LATE,
    PSE_PACKET_REPEATED,
    PSE_PACKET_EXCESS,
    PSE_PACKET_NO_SENSOR
};

/* There is a queue for each sensor, and a last one for changes of the input. */
typedef struct {
    int slots;             /* in all queues */
    int longest;           /* the most slots of one */
    int numbers;           /* in all slots */
    int width;             /* of a step's row */
    int64_t max_delay;     /* ticks */
    const int32_t *slot;   /* queue i has the slots from slot[i] to slot[i + 1] */
    const int32_t *place;  /* where its numbers begin */
    const int64_t *period; /* per sensor: ticks between packets at its highest rate, or 0 */
} pse_packets_tables;

typedef struct {
    PSE_HAS_TABLES(packets)
    int64_t now;
    int64_t horizon;                   /* all that is older has been taken for good */
    int64_t last;                      /* the time of the estimator's last step */
    PSE_ARRAY(int64_t, stamps, slots); /* each queue is sorted, oldest first */
    PSE_ARRAY(int64_t, due, sensors);  /* when a sensor at its highest rate would next arrive */
    PSE_ARRAY(uint32_t, counts, sensors * 5); /* of packets, by outcome */
    PSE_ARRAY(int32_t, waiting, sensors + 1);
    PSE_ARRAY(int32_t, taken, sensors + 1); /* by the last replay */
    PSE_ARRAY(pse_real, values, numbers);
    PSE_ARRAY(pse_real, u, inputs); /* in force since `last` */
    PSE_ARRAY(pse_real, y, width);
    PSE_ARRAY(pse_real, ignored, n + n * n + sensors); /* outputs that nobody asked for */
    PSE_ARRAY(uint8_t, ignored_flags, sensors);
} pse_packets_state;

/* How far a replay has come. */
typedef struct {
    int64_t time;
    const pse_real *u;
    int status; /* of its last step; negative before the first */
} pse_packets_cursor;

PSE_INLINE int pse_packets_width(const pse_estimator *s, int queue)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, &s->plant);
    return queue < plant->sensors ? plant->first[queue + 1] - plant->first[queue] +
                                        pse_sensing_extras(pse_plant_sensing(&s->plant), queue)
                                  : plant->inputs;
}

PSE_INLINE int pse_packets_waiting(const pse_packets_state *q, int queue)
{
    return pse_at_most((int)q->waiting[queue], PSE_TABLES(packets, q)->longest);
}

/* Puts a packet in its place in a queue that has room. */
PSE_LOCAL void pse_packets_insert(pse_packets_state *q, const pse_estimator *s, int queue,
                                  int64_t stamp, const pse_real *values)
{
    const pse_packets_tables *t = PSE_TABLES(packets, q);
    const int width = pse_packets_width(s, queue);
    int64_t *stamps = q->stamps + t->slot[queue];
    pse_real *rows = q->values + t->place[queue];
    int k = pse_packets_waiting(q, queue);
    q->waiting[queue]++;
    for (; k > 0 && stamps[k - 1] > stamp; k--) {
        stamps[k] = stamps[k - 1];
        pse_copy(rows + k * width, rows + (k - 1) * width, width);
    }
    stamps[k] = stamp;
    pse_copy(rows + k * width, values, width);
}

/* The stamp of the oldest packet that a replay has yet to take from a queue. */
PSE_INLINE int64_t pse_packets_next(const pse_packets_state *q, int queue)
{
    const int32_t k = q->taken[queue];
    return k < q->waiting[queue] ? q->stamps[PSE_TABLES(packets, q)->slot[queue] + k] : INT64_MAX;
}

/* One step of the estimator, to `time`, with the packets that bear that stamp. */
PSE_LOCAL void pse_packets_step(pse_packets_state *q, pse_estimator *s, pse_packets_cursor *at,
                                int64_t time, const pse_output *out)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, &s->plant);
    const pse_real *u = at->u;
    const pse_sensing_tables *sensing = pse_plant_sensing(&s->plant);
    pse_fill(q->y, PSE_NAN, sensing->width);
    for (int i = 0; i <= plant->sensors; i++) {
        if (pse_packets_next(q, i) == time) {
            const int width = pse_packets_width(s, i);
            const pse_real *row =
                q->values + PSE_TABLES(packets, q)->place[i] + q->taken[i]++ * width;
            if (i < plant->sensors) {
                pse_sample_place(&s->plant, i, q->y, row,
                                 row + width - pse_sensing_extras(sensing, i));
            } else {
                at->u = row;
            }
        }
    }
    if (sensing->fed) {
        pse_copy(q->y + sensing->width - plant->inputs, at->u, plant->inputs);
    }
    pse_plant_elapse(&s->plant, (uint64_t)(time - at->time));
    at->status = pse_estimator_step(s, q->y, u, out);
    at->time = time;
}

/* Steps through the waiting packets, up to and including `until`. They stay in their queues. */
PSE_LOCAL void pse_packets_replay(pse_packets_state *q, pse_estimator *s, pse_packets_cursor *at,
                                  int64_t until, const pse_output *out)
{
    const int sensors = PSE_TABLES(plant, &s->plant)->sensors;
    for (int i = 0; i <= sensors; i++) {
        q->taken[i] = 0;
    }
    for (int k = 0; k < PSE_TABLES(packets, q)->slots; k++) {
        int64_t time = INT64_MAX;
        for (int i = 0; i <= sensors; i++) {
            time = pse_packets_next(q, i) < time ? pse_packets_next(q, i) : time;
        }
        if (time > until) {
            break;
        }
        pse_packets_step(q, s, at, time, out);
    }
}

/* The estimator takes for good all that is older than `horizon`. */
PSE_LOCAL void pse_packets_settle(pse_packets_state *q, pse_estimator *s, int64_t horizon)
{
    const pse_packets_tables *t = PSE_TABLES(packets, q);
    const pse_plant_tables *plant = PSE_TABLES(plant, &s->plant);
    const int n = plant->n;
    const pse_output out = {q->ignored, q->ignored + n, q->ignored + n + n * n, q->ignored_flags};
    pse_packets_cursor at = {q->last, q->u, -1};
    if (horizon <= q->horizon) {
        return;
    }
    pse_packets_replay(q, s, &at, horizon - 1, &out);
    q->horizon = horizon;
    q->last = at.time;
    if (at.u != q->u) {
        pse_copy(q->u, at.u, plant->inputs);
    }
    for (int i = 0; i <= plant->sensors; i++) {
        const int width = pse_packets_width(s, i), taken = (int)q->taken[i];
        pse_real *rows = q->values + t->place[i];
        q->waiting[i] -= taken;
        for (int k = 0; taken > 0 && k < pse_packets_waiting(q, i); k++) {
            q->stamps[t->slot[i] + k] = q->stamps[t->slot[i] + k + taken];
            pse_copy(rows + k * width, rows + (k + taken) * width, width);
        }
    }
}

/* For a zeroed state. A zero input at time 0 makes that the time of the estimator's first step. */
PSE_EXPORT void pse_packets_init(pse_packets_state *q, pse_estimator *s, pse_health_state *h)
{
    PSE_METHOD(init)(s);
    pse_health_init(h, s);
    q->waiting[PSE_TABLES(plant, &s->plant)->sensors] = 1;
}

/* Moves the clock on. It never goes back. */
PSE_EXPORT void pse_packets_advance(pse_packets_state *q, pse_estimator *s, pse_health_state *h,
                                    int64_t now)
{
    for (int i = 0; now > q->now && i < PSE_TABLES(plant, &s->plant)->sensors; i++) {
        h->sensor[i].waited += pse_plant_count((uint64_t)(now - q->now));
    }
    q->now = now > q->now ? now : q->now;
    const int64_t reach = PSE_TABLES(packets, q)->max_delay + pse_plant_longest_delay(&s->plant);
    pse_packets_settle(q, s, q->now - reach);
}

PSE_INLINE int pse_packets_judge(const pse_packets_state *q, const pse_plant_state *p, int sensor,
                                 int64_t stamp)
{
    const pse_packets_tables *t = PSE_TABLES(packets, q);
    const int32_t delay = pse_plant_delay(p, sensor);
    if (stamp > q->now) {
        return PSE_PACKET_FUTURE;
    }
    if (stamp - delay < q->horizon ||
        (pse_plant_longest_delay(p) > 0 && stamp < q->now - t->max_delay)) {
        return PSE_PACKET_LATE;
    }
    for (int k = 0; k < pse_packets_waiting(q, sensor); k++) {
        if (q->stamps[t->slot[sensor] + k] == stamp - delay) {
            return PSE_PACKET_REPEATED;
        }
    }
    /* Arrivals set the rate, since stamps can be forged. Delays bunch honest packets, so a sensor
     * may run ahead by the longest delay, and by one period for jitter. */
    const int early = q->due[sensor] - q->now > t->max_delay + t->period[sensor];
    const int full = q->waiting[sensor] == t->slot[sensor + 1] - t->slot[sensor];
    return early || full ? PSE_PACKET_EXCESS : PSE_PACKET_ACCEPTED;
}

/* The values of an accepted packet as the method is to have them. */
PSE_INLINE const pse_real *pse_packets_screen(const pse_estimator *s, pse_health_state *h,
                                              int sensor, const pse_real *values)
{
    int any = 0;
    for (int j = 0; j < pse_plant_outputs(&s->plant, sensor); j++) {
        any |= pse_abs(values[j]) >= 0; /* not NaN */
    }
    if (any) {
        pse_health_hear(h->sensor + sensor);
    }
    if (h->sensor[sensor].barred) {
        pse_fill(h->row, PSE_NAN, PSE_TABLES(health, h)->width);
        return h->row;
    }
    return values;
}

/* Offers a packet that arrives now, and returns what became of it. */
PSE_EXPORT int pse_packets_push(pse_packets_state *q, pse_estimator *s, pse_health_state *h,
                                int sensor, int64_t stamp, const pse_real *values)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, &s->plant);
    if (sensor < 0 || sensor >= plant->sensors) {
        return PSE_PACKET_NO_SENSOR;
    }
    const int outcome = pse_packets_judge(q, &s->plant, sensor, stamp);
    uint32_t *count = &q->counts[sensor * PSE_PACKET_NO_SENSOR + outcome];
    *count += *count < UINT32_MAX;
    if (outcome == PSE_PACKET_ACCEPTED) {
        q->due[sensor] = q->due[sensor] > q->now ? q->due[sensor] : q->now;
        q->due[sensor] += PSE_TABLES(packets, q)->period[sensor];
        pse_packets_insert(q, s, sensor, stamp - pse_plant_delay(&s->plant, sensor),
                           pse_packets_screen(s, h, sensor, values));
    }
    return outcome;
}

/* The input acts from now on. None is ever lost: a full queue brings the horizon nearer. */
PSE_EXPORT void pse_packets_set_input(pse_packets_state *q, pse_estimator *s, const pse_real *u)
{
    const pse_packets_tables *t = PSE_TABLES(packets, q);
    const pse_plant_tables *plant = PSE_TABLES(plant, &s->plant);
    const int queue = plant->sensors, waiting = (int)q->waiting[queue];
    const int64_t *stamps = q->stamps + t->slot[queue];
    if (waiting > 0 && stamps[waiting - 1] == q->now) {
        q->waiting[queue]--;
    } else if (waiting == t->slots - t->slot[queue]) {
        pse_packets_settle(q, s, stamps[0] + 1);
    }
    pse_packets_insert(q, s, queue, q->now, u);
}

/* Carries `copy`, a copy of the estimator, to `time`. A time before the horizon is out of reach:
 * the result is then for the horizon, and uncertified. */
PSE_EXPORT int pse_packets_estimate(pse_packets_state *q, pse_estimator *copy, pse_health_state *h,
                                    int64_t time, const pse_output *out)
{
    const int64_t until = time > q->horizon ? time : q->horizon;
    pse_packets_cursor at = {q->last, q->u, -1};
    pse_packets_replay(q, copy, &at, until, out);
    if (at.status < 0 || at.time < until) {
        pse_packets_step(q, copy, &at, until, out);
    }
    if (time < until) {
        pse_plant_doubt(&copy->plant, PSE_REASON_OVERRUN);
        at.status = PSE_UNCERTIFIED;
    }
    return pse_health_conclude(h, copy, at.status, time >= q->now, out);
}

/* The time nearest to now at which a 32-bit clock shows `reading`. At time 0 it showed `start`. */
PSE_INLINE int64_t pse_packets_unwrap(const pse_packets_state *q, uint32_t start, uint32_t reading)
{
    const uint32_t ahead = reading - start - (uint32_t)q->now;
    return q->now + ahead - (ahead > INT32_MAX ? INT64_C(1) << 32 : 0);
}

#endif
