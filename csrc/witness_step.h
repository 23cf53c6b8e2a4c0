/* A witness's step: from tables while its sensor reports on schedule, and otherwise by orthogonal
 * updates of its factors. */
#ifndef PSE_WITNESS_STEP_H
#define PSE_WITNESS_STEP_H

#include "witness.h"

/* Prepares the transition that all witnesses of a varying plant share. work: 3 n^2. */
PSE_LOCAL void pse_witness_prepare(pse_witness_state *w, const pse_plant_state *p, pse_real *work)
{
    const int n = PSE_TABLES(plant, p)->n;
    const pse_real *A = pse_plant_A(p);
    pse_real *rows = work, *noise = rows + 2 * n * n;
    pse_copy(noise, pse_plant_noise(p), n * n);
    pse_fill(rows, 0, n * n);
    for (int i = 0; i < n; i++) {
        rows[i * n + i] = PSE_TABLES(witness, w)->floor[i];
    }
    pse_absorb_rows(noise, rows, n, n, n, n);

    pse_fill(rows, 0, 2 * n * n);
    for (int i = 0; i < n; i++) {
        pse_axpy(rows + i * 2 * n, -1, A + i * n, n);
        rows[i * 2 * n + n + i] = 1;
    }
    pse_whiten(noise, rows, n, 2 * n);
    /* Rotations, since they fill an empty pivot with a whole row: none is lost if A is singular. */
    pse_fill(w->link, 0, 2 * n * n);
    for (int j = 0; j < n; j++) {
        pse_real *pivot = rows + j * 2 * n + j;
        for (int i = 2 * n; i < (n - j) * 2 * n; i += 2 * n) {
            if (pivot[i] != 0) {
                *pivot = pse_rotate(*pivot, pivot[i], pivot + 1, pivot + i + 1, 2 * n - j - 1);
            }
        }
        pse_copy(w->link + j * 2 * n + j, pivot, 2 * n - j);
    }
}

/* Writes [U, columns] as rows that are `stride` apart, with the columns starting at `at`. */
PSE_LOCAL void pse_witness_unpack(const pse_real *U, const pse_real *r, pse_witness_shape s,
                                  pse_real *rows, int stride, int at)
{
    pse_fill(rows, 0, s.rank * stride);
    for (int j = 0; j < s.rank; j++) {
        pse_copy(rows + j * stride + j, U + j * s.rank + j, s.rank - j);
        for (int k = 0; k < s.columns; k++) {
            rows[j * stride + at + k] = r[k * s.rank + j];
        }
    }
}

/* One step on the factors. The time update eliminates the previous
 * state from its own information and from the transition, so A is never inverted. `sizes` receives
 * the squared length of each column's innovation. */
PSE_APART void pse_witness_factor_step(pse_witness_state *w, const pse_plant_state *p, int i,
                                       const pse_real *e, pse_real *sizes, pse_real *work)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const pse_witness_shape s = pse_witness_shape_of(w, p, i);
    const int n = s.rank, width = n + s.columns, wide = n + width;
    pse_real *U = w->U + t->U_at[i], *r = w->r + t->r_at[i];
    pse_real *now = work, *rows = now + n * wide;

    pse_witness_load(w, p, i, 1);
    w->steady[i] = 0;
    if (pse_plant_is_first(p) || (PSE_TABLES(plant, p)->stamped && p->ticks == 0)) {
        pse_witness_unpack(U, r, s, now, width, n);
    } else {
        const pse_real *link = t->varying ? w->link : t->pool + t->link[i];
        for (int j = 0; j < n; j++) {
            pse_copy(now + j * wide, link + j * 2 * n, 2 * n);
            pse_fill(now + j * wide + 2 * n, 0, s.columns);
        }
        pse_witness_unpack(U, r, s, rows, wide, 2 * n);
        pse_absorb_rows(now, rows, n, wide, n, wide);
        pse_fill(now, 0, n * width);
        pse_absorb_rows(now, rows + n, n, wide, n, width);
    }

    for (int j = 0; j < s.outputs; j++) {
        pse_real *row = rows + j * width;
        pse_copy(row, t->varying ? pse_plant_C(p, s.first + j) : t->pool + t->C[i] + j * n, n);
        for (int k = 0; k < s.columns; k++) {
            row[n + k] = k == 0 ? e[s.first + j] : (pse_real)(k == j + 1);
        }
    }
    pse_plant_whiten(p, p->seen, s.first, s.first + s.outputs, rows, width,
                     rows + s.outputs * width);
    pse_fill(sizes, 0, s.columns);
    for (int j = 0; j < s.outputs; j++) {
        pse_real *row = rows + j * width;
        pse_absorb(now, row, n, width);
        for (int k = 0; k < s.columns; k++) {
            sizes[k] += row[n + k] * row[n + k];
        }
    }

    for (int j = 0; j < n; j++) {
        pse_copy(U + j * n, now + j * width, n);
        for (int k = 0; k < s.columns; k++) {
            r[k * n + j] = now[j * width + n + k];
        }
    }
}

