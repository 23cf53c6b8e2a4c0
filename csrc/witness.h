/* Witnesses: one square-root information filter per sensor, fed by that sensor alone.
 *
 * Witness i knows U T x up to standard normal noise, where T is the part of the state that it
 * follows. It stores how far that is from the estimate, r = z - U T x^, rather than z itself: r is
 * small however large the state is, and it needs no inputs. Beside r it carries r's response to a
 * unit bias on each of its channels. */
#ifndef PSE_WITNESS_H
#define PSE_WITNESS_H

#include "plant.h"

/* Unsurprising samples after a restart before a witness is heard again. */
#define PSE_WITNESS_ELIGIBLE 3
/* A restart leaves at most this share of the surprise that caused it. */
#define PSE_WITNESS_FADE PSE_R(0.0625)

typedef struct {
    int varying;         /* the transition changes from step to step, and every T is I */
    int biased;          /* some sensor has a bias */
    int factor_size;     /* of all U */
    int column_size;     /* of all r and bias responses */
    int mature;          /* samples after a restart before a witness can certify */
    const int32_t *rank; /* per sensor: the rows of T */
    const int32_t *U_at; /* per sensor: places in the state's arrays */
    const int32_t *r_at;
    const pse_real *limit; /* per sensor: the largest |r|^2 that agrees */
    const pse_real *usual; /* per sensor: limits on its own squared innovation */
    const pse_real *contradiction;
    const pse_real *bias;  /* per channel, if biased */
    const pse_real *floor; /* n: process noise added to keep the information finite */
    /* Each sensor's matrices, as places in one pool so that identical sensors share them. */
    const pse_real *pool;
    const int32_t *start; /* rank x rank: U before step 0 */
    const int32_t *T;     /* rank x n, unless varying; so too the next two */
    const int32_t *C;     /* outputs x rank */
    const int32_t *link;  /* rank x 2 rank: [-W A, W] with W'W = inverse(Q), made triangular */
    /* While a sensor reports on schedule; -1 where there are no such tables. */
    const int32_t *gain; /* (rank + outputs) x outputs: from the readings to r and the innovation */
    const int32_t *carry; /* every x (rank + outputs) x rank: the same from the previous r */
    const int32_t *UT;    /* every x rank x n */
    const int32_t *U;     /* every x rank x rank */
} pse_witness_tables;

typedef struct {
    PSE_HAS_TABLES(witness)
    PSE_ARRAY(pse_real, U, factor_size); /* stale while the witness is steady */
    PSE_ARRAY(pse_real, r, column_size);
    PSE_ARRAY(pse_real, link, varying * n * 2 * n);
    PSE_ARRAY(int16_t, age, sensors);    /* samples since the last restart, up to `mature` */
    PSE_ARRAY(uint8_t, steady, sensors); /* it steps from tables */
} pse_witness_state;

/* The sizes of one witness. */
typedef struct {
    int rank;
    int first;   /* its first channel */
    int outputs; /* its channels */
    int columns; /* r and the bias responses, each `rank` long */
    int phase;   /* steps since it was last due */
} pse_witness_shape;

PSE_INLINE pse_witness_shape pse_witness_shape_of(const pse_witness_state *w,
                                                  const pse_plant_state *p, int i)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    pse_witness_shape shape;
    shape.rank = t->rank[i];
    shape.first = plant->first[i];
    shape.outputs = plant->first[i + 1] - shape.first;
    shape.columns = t->biased ? 1 + shape.outputs : 1;
    shape.phase = plant->scheduled ? plant->every[i] - 1 - p->wait[i] : 0;
    return shape;
}

PSE_RARE void pse_witness_init(pse_witness_state *w, const pse_plant_state *p)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    pse_fill(w->r, 0, t->column_size);
    for (int i = 0; i < PSE_TABLES(plant, p)->sensors; i++) {
        pse_copy(w->U + t->U_at[i], t->pool + t->start[i], t->rank[i] * t->rank[i]);
        w->age[i] = (int16_t)t->mature;
        w->steady[i] = 0;
    }
}

