/* The baselines: a Kalman filter, plain or with a gate on each channel's innovation. */
#include "core/kalman_filter.h"

typedef struct {
    int gated;
    pse_real gate; /* in deviations of the innovation; also the unit of the scores */
} pse_kalman_tables;

typedef struct {
    PSE_HAS_TABLES(kalman)
    pse_plant_state plant;
    PSE_ARRAY(pse_real, x, n);
    PSE_ARRAY(pse_real, U, n * n);
    PSE_ARRAY(pse_real, e, channels);
    PSE_ARRAY(pse_real, work, n * n + n + correlated * channels * (n + 1 + channels));
    PSE_ARRAY(uint8_t, use, channels);
} pse_kalman_state;

PSE_EXPORT void pse_kalman_init(pse_kalman_state *s)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, &s->plant);
    pse_plant_init(&s->plant);
    pse_copy(s->x, plant->x0, plant->n);
    pse_copy(s->U, plant->U0, plant->n * plant->n);
}

/* After init, replaces the model's prior. */
PSE_EXPORT void pse_kalman_start(pse_kalman_state *s, const pse_real *x0, const pse_real *P0)
{
    pse_filter_start(s->x, s->U, x0, P0, PSE_TABLES(plant, &s->plant)->n);
}

PSE_EXPORT int pse_kalman_step(pse_kalman_state *s, const pse_real *y, const pse_real *u,
                               const pse_output *out)
{
    const pse_kalman_tables *t = PSE_TABLES(kalman, s);
    pse_plant_state *p = &s->plant;
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const int n = plant->n;

    pse_plant_begin(p, y, u);
    if (!pse_plant_is_first(p)) {
        pse_plant_predict(p, s->x, s->work);
        pse_filter_predict(p, s->U, s->work);
    }
    pse_plant_unwrap(p, s->x);
    pse_filter_innovations_or_restart(p, s->x, s->e);
    for (int i = 0; i < plant->sensors; i++) {
        out->scores[i] = 0;
        for (int c = plant->first[i]; c < plant->first[i + 1]; c++) {
            const pse_real sigma = pse_plant_sigma(p, c);
            const pse_real spread =
                pse_sqrt(pse_filter_variance(s->U, pse_plant_C(p, c), n) + sigma * sigma);
            const pse_real surprise = pse_abs(s->e[c]) / (t->gate * spread);
            s->use[c] = p->seen[c] && !(t->gated && surprise > 1);
            out->scores[i] = pse_max(surprise, out->scores[i]);
        }
        out->suspected[i] = t->gated && out->scores[i] > 1;
    }
    pse_filter_update(p, s->U, s->use, s->e, s->work, s->work + n);
    pse_filter_correct(s->x, s->work, n);
    pse_plant_wrap(p, s->x);

    pse_copy(out->x, s->x, n);
    pse_gram(out->covariance, s->U, n);
    return pse_plant_status(p, plant->max_attacked == 0, out->suspected);
}
