/* Each sensor's rows of a time-stamped fusion problem: V_i zeta_i (Li et al., Lemma 1).
 *
 * Row j is its vote on coordinate j, if it has one. The others are the remainder, in which no voted
 * coordinate shows. They are whitened, largest first, and most of them carry next to nothing. A
 * sensor whose votes cannot be computed accurately abstains: all its rows are remainder, and the
 * coordinates do show in them. */
#ifndef PSE_STAMPED_ROWS_H
#define PSE_STAMPED_ROWS_H

#include "lasso/stamped_decomposition.h"

typedef struct {
    int count;              /* N = sensors n */
    int voted;              /* the coordinates from here on are anchored */
    pse_real max_inverse;   /* of a vote's row of V_i, in deviations of the estimate */
    pse_real resolution;    /* the least share of a row's deviation that W can tell from none */
    pse_real least;         /* a row varies by at least this share of the estimate's deviation */
    pse_real tie_break;     /* just below 1: what is within this factor counts as equal */
    const pse_real *T;      /* n x n: x = T c */
    const pse_real *T_back; /* its inverse */
    const uint8_t *sees;    /* N: whether each sensor tries to vote on each coordinate */
} pse_rows_tables;

typedef struct {
    PSE_HAS_TABLES(rows)
    PSE_ARRAY(pse_real, V, count * n);
    PSE_ARRAY(pse_real, H, count * n);      /* V G */
    PSE_ARRAY(pse_real, F, count * n);      /* how each row moves the Kalman estimate */
    PSE_ARRAY(pse_real, own, count * n);    /* the covariance of each sensor's rows */
    PSE_ARRAY(pse_real, size, count);       /* each row's deviation */
    PSE_ARRAY(pse_real, importance, count); /* of the remainder, in deviations of the estimate */
    PSE_ARRAY(pse_real, units, 2 * n); /* the deviations of the states, then of the coordinates */
    PSE_ARRAY(pse_real, square, n * n);
    PSE_ARRAY(pse_real, work, 2 * n);
    PSE_ARRAY(uint8_t, votes, count); /* the row estimates its coordinate */
} pse_rows_state;

/* Exchanges entries a and b in each of `count` sets that are `stride` apart. */
PSE_LOCAL void pse_exchange(pse_real *a, pse_real *b, int count, int stride)
{
    for (int k = 0; k < count * stride; k += stride) {
        const pse_real held = a[k];
        a[k] = b[k];
        b[k] = held;
    }
}

/* The first value that is nearly the largest, so that rounding does not choose between equals.
 * Negative values are out of the running. */
PSE_LOCAL int pse_rows_largest(const pse_rows_state *s, const pse_real *values, int n)
{
    pse_real largest = 0;
    int first = 0;
    for (int k = 0; k < n; k++) {
        largest = pse_max(values[k], largest);
    }
    while (first < n - 1 && values[first] < PSE_TABLES(rows, s)->tie_break * largest) {
        first++;
    }
    return first;
}

/* Starts the sensor from `row` with no votes: V_i only divides by the states' deviations. */
PSE_LOCAL void pse_rows_abstain(pse_rows_state *s, int row, int n)
{
    pse_fill(s->V + row * n, 0, n * n);
    for (int j = 0; j < n; j++) {
        s->V[(row + j) * n + j] = s->units[j] > 0 ? 1 / s->units[j] : 1;
        s->votes[row + j] = 0;
    }
}

/* Eliminates until V_i G_i T is the identity on the columns that the sensor sees. Returns whether
 * the votes are accurate. */
PSE_LOCAL int pse_rows_vote(pse_rows_state *s, const pse_real *G, int row, int n)
{
    const pse_rows_tables *t = PSE_TABLES(rows, s);
    pse_real *V = s->V + row * n, *columns = s->square, *shown = s->work, *sizes = s->work + n;
    int accurate = 1;
    pse_multiply(columns, G, t->T, n, n, n);
    pse_transpose(columns, n);
    for (int j = 0; j < t->voted; j++) {
        if (!t->sees[row + j]) {
            continue;
        }
        pse_apply(shown, V, columns + j * n, n, n);
        for (int k = 0; k < n; k++) {
            sizes[k] = s->votes[row + k] ? -1 : pse_abs(shown[k]);
        }
        const int best = pse_rows_largest(s, sizes, n);
        pse_exchange(V + j * n, V + best * n, n, 1);
        pse_exchange(shown + j, shown + best, 1, 1);
        pse_scale(V + j * n, 1 / shown[j], n);
        for (int k = 0; k < n; k++) {
            if (k != j) {
                pse_axpy(V + k * n, -shown[k], V + j * n, n);
            }
        }
        s->votes[row + j] = 1;
    }
    for (int j = 0; j < t->voted; j++) {
        pse_real size = 0;
        for (int k = 0; k < n; k++) {
            size += pse_abs(V[j * n + k]) * s->units[k];
        }
        accurate &= !s->votes[row + j] || size <= t->max_inverse * s->units[n + j];
    }
    return accurate;
}

