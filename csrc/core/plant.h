/* The model, step by step: which matrices apply now, and the readings and inputs once cleaned.
 * Fixed rates, schedules, sequences and time stamps all look the same to a method. */
#ifndef PSE_PLANT_H
#define PSE_PLANT_H

#include "core/discretise.h"
#include "core/motion.h"
#include "core/orthogonal.h"
#include "core/sensing.h"
#include "core/tuning.h"
#include "core/verdicts.h"

/* Readings are clipped at this many noise deviations, whose square still fits a float32. */
#define PSE_READING_LIMIT PSE_R(1e15)
/* No estimate or input grows past this. */
#define PSE_STATE_LIMIT PSE_R(1e30)

enum { PSE_MISSING, PSE_SEEN, PSE_ABSURD };

typedef struct {
    int n;
    int inputs;
    int sources; /* the most that supply one input: see supply.h */
    int sensors;
    int channels;
    int outputs;            /* the most channels of one sensor */
    int units;              /* that can lie: see units.h */
    int members;            /* the most sensors of one */
    int max_attacked;       /* of the units */
    int axes;               /* that nothing couples: see axes.h */
    int span;               /* the most states of one */
    int length;             /* of the sequences of matrices; 1 if they are constant */
    int finite;             /* the sequences end, rather than repeat */
    int scheduled;          /* some sensor skips steps */
    int correlated;         /* R is not diagonal */
    int stamped;            /* A, B and noise hold series in time: see pse_discretise */
    int flows;              /* the plant is nonlinear, and has none of those three: see motion.h */
    int curved;             /* some sensor is nonlinear, so C changes: see nonlinear.h */
    const int32_t *first;   /* sensor i has the channels from first[i] to first[i + 1] */
    const int32_t *owner;   /* per channel, if any sensor has several */
    const int32_t *extent;  /* per channel, unless curved: see pse_plant_extent */
    const int32_t *every;   /* per sensor, if scheduled */
    const int32_t *unit;    /* per sensor, if any is trusted or in a group; so too the next two */
    const int32_t *listed;  /* the sensors, unit by unit */
    const int32_t *unit_at; /* per unit, and one more: its place in that list */
    const int32_t *states;  /* axes x span, if there are several; so too the next two */
    const int32_t *slot;    /* per state */
    const int32_t *axis;    /* per channel */
    const pse_real *A;      /* length x n x n */
    const pse_real *B;      /* length x n x inputs */
    const pse_real *noise;  /* length x n x n: upper factors of Q */
    const pse_real *C;      /* length x channels x n */
    const pse_real *sigma;  /* length x channels: noise deviations */
    const pse_real *R;      /* length x channels x channels, if correlated */
    const pse_real *offset; /* per channel, if any has one */
    const pse_real *finest; /* per state, if it flows or has inputs: the least size that matters */
    const pse_real *x0;
    const pse_real *U0; /* upper factor of P0 */
    pse_real tick;      /* as a share of the interval that the series are for */
    uint64_t max_ticks; /* the longest interval that can be crossed */
} pse_plant_tables;

typedef struct {
    PSE_HAS_TABLES(plant)
    uint64_t ticks;   /* the interval that A, B and noise below are for */
    int32_t index;    /* of this step in the sequences */
    uint8_t steps;    /* begun so far, counted up to 2 */
    uint8_t complete; /* every channel that is due is as expected: see pse_plant_as_expected */
    uint8_t unsound;  /* this step is outside the model, so no guarantee holds */
    uint8_t overrun;  /* the interval was cut short, or the sequences have ended */
    PSE_ARRAY(int32_t, wait, scheduled * sensors); /* steps until each sensor is due */
    PSE_ARRAY(pse_real, y, channels);              /* less offset and D u, clipped; 0 if missing */
    PSE_ARRAY(pse_real, u, inputs);
    PSE_ARRAY(pse_real, A, (stamped > flows) * n * n);
    PSE_ARRAY(pse_real, B, (stamped > flows) * n * inputs);
    PSE_ARRAY(pse_real, noise, (stamped > flows) * n * n);
    PSE_ARRAY(pse_real, work, (stamped > flows) * n * (n + inputs));
    PSE_ARRAY(pse_real, C, curved * channels * n);
    PSE_ARRAY(pse_real, predicted, curved * channels); /* h where C was taken */
    PSE_ARRAY(uint8_t, seen, channels);                /* PSE_MISSING, PSE_SEEN or PSE_ABSURD */
    pse_sensing_state sensing;
    pse_motion_state motion;
    pse_program_state programs;
    pse_tuning_state tuning;
    pse_verdicts_state verdicts;
} pse_plant_state;

