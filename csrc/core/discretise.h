/* Exact discretisation of x' = F x + G u + w over any interval, in bounded time: a power series
 * over a short interval, which is then doubled. Nothing is inverted, so F may be stiff or singular.
 */
#ifndef PSE_DISCRETISE_H
#define PSE_DISCRETISE_H

#include "core/linalg.h"

/* Enough for rounding accuracy where |F| h <= 1/2. */
#define PSE_SERIES_TERMS PSE_BY_PRECISION(11, 18)
#define PSE_MAX_DOUBLINGS 96

/* A = exp(F t), B = integral of exp(F s) G, and Q = integral of exp(F s) W exp(F s)', for n states
 * and d inputs. t is in units of h. The terms are those of the series of A - I, B and Q at t = 1,
 * from the highest power down to the first. work: n (n + d). */
PSE_LOCAL void pse_discretise(pse_real *A, pse_real *B, pse_real *Q, const pse_real *A_terms,
                              const pse_real *B_terms, const pse_real *Q_terms, int n, int d,
                              pse_real t, pse_real *work)
{
    int doublings = 0;
    for (; doublings < PSE_MAX_DOUBLINGS && t > 1; doublings++) {
        t /= 2;
    }
    pse_real powers[PSE_SERIES_TERMS], power = 1;
    for (int k = PSE_SERIES_TERMS - 1; k >= 0; k--) {
        powers[k] = power *= t;
    }
    /* A holds exp(F t) - I until the end, which keeps the digits of slow modes. */
    pse_multiply(A, powers, A_terms, 1, PSE_SERIES_TERMS, n * n);
    pse_multiply(B, powers, B_terms, 1, PSE_SERIES_TERMS, n * d);
    pse_multiply(Q, powers, Q_terms, 1, PSE_SERIES_TERMS, n * n);

    for (; doublings > 0; doublings--) {
        /* Q += (I + A) Q (I + A)', B += (I + A) B, and I + A is squared. */
        pse_multiply(work, A, Q, n, n, n);
        pse_axpy(work, 1, Q, n * n);
        for (int i = 0; i < n; i++) {
            for (int j = 0; j <= i; j++) {
                Q[i * n + j] += work[i * n + j] + pse_dot(work + i * n, A + j * n, n);
                Q[j * n + i] = Q[i * n + j];
            }
        }
        pse_multiply(work, A, B, n, n, d);
        pse_axpy(work, 2, B, n * d);
        pse_copy(B, work, n * d);
        pse_multiply(work, A, A, n, n, n);
        pse_axpy(work, 2, A, n * n);
        pse_copy(A, work, n * n);
    }
    for (int i = 0; i < n; i++) {
        A[i * n + i] += 1;
    }
}

#endif
