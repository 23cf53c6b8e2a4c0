/* Witnesses: one square-root information filter per sensor, fed by that sensor and by no other
 * that can lie. The trusted sensors that all of them use are their aids.
 *
 * Witness i knows U T x up to standard normal noise, where T is the part of the state that it
 * follows. It stores how far that is from the estimate, r = z - U T x^, rather than z itself: r is
 * small however large the state is, and it needs no inputs. Beside r it carries r's response to a
 * unit bias on each of its channels. Its rows go axis by axis, and U has a block for each. */
#ifndef PSE_WITNESS_H
#define PSE_WITNESS_H

#include "certified/witness_batch.h"
#include "core/axes.h"
#include "core/units.h"

/* A restart leaves at most this share of the surprise that caused it. The bound pays for what
 * remains with a factor of 1 / (1 - this). */
#define PSE_FADE PSE_R(0.0625)
/* The share that is left of a witness which would have unwrapped an angle otherwise. */
#define PSE_PARTED PSE_R(1e-9)
/* A prior is widened by this share of each state's scale, so that its information is finite. */
#define PSE_PRIOR_FLOOR PSE_R(1e-2)
/* Rounding errors of this many deviations a step do not matter, even summed over a memory. */
#define PSE_NEGLIGIBLE PSE_R(0.004)
/* No witness is faded to a smaller share at once, so that its factor stays regular. */
#define PSE_FORGOTTEN PSE_R(1e-30)

typedef struct {
    int count;   /* the sensors, or 0 if the bound needs no witnesses */
    int varying; /* the transition changes from step to step, and all follow the whole state */
    int framed;  /* varying, and they share a moving frame, whose inverse is their T */
    int outputs; /* the most channels of one sensor */
    int height;  /* of a framed witness in its batch: U and then the columns, padded */
    int width;
    int aids;            /* how many there are */
    int aid_columns;     /* their channels, if any has a bias */
    int mixed;           /* some T does more than pick states */
    int biased;          /* some sensor has a bias */
    int factor_size;     /* of all U */
    int column_size;     /* of all r and bias responses */
    int mature;          /* samples after a restart before a witness can certify */
    const int32_t *aid;  /* the sensors */
    const int32_t *rank; /* per sensor: the rows of T */
    const int32_t *part; /* sensors x (axes + 1), if several: where the rows of each start */
    const int32_t *U_at; /* per sensor: places in the state's arrays */
    const int32_t *r_at;
    const int32_t *states_at; /* per sensor: its place in `states` */
    const int32_t *states;    /* the states that each T picks; if mixed, its unit columns or null */
    const pse_real *limit;    /* per sensor: the largest |r|^2 that agrees */
    const pse_real *contradiction; /* per sensor: the limit on its own squared innovation */
    const pse_real *bias;          /* per channel, if biased */
    const pse_real *aid_bias;      /* per aid column */
    const pse_real *floor;         /* n: process noise added to keep the information finite */
    /* Each sensor's matrices, as places in one pool so that identical sensors share them.
     * Triangles are packed, here and in the state: each row is stored from its diagonal on. */
    const pse_real *pool;
    const int32_t *start; /* rank x rank: U before step 0 */
    const int32_t *T;     /* rank x n, if mixed */
    /* Unless varying, with the `size` of pse_witness_shape: */
    const int32_t *C;    /* its outputs and the aids' x size, each within its own axis */
    const int32_t *link; /* axes x size x 2 size: [-W A, W] as a triangle; W'W = inverse(Q) */
} pse_witness_tables;

typedef struct {
    PSE_HAS_TABLES(witness)
    pse_real noise;                       /* the root of the level that R is multiplied by */
    pse_real motion;                      /* and Q */
    PSE_ARRAY(uint8_t, skipped, count);   /* its last sample contradicted it, and was not taken */
    PSE_ARRAY(uint8_t, restarted, count); /* ever: its U then depends on its noise */
    PSE_ARRAY(int16_t, age, count);       /* samples since the last restart, up to `mature` */
    PSE_ARRAY(pse_real, disagreement, count); /* with the estimate: at most 1 if it agrees */
    PSE_ARRAY(pse_real, r, column_size);
    PSE_ARRAY(pse_real, U, factor_size);
    PSE_ARRAY(pse_real, link, varying * n * (3 * n + 1) / 2);
    /* If framed, U holds one witness at a time. All live in batches, after two that are scratch. */
    PSE_ARRAY(pse_real, F, framed * n * n);
    PSE_ARRAY(pse_real, T, framed * n * n);
    PSE_ARRAY(pse_real, batches, framed * (sensors + 3 * lanes) * height * width);
} pse_witness_state;

