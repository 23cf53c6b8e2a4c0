/* A lane's update. It takes the readings one at a time: first those that are near, then the far
 * ones, which by then must fit the others as well, and last those that it only watches. */
#ifndef PSE_LANE_UPDATE_H
#define PSE_LANE_UPDATE_H

#include "certified/lane_screen.h"

/* What is the same for all of a lane's readings at one step. */
typedef struct {
    const pse_readings_state *readings;
    const pse_levels_state *levels;
    int quick;
    int wary; /* outliers are about, by the levels or by the screening */
    pse_screening screening;
    pse_real *dx;   /* the correction so far */
    pse_real *gain; /* n */
    pse_real *f;    /* n: see pse_update_project */
    pse_real *pull; /* responses */
    pse_real *rows; /* if the noise is correlated: see pse_update_row */
} pse_update;

/* A reading as the update takes it. With correlated noise, that is less what the noise of the
 * readings before it predicts of its own, so it is a mixture of channels. */
typedef struct {
    const pse_real *h;
    const pse_real *mixture; /* null if it is channel c alone */
    pse_extent extent;
    pse_real e;
    pse_real noise;
} pse_measurement;

/* Channel c's row of C, its innovation, its row of R, and its mixture. */
PSE_INLINE pse_real *pse_update_row(const pse_update *u, const pse_plant_state *p, int c)
{
    return u->rows + c * (PSE_TABLES(plant, p)->n + 1 + 2 * PSE_TABLES(plant, p)->channels);
}

PSE_LOCAL void pse_update_lay_out(const pse_update *u, const pse_plant_state *p)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    const int n = t->n, count = t->channels;
    for (int c = 0; c < count; c++) {
        pse_real *row = pse_update_row(u, p, c), *R = row + n + 1;
        pse_copy(row, pse_plant_C(p, c), n);
        row[n] = u->screening.e[c];
        pse_copy(R, t->R + (pse_plant_now(p) * count + c) * count, count);
        R[c] = pse_plant_sigma(p, c) * pse_plant_sigma(p, c);
        pse_fill(R + count, 0, count);
        R[count + c] = 1;
    }
}

/* Takes the noise of channel c, which has just been used, out of the others. */
PSE_LOCAL void pse_update_eliminate(const pse_update *u, const pse_plant_state *p, int c)
{
    const int n = PSE_TABLES(plant, p)->n, count = PSE_TABLES(plant, p)->channels;
    const pse_real *pivot = pse_update_row(u, p, c);
    for (int d = 0; d < count; d++) {
        pse_real *row = pse_update_row(u, p, d);
        if (d != c && row[n + 1 + c] != 0) {
            pse_axpy(row, -row[n + 1 + c] / pivot[n + 1 + c], pivot, n + 1 + 2 * count);
        }
    }
}

PSE_INLINE pse_measurement pse_update_measurement(const pse_update *u, const pse_plant_state *p,
                                                  int c)
{
    const pse_plant_tables *t = PSE_TABLES(plant, p);
    const pse_real sigma = pse_plant_sigma(p, c);
    if (t->correlated) {
        const pse_real *row = pse_update_row(u, p, c), *R = row + t->n + 1;
        const pse_real noise = pse_max(R[c], PSE_EPSILON * sigma * sigma);
        const pse_measurement mixed = {
            row, R + t->channels, {0, t->n}, row[t->n] - pse_dot(row, u->dx, t->n), noise};
        return mixed;
    }
    const pse_measurement own = {pse_plant_C(p, c), NULL, pse_plant_extent(p, c),
                                 u->screening.e[c] - pse_plant_sees(p, c, u->dx), sigma * sigma};
    return own;
}

/* Writes U h' to u->f, and returns its square: the variance of the prediction. */
PSE_INLINE pse_real pse_update_project(const pse_lane_state *a, const pse_update *u,
                                       const pse_measurement *y, int n)
{
    if (PSE_KNOWN(n <= PSE_FEW_STATES)) {
        PSE_EACH(i, n, u->f[i] = pse_filter_project(a->U, y->h, y->extent, i, n));
        return pse_dot(u->f, u->f, n);
    }
    for (int i = 0; i < n; i++) {
        const int from = y->extent.from > i ? y->extent.from : i;
        const int count = from < y->extent.to ? y->extent.to - from : 0;
        u->f[i] = pse_dot(a->U + i * n + from, y->h + from,
                          pse_at_most(count, PSE_TABLES(lane, a)->widest));
    }
    return pse_dot(u->f, u->f, n);
}

