/* What a controller and an operator are told, and what the operator decides, for any method.
 *
 * This state follows the caller's clock, and is never rewound. Each step is pse_health_take, then
 * the estimator's own step with the row that it returns, and then pse_health_conclude. Times are in
 * steps, or in ticks if stamped. */
#ifndef PSE_HEALTH_H
#define PSE_HEALTH_H

#include "core/samples.h"

/* A sensor is overdue after this many of its usual intervals. */
#define PSE_OVERDUE 5
/* The usual interval is the longest of late. These first ones count in full, and a later one can
 * only double it, so an outage teaches little. */
#define PSE_FIRST_INTERVALS 4
/* It shrinks by this share of the time that passes, so a burst of samples teaches little too. */
#define PSE_INTERVAL_DECAY PSE_R(0.03125)

typedef struct {
    int width;           /* of a row, as sensing.h describes it */
    int looks_back;      /* the model has a lookback */
    int teams;           /* the least sets of sensors that are all there is to see some state */
    const uint8_t *team; /* teams x sensors */
    const pse_real *interval; /* per sensor: the usual one, until it has sent two samples */
    const pse_real *limit;    /* per state, if any has an alert limit; 0 for none */
} pse_health_tables;

typedef struct {
    pse_real waited;    /* since its last sample */
    pse_real usual;     /* between two */
    uint8_t samples;    /* so far, counted up to one more than PSE_FIRST_INTERVALS */
    uint8_t barred;     /* by the operator */
    uint8_t state;      /* at the last step, but for its silence */
    uint8_t exclusions; /* as the estimator then counted them */
} pse_health_sensor;

typedef struct {
    PSE_HAS_TABLES(health)
    uint32_t resets;
    int32_t jumps;  /* as the estimator counted them at the last step */
    int32_t barred; /* sensors */
    uint8_t status;
    uint8_t alarm;
    PSE_ARRAY(pse_health_sensor, sensor, sensors);
    PSE_ARRAY(pse_real, total, 2 * n); /* the sum of the jumps at the last step, and at this one */
    PSE_ARRAY(pse_real, delta, n);     /* of the last reset */
    PSE_ARRAY(pse_real, row, width);   /* without the readings of barred sensors */
} pse_health_state;

/* Where a report is written. */
typedef struct {
    pse_real *recent_bound; /* n */
    pse_real *reset_delta;  /* n */
    uint32_t *resets;
    uint32_t *reasons;
    uint8_t *sensor_states; /* per sensor */
    uint8_t *valid;         /* n */
    uint8_t *alarm;
} pse_health_output;

PSE_EXPORT void pse_health_init(pse_health_state *h, const pse_estimator *s)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, &s->plant);
    h->resets = 0;
    h->jumps = h->barred = 0;
    h->status = PSE_UNCERTIFIED;
    h->alarm = 0;
    for (int i = 0; i < plant->sensors; i++) {
        const pse_health_sensor fresh = {0, PSE_TABLES(health, h)->interval[i], 0, 0, 0, 0};
        h->sensor[i] = fresh;
    }
    pse_fill(h->total, 0, plant->n);
    pse_fill(h->delta, 0, plant->n);
}

/* Notes that a sensor has sent a sample. */
PSE_INLINE void pse_health_hear(pse_health_sensor *k)
{
    const pse_real gap = k->waited;
    k->waited = 0;
    if (PSE_LIKELY(k->samples > PSE_FIRST_INTERVALS)) {
        if (gap != k->usual) {
            k->usual = pse_max(pse_min(gap, 2 * k->usual), k->usual - PSE_INTERVAL_DECAY * gap);
        }
    } else if (k->samples == 0) {
        k->samples = 1;
    } else if (gap > 0) {
        k->usual = k->samples++ == 1 ? gap : pse_max(gap, k->usual);
    }
}

/* Begins a step that comes `ticks` after the last, if stamped. Returns the row for the method. */
PSE_INLINE const pse_real *pse_health_take(pse_health_state *h, const pse_estimator *s,
                                           const pse_real *y, uint64_t ticks)
{
    const pse_plant_state *p = &s->plant;
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const pse_real elapsed = p->steps == 0 ? 0 : plant->stamped ? pse_plant_count(ticks) : 1;
    for (int i = 0; i < plant->sensors; i++) {
        h->sensor[i].waited += elapsed;
        if (pse_sample_is_in(p, y, i)) {
            pse_health_hear(h->sensor + i);
        }
    }
    if (PSE_LIKELY(h->barred == 0)) {
        return y;
    }
    pse_copy(h->row, y, PSE_TABLES(health, h)->width);
    for (int c = 0; c < plant->channels; c++) {
        h->row[c] = h->sensor[pse_plant_owner(p, c)].barred ? PSE_NAN : y[c];
    }
    return h->row;
}

/* Makes a reset of any change in the estimator's jumps. A replay may also revise a jump that has
 * been reported. That is an ordinary correction, unless it is past half of the jump and past the
 * deviation in the covariance P. */