PSE_INLINE const pse_sensing_tables *pse_plant_sensing(const pse_plant_state *p)
{
    return PSE_TABLES(sensing, &p->sensing);
}

PSE_INLINE const pse_tuning_tables *pse_plant_tuning(const pse_plant_state *p)
{
    return PSE_TABLES(tuning, &p->tuning);
}

/* Whether input j comes from sources, so that the caller's value is ignored. */
PSE_INLINE int pse_plant_is_supplied(const pse_plant_state *p, int j)
{
    const int sources = PSE_TABLES(plant, p)->sources;
    return sources > 0 && pse_plant_sensing(p)->supplier[j * sources] >= 0;
}

/* Puts this step outside the model, for a PSE_REASON. */
PSE_INLINE void pse_plant_doubt(pse_plant_state *p, int reason)
{
    p->unsound = 1;
    p->verdicts.reasons |= (uint16_t)reason;
}

/* Sensor i's delay, and the longest of any: in steps, or in ticks if stamped. */
PSE_INLINE int32_t pse_plant_delay(const pse_plant_state *p, int i)
{
    const pse_sensing_tables *t = pse_plant_sensing(p);
    return pse_plant_tuning(p)->delays ? p->tuning.delay[i] : t->delay ? t->delay[i] : 0;
}

PSE_INLINE int32_t pse_plant_longest_delay(const pse_plant_state *p)
{
    return pse_plant_tuning(p)->delays ? p->tuning.longest : pse_plant_sensing(p)->longest;
}

PSE_INLINE pse_real pse_plant_offset(const pse_plant_state *p, int c)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    return pse_plant_tuning(p)->offsets ? p->tuning.offset[c] : t->offset ? t->offset[c] : 0;
}

/* The table `noise`, as it is now. */
PSE_INLINE const pse_real *pse_plant_noise_table(const pse_plant_state *p)
{
    return pse_plant_tuning(p)->size ? p->tuning.noise : PSE_TABLES(plant, p)->noise;
}

PSE_INLINE int pse_plant_is_nonlinear(const pse_plant_state *p)
{
    return PSE_TABLES(plant, p)->flows || PSE_TABLES(plant, p)->curved;
}

/* By halves: converting 64 bits at once would pull in double arithmetic. */
PSE_INLINE pse_real pse_plant_count(uint64_t ticks)
{
    return (pse_real)(uint32_t)(ticks >> 32) * PSE_R(4294967296.0) + (pse_real)(uint32_t)ticks;
}

/* Sets the interval between the previous step and the next, for a time-stamped plant. */
PSE_EXPORT void pse_plant_elapse(pse_plant_state *p, uint64_t ticks)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    if (!t->stamped) {
        return;
    }
    p->overrun = ticks > t->max_ticks;
    ticks = p->overrun ? t->max_ticks : ticks;
    if (t->flows) {
        p->ticks = ticks;
    } else if (ticks != p->ticks) {
        const pse_real count = pse_plant_count(ticks);
        p->ticks = ticks;
        pse_discretise(p->A, p->B, p->noise, t->A, t->B, pse_plant_noise_table(p), t->n, t->inputs,
                       count * t->tick, p->work);
        pse_cholesky(p->noise, t->n);
    }
}