/* The most that honest biases can add to this innovation, directly and through the estimate. What
 * each adds per unit is left in u->pull. */
PSE_LOCAL pse_real pse_update_biases(const pse_lane_state *a, const pse_update *u, int c,
                                     const pse_measurement *y, int n)
{
    const int responses = PSE_TABLES(lane, a)->responses;
    pse_real most = 0;
    for (int d = 0; d < responses; d++) {
        u->pull[d] = y->mixture ? y->mixture[d] : (pse_real)(d == c);
    }
    pse_accumulate(u->pull, -1, y->h, 1, a->response, responses, n, responses);
    for (int d = 0; d < responses; d++) {
        most += pse_abs(u->pull[d]) * PSE_TABLES(lane, a)->bias[d];
    }
    return most;
}

/* A step of Page's test, by which a lane judges itself. An outlier counts as `outlying`. The sum
 * goes on past its limit, so that one good reading does not clear a lane. */
PSE_LOCAL pse_real pse_update_test(const pse_lane_state *a, pse_real sum, pse_real distance,
                                   pse_real outlying)
{
    const pse_lane_tables *t = PSE_TABLES(lane, a);
    sum += (distance > t->gate ? outlying : pse_min(distance * a->scale, t->gate)) - PSE_MISFIT;
    return pse_min(pse_max(sum, 0), t->refuted + PSE_READMIT);
}

/* The Kalman update by one reading. */
PSE_LOCAL void pse_update_fuse(pse_lane_state *a, const pse_plant_state *p, const pse_update *u,
                               int c, const pse_innovation *e)
{
    const int n = PSE_TABLES(plant, p)->n, responses = PSE_TABLES(lane, a)->responses;
    pse_real deviation = pse_sqrt(e->noise);
    pse_fill(u->gain, 0, n);
    PSE_EACH_STATE(k, n, {
        const int i = n - 1 - k;
        if (u->f[i] != 0) {
            deviation = pse_rotate(deviation, u->f[i], u->gain + i, a->U + i * n + i, n - i);
        }
    });
    pse_axpy(u->dx, e->value / deviation, u->gain, n);
    for (int j = 0; responses > 0 && j < n; j++) {
        pse_axpy(a->response + j * responses, u->gain[j] / deviation, u->pull, responses);
    }
    if (PSE_TABLES(plant, p)->correlated) {
        pse_update_eliminate(u, p, c);
    }
}

/* Prices channel c's reading as a lie.
 *
 * A lane that coasts without a sole sensor cannot tell a drifting lie from its own drift. While
 * that would do no harm it is taken for a lie. Once it would, only a rigid offset is. */
PSE_LOCAL void pse_update_as_lie(pse_lane_state *a, const pse_plant_state *p, const pse_update *u,
                                 int c, const pse_innovation *e)
{
    const int i = pse_plant_owner(p, c), coasts = a->use[i] == PSE_COASTED;
    const pse_real outlying = PSE_TABLES(lane, a)->gate * e->variance;
    pse_track *k = a->track + c;
    const int sharp = e->spread <= e->noise;
    const int rigid = coasts && (!sharp || k->offset * k->offset > outlying);
    const pse_real smoothness = pse_max(1 - k->scatter * u->levels->noise, 0);
    pse_track_as_lie(k, e, rigid || pse_lane_hears(a, i) ? PSE_LONG_MEMORY : PSE_SHORT_MEMORY,
                     rigid);
    k->lying = u->readings->channel[c].stuck ? 0 : k->lying;
    k->lying += coasts ? 0 : PSE_SMOOTH_TOLL * smoothness;
    if (coasts && sharp) {
        k->onset = k->offset * k->offset > outlying ? k->offset : 0;
    }
}

