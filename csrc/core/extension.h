/* The Python extension's entry points, for whichever method PSE_METHOD names. Generated code does
 * not include this file. */
#include <string.h>

#include "core/history.h"
#include "core/packets.h"

#if defined(__GNUC__) && defined(__x86_64__)
#define PSE_SUPPORTS(feature) (__builtin_cpu_supports(feature) != 0)
#else
#define PSE_SUPPORTS(feature) 0
#endif

PSE_EXPORT int pse_host_has_avx2(void)
{
    return PSE_SUPPORTS("avx2");
}

PSE_EXPORT int pse_host_has_avx512f(void)
{
    return PSE_SUPPORTS("avx512f");
}

PSE_EXPORT void pse_host_init(pse_estimator *s)
{
    PSE_METHOD(init)(s);
}

/* A part of one estimator's state that holds no pointers, and the same part of another's. */
typedef struct {
    void *latest;
    const void *settled;
    size_t bytes;
} pse_host_part;

/* What a model with delays needs beside its latest estimator. */
typedef struct {
    pse_history_state *history;
    void *settled;
    const pse_host_part *parts;
    size_t count;
} pse_host_past;

PSE_LOCAL int pse_host_step(pse_estimator *s, const pse_host_past *past, const pse_real *y,
                            const pse_real *u, uint64_t ticks, const pse_output *out)
{
    if (past == NULL) {
        pse_plant_elapse(&s->plant, ticks);
        return pse_estimator_step(s, y, u, out);
    }
    if (pse_history_file(past->history, past->settled, y, u, ticks, out)) {
        for (size_t i = 0; i < past->count; i++) {
            memcpy(past->parts[i].latest, past->parts[i].settled, past->parts[i].bytes);
        }
    }
    return pse_history_replay(past->history, s, out);
}

/* Takes one step per row of y, u and ticks, and writes one row of each output and of each part of
 * the `report`. past and bound may be null. */
PSE_EXPORT void pse_host_run(pse_estimator *s, const pse_host_past *past, pse_health_state *health,
                             size_t rows, const pse_real *y, const pse_real *u,
                             const uint64_t *ticks, const pse_output *outputs, uint8_t *status,
                             pse_real *levels, pse_real *bound, const pse_health_output *report)
{
    const pse_plant_tables *t = PSE_TABLES(plant, &s->plant);
    const size_t n = (size_t)t->n, m = (size_t)t->sensors;
    const size_t width = (size_t)pse_plant_sensing(&s->plant)->width, inputs = (size_t)t->inputs;
    for (size_t k = 0; k < rows; k++) {
        const pse_output out = {outputs->x + k * n, outputs->covariance + k * n * n,
                                outputs->scores + k * m, outputs->suspected + k * m};
        const pse_health_output to = {report->recent_bound + k * n,
                                      report->reset_delta + k * n,
                                      report->resets + k,
                                      report->reasons + k,
                                      report->sensor_states + k * m,
                                      report->valid + k * n,
                                      report->alarm + k};
        const pse_real *row = pse_health_take(health, s, y + k * width, ticks[k]);
        const int own = pse_host_step(s, past, row, u + k * inputs, ticks[k], &out);
        status[k] = (uint8_t)pse_health_conclude(health, s, own, 1, &out);
        pse_estimator_levels(s, levels + 2 * k);
        pse_health_report(health, s, &to);
        if (bound != NULL) {
            pse_estimator_bound(s, bound + k * n);
        }
    }
}