/* Puts the settings in force that have just been found valid. */
PSE_LOCAL void pse_plant_retune(pse_plant_state *p)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    pse_tuning_adopt(&p->tuning);
    if (pse_plant_tuning(p)->size && t->stamped) {
        p->ticks = UINT64_MAX; /* so that the next interval is worked out afresh */
    } else if (pse_plant_tuning(p)->size) {
        pse_cholesky(p->tuning.noise, t->n);
    }
}

/* Sets tunable value k. Returns 0, or -1 with nothing changed if there is no such value or the
 * model would be invalid. */
PSE_EXPORT int pse_plant_set(pse_plant_state *p, int k, pse_real value)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    if (k < 0 || k >= pse_plant_tuning(p)->count || !(pse_abs(value) <= PSE_SETTING_LIMIT)) {
        return -1;
    }
    const pse_real before = p->programs.tuned[k];
    p->programs.tuned[k] = value;
    if (!pse_tuning_try(&p->tuning, &p->programs)) {
        p->programs.tuned[k] = before;
        return -1;
    }
    /* A sensor keeps the steps at which its samples arrive, so it measures at others. */
    for (int i = 0; t->scheduled && i < pse_plant_tuning(p)->delays; i++) {
        const int32_t later = p->tuning.delay[i] - pse_tuning_next_delay(&p->tuning, i);
        p->wait[i] = (p->wait[i] + later % t->every[i] + t->every[i]) % t->every[i];
    }
    pse_plant_retune(p);
    return 0;
}

PSE_LOCAL void pse_plant_init(pse_plant_state *p)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    p->index = p->steps = p->unsound = p->overrun = 0;
    for (int i = 0; t->scheduled && i < t->sensors; i++) {
        p->wait[i] = pse_plant_sensing(p)->phase ? pse_plant_sensing(p)->phase[i] : 0;
    }
    for (int k = 0; k < t->sources * t->inputs; k++) {
        pse_offer *offer = p->sensing.offer + k;
        offer->value = offer->before = offer->sigma = 0;
        offer->roughness = 1;
        offer->samples = 0;
        offer->age = 2 * t->sources;
    }
    pse_verdicts_init(&p->verdicts, t->sensors);
    pse_program_init(&p->programs);
    if (pse_plant_tuning(p)->count > 0) {
        pse_copy(p->programs.tuned, pse_plant_tuning(p)->defaults, pse_plant_tuning(p)->count);
        pse_tuning_try(&p->tuning, &p->programs);
        pse_plant_retune(p);
    }
    for (int c = 0; t->curved && c < t->channels; c++) {
        pse_copy(p->C + c * t->n, t->C + c * t->n, t->n);
        p->predicted[c] = 0;
    }
    p->ticks = 1;
    pse_plant_elapse(p, 0);
}

/* Whether this is step 0, which no transition precedes. With unit vectors one does: it takes no
 * time, and drops the prior's part along them. */
PSE_INLINE int pse_plant_is_first(const pse_plant_state *p)
{
    return p->steps < 2 && PSE_TABLES(motion, &p->motion)->units == 0;
}

/* Whether any time has passed since a previous step. */
PSE_INLINE int pse_plant_moves(const pse_plant_state *p)
{
    return p->steps >= 2 && (!PSE_TABLES(plant, p)->stamped || p->ticks > 0);
}

/* How much: in steps, or in ticks if stamped. */
PSE_INLINE pse_real pse_plant_span(const pse_plant_state *p)
{
    return !pse_plant_moves(p) ? 0 : PSE_TABLES(plant, p)->stamped ? pse_plant_count(p->ticks) : 1;
}

/* This step's place in the sequences, and the previous step's. */
PSE_INLINE int pse_plant_now(const pse_plant_state *p)
{
    return PSE_TABLES(plant, p)->length > 1 ? (int)p->index : 0;
}

PSE_INLINE int pse_plant_before(const pse_plant_state *p)
{
    return (pse_plant_now(p) > 0 ? pse_plant_now(p) : PSE_TABLES(plant, p)->length) - 1;
}

/* The transition into this step: A, B unless the plant flows, and the upper factor of Q. */
PSE_INLINE const pse_real *pse_plant_A(const pse_plant_state *p)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    if (t->flows) {
        return p->motion.transition;
    }
    return t->stamped ? p->A : t->A + pse_plant_before(p) * t->n * t->n;
}