/* The distance beyond which the lane skips a reading of channel c with this innovation.
 *
 * Too little else checks a sole or a contested sensor, so a tighter gate could lock it out, and one
 * reading that passes by chance can drag the lane far. So it is skipped whole, and after an outlier
 * it must come near again. The quick lane is there to follow all it can. */
PSE_LOCAL pse_real pse_update_gate(const pse_lane_state *a, const pse_plant_state *p,
                                   const pse_update *u, int c, pse_real innovation)
{
    const pse_lane_tables *t = PSE_TABLES(lane, a);
    const int i = pse_plant_owner(p, c);
    if (pse_units_trusted(p, i)) {
        return PSE_BEYOND / 2;
    }
    if (a->glitch) {
        return -1;
    }
    if (u->wary && !a->leapt && pse_lane_leans(t, c, innovation)) {
        return PSE_SKEW_GATE;
    }
    if (u->quick) {
        return t->gate;
    }
    if (pse_lane_is_sole(t, i) || pse_lane_is_contested(t, i)) {
        const pse_real whole = a->failures[i] > 0 ? PSE_FAR : t->gate;
        return u->screening.distance[i] > whole * a->scale ? -1 : t->gate;
    }
    return u->wary ? PSE_FAR : t->gate;
}

/* Judges channel c's reading, and uses it if the lane hears it and it passes. */
PSE_APART void pse_update_channel(pse_lane_state *a, const pse_plant_state *p, const pse_update *u,
                                  int c)
{
    const pse_lane_tables *t = PSE_TABLES(lane, a);
    const pse_reading *reading = u->readings->channel + c;
    const pse_measurement y = pse_update_measurement(u, p, c);
    pse_track *k = a->track + c;
    pse_innovation e;
    e.period = y.mixture ? 0 : pse_screen_period(p, c);
    e.value = pse_track_wrapped(y.e, e.period);
    e.spread = pse_update_project(a, u, &y, PSE_TABLES(plant, p)->n);
    e.noise = u->levels->noise * y.noise;
    e.variance = pse_min((e.spread + e.noise) * a->scale, PSE_MAX);
    k->spread = e.spread;
    k->vagueness = pse_log(pse_min(e.variance / e.noise, PSE_MAX));
    pse_update_as_lie(a, p, u, c, &e);

    /* A shift fades as fast as doing without the reading would have made the estimate vague, but
     * by no more than its noise at a time. */
    if (t->sole && k->shift != 0) {
        const pse_real fade = pse_min(t->gate * e.spread * (e.spread / e.variance), e.noise);
        k->shift = pse_clip(k->shift, pse_root(k->shift * k->shift - fade));
        e.value -= k->shift;
    }
    pse_track_as_honest(k, &e, pse_lane_allowance(t, c), t->gate, reading->samples);
    const int void_reading = p->seen[c] == PSE_ABSURD || reading->stuck;
    const pse_real distance =
        void_reading ? PSE_BEYOND : pse_min(pse_track_distance(k), PSE_BEYOND / 4);
    const int cheap = u->wary && pse_lane_leans(t, c, e.value);
    k->honest = pse_min(distance, cheap ? PSE_SKEW_GATE : t->gate);

    k->reach = t->responses > 0 ? pse_update_biases(a, u, c, &y, PSE_TABLES(plant, p)->n) : 0;
    if (!pse_lane_hears(a, pse_plant_owner(p, c))) {
        k->outcome = PSE_WATCHED;
        k->misfit = k->excess = 0;
        return;
    }
    pse_real unexcused = distance;
    if (t->responses > 0) {
        const pse_real rest = pse_abs(e.value) - k->reach;
        unexcused =
            void_reading ? distance : pse_min(rest > 0 ? rest * rest / e.variance : 0, distance);
    }
    /* A few outliers in a row refute a lane. It has skipped them, so it takes many to disprove it.
     */
    k->misfit = pse_update_test(a, k->misfit, distance, k->skipped ? t->gate : PSE_FAR);
    a->worsens |= distance * a->scale > PSE_ORDINARY && k->misfit >= t->refuted;
    k->excess = pse_update_test(a, k->excess, unexcused, PSE_ORDINARY);
    a->strain = unexcused * a->scale > t->gate ? PSE_LONG_MEMORY : a->strain;
    const int skips = distance > pse_update_gate(a, p, u, c, e.value);
    k->onset = skips && !k->skipped && reading->samples > 0 ? e.value : k->onset;
    k->skipped = (uint8_t)skips;
    k->outcome = skips ? PSE_SKIPPED : PSE_USED;
    if (!skips) {
        /* After a jump, the offset is what the update leaves of it. */
        k->offset *= k->age == 1 ? e.noise / (e.spread + e.noise) : 1;
        pse_update_fuse(a, p, u, c, &e);
    }
}

