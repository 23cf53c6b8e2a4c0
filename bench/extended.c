/* The peer on nonlinear models: a dense extended Kalman filter for a continuous, time-stamped
 * plant. It believes every sensor. "tables.h" has the sizes, the noise, and the generated programs.
 */
#include "tables.h"

void INIT(filter *f)
{
    for (int i = 0; i < N; i++) {
        f->x[i] = X0[i];
        for (int j = 0; j < N; j++) {
            f->P[i][j] = P0[i][j];
        }
    }
    f->started = 0;
}

/* One Runge-Kutta step, with A and Q from its middle. One triangle of P is computed. */
static void predict(filter *f, const real *u, real h)
{
    real rate[N] = {0}, sum[N] = {0}, point[N], bends[N], AQ[2 * N][N] = {{0}}, AP[N][N];
    for (int stage = 0; stage < 4; stage++) {
        for (int i = 0; i < N; i++) {
            point[i] = f->x[i] + (stage < 3 ? h / 2 : h) * rate[i];
        }
        program(RATE, point, u, &h, rate, AQ[0]);
        for (int i = 0; i < N; i++) {
            sum[i] += stage % 3 ? 2 * rate[i] : rate[i];
        }
        if (stage == 2) {
            program(TRANSITION, point, u, &h, bends, AQ[0]);
        }
    }
    for (int i = 0; i < N; i++) {
        f->x[i] += h / 6 * sum[i];
        for (int j = 0; j < N; j++) {
            real entry = 0;
            for (int k = 0; k < N; k++) {
                entry += AQ[i][k] * f->P[j][k];
            }
            AP[i][j] = entry;
        }
    }
    for (int i = 0; i < N; i++) {
        for (int j = 0; j <= i; j++) {
            real entry = AQ[N + i][j];
            for (int k = 0; k < N; k++) {
                entry += AP[i][k] * AQ[j][k];
            }
            f->P[i][j] = f->P[j][i] = entry;
        }
    }
}

/* One channel at a time, which needs no inverse. `move` is the correction so far in this step. */
static void update(filter *f, real *move, const real *slope, real innovation, real variance)
{
    real Pc[N];
    for (int i = 0; i < N; i++) {
        real entry = 0;
        for (int j = 0; j < N; j++) {
            entry += f->P[i][j] * slope[j];
        }
        Pc[i] = entry;
        variance += slope[i] * entry;
        innovation -= slope[i] * move[i];
    }
    const real weight = 1 / variance;
    for (int i = 0; i < N; i++) {
        const real gain = Pc[i] * weight;
        move[i] += gain * innovation;
        for (int j = 0; j <= i; j++) {
            f->P[j][i] = f->P[i][j] -= gain * Pc[j];
        }
    }
}

int STEP(filter *f, const real *y, const real *u, uint64_t ticks, output *out)
{
    real move[N] = {0}, length = 0;
    if (f->started) {
        predict(f, u, (real)(uint32_t)ticks * TICK);
    }
    f->started = 1;
    for (int s = 0; s < SENSORS; s++) {
        const int first = FIRST[s];
        if (y[first] == y[first]) { /* not NaN */
            real h[WIDEST], C[WIDEST][N] = {{0}};
            program(READOUTS + s, f->x, u, y, h, C[0]);
            for (int c = first; c < FIRST[s + 1]; c++) {
                update(f, move, C[c - first], y[c] - h[c - first], R[c]);
            }
        }
    }
    for (int i = 0; i < N; i++) {
        f->x[i] += move[i];
    }
    for (int i = UNIT_FROM; i < UNIT_TO; i++) {
        length += f->x[i] * f->x[i];
    }
    for (int i = UNIT_FROM; i < UNIT_TO; i++) {
        f->x[i] /= pse_sqrt(length);
    }
    for (int i = 0; i < N; i++) {
        out->x[i] = f->x[i];
    }
    return 0;
}