PSE_INLINE const pse_real *pse_plant_B(const pse_plant_state *p)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    return t->stamped ? p->B : t->B + pse_plant_before(p) * t->n * t->inputs;
}

PSE_INLINE const pse_real *pse_plant_noise(const pse_plant_state *p)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    if (t->flows) {
        return p->motion.transition + t->n * t->n;
    }
    return t->stamped ? p->noise : pse_plant_noise_table(p) + pse_plant_before(p) * t->n * t->n;
}

/* Channel c's row of C at this step, and its noise deviation: the model's, and this sample's. */
PSE_INLINE const pse_real *pse_plant_C(const pse_plant_state *p, int c)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    return t->curved ? p->C + c * t->n : t->C + (pse_plant_now(p) * t->channels + c) * t->n;
}

/* Outside this, channel c's row of C is zero. */
PSE_INLINE pse_extent pse_plant_extent(const pse_plant_state *p, int c)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    return t->curved ? pse_extent_of(pse_plant_C(p, c), t->n)
                     : (pse_extent){t->extent[2 * c], t->extent[2 * c + 1]};
}

/* That row times x. */
PSE_INLINE pse_real pse_plant_sees(const pse_plant_state *p, int c, const pse_real *x)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    const int whole = t->curved || t->n <= PSE_FEW_STATES;
    const pse_extent seen = whole ? (pse_extent){0, t->n} : pse_plant_extent(p, c);
    return pse_dot(pse_plant_C(p, c) + seen.from, x + seen.from,
                   pse_at_most(seen.to - seen.from, t->n));
}

PSE_INLINE pse_real pse_plant_nominal_sigma(const pse_plant_state *p, int c)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    return pse_plant_tuning(p)->noises ? p->tuning.sigma[c]
                                       : t->sigma[pse_plant_now(p) * t->channels + c];
}

PSE_INLINE pse_real pse_plant_sigma(const pse_plant_state *p, int c)
{
    const int varies = pse_plant_sensing(p)->std || PSE_TABLES(plant, p)->sources > 0;
    return varies ? p->sensing.sigma[c] : pse_plant_nominal_sigma(p, c);
}

/* What channel c should read at x. For a nonlinear sensor, x is what pse_plant_observe was given.
 */
PSE_INLINE pse_real pse_plant_predicted(const pse_plant_state *p, int c, const pse_real *x)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    return t->curved ? p->predicted[c] : pse_plant_sees(p, c, x);
}

/* Whether channel c has a sound reading with the model's own noise, as tables assume. */
PSE_INLINE int pse_plant_as_expected(const pse_plant_state *p, int c)
{
    return p->seen[c] == PSE_SEEN &&
           !(pse_plant_sensing(p)->std && p->sensing.sigma[c] > pse_plant_nominal_sigma(p, c));
}

/* Sensor i has the channels from this to the next sensor's. */
PSE_INLINE int pse_plant_first(const pse_plant_state *p, int i)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    return t->channels == t->sensors ? i : t->first[i];
}

/* How many channels it has. The limit shows in the compiled code, even where i does not. */
PSE_INLINE int pse_plant_outputs(const pse_plant_state *p, int i)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    return t->outputs == 1 ? 1 : pse_at_most(t->first[i + 1] - t->first[i], t->outputs);
}

/* Its channel j. The limit shows in the compiled code, even where i does not. */
PSE_INLINE int pse_plant_channel(const pse_plant_state *p, int i, int j)
{
    return pse_at_most(pse_plant_first(p, i) + j, PSE_TABLES(plant, p)->channels - 1);
}

/* The sensor that has channel c. */
PSE_INLINE int pse_plant_owner(const pse_plant_state *p, int c)
{
    return PSE_TABLES(plant, p)->outputs == 1 ? c : PSE_TABLES(plant, p)->owner[c];
}