/* Takes each reading in its turn. */
PSE_LOCAL void pse_update_all(pse_lane_state *a, const pse_plant_state *p, const pse_update *u)
{
    const int channels = PSE_TABLES(plant, p)->channels;
    int count = 0;
    for (int turn = 0; turn < 3; turn++) {
        PSE_EACH_STATE(c, channels, {
            const int i = pse_plant_owner(p, c);
            if (p->seen[c] &&
                turn == (pse_lane_hears(a, i) ? u->screening.distance[i] > PSE_FAR : 2)) {
                a->order[pse_at_most(count++, channels - 1)] = c;
            }
        });
    }
    for (int k = 0; k < pse_at_most(count, channels); k++) {
        pse_update_channel(a, p, u, pse_at_most((int)a->order[k], channels - 1));
    }
}

/* Whether the lane has skipped a reading of sensor i at this step that is beyond that distance. */
PSE_LOCAL int pse_update_skipped(const pse_lane_state *a, const pse_readings_state *r,
                                 const pse_plant_state *p, int i, pse_real distance)
{
    int skipped = 0;
    for (int j = 0; j < pse_plant_outputs(p, i); j++) {
        const int c = pse_plant_channel(p, i, j);
        const pse_track *k = a->track + c;
        skipped |=
            k->outcome == PSE_SKIPPED && (pse_track_distance(k) > distance ||
                                          r->channel[c].seen == PSE_ABSURD || r->channel[c].stuck);
    }
    return skipped;
}

/* Gives a lane, which has its prediction, the readings in `row`.
 * work: 2 channels + sensors + 3 n, and channels (n + 1 + 2 channels) more if correlated. */
PSE_APART void pse_lane_update(pse_lane_state *a, pse_plant_state *p, const pse_readings_state *r,
                               const pse_levels_state *levels, int quick, const pse_real *row,
                               pse_real *work)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const int n = plant->n, channels = plant->channels;
    pse_real *dx = work, *e = dx + n, *distance = e + channels, *gain = distance + plant->sensors;
    pse_update u = {r,
                    levels,
                    quick,
                    0,
                    {e, distance},
                    dx,
                    gain,
                    gain + n,
                    gain + 2 * n,
                    gain + 2 * n + channels};
    pse_fill(dx, 0, n);
    for (int c = 0; c < channels; c++) {
        a->track[c].outcome = PSE_ABSENT;
    }
    if (r->any) {
        pse_readings_restore(r, p);
        pse_supply_subtract(p, a->u);
        pse_plant_observe(p, row, a->x);
        if (!pse_filter_innovations_or_restart(p, a->x, e)) {
            pse_lane_forget(a, n);
        }
        u.wary = pse_screen(a, p, levels->noise, quick, &u.screening) || levels->wary;
        if (plant->correlated) {
            pse_update_lay_out(&u, p);
        }
        pse_update_all(a, p, &u);
        for (int i = 0; i < plant->sensors; i++) {
            const int failed = pse_update_skipped(a, r, p, i, PSE_FAR);
            if (pse_plant_reported(p, i)) {
                a->failures[i] = (uint8_t)(failed ? 1 + (a->failures[i] > 0) : 0);
            }
        }
    }
    a->refuted = a->disproved = 0;
    for (int c = 0; c < channels; c++) {
        a->refuted |= a->track[c].misfit >= PSE_TABLES(lane, a)->refuted;
        a->disproved |= a->track[c].excess >= PSE_TABLES(lane, a)->refuted;
    }
    a->strain = a->disproved ? PSE_LONG_MEMORY : a->strain;
    pse_lane_correct(a, p, dx, gain);
}

#endif