PSE_INLINE void pse_health_follow_jumps(pse_health_state *h, const pse_estimator *s,
                                        const pse_real *P)
{
#if PSE_HAS_JUMPS
    const int n = PSE_TABLES(plant, &s->plant)->n;
    pse_real *before = h->total, *now = h->total + n;
    const int32_t jumps = PSE_METHOD(jumps)(s, now);
    int jumped = jumps != h->jumps;
    if (jumps == 0 && !jumped) {
        return;
    }
    for (int j = 0; j < n; j++) {
        const pse_real change = pse_abs(now[j] - before[j]);
        jumped |= 2 * change > pse_abs(h->delta[j]) && change * change > pse_abs(P[j * n + j]);
    }
    for (int j = 0; jumped && j < n; j++) {
        h->delta[j] = now[j] - before[j];
    }
    pse_copy(before, now, n);
    h->resets += (uint32_t)jumped;
    h->jumps = jumps;
#else
    (void)h, (void)s, (void)P;
#endif
}

/* Ends a step that gave this status and `out`, in which barred sensors become suspects. Returns the
 * status for the caller. An estimate of the past, which is not `current`, changes nothing lasting.
 */
PSE_INLINE int pse_health_conclude(pse_health_state *h, const pse_estimator *s, int status,
                                   int current, const pse_output *out)
{
    const pse_verdicts_state *v = &s->plant.verdicts;
    for (int i = 0; i < PSE_TABLES(plant, &s->plant)->sensors; i++) {
        pse_health_sensor *k = h->sensor + i;
        /* A late sample may have been an outlier at an earlier step of the estimator. */
        k->state = v->state[i] != PSE_IN_USE ? v->state[i] : out->suspected[i];
        if (current && v->exclusions[i] != k->exclusions) {
            h->alarm |= (uint8_t)(v->exclusions[i] - k->exclusions) <= INT8_MAX;
            k->exclusions = v->exclusions[i];
        }
        if (k->barred) {
            k->state = PSE_EXCLUDED;
            out->suspected[i] = 1;
            status = status == PSE_OK ? PSE_SUSPECTS : status;
        }
    }
    if (current) {
        pse_health_follow_jumps(h, s, out->covariance);
    }
    h->status = (uint8_t)status;
    return status;
}

/* Whether some state is seen by no sensor that is in use. */
PSE_APART int pse_health_is_coasting(const pse_health_state *h, const uint8_t *states, int sensors)
{
    const pse_health_tables *t = PSE_TABLES(health, h);
    int coasting = 0;
    for (int k = 0; k < t->teams; k++) {
        int seen = 0;
        for (int i = 0; i < sensors; i++) {
            seen |= t->team[k * sensors + i] && states[i] < PSE_EXCLUDED;
        }
        coasting |= !seen;
    }
    return coasting;
}

/* Reports on the last step, which `s` took. */
PSE_EXPORT void pse_health_report(const pse_health_state *h, pse_estimator *s,
                                  const pse_health_output *to)
{
    const pse_health_tables *t = PSE_TABLES(health, h);
    const pse_plant_tables *plant = PSE_TABLES(plant, &s->plant);
    uint32_t reasons = s->plant.steps > 0 ? s->plant.verdicts.reasons : PSE_REASON_STARTING;
    int any_out = 0;
    for (int i = 0; i < plant->sensors; i++) {
        const pse_health_sensor *k = h->sensor + i;
        const int overdue = !k->barred && k->waited > PSE_OVERDUE * k->usual;
        to->sensor_states[i] = overdue && k->state == PSE_IN_USE ? PSE_SILENT : k->state;
        reasons |= overdue ? PSE_REASON_SILENT : 0;
        any_out |= to->sensor_states[i] >= PSE_EXCLUDED;
    }
    if (any_out && pse_health_is_coasting(h, to->sensor_states, plant->sensors)) {
        reasons |= PSE_REASON_COASTING;
    }
    if (t->looks_back && s->plant.steps > 0) {
        pse_estimator_recent_bound(s, to->recent_bound);
    } else if (t->limit && h->status != PSE_UNCERTIFIED) {
        pse_estimator_bound(s, to->recent_bound);
    } else {
        pse_fill(to->recent_bound, PSE_MAX, plant->n);
    }
    for (int j = 0; j < plant->n; j++) {
        const int limited = t->limit && t->limit[j] > 0;
        to->valid[j] = limited ? to->recent_bound[j] <= t->limit[j] : h->status != PSE_UNCERTIFIED;
    }
    pse_copy(to->reset_delta, h->delta, plant->n);
    *to->resets = h->resets;
    *to->reasons = reasons;
    *to->alarm = h->alarm;
}

/* The operator keeps sensor i's readings from the method, or no longer does. Returns 0, or -1 if
 * there is no such sensor. */
PSE_EXPORT int pse_health_bar(pse_health_state *h, const pse_estimator *s, int i, int barred)
{
    if (i < 0 || i >= PSE_TABLES(plant, &s->plant)->sensors) {
        return -1;
    }
    h->alarm |= barred && !h->sensor[i].barred;
    h->barred += barred - h->sensor[i].barred;
    h->sensor[i].barred = (uint8_t)barred;
    return 0;
}

PSE_EXPORT void pse_health_acknowledge(pse_health_state *h)
{
    h->alarm = 0;
}

#endif