/* Whether sensor i is scheduled to report at this step. */
PSE_INLINE int pse_plant_is_due(const pse_plant_state *p, int i)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    return !t->scheduled || p->wait[i] == t->every[i] - 1;
}

/* What sensor i's channels have at this step, as a union of PSE_SEEN and PSE_ABSURD. */
PSE_INLINE int pse_plant_reported(const pse_plant_state *p, int i)
{
    int any = 0;
    for (int c = pse_plant_first(p, i); c < pse_plant_first(p, i + 1); c++) {
        any |= p->seen[c];
    }
    return any;
}

/* Takes the inputs at this step's instant from the end of a row. One that is not given is as it
 * was since the previous step. */
PSE_INLINE void pse_plant_feed(pse_plant_state *p, const pse_real *row)
{
    const int d = PSE_TABLES(plant, p)->inputs;
    for (int j = 0; pse_plant_sensing(p)->fed && j < d; j++) {
        const int supplied = pse_plant_is_supplied(p, j);
        const pse_real given = supplied ? 0 : row[pse_plant_sensing(p)->width - d + j];
        const int sound = pse_abs(given) <= PSE_STATE_LIMIT;
        p->sensing.u[j] = sound ? given : p->u[j];
        if (pse_abs(given) > PSE_STATE_LIMIT) {
            pse_plant_doubt(p, PSE_REASON_INPUT);
        }
    }
}

/* Channel c's reading in a row, less the parts that are known. */
PSE_INLINE pse_real pse_plant_reading(const pse_plant_state *p, const pse_real *row, int c)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    const pse_real value = row[c] - pse_plant_offset(p, c);
    const pse_real *D = pse_plant_sensing(p)->D;
    return D ? value - pse_dot(D + c * t->inputs, p->sensing.u, t->inputs) : value;
}

/* Takes the deviations that come with this step's readings. */
PSE_INLINE void pse_plant_widen(pse_plant_state *p, const pse_real *row)
{
    for (int c = 0; pse_plant_sensing(p)->std && c < PSE_TABLES(plant, p)->channels; c++) {
        const int worth = pse_sensing_widen(&p->sensing, row, c, pse_plant_nominal_sigma(p, c));
        if (p->seen[c] == PSE_MISSING) {
            p->sensing.sigma[c] = pse_plant_nominal_sigma(p, c);
        } else {
            p->y[c] = worth ? p->y[c] : 0;
            p->seen[c] = worth ? p->seen[c] : PSE_MISSING;
            p->complete &= (uint8_t)pse_plant_as_expected(p, c);
        }
    }
}

/* Begins a step, from a row y as sensing.h describes it. An input that is null or not finite
 * counts as zero, and makes the step unsound. */
PSE_INLINE void pse_plant_begin(pse_plant_state *p, const pse_real *y, const pse_real *u)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    if (t->length > 1 && p->steps > 0 && ++p->index == t->length) {
        p->index = 0;
        p->overrun = t->finite != 0;
    }
    p->steps = p->steps ? 2 : 1;
    p->unsound = t->finite || t->stamped ? p->overrun : 0;
    p->verdicts.reasons = p->unsound ? PSE_REASON_OVERRUN : 0;
    p->complete = 1;

    for (int j = 0; j < t->inputs; j++) {
        if (pse_plant_is_supplied(p, j)) {
            p->u[j] = 0;
        } else if (u != NULL && pse_abs(u[j]) <= PSE_STATE_LIMIT) {
            p->u[j] = u[j];
        } else {
            p->u[j] = 0;
            if (p->steps >= 2) {
                pse_plant_doubt(p, PSE_REASON_INPUT);
            }
        }
    }
    pse_plant_feed(p, y);
    for (int i = 0; t->scheduled && i < t->sensors; i++) {
        p->wait[i] = (p->wait[i] > 0 ? p->wait[i] : t->every[i]) - 1;
    }
    for (int i = 0; i < t->sensors; i++) {
        for (int c = pse_plant_first(p, i); c < pse_plant_first(p, i + 1); c++) {
            const pse_real limit = PSE_READING_LIMIT * pse_plant_nominal_sigma(p, c);
            const pse_real value = pse_plant_reading(p, y, c);
            p->y[c] = value;
            p->seen[c] = PSE_SEEN;
            if (!pse_plant_is_due(p, i)) {
                p->y[c] = 0;
                p->seen[c] = PSE_MISSING;
            } else if (!PSE_LIKELY(pse_abs(value) <= limit)) {
                p->y[c] = pse_clip(value, limit);
                p->seen[c] = p->y[c] != 0 ? PSE_ABSURD : PSE_MISSING;
                p->complete = 0;
            }
        }
    }
    pse_plant_widen(p, y);
}