/* Makes the stored U of a steady witness current: as of this step, or with `back` the previous. */
PSE_APART void pse_witness_load(pse_witness_state *w, const pse_plant_state *p, int i, int back)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const pse_witness_shape s = pse_witness_shape_of(w, p, i);
    const int every = plant->scheduled ? plant->every[i] : 1, size = s.rank * s.rank;
    if (!t->varying && w->steady[i]) {
        const int phase = (s.phase + every - back) % every;
        pse_copy(w->U + t->U_at[i], t->pool + t->U[i] + phase * size, size);
    }
}

/* Makes a witness forget all but `share` of what it knew. Its noise shrinks with it, so it stays
 * valid. */
PSE_RARE void pse_witness_restart(pse_witness_state *w, const pse_plant_state *p, int i,
                                  pse_real share)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const pse_witness_shape s = pse_witness_shape_of(w, p, i);
    pse_witness_load(w, p, i, 0);
    pse_scale(w->U + t->U_at[i], share, s.rank * s.rank);
    pse_scale(w->r + t->r_at[i], share, s.columns * s.rank);
    w->age[i] = 0;
    w->steady[i] = 0;
}

/* r -= U T dx, for a move of the estimate by dx. `r` is the witness's own, or a copy. work: n. */
PSE_APART void pse_witness_follow(pse_witness_state *w, const pse_plant_state *p, int i,
                                  const pse_real *dx, pse_real *r, pse_real *work)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const int rank = t->rank[i];
    pse_witness_load(w, p, i, 0);
    if (!t->varying) {
        pse_apply(work, t->pool + t->T[i], dx, rank, PSE_TABLES(plant, p)->n);
        dx = work;
    }
    for (int j = 0; j < rank; j++) {
        r[j] -= pse_dot(w->U + t->U_at[i] + j * rank + j, dx + j, rank - j);
    }
}

/* The same for its own r, from tables where it can. */
PSE_INLINE void pse_witness_correct(pse_witness_state *w, const pse_plant_state *p, int i,
                                    const pse_real *dx, pse_real *work)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const pse_witness_shape s = pse_witness_shape_of(w, p, i);
    const int n = PSE_TABLES(plant, p)->n;
    pse_real *r = w->r + t->r_at[i];
    if (t->U[i] < 0 || !w->steady[i]) {
        pse_witness_follow(w, p, i, dx, r, work);
        return;
    }
    PSE_FOLD
    for (int j = 0; j < s.rank; j++) {
        r[j] -= pse_dot_table(t->pool + t->UT[i] + (s.phase * s.rank + j) * n, dx, n);
    }
}

/* Takes the best bias within the bounds out of `r`, a copy of the witness's column, by coordinate
 * descent; any bias within them would do for the guarantee. `b` receives it. */
PSE_LOCAL void pse_witness_excuse(const pse_witness_state *w, const pse_plant_state *p, int i,
                                  pse_real *r, pse_real *b)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const pse_witness_shape s = pse_witness_shape_of(w, p, i);
    pse_fill(b, 0, s.outputs);
    for (int sweep = 0; sweep < (s.outputs > 1 ? 3 : 1); sweep++) {
        for (int k = 1; k < s.columns; k++) {
            const pse_real *h = w->r + t->r_at[i] + k * s.rank;
            const pse_real pull = pse_dot(h, r, s.rank) / (pse_dot(h, h, s.rank) + PSE_TINY);
            const pse_real best = pse_clip(b[k - 1] + pull, t->bias[s.first + k - 1]);
            pse_axpy(r, b[k - 1] - best, h, s.rank);
            b[k - 1] = best;
        }
    }
}

/* The witness's disagreement with the estimate, squared and over its limit. work: n + outputs. */
PSE_INLINE pse_real pse_witness_disagreement(const pse_witness_state *w, const pse_plant_state *p,
                                             int i, const pse_real *r, pse_real *work)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    if (t->biased) {
        pse_copy(work, r, t->rank[i]);
        pse_witness_excuse(w, p, i, work, work + t->rank[i]);
        r = work;
    }
    return pse_dot_folded(r, r, t->rank[i]) / t->limit[i];
}

#endif
