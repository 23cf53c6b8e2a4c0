/* The peers: Kalman filters as an engineer would write them for one fixed-size plant. They believe
 * every sensor. "tables.h" has the sizes, the matrices and the names of the two functions. */
#include "tables.h"

void INIT(filter *f)
{
    for (int i = 0; i < N; i++) {
        f->x[i] = X0[i];
#if !FIXED_GAIN
        for (int j = 0; j < N; j++) {
            f->P[i][j] = P0[i][j];
        }
#endif
    }
    f->started = 0;
}

#if FIXED_GAIN

/* x = F x + G u + K y, with the steady gain folded into F and G. No sample may be missing. */
int STEP(filter *f, const real *y, const real *u, output *out)
{
    for (int i = 0; i < N; i++) {
        real sum = 0;
        for (int j = 0; j < N; j++) {
            sum += F[i][j] * f->x[j];
        }
        for (int j = 0; j < D; j++) {
            sum += G[i][j] * u[j];
        }
        for (int c = 0; c < M; c++) {
            sum += K[i][c] * y[c];
        }
        out->x[i] = sum;
    }
    for (int i = 0; i < N; i++) {
        f->x[i] = out->x[i];
    }
    return 0;
}

#else

/* x = A x + B u, and P = A P A' + Q, of which one triangle is computed. */
static void predict(filter *f, const real *u)
{
    real x[N], AP[N][N];
    for (int i = 0; i < N; i++) {
        x[i] = 0;
        for (int j = 0; j < N; j++) {
            real sum = 0;
            for (int k = 0; k < N; k++) {
                sum += A[i][k] * f->P[j][k];
            }
            AP[i][j] = sum;
            x[i] += A[i][j] * f->x[j];
        }
        for (int j = 0; j < D; j++) {
            x[i] += B[i][j] * u[j];
        }
    }
    for (int i = 0; i < N; i++) {
        f->x[i] = x[i];
        for (int j = 0; j <= i; j++) {
            real sum = Q[i][j];
            for (int k = 0; k < N; k++) {
                sum += AP[i][k] * A[j][k];
            }
            f->P[i][j] = f->P[j][i] = sum;
        }
    }
}

/* One channel at a time, which needs no inverse where the noises are independent. */
static void update(filter *f, int c, real y)
{
    real Pc[N], variance = R[c];
    for (int i = 0; i < N; i++) {
        real sum = 0;
        for (int j = 0; j < N; j++) {
            sum += f->P[i][j] * C[c][j];
        }
        Pc[i] = sum;
        variance += C[c][i] * sum;
        y -= C[c][i] * f->x[i];
    }
    const real weight = 1 / variance;
    for (int i = 0; i < N; i++) {
        const real gain = Pc[i] * weight;
        f->x[i] += gain * y;
        for (int j = 0; j <= i; j++) {
            f->P[j][i] = f->P[i][j] -= gain * Pc[j];
        }
    }
}

int STEP(filter *f, const real *y, const real *u, output *out)
{
    if (f->started) {
        predict(f, u);
    }
    f->started = 1;
    for (int c = 0; c < M; c++) {
        if (y[c] == y[c]) { /* not NaN */
            update(f, c, y[c]);
        }
    }
    for (int i = 0; i < N; i++) {
        out->x[i] = f->x[i];
    }
    return 0;
}

#endif