/* Brings a state within the range that keeps all later arithmetic finite. */
PSE_LOCAL void pse_plant_confine(pse_real *x, int n)
{
    for (int i = 0; i < n; i++) {
        x[i] = pse_clip(x[i], PSE_STATE_LIMIT);
    }
}

/* How a plant that flows changes the state that pse_plant_move was given. It is apart from that
 * state, so it keeps the digits that their sum would lose. */
PSE_INLINE const pse_real *pse_plant_increment(const pse_plant_state *p)
{
    return p->motion.increment;
}

/* x = A x + B u, or x plus that increment, in place. work: n. */
PSE_INLINE void pse_plant_advance(const pse_plant_state *p, pse_real *restrict x, pse_real *work)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    const int n = t->n, d = t->inputs;
    if (t->flows) {
        pse_axpy(x, 1, pse_plant_increment(p), n);
        return;
    }
    PSE_SCRATCH(before, work);
    PSE_FOLD
    for (int i = 0; i < n; i++) {
        before[i] = x[i];
    }
    PSE_FOLD
    for (int i = 0; i < n; i++) {
        pse_real sum = pse_dot_folded(pse_plant_A(p) + i * n, before, n);
        if (d > 0) {
            sum += pse_dot_folded(pse_plant_B(p) + i * d, p->u, d);
        }
        x[i] = sum;
    }
}

/* The same, within that range. */
PSE_INLINE void pse_plant_predict(const pse_plant_state *p, pse_real *x, pse_real *work)
{
    pse_plant_advance(p, x, work);
    pse_plant_confine(x, PSE_TABLES(plant, p)->n);
}

/* Makes the noise of the channels in use (flag 1) independent and of unit variance. `rows` holds
 * one row of `width` for each channel from `first` to `last`, and is changed in place; rows not in
 * use become zero. work: (last - first)^2 if the plant is correlated. */
PSE_INLINE void pse_plant_whiten(const pse_plant_state *p, const uint8_t *use, int first, int last,
                                 pse_real *rows, int width, pse_real *work)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    const int count = last - first;
    if (t->correlated) {
        const pse_real *R = t->R + pse_plant_now(p) * t->channels * t->channels;
        for (int i = first; i < last; i++) {
            for (int j = first; j < last; j++) {
                work[(i - first) * count + j - first] =
                    use[i] == 1 && use[j] == 1 ? R[i * t->channels + j] : 0;
            }
            if ((pse_plant_sensing(p)->std || pse_plant_tuning(p)->noises) && use[i] == 1) {
                work[(i - first) * (count + 1)] = pse_plant_sigma(p, i) * pse_plant_sigma(p, i);
            }
        }
        pse_cholesky(work, count);
        pse_whiten(work, rows, count, width);
        return;
    }
    for (int c = first; c < last; c++) {
        pse_scale(rows + (c - first) * width, use[c] == 1 ? 1 / pse_plant_sigma(p, c) : 0, width);
    }
}

/* The status of a step whose method does or does not vouch for it. */
PSE_INLINE int pse_plant_status(const pse_plant_state *p, int certified, const uint8_t *suspected)
{
    int any = 0;
    for (int i = 0; i < PSE_TABLES(plant, p)->sensors; i++) {
        any |= suspected[i];
    }
    return !certified || p->unsound ? PSE_UNCERTIFIED : any ? PSE_SUSPECTS : PSE_OK;
}

#endif
