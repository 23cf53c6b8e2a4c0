/* Exact discretisation of x' = F x + G u + w over any interval, in bounded time: a power series
 * over a short interval, which is then doubled. Nothing is inverted, so F may be stiff or singular.
 */
#ifndef PSE_DISCRETISE_H
#define PSE_DISCRETISE_H

#include "linalg.h"

/* Enough for rounding accuracy where |F| h <= 1/2. */
#define PSE_SERIES_TERMS PSE_BY_PRECISION(11, 18)
#define PSE_MAX_DOUBLINGS 96

/* A = exp(F t), B = integral of exp(F s) G, and Q = integral of exp(F s) W exp(F s)', for n states
 * and d inputs. The series is summed over at most `series_step`. work: n (n + d). */
PSE_LOCAL void pse_discretise(pse_real *A, pse_real *B, pse_real *Q, const pse_real *F,
                              const pse_real *G, const pse_real *W, int n, int d, pse_real t,
                              pse_real series_step, pse_real *work)
{
    int doublings = 0;
    for (; doublings < PSE_MAX_DOUBLINGS && t > series_step; doublings++) {
        t /= 2;
    }

    /* By Horner's rule. A holds exp(F t) - I, which keeps the digits of slow modes. */
    pse_fill(A, 0, n * n);
    pse_fill(B, 0, n * d);
    pse_fill(Q, 0, n * n);
    for (int k = PSE_SERIES_TERMS; k > 0; k--) {
        const pse_real h = t / (pse_real)k;
        pse_multiply(work, F, A, n, n, n);
        for (int i = 0; i < n * n; i++) {
            A[i] = h * (F[i] + work[i]);
        }
        pse_multiply(work, F, B, n, n, d);
        for (int i = 0; i < n * d; i++) {
            B[i] = h * (G[i] + work[i]);
        }
        pse_multiply(work, F, Q, n, n, n);
        for (int i = 0; i < n; i++) {
            for (int j = 0; j < n; j++) {
                Q[i * n + j] = h * (W[i * n + j] + (work[i * n + j] + work[j * n + i]));
            }
        }
    }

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
