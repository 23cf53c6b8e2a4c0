/* The baselines: a Kalman filter, plain or with a gate on each channel's innovation. */
#include "core/kalman_filter.h"
#include "core/supply.h"

typedef struct {
    int gated;
    int resets;
    pse_real gate;    /* in deviations of the innovation; also the unit of the scores */
    uint64_t timeout; /* before a reset: in ticks, or in steps at a fixed rate */
} pse_kalman_tables;

typedef struct {
    PSE_HAS_TABLES(kalman)
    pse_plant_state plant;
    /* Per state: 0, or 1 more than the time for which all its readings have been skipped. */
    PSE_ARRAY(uint64_t, refused, resets * n);
    int32_t jumps;
    PSE_ARRAY(pse_real, jumped, resets * n); /* the sum of the corrections at its resets */
    PSE_ARRAY(pse_real, x, n);
    PSE_ARRAY(pse_real, U, n * n);
    PSE_ARRAY(pse_real, u, 2 * (sources > 0) * inputs); /* see core/supply.h */
    PSE_ARRAY(pse_real, e, channels);
    PSE_ARRAY(pse_real, work, (1 + 2 * flows) * n * n + n + correlated * channels * (n + 1 + channels));
    PSE_ARRAY(uint8_t, use, channels);
} pse_kalman_state;

PSE_EXPORT void pse_kalman_init(pse_kalman_state *s)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, &s->plant);
    pse_plant_init(&s->plant);
    pse_copy(s->x, plant->x0, plant->n);
    pse_copy(s->U, plant->U0, plant->n * plant->n);
    for (int j = 0; PSE_TABLES(kalman, s)->resets && j < plant->n; j++) {
        s->refused[j] = 0;
        s->jumped[j] = 0;
    }
    pse_fill(s->u, 0, pse_supply_size(&s->plant));
    s->jumps = 0;
}

/* How often it has reset. `total` receives the sum of the jumps. */
PSE_EXPORT int32_t pse_kalman_jumps(const pse_kalman_state *s, pse_real *total)
{
    const int resets = PSE_TABLES(kalman, s)->resets;
    pse_copy(total, s->jumped, resets * PSE_TABLES(plant, &s->plant)->n);
    return resets ? s->jumps : 0;
}

/* After init, replaces the model's prior. */
PSE_EXPORT void pse_kalman_start(pse_kalman_state *s, const pse_real *x0, const pse_real *P0)
{
    pse_filter_start(s->x, s->U, x0, P0, PSE_TABLES(plant, &s->plant)->n);
}

/* Scores the innovations, and chooses the channels to use. */
PSE_INLINE void pse_kalman_screen(pse_kalman_state *s, const pse_output *out)
{
    const pse_kalman_tables *t = PSE_TABLES(kalman, s);
    const pse_plant_state *p = &s->plant;
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    for (int i = 0; i < plant->sensors; i++) {
        const int gated = t->gated && !pse_units_trusted(p, i);
        out->scores[i] = 0;
        for (int c = pse_plant_first(p, i); c < pse_plant_first(p, i + 1); c++) {
            const pse_real sigma = pse_plant_sigma(p, c);
            const pse_real spread = pse_sqrt(pse_filter_variance(p, s->U, c) + sigma * sigma);
            const pse_real surprise = pse_abs(s->e[c]) / (t->gate * spread);
            s->use[c] = p->seen[c] && !(gated && surprise > 1);
            out->scores[i] = pse_max(surprise, out->scores[i]);
        }
        out->suspected[i] = gated && out->scores[i] > 1;
    }
}

/* Times each state from the first of its readings that is skipped, until one is used. */
PSE_LOCAL void pse_kalman_time_refusals(pse_kalman_state *s, uint64_t elapsed)
{
    const pse_plant_state *p = &s->plant;
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    for (int j = 0; j < plant->n; j++) {
        int seen = 0, used = 0;
        for (int c = 0; c < plant->channels; c++) {
            if (pse_plant_C(p, c)[j] != 0) {
                seen = seen || p->seen[c];
                used = used || s->use[c];
            }
        }
        if (used) {
            s->refused[j] = 0;
        } else if (s->refused[j] == 0) {
            s->refused[j] = (uint64_t)seen;
        } else if (s->refused[j] <= PSE_TABLES(kalman, s)->timeout) {
            s->refused[j] += elapsed;
        }
    }
}

/* If a state has timed out, widens the covariance until the nearest reading of it is one deviation
 * away, and returns 1. All states widen alike, so the unmeasured are found again too. */
PSE_LOCAL int pse_kalman_reset_if_overdue(pse_kalman_state *s)
{
    const pse_plant_state *p = &s->plant;
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const int n = plant->n;
    pse_real factor = PSE_SPREAD_LIMIT, widest = 0;
    int overdue = 0;
    for (int j = 0; PSE_TABLES(kalman, s)->resets && j < n; j++) {
        if (s->refused[j] <= PSE_TABLES(kalman, s)->timeout) {
            continue;
        }
        for (int c = 0; c < plant->channels; c++) {
            const pse_real *h = pse_plant_C(p, c);
            const pse_real spread = pse_sqrt(pse_filter_variance(p, s->U, c));
            if (p->seen[c] && h[j] != 0 && spread > 0) {
                factor = pse_min(pse_abs(s->e[c]) / spread, factor);
                overdue = 1;
            }
        }
    }
    if (overdue) {
        for (int j = 0; j < n; j++) {
            widest = pse_max(pse_filter_state_variance(s->U, j, n), widest);
        }
        pse_scale(s->U, pse_min(PSE_SPREAD_LIMIT / pse_sqrt(widest), factor), n * n);
    }
    return overdue;
}

PSE_EXPORT int pse_kalman_step(pse_kalman_state *s, const pse_real *y, const pse_real *u,
                               const pse_output *out)
{
    pse_plant_state *p = &s->plant;
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const int n = plant->n;
    const pse_kalman_tables *t = PSE_TABLES(kalman, s);

    pse_plant_begin(p, y, u);
    pse_supply_take(p);
    pse_supply_advance(p, s->u, NULL, t->gated ? t->gate : PSE_ANY_DISTANCE);
    pse_supply_subtract(p, s->u);
    if (!pse_plant_is_first(p)) {
        pse_plant_move(p, s->x, s->work);
        pse_plant_predict(p, s->x, s->work);
        pse_filter_predict(p, s->U, s->work);
    }
    pse_plant_observe(p, y, s->x);
    pse_plant_unwrap(p, s->x);
    pse_filter_innovations_or_restart(p, s->x, s->e);
    pse_kalman_screen(s, out);
    int reset = 0;
    if (t->resets) {
        pse_kalman_time_refusals(s, plant->stamped ? p->ticks : 1);
        reset = pse_kalman_reset_if_overdue(s);
        if (reset) {
            pse_kalman_screen(s, out);
            pse_kalman_time_refusals(s, 0);
        }
    }
    pse_filter_update(p, s->U, s->use, s->e, s->work, s->work + n);
    if (reset) {
        s->jumps = s->jumps % INT32_MAX + 1;
        pse_axpy(s->jumped, 1, s->work, n);
        pse_plant_confine(s->jumped, n);
    }
    pse_filter_correct(s->x, s->work, n);
    pse_plant_wrap(p, s->x);

    pse_gram(out->covariance, s->U, n);
    pse_plant_normalise(p, s->x, out->covariance);
    pse_copy(out->x, s->x, n);
    return pse_plant_status(p, plant->max_attacked == 0, out->suspected);
}