/* The sizes of one witness. */
typedef struct {
    int rank;
    int size;    /* that each axis's block is padded to, while it steps */
    int first;   /* its first channel */
    int outputs; /* its channels */
    int columns; /* r and the bias responses, its own and then the aids'; each `rank` long */
} pse_witness_shape;

PSE_INLINE pse_witness_shape pse_witness_shape_of(const pse_witness_state *w,
                                                  const pse_plant_state *p, int i)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    pse_witness_shape shape;
    shape.rank = t->rank[i];
    shape.size =
        pse_axes_several(p) || plant->n <= PSE_FEW_STATES || t->varying ? plant->span : shape.rank;
    shape.first = pse_plant_first(p, i);
    shape.outputs = pse_plant_outputs(p, i);
    shape.columns = t->biased ? 1 + shape.outputs + t->aid_columns : 1;
    return shape;
}

/* The most that the bias is, to which column k is the response. */
PSE_INLINE pse_real pse_witness_bias(const pse_witness_state *w, pse_witness_shape s, int k)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    return t->aid_columns > 0 && k > s.outputs ? t->aid_bias[k - s.outputs - 1]
                                               : t->bias[s.first + k - 1];
}

PSE_INLINE int pse_witness_triangle(int rank)
{
    return rank * (rank + 1) / 2;
}

/* One axis's block of a witness. */
typedef struct {
    int from;    /* its first row */
    int count;   /* of its rows */
    int length;  /* of the first of them, as it is packed */
    pse_real *U; /* that row */
} pse_witness_part;

PSE_INLINE pse_witness_part pse_witness_part_of(pse_witness_state *w, const pse_plant_state *p,
                                                int i, int axis)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const int rank = t->rank[i], at = i * (PSE_TABLES(plant, p)->axes + 1) + axis;
    pse_witness_part part = {0, rank, rank, w->U + t->U_at[i]};
    if (pse_axes_several(p)) {
        part.from = t->part[at];
        part.count = pse_at_most(t->part[at + 1] - part.from, PSE_TABLES(plant, p)->span);
        part.length = rank - part.from;
        part.U += pse_witness_triangle(rank) - pse_witness_triangle(part.length);
    }
    return part;
}

/* Writes n packed rows, of which the first has `length` entries, as rows of `width`. */
PSE_LOCAL void pse_witness_unpack(pse_real *rows, const pse_real *packed, int n, int length,
                                  int width)
{
    pse_fill(rows, 0, n * width);
    for (int j = 0; j < n; j++) {
        pse_copy(rows + j * width + j, packed, length - j);
        packed += length - j;
    }
}

/* The batch that holds witness i, or with -1 or -1 - PSE_BATCH a scratch one. */
PSE_INLINE pse_batch *pse_witness_batch(pse_witness_state *w, int i)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    return pse_batch_align(w->batches) + (i + 2 * PSE_BATCH) / PSE_BATCH * t->height * t->width;
}

/* Copies a framed witness's factor from its batch to U, or the other way if it has `changed`. */
PSE_LOCAL void pse_witness_exchange(pse_witness_state *w, int i, int changed)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    pse_real *packed = w->U;
    for (int j = 0; t->framed && j < t->rank[i]; j++) {
        for (int k = j; k < t->rank[i]; k++) {
            pse_real *entry =
                pse_batch_lane(pse_witness_batch(w, i) + j * t->width + k, i % PSE_BATCH);
            *(changed ? entry : packed) = *(changed ? packed : entry);
            packed++;
        }
    }
}

PSE_LOCAL void pse_witness_reset_frame(pse_witness_state *w, int n)
{
    pse_identity(w->F, n);
    pse_identity(w->T, n);
}

PSE_APART void pse_witness_init(pse_witness_state *w, const pse_plant_state *p)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const int m = PSE_TABLES(plant, p)->sensors;
    w->noise = w->motion = 1;
    pse_fill(w->r, 0, t->column_size);
    if (t->framed) {
        pse_fill(w->batches, 0, (m + 3 * PSE_BATCH) * t->height * t->width);
        pse_witness_reset_frame(w, PSE_TABLES(plant, p)->n);
    }
    for (int i = 0; i < m; i++) {
        pse_copy(w->U + t->U_at[i], t->pool + t->start[i], pse_witness_triangle(t->rank[i]));
        pse_witness_exchange(w, i, 1);
        w->age[i] = (int16_t)t->mature;
        w->skipped[i] = w->restarted[i] = 0;
    }
}

