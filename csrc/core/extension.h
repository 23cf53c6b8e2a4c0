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

/* Leaves the two levels as they are, unless the method has its own. */
PSE_EXPORT void pse_host_levels(const pse_estimator *s, pse_real *levels)
{
#if PSE_HAS_LEVELS
    PSE_METHOD(levels)(s, levels);
#else
    (void)s;
    (void)levels;
#endif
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
        return PSE_METHOD(step)(s, y, u, out);
    }
    if (pse_history_file(past->history, past->settled, y, u, ticks, out)) {
        for (size_t i = 0; i < past->count; i++) {
            memcpy(past->parts[i].latest, past->parts[i].settled, past->parts[i].bytes);
        }
    }
    return pse_history_replay(past->history, s, out);
}

/* Takes one step per row of y, u and ticks, and writes one row of each output. past and bound may
 * be null. */
PSE_EXPORT void pse_host_run(pse_estimator *s, const pse_host_past *past, size_t rows,
                             const pse_real *y, const pse_real *u, const uint64_t *ticks,
                             pse_real *x, pse_real *covariance, pse_real *scores,
                             uint8_t *suspected, uint8_t *status, pse_real *levels, pse_real *bound)
{
    const pse_plant_tables *t = PSE_TABLES(plant, &s->plant);
    const size_t n = (size_t)t->n, m = (size_t)t->sensors;
    const size_t width = (size_t)pse_plant_sensing(&s->plant)->width, inputs = (size_t)t->inputs;
    for (size_t k = 0; k < rows; k++) {
        const pse_output out = {x + k * n, covariance + k * n * n, scores + k * m,
                                suspected + k * m};
        status[k] = (uint8_t)pse_host_step(s, past, y + k * width, u + k * inputs, ticks[k], &out);
        pse_host_levels(s, levels + 2 * k);
#if PSE_HAS_BOUND
        if (bound != NULL) {
            PSE_METHOD(bound)(s, bound + k * n);
        }
#else
        (void)bound;
#endif
    }
}
