/* The bound that a set of witnesses proves if all are honest. It weighs each by how near it is to
 * the estimate, so it follows any attack and any silence, but must pay for noise in all directions.
 *
 * With V = U T / radius, G G' = inverse(sum V'V) and Q = V G, error = G sum Q'(V error). Rounding
 * spoils G, so this is not taken on trust: how far sum Q'Q is from I is measured, and paid for.
 * Framed witnesses are taken in their frame, where V is a triangle. */
#ifndef PSE_WITNESS_BOUND_SETS_H
#define PSE_WITNESS_BOUND_SETS_H

#include "certified/witness_bound_terms.h"

/* The parts of the work space, which is n (4 n + 6) long. */
typedef struct {
    pse_real *G;       /* n x n */
    pse_real *readout; /* n x n: G', or (F G)' in a frame */
    pse_real *defect;  /* n x n: sum Q'Q - I */
    pse_real *Q;       /* n x n: one witness's V, and then its Q */
    pse_real *sizes;   /* the squared lengths of the columns of all |U| |T| / radius */
    pse_real *centre;  /* the part of the error that the readings show */
    pse_real *spread;  /* the most that noise and bias add to it */
    pse_real *rows;    /* 3 n */
} pse_sets_work;

/* If witness i is honest, |U T error| is at most this. */
PSE_LOCAL pse_real pse_sets_radius(const pse_witness_state *w, const pse_plant_state *p, int i,
                                   const pse_real *extra)
{
    return pse_bound_distance(w, p, i) + pse_bound_noise(w, i) + (extra ? extra[i] : 0);
}

/* Writes weight U T of witness i to Q, and the sizes of its columns to `sizes`. */
PSE_LOCAL void pse_sets_rows(pse_witness_state *w, const pse_plant_state *p, int i, pse_real weight,
                             pse_real *Q, pse_real *sizes)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const int n = PSE_TABLES(plant, p)->n, rank = t->rank[i];
    const pse_real *U = w->U + t->U_at[i];
    pse_witness_exchange(w, i, 0);
    pse_fill(Q, 0, rank * n);
    pse_fill(sizes, 0, n);
    for (int j = 0; j < rank; j++) {
        for (int k = j; k < rank; k++) {
            const pse_real entry = weight * U[k - j];
            if (t->mixed && !t->framed) {
                const pse_real *T = pse_witness_T(w, n, i, k);
                for (int c = 0; entry != 0 && c < n; c++) {
                    Q[j * n + c] += entry * T[c];
                    sizes[c] += pse_abs(entry * T[c]);
                }
            } else {
                const int c = t->framed ? k : t->states[t->states_at[i] + k];
                Q[j * n + c] = entry;
                sizes[c] += pse_abs(entry);
            }
        }
        U += rank - j;
    }
}

/* Finds G and what goes with it. A state that no member follows is set apart by a pivot of 1. */
PSE_APART void pse_sets_factor(pse_witness_state *w, const pse_plant_state *p,
                               const uint8_t *member, const pse_real *extra, const pse_sets_work *k)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const int n = PSE_TABLES(plant, p)->n;
    pse_real *R = k->defect;
    pse_fill(R, 0, n * n);
    pse_fill(k->sizes, 0, n);
    for (int i = 0; i < PSE_TABLES(plant, p)->sensors; i++) {
        if (member[i]) {
            pse_sets_rows(w, p, i, 1 / pse_sets_radius(w, p, i, extra), k->Q, k->rows);
            pse_reflect_strips(R, k->Q, t->rank[i], n, n, n, n);
            for (int j = 0; j < n; j++) {
                k->sizes[j] += k->rows[j] > 0 ? k->rows[j] * k->rows[j] + PSE_TINY : 0;
            }
        }
    }
    for (int j = 0; j < n; j++) {
        R[j * n + j] = k->sizes[j] == 0 ? 1 : R[j * n + j];
    }
    pse_identity(k->G, n);
    for (int j = 0; j < n; j++) {
        pse_solve_transposed(R, n, k->G + j * n, n);
    }
    if (t->framed) {
        pse_multiply(k->readout, w->F, k->G, n, n, n);
    } else {
        pse_copy(k->readout, k->G, n * n);
    }
    pse_transpose(k->readout, n);
    pse_fill(k->defect, 0, n * n);
    for (int j = 0; j < n; j++) {
        k->defect[j * n + j] = k->sizes[j] == 0 ? 0 : -1;
    }
}

