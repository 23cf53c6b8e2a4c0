/* The algebra on large symmetric matrices that turns the local estimators' covariance W into the
 * fusion's weight S. Nearly all of the work is in `pse_combine`, on rows that stay in the cache. */
#ifndef PSE_FUSION_WEIGHT_H
#define PSE_FUSION_WEIGHT_H

#include "core/linalg.h"

/* y += sum over k of a[k] times row k, for `count` rows that are `stride` apart. */
PSE_LOCAL void pse_combine(pse_real *restrict y, const pse_real *a, const pse_real *restrict rows,
                           int count, int stride, int width)
{
    int k = 0;
    for (; k + 4 <= count; k += 4) {
        const pse_real a0 = a[k], a1 = a[k + 1], a2 = a[k + 2], a3 = a[k + 3];
        const pse_real *row = rows + k * stride;
        for (int j = 0; j < width; j++) {
            y[j] += (a0 * row[j] + a1 * row[stride + j]) +
                    (a2 * row[2 * stride + j] + a3 * row[3 * stride + j]);
        }
    }
    for (; k < count; k++) {
        pse_axpy(y, a[k], rows + k * stride, width);
    }
}

/* W += sign panel' panel, on and above the diagonal, for a panel of n rows. work: n. */
PSE_LOCAL void pse_add_gram(pse_real *W, int N, pse_real sign, const pse_real *panel, int n,
                            pse_real *work)
{
    for (int r = 0; r < N; r++) {
        for (int k = 0; k < n; k++) {
            work[k] = sign * panel[k * N + r];
        }
        pse_combine(W + r * N + r, work, panel + r, n, N, N - r);
    }
}

/* Copies what is above the diagonal to below it. */
PSE_LOCAL void pse_mirror(pse_real *W, int N)
{
    for (int r = 0; r < N; r++) {
        for (int c = 0; c < r; c++) {
            W[r * N + c] = W[c * N + r];
        }
    }
}

/* Replaces the n x n matrix J by its Cholesky factor U, and the panel by inv(U') panel. Returns
 * whether J was positive definite. */
PSE_LOCAL int pse_whiten_panel(pse_real *J, pse_real *panel, int n, int N)
{
    pse_cholesky(J, n);
    for (int k = 0; k < n; k++) {
        if (!(J[k * n + k] > 0)) {
            return 0;
        }
    }
    pse_whiten(J, panel, n, N);
    return 1;
}

/* Gauss-Jordan elimination of the n rows from `first`, on and above the diagonal. Once all rows
 * have had their turn, W has become -inv(W). panel: n N. work: n (n + 1). */
PSE_LOCAL int pse_sweep(pse_real *W, int N, int first, int n, pse_real *panel, pse_real *work)
{
    pse_real *U = work + n;
    for (int k = 0; k < n; k++) {
        for (int c = 0; c < N; c++) {
            pse_real *entry = c < first + k ? W + c * N + first + k : W + (first + k) * N + c;
            panel[k * N + c] = *entry;
        }
        pse_copy(U + k * n, panel + k * N + first, n);
    }
    /* With -I in the pivot's place and zeros in its rows, one update does all of the step. */
    for (int k = 0; k < n; k++) {
        pse_fill(panel + k * N + first, 0, n);
        panel[k * N + first + k] = -1;
        for (int c = 0; c < N; c++) {
            W[c < first + k ? c * N + first + k : (first + k) * N + c] = 0;
        }
    }
    if (!pse_whiten_panel(U, panel, n, N)) {
        return 0;
    }
    pse_add_gram(W, N, -1, panel, n, work);
    return 1;
}

/* Replaces W by S = inv(W) - inv(W) H inv(H' inv(W) H) H' inv(W), for H of N x d. Returns whether
 * W was positive definite. n divides N, and is at least d. panel: n N. work: n (n + 1). */
PSE_LOCAL int pse_weight(pse_real *W, const pse_real *H, int N, int d, int n, pse_real *panel,
                         pse_real *work)
{
    for (int first = 0; first < N; first += n) {
        if (!pse_sweep(W, N, first, n, panel, work)) {
            return 0;
        }
    }
    pse_mirror(W, N);
    pse_scale(W, -1, N * N);
    pse_fill(panel, 0, d * N);
    for (int r = 0; r < N; r++) {
        for (int k = 0; k < d; k++) {
            pse_axpy(panel + k * N, H[r * d + k], W + r * N, N);
        }
    }
    pse_multiply(work + n, panel, H, d, N, d);
    if (!pse_whiten_panel(work + n, panel, d, N)) {
        return 0;
    }
    pse_add_gram(W, N, -1, panel, d, work);
    pse_mirror(W, N);
    return 1;
}

/* X = inv(M), by elimination with row exchanges, which destroys M. A singular M leaves entries
 * that are not finite. */
PSE_LOCAL void pse_invert(pse_real *X, pse_real *M, int n)
{
    pse_identity(X, n);
    for (int k = 0; k < n; k++) {
        int best = k;
        for (int i = k + 1; i < n; i++) {
            best = pse_abs(M[i * n + k]) > pse_abs(M[best * n + k]) ? i : best;
        }
        const pse_real inverse = 1 / M[best * n + k];
        for (int j = 0; j < n; j++) {
            const pse_real m = M[best * n + j], x = X[best * n + j];
            M[best * n + j] = M[k * n + j];
            X[best * n + j] = X[k * n + j];
            M[k * n + j] = m * inverse;
            X[k * n + j] = x * inverse;
        }
        for (int i = 0; i < n; i++) {
            const pse_real factor = -M[i * n + k];
            if (i != k && factor != 0) {
                pse_axpy(M + i * n, factor, M + k * n, n);
                pse_axpy(X + i * n, factor, X + k * n, n);
            }
        }
    }
}

#endif