/* Row j of witness i's T, if mixed. */
PSE_INLINE const pse_real *pse_witness_T(const pse_witness_state *w, int n, int i, int j)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    return (t->framed ? w->T : t->pool + t->T[i]) + j * n;
}

/* Makes a witness forget all but `share` of what it knew. Its noise shrinks with it, so it stays
 * valid. */
PSE_APART void pse_witness_fade(pse_witness_state *w, const pse_plant_state *p, int i,
                                pse_real share)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const pse_witness_shape s = pse_witness_shape_of(w, p, i);
    pse_witness_exchange(w, i, 0);
    pse_scale(w->U + t->U_at[i], share, pse_witness_triangle(s.rank));
    pse_witness_exchange(w, i, 1);
    pse_scale(w->r + t->r_at[i], share, s.columns * s.rank);
    w->disagreement[i] *= share * share;
    w->restarted[i] = 1;
    w->skipped[i] = 0;
}

/* Fades a witness to a share of what it knew, and lets it certify nothing for a while. */
PSE_LOCAL void pse_witness_restart(pse_witness_state *w, const pse_plant_state *p, int i,
                                   pse_real share)
{
    pse_witness_fade(w, p, i, share);
    w->age[i] = 0;
}

/* The share that leaves little of an error whose square is this. */
PSE_LOCAL pse_real pse_witness_share(pse_real square)
{
    return PSE_FADE / pse_sqrt(pse_min(square, PSE_MAX));
}

/* Takes the best bias within the bounds out of `r`, a copy of the witness's column, by coordinate
 * descent; any bias within them would do for the guarantee. `b` receives it. */
PSE_LOCAL void pse_witness_excuse(const pse_witness_state *w, const pse_plant_state *p, int i,
                                  pse_real *r, pse_real *b)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const pse_witness_shape s = pse_witness_shape_of(w, p, i);
    const int biases = s.outputs + t->aid_columns;
    pse_fill(b, 0, biases);
    for (int sweep = 0; sweep < (biases > 1 ? 3 : 1); sweep++) {
        for (int k = 1; k < s.columns; k++) {
            const pse_real *h = w->r + t->r_at[i] + k * s.rank;
            const pse_real pull = pse_dot(h, r, s.rank) / (pse_dot(h, h, s.rank) + PSE_TINY);
            const pse_real best = pse_clip(b[k - 1] + pull, pse_witness_bias(w, s, k));
            pse_axpy(r, b[k - 1] - best, h, s.rank);
            b[k - 1] = best;
        }
    }
}

/* The disagreement of witness i if its column were r: squared, and over its limit.
 * work: n + outputs. */
PSE_LOCAL pse_real pse_witness_disagreement(const pse_witness_state *w, const pse_plant_state *p,
                                            int i, const pse_real *r, pse_real *work)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    if (t->biased) {
        pse_copy(work, r, t->rank[i]);
        pse_witness_excuse(w, p, i, work, work + t->rank[i]);
        r = work;
    }
    return pse_dot_within(r, r, t->rank[i], PSE_TABLES(plant, p)->n) / t->limit[i];
}

/* r -= U T dx, for a move of the estimate by dx; `r` is the witness's own, or a copy. Returns the
 * disagreement that is left. work: n + outputs. */
PSE_APART pse_real pse_witness_follow(pse_witness_state *w, const pse_plant_state *p, int i,
                                      const pse_real *dx, pse_real *r, pse_real *work)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const int n = PSE_TABLES(plant, p)->n, size = pse_witness_shape_of(w, p, i).size;
    pse_witness_exchange(w, i, 0);
    for (int axis = 0; axis < PSE_TABLES(plant, p)->axes; axis++) {
        pse_witness_part part = pse_witness_part_of(w, p, i, axis);
        for (int j = 0; j < part.count; j++) {
            work[j] = t->mixed ? pse_dot(pse_witness_T(w, n, i, part.from + j), dx, n)
                               : dx[t->states[t->states_at[i] + part.from + j]];
        }
        PSE_EACH_STATE(j, size, {
            if (j >= part.count) {
                break;
            }
            r[part.from + j] -= pse_dot_within(part.U, work + j, part.count - j, size - j);
            part.U += part.length - j;
        });
    }
    return pse_witness_disagreement(w, p, i, r, work);
}

/* Tells witness i that the estimate has moved by dx, and notes its disagreement. */
PSE_LOCAL void pse_witness_hear(pse_witness_state *w, const pse_plant_state *p, int i,
                                const pse_real *dx, pse_real *work)
{
    pse_real *r = w->r + PSE_TABLES(witness, w)->r_at[i];
    w->disagreement[i] = pse_witness_follow(w, p, i, dx, r, work);
}

#endif