/* The same step from tables, work: rank + outputs. */
PSE_INLINE void pse_witness_table_step(pse_witness_state *w, const pse_plant_state *p, int i,
                                       const pse_real *e, pse_real *sizes, pse_real *work)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const pse_witness_shape s = pse_witness_shape_of(w, p, i);
    const int n = s.rank, rows = n + s.outputs;
    const pse_real *gain = t->pool + t->gain[i],
                   *carry = t->pool + t->carry[i] + s.phase * rows * n;
    PSE_FOLD
    for (int k = 0; k < s.columns; k++) {
        pse_real *r = w->r + t->r_at[i] + k * n;
        PSE_FOLD
        for (int j = 0; j < rows; j++) {
            const pse_real *g = gain + j * s.outputs;
            pse_real sum = pse_dot_table(carry + j * n, r, n);
            if (s.phase == 0) {
                sum += k == 0 ? pse_dot_table(g, e + s.first, s.outputs) : g[k - 1];
            }
            work[j] = sum;
        }
        PSE_FOLD
        for (int j = 0; j < n; j++) {
            r[j] = work[j];
        }
        sizes[k] = pse_dot_folded(work + n, work + n, s.outputs);
    }
}

/* Moves a witness to its tables if it knows at least as much as they assume, in every direction:
 * that is, if M = U_table inverse(U) stretches nothing. work: 2 rank^2 + rank. */
PSE_APART void pse_witness_settle(pse_witness_state *w, const pse_plant_state *p, int i,
                                  pse_real *work)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const pse_witness_shape s = pse_witness_shape_of(w, p, i);
    const int n = s.rank;
    const pse_real *U = w->U + t->U_at[i], *table = t->pool + t->U[i] + s.phase * n * n;
    pse_real *M = work, *slack = M + n * n, *column = slack + n * n;
    for (int j = 0; j < n; j++) {
        if (!(pse_abs(U[j * n + j]) > table[j * n + j])) {
            return;
        }
    }
    pse_copy(M, table, n * n);
    for (int j = 0; j < n; j++) {
        pse_solve_transposed(U, n, M + j * n, n);
    }
    pse_gram(slack, M, n);
    pse_scale(slack, -1, n * n);
    for (int j = 0; j < n; j++) {
        slack[j * n + j] += 1;
    }
    pse_cholesky(slack, n);
    for (int j = 0; j < n; j++) {
        if (!(slack[j * n + j] > 0)) {
            return;
        }
    }
    for (int k = 0; k < s.columns; k++) {
        pse_real *r = w->r + t->r_at[i] + k * n;
        pse_copy(column, r, n);
        pse_apply(r, M, column, n, n);
    }
    w->steady[i] = 1;
}

/* Gives witness i this step's readings, whose innovations are e. Returns how far its own squared
 * innovation is past the usual. If the readings contradict the witness, it restarts: so it recovers
 * from an attack, or from a jolt of the plant. Its r must then follow the estimate's correction. */
PSE_INLINE pse_real pse_witness_step(pse_witness_state *w, const pse_plant_state *p, int i,
                                     const pse_real *e, pse_real *work)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const pse_witness_shape s = pse_witness_shape_of(w, p, i);
    pse_real *sizes = work, *spare = work + s.columns;
    int used = 0, absurd = 0;
    PSE_FOLD
    for (int c = s.first; c < s.first + s.outputs; c++) {
        used += p->seen[c] == PSE_SEEN;
        absurd |= p->seen[c] == PSE_ABSURD;
    }
    const int regular = !t->varying && used == (s.phase == 0 ? s.outputs : 0);
    if (regular && t->U[i] >= 0 && w->steady[i]) {
        pse_witness_table_step(w, p, i, e, sizes, spare);
    } else {
        pse_witness_factor_step(w, p, i, e, sizes, spare);
        if (regular && t->U[i] >= 0) {
            pse_witness_settle(w, p, i, spare);
        }
    }

    pse_real surprise = sizes[0];
    if (t->biased) {
        surprise = pse_sqrt(surprise);
        for (int k = 1; k < s.columns; k++) {
            surprise = pse_max(surprise - t->bias[s.first + k - 1] * pse_sqrt(sizes[k]), 0);
        }
        surprise *= surprise;
    }
    if (surprise > t->contradiction[i]) {
        pse_witness_restart(w, p, i, PSE_WITNESS_FADE / pse_sqrt(surprise));
    } else if (absurd) {
        w->age[i] = 0;
    } else if (w->age[i] < t->mature && used > 0) {
        w->age[i]++;
    }
    return surprise - t->usual[i];
}

#endif
