/* Where every sensor may be lying, only the model and the inputs limit the error. This follows the
 * state that they alone predict, as its lead over the estimate. */
#ifndef PSE_COAST_H
#define PSE_COAST_H

#include "core/kalman_filter.h"

typedef struct {
    int coasts;
    pse_real quantile;     /* deviations that no state strays beyond */
    const pse_real *floor; /* n: process noise added, which covers rounding */
} pse_coast_tables;

typedef struct {
    PSE_HAS_TABLES(coast)
    uint8_t lost;
    PSE_ARRAY(pse_real, lead, coasts * n);
    PSE_ARRAY(pse_real, U, coasts * n * n); /* the factor of its covariance */
} pse_coast_state;

/* Starts from a prior with the factor U, centred on the estimate. */
PSE_INLINE void pse_coast_start(pse_coast_state *c, int n, const pse_real *U)
{
    if (PSE_TABLES(coast, c)->coasts) {
        c->lost = 0;
        pse_fill(c->lead, 0, n);
        pse_copy(c->U, U, n * n);
    }
}

/* Follows a move of the estimate by dx. */
PSE_INLINE void pse_coast_hear(pse_coast_state *c, int n, const pse_real *dx)
{
    if (PSE_TABLES(coast, c)->coasts) {
        pse_axpy(c->lead, -1, dx, n);
    }
}

/* Carries it into this step. It is lost for good once it leaves the range of the filter.
 * work: n^2. */
PSE_INLINE void pse_coast_predict(pse_coast_state *c, const pse_plant_state *p, pse_real *work)
{
    const pse_coast_tables *t = PSE_TABLES(coast, c);
    const int n = PSE_TABLES(plant, p)->n;
    if (!t->coasts || c->lost || !pse_plant_moves(p)) {
        return;
    }
    pse_apply(work, pse_plant_A(p), c->lead, n, n);
    pse_copy(c->lead, work, n);
    pse_filter_predict(p, c->U, work);
    for (int j = 0; j < n; j++) {
        pse_fill(work, 0, n);
        work[j] = t->floor[j];
        pse_absorb(c->U, work, n, n);
        c->lost |= !(2 * pse_sqrt(pse_filter_state_variance(c->U, j, n)) < PSE_SPREAD_LIMIT);
    }
}

PSE_INLINE void pse_coast_lose(pse_coast_state *c)
{
    if (PSE_TABLES(coast, c)->coasts) {
        c->lost = 1;
    }
}

/* The bound on each state's error, or PSE_MAX where there is none. */
PSE_INLINE void pse_coast_bound(const pse_coast_state *c, int n, pse_real *bound)
{
    for (int j = 0; j < n; j++) {
        const pse_real deviation = pse_sqrt(pse_filter_state_variance(c->U, j, n));
        const pse_real reach = pse_abs(c->lead[j]) + PSE_TABLES(coast, c)->quantile * deviation;
        bound[j] = c->lost ? PSE_MAX : pse_min(reach, PSE_MAX);
    }
}

#endif
