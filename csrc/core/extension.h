/* The Python extension's entry points, for whichever method PSE_METHOD names. Generated code does
 * not include this file. */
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

/* Takes one step per row of y, u and ticks, and writes one row of each output. bound may be null.
 */
PSE_EXPORT void pse_host_run(pse_estimator *s, size_t rows, const pse_real *y, const pse_real *u,
                             const uint64_t *ticks, pse_real *x, pse_real *covariance,
                             pse_real *scores, uint8_t *suspected, uint8_t *status, pse_real *bound)
{
    const pse_plant_tables *t = PSE_TABLES(plant, &s->plant);
    const size_t n = (size_t)t->n, m = (size_t)t->sensors;
    const size_t channels = (size_t)t->channels, inputs = (size_t)t->inputs;
    for (size_t k = 0; k < rows; k++) {
        const pse_output out = {x + k * n, covariance + k * n * n, scores + k * m,
                                suspected + k * m};
        pse_plant_elapse(&s->plant, ticks[k]);
        status[k] = (uint8_t)PSE_METHOD(step)(s, y + k * channels, u + k * inputs, &out);
#if PSE_HAS_BOUND
        if (bound != NULL) {
            PSE_METHOD(bound)(s, bound + k * n);
        }
#else
        (void)bound;
#endif
    }
}