/* own = V_i W_ii V_i', with enough noise on the remainder to drown W's rounding. */
PSE_LOCAL void pse_rows_covariance(pse_rows_state *s, const pse_real *W, int stride, int row, int n)
{
    const pse_rows_tables *t = PSE_TABLES(rows, s);
    for (int j = 0; j < n; j++) {
        const pse_real *V = s->V + (row + j) * n;
        pse_real *own = s->own + (row + j) * n, noise = t->least;
        pse_fill(s->work, 0, n);
        pse_accumulate(s->work, 1, V, 1, W, stride, n, n);
        pse_apply(own, s->V + row * n, s->work, n, n);
        for (int k = 0; k < n; k++) {
            noise += t->resolution * pse_abs(V[k]) * pse_sqrt(pse_abs(W[k * (stride + 1)]));
        }
        own[j] += s->votes[row + j] ? 0 : noise * noise;
    }
}

/* Makes the largest of the remainder from row j on into row j, with unit variance, and the later
 * ones independent of it. */
PSE_LOCAL void pse_rows_whiten(pse_rows_state *s, int row, int j, int n)
{
    const pse_real least = PSE_TABLES(rows, s)->least;
    pse_real *V = s->V + row * n, *own = s->own + row * n, *share = s->work;
    for (int k = 0; k < n; k++) {
        share[k] = k < j || s->votes[row + k] ? -1 : pse_max(own[k * (n + 1)], 0);
    }
    const int best = pse_rows_largest(s, share, n);
    pse_exchange(V + j * n, V + best * n, n, 1);
    pse_exchange(own + j * n, own + best * n, n, 1);
    pse_exchange(own + j, own + best, n, n);

    const pse_real size = pse_sqrt(pse_max(own[j * (n + 1)], least * least));
    s->importance[row + j] = size;
    pse_scale(V + j * n, 1 / size, n);
    pse_scale(own + j * n, 1 / size, n);
    for (int k = 0; k < n; k++) {
        share[k] = k > j && !s->votes[row + k] ? own[j * n + k] : 0;
        if (share[k] != 0) {
            pse_axpy(V + k * n, -share[k], V + j * n, n);
            pse_axpy(own + k * n, -share[k], own + j * n, n);
        }
    }
    for (int k = 0; k < n; k++) {
        own[k * n + j] /= size;
        pse_axpy(own + k * n, -own[k * n + j], share, n);
    }
}

/* Whether the sensor from `row` has any vote. */
PSE_LOCAL int pse_rows_any_vote(const pse_rows_state *s, int row, int n)
{
    int any = 0;
    for (int j = 0; j < n; j++) {
        any |= s->votes[row + j];
    }
    return any;
}

/* Computes the rows of the sensor from `row`. */
PSE_LOCAL void pse_rows_of_sensor(pse_rows_state *s, const pse_decomposition_state *local, int row,
                                  int n)
{
    const pse_rows_tables *t = PSE_TABLES(rows, s);
    const int order = PSE_TABLES(decomposition, local)->order;
    pse_rows_abstain(s, row, n);
    if (!pse_rows_vote(s, local->G + row * n, row, n)) {
        pse_rows_abstain(s, row, n);
    }
    pse_rows_covariance(s, local->W + row * (order + 1), order, row, n);
    for (int j = 0; j < n; j++) {
        if (!s->votes[row + j]) {
            pse_rows_whiten(s, row, j, n);
        }
    }

    pse_fill(s->H + row * n, 0, n * n);
    if (!pse_rows_any_vote(s, row, n)) {
        pse_multiply(s->H + row * n, s->V + row * n, local->G + row * n, n, n, n);
    }
    for (int r = row; r < row + n; r++) {
        const int j = r - row;
        const pse_real size = pse_sqrt(pse_abs(s->own[r * n + j])) + t->least * s->units[n + j];
        s->size[r] = s->votes[r] && size > 0 ? size : 1;
        if (s->votes[r]) {
            pse_copy(s->H + r * n, t->T_back + j * n, n);
        }
    }
    pse_copy(s->square, s->V + row * n, n * n);
    pse_invert(s->F + row * n, s->square, n);
    pse_transpose(s->F + row * n, n);
}

/* Computes all rows. Returns whether every voted coordinate has 2p + 1 votes. */
PSE_LOCAL int pse_rows_step(pse_rows_state *s, const pse_decomposition_state *local,
                            const pse_plant_tables *plant)
{
    const pse_rows_tables *t = PSE_TABLES(rows, s);
    const int n = plant->n;
    int majority = 1;
    for (int j = 0; j < n; j++) {
        s->units[j] = pse_sqrt(pse_filter_state_variance(local->U, j, n));
        s->units[n + j] =
            pse_sqrt(pse_filter_row_variance(local->U, t->T_back + j * n, (pse_extent){0, n}, n));
    }
    for (int row = 0; row < t->count; row += n) {
        pse_rows_of_sensor(s, local, row, n);
    }
    for (int j = 0; j < t->voted; j++) {
        int votes = 0;
        for (int r = j; r < t->count; r += n) {
            votes += s->votes[r];
        }
        majority &= votes > 2 * plant->max_attacked;
    }
    return majority;
}

/* How row r changes with each coordinate: its row of H T. */
PSE_LOCAL const pse_real *pse_rows_slopes(pse_rows_state *s, int r, int n)
{
    pse_multiply(s->work, s->H + r * n, PSE_TABLES(rows, s)->T, 1, n, n);
    return s->work;
}

#endif