/* Adds the terms of witness i to the defect, the centre and the spread. */
PSE_APART void pse_sets_add(pse_witness_state *w, const pse_plant_state *p, int i,
                            const pse_real *extra, const pse_sets_work *k)
{
    const pse_witness_shape s = pse_witness_shape_of(w, p, i);
    const int n = PSE_TABLES(plant, p)->n;
    const pse_real weight = 1 / pse_sets_radius(w, p, i, extra);
    const pse_real noise = pse_bound_noise(w, i) + (extra ? extra[i] : 0);
    pse_real *row = k->rows, *image = row + n, *squares = image + n;
    pse_sets_rows(w, p, i, weight, k->Q, row);
    pse_fill(squares, 0, n);
    for (int a = 0; a < s.rank; a++) {
        pse_bound_map(row, k->Q + a * n, k->G, n, n);
        pse_copy(k->Q + a * n, row, n);
        pse_bound_map(image, row, k->readout, n, n);
        for (int j = 0; j < n; j++) {
            squares[j] += image[j] * image[j];
        }
    }
    for (int j = 0; j < n; j++) {
        pse_accumulate(k->defect + j * n, 1, k->Q + j, n, k->Q, n, s.rank, n);
        k->spread[j] += weight * noise * pse_sqrt(squares[j] + PSE_TINY);
    }
    for (int c = 0; c < s.columns; c++) {
        pse_bound_map(row, w->r + PSE_TABLES(witness, w)->r_at[i] + c * s.rank, k->Q, s.rank, n);
        pse_scale(row, weight * pse_bound_bias(w, s, c), n);
        pse_bound_map(image, row, k->readout, n, n);
        for (int j = 0; j < n; j++) {
            k->centre[j] += c == 0 ? image[j] : 0;
            k->spread[j] += c == 0 ? 0 : pse_abs(image[j]);
        }
    }
}

/* Raises `bound` to what the members prove. work: n (4 n + 6). */
PSE_APART void pse_sets_bound(pse_witness_state *w, const pse_plant_state *p, const uint8_t *member,
                              const pse_real *extra, pse_real *bound, pse_real *work)
{
    const int n = PSE_TABLES(plant, p)->n, framed = PSE_TABLES(witness, w)->framed;
    pse_real *vectors = work + 4 * n * n, *deviation = vectors + 3 * n, members = 0;
    const pse_sets_work k = {work,    work + n * n, work + 2 * n * n, work + 3 * n * n,
                             vectors, vectors + n,  vectors + 2 * n,  deviation};
    pse_sets_factor(w, p, member, extra, &k);
    pse_fill(k.centre, 0, n);
    pse_fill(k.spread, 0, n);
    for (int i = 0; i < PSE_TABLES(plant, p)->sensors; i++) {
        if (member[i]) {
            pse_sets_add(w, p, i, extra, &k);
            members += 1;
        }
    }

    /* `flaw` covers the defect, and the rounding in Q, in the defect and in the sums. */
    pse_real condition = (pse_real)(2 * n);
    for (int j = 0; j < n; j++) {
        const pse_real length = pse_sqrt(pse_dot(k.G + j * n, k.G + j * n, n) + PSE_TINY);
        condition += pse_sqrt(k.sizes[j]) * length;
        deviation[j] = k.sizes[j] == 0 ? PSE_MAX : length;
    }
    const pse_real flaw =
        pse_sqrt(pse_dot(k.defect, k.defect, n * n)) + pse_bound_rounding(p) * condition;
    for (int j = 0; j < n; j++) {
        const pse_real size = framed ? pse_bound_weigh(w->F + j * n, deviation, n) : deviation[j];
        const pse_real proved =
            pse_abs(k.centre[j]) + k.spread[j] + size * pse_sqrt(members) * 2 * flaw / (1 - flaw);
        /* A direction without information gives infinity or NaN. */
        const int sound = flaw < PSE_R(0.5) && size < PSE_MAX && proved < PSE_MAX;
        bound[j] = sound ? pse_max(bound[j], proved) : PSE_MAX;
    }
}

#endif
