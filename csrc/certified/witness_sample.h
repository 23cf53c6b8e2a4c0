/* What a witness makes of its own sensor's sample. */
#ifndef PSE_WITNESS_SAMPLE_H
#define PSE_WITNESS_SAMPLE_H

#include "certified/witness.h"

/* A witness's surprise is its own squared innovation, less what a bias within the bounds explains.
 * This adds column k to it, whose innovation has the squared length `size`. */
PSE_INLINE pse_real pse_witness_surprise(const pse_witness_state *w, pse_witness_shape s, int k,
                                         pse_real surprise, pse_real size)
{
    if (k == 0) {
        return size;
    }
    const pse_real excused = pse_witness_bias(w, s, k) * pse_sqrt(size);
    const pse_real length = pse_max(pse_sqrt(surprise) - excused, 0);
    return length * length;
}

/* The whole surprise, from the innovations: an output's are `apart`, and the outputs `stride`. */
PSE_INLINE pse_real pse_witness_surprise_of(const pse_witness_state *w, pse_witness_shape s,
                                            const pse_real *innovations, int apart, int stride)
{
    pse_real surprise = 0;
    for (int k = 0; k < s.columns; k++) {
        pse_real size = 0;
        for (int j = 0; j < s.outputs; j++) {
            size += innovations[j * stride + k * apart] * innovations[j * stride + k * apart];
        }
        surprise = pse_witness_surprise(w, s, k, surprise, size);
    }
    return surprise;
}

/* Where a sensor's readings go in a witness. */
typedef struct {
    int sensor;
    int row;    /* its first in the witness's C */
    int column; /* of the response to its first channel's bias */
} pse_witness_source;

/* Writes what a source of witness i has read, whose innovations are in e, as a whitened row of
 * `width` for each output. After those, `rows` has room for outputs^2 more. */
PSE_INLINE void pse_witness_readings(const pse_witness_state *w, const pse_plant_state *p, int i,
                                     pse_witness_source source, const pse_real *e, pse_real *rows,
                                     int width)
{
    const pse_witness_tables *t = PSE_TABLES(witness, w);
    const pse_witness_shape s = pse_witness_shape_of(w, p, i);
    const int n = s.size, first = pse_plant_first(p, source.sensor);
    const int outputs = pse_plant_outputs(p, source.sensor);
    for (int j = 0; j < outputs; j++) {
        pse_real *row = rows + j * width;
        if (t->framed) {
            pse_fill(row, 0, width);
            pse_accumulate(row, 1, pse_plant_C(p, first + j), 1, w->F, n, n, n);
        } else {
            pse_copy(row,
                     t->varying ? pse_plant_C(p, first + j)
                                : t->pool + t->C[i] + (source.row + j) * n,
                     n);
        }
        for (int k = 0; k < s.columns; k++) {
            row[n + k] = k == 0 ? e[first + j] : (pse_real)(k == source.column + j);
        }
    }
    pse_plant_whiten(p, p->seen, first, first + outputs, rows, width, rows + outputs * width);
    if (w->noise > 1) {
        pse_scale(rows, 1 / w->noise, outputs * width);
    }
}

PSE_INLINE pse_witness_source pse_witness_own(int i)
{
    const pse_witness_source own = {i, 0, 1};
    return own;
}

/* Whether a sample with this surprise contradicts witness i, which then does not take it. */
PSE_INLINE int pse_witness_refuses(const pse_witness_state *w, int i, pse_real surprise)
{
    return !(surprise <= PSE_TABLES(witness, w)->contradiction[i]);
}

/* Whether more mature witnesses have refused their latest samples than can be lying. */
PSE_LOCAL int pse_witness_jolted(const pse_witness_state *w, const pse_plant_state *p,
                                 const pse_real *surprises)
{
    pse_tally refusals = {0, 0};
    for (int k = 0; k < PSE_TABLES(plant, p)->sensors; k++) {
        const int i = pse_units_sensor(p, k);
        const int refused =
            pse_plant_reported(p, i) ? pse_witness_refuses(w, i, surprises[i]) : w->skipped[i];
        pse_tally_add(&refusals, p, i, refused && w->age[i] == PSE_TABLES(witness, w)->mature);
    }
    return refusals.count > PSE_TABLES(plant, p)->max_attacked;
}

/* After a jolt, the witnesses that have not felt it for themselves make room for it too, if they
 * lean on aids: they take those readings unasked, and reckon from them what a jolt has moved. */
PSE_INLINE void pse_witness_share_jolt(pse_witness_state *w, const pse_plant_state *p,
                                       const pse_real *surprises)
{
    if (PSE_TABLES(witness, w)->aids == 0) {
        return;
    }
    const pse_real share = pse_witness_share(pse_max(pse_units_shared(p, surprises), 1));
    for (int i = 0; i < PSE_TABLES(plant, p)->sensors; i++) {
        if (!pse_witness_refuses(w, i, surprises[i])) {
            pse_witness_fade(w, p, i, share);
        }
    }
}

/* Ages witness i by this step's sample. One that it has refused is an outlier, but at a second it
 * restarts: so it recovers from an attack. If the plant was `jolted`, it only makes room for that.
 */
PSE_LOCAL void pse_witness_judge(pse_witness_state *w, const pse_plant_state *p, int i,
                                 pse_real surprise, int jolted)
{
    if (!pse_witness_refuses(w, i, surprise)) {
        w->skipped[i] = 0;
        w->age[i] += w->age[i] < PSE_TABLES(witness, w)->mature;
    } else if (jolted) {
        pse_witness_fade(w, p, i, pse_witness_share(surprise));
    } else if (w->skipped[i]) {
        pse_witness_restart(w, p, i, pse_witness_share(surprise));
    } else {
        w->skipped[i] = 1;
    }
}

#endif
