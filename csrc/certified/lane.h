/* A lane is a Kalman filter for one explanation of the readings, with its own linearisation.
 *
 * The first `sets` lanes each leave out a set of sensors. Two probes follow, which doubt the model
 * instead, then a pair of fallback lanes for each set of sole sensors, and last those of recent.h.
 */
#ifndef PSE_LANE_H
#define PSE_LANE_H

#include "certified/track.h"
#include "core/compensated.h"
#include "core/kalman_filter.h"

typedef struct {
    int count;
    int sets;
    int full;          /* the first that leaves out as many as can lie; `sets` with neighbours */
    int recent;        /* the first of the recent lanes; `count` if there are none */
    int neighbours;    /* the sets are too many, so these follow the likeliest: see neighbours.h */
    int widest;        /* the most states from the first that a channel sees to the last */
    int biased;        /* some sensor has a bias */
    int responses;     /* channels, if the lanes follow the effect of a bias on each; else 0 */
    pse_real gate;     /* the distance beyond which a reading is an outlier */
    pse_real entry;    /* the evidence that it takes to leave out a unit */
    pse_real refuted;  /* the misfit at which a lane's own sensors refute it */
    pse_real lookback; /* in steps, or in ticks if stamped */
    const pse_real *floor;     /* n: a deviation of each state that is too small to matter */
    const int32_t *out;        /* count x sensors: those that each leaves out at the start */
    const int32_t *blind;      /* per lane, if any is: it lacks a sole sensor, and only bounds */
    const int32_t *sole;       /* per sensor, if any is: no other sees all that it does */
    const int32_t *contested;  /* and if any is: it has rivals, but too few to be outvoted */
    const int32_t *skew;       /* per channel, if any has one: the sign of most faults */
    const pse_real *bias;      /* per channel, if the lanes follow their effect */
    const pse_real *allowance; /* per channel, if biased: what biases can add to an innovation */
} pse_lane_tables;

/* What a lane does with a sensor. The last two are for fallback lanes. */
enum { PSE_BELIEVED, PSE_LEFT_OUT, PSE_COASTED, PSE_SHIFTED };

/* See folds.h. */
enum { PSE_UNFOLDED, PSE_FOLDED, PSE_STRANDED };

enum { PSE_SET, PSE_QUICK, PSE_CALM, PSE_FALLBACK, PSE_RECENT };

typedef struct {
    PSE_HAS_TABLES(lane)
    pse_real cost;  /* beyond the likeliest lane's */
    pse_real scale; /* on the innovations' variances at the latest readings: see lane_screen.h */
    pse_real staleness; /* see fallback.h */
    pse_real age;       /* see recent.h */
    int32_t strain;     /* steps until its own test's last failure is forgotten */
    int32_t toggles;    /* see neighbours.h */
    uint8_t refuted;    /* its own test says that it hears a liar, or that the model is wrong */
    uint8_t disproved;  /* and no biases within their limits could explain that */
    uint8_t worsens;    /* a channel that refutes it has misfitted again at this step */
    uint8_t folded;     /* see folds.h */
    uint8_t unsound;    /* this step is outside what its covariance covers */
    uint8_t leapt;      /* it has widened its covariance at this step: see lane_screen.h */
    uint8_t glitch;     /* all of this step's readings are skipped: see lane_screen.h */
    PSE_ARRAY(pse_real, x, n);
    PSE_ARRAY(pse_real, low, n); /* see core/compensated.h */
    PSE_ARRAY(pse_real, U, n * n);
    PSE_ARRAY(pse_real, u, 2 * (sources > 0) * inputs); /* see core/supply.h */
    PSE_ARRAY(pse_real, correction, n);                 /* at this step */
    PSE_ARRAY(pse_real, diffusion, flows * n);          /* the diagonal of Q, for curvature.h */
    PSE_ARRAY(pse_real, response, n * responses);       /* of x to a unit bias on each channel */
    PSE_ARRAY(pse_real, widening, sensors); /* of U'U, to reach the sensor's latest sample */
    PSE_ARRAY(pse_track, track, channels);
    PSE_ARRAY(int32_t, order, channels); /* in which it takes this step's readings */
    PSE_ARRAY(uint8_t, use, sensors);
    PSE_ARRAY(uint8_t, failures, sensors); /* samples in a row with a far reading skipped, up to 2 */
} pse_lane_state;

PSE_INLINE int pse_lane_role(const pse_lane_tables *t, int l)
{
    if (l < t->sets + 2) {
        return l < t->sets ? PSE_SET : PSE_QUICK + l - t->sets;
    }
    return l < t->recent ? PSE_FALLBACK : PSE_RECENT;
}

PSE_INLINE int pse_lane_is_blind(const pse_lane_tables *t, int l)
{
    return t->blind && t->blind[l];
}

PSE_INLINE int pse_lane_is_sole(const pse_lane_tables *t, int i)
{
    return t->sole && t->sole[i];
}

PSE_INLINE int pse_lane_is_contested(const pse_lane_tables *t, int i)
{
    return t->contested && t->contested[i];
}

PSE_INLINE pse_real pse_lane_allowance(const pse_lane_tables *t, int c)
{
    return t->biased ? t->allowance[c] : 0;
}

/* Whether an innovation of channel c lies on the side of most of its faults. */
PSE_INLINE int pse_lane_leans(const pse_lane_tables *t, int c, pse_real innovation)
{
    return t->skew && (pse_real)t->skew[c] * innovation > 0;
}

/* Whether sensor i's readings go into the lane's estimate. */
PSE_INLINE int pse_lane_hears(const pse_lane_state *a, int i)
{
    return a->use[i] == PSE_BELIEVED || a->use[i] == PSE_SHIFTED;
}

/* How many units lane a calls liars, but for those that lane b does too, unless that is null. */
PSE_LOCAL int pse_lane_liars(const pse_lane_state *a, const pse_lane_state *b,
                             const pse_plant_state *p)
{
    int count = 0;
    for (int unit = 0; unit < PSE_TABLES(plant, p)->units; unit++) {
        const int i = pse_units_member(p, unit, 0);
        count += a->use[i] != PSE_BELIEVED && (b == NULL || b->use[i] == PSE_BELIEVED);
    }
    return count;
}

/* Whether lane l leaves out as many units as can lie. One such lane hears no liar. */
PSE_INLINE int pse_lane_is_full(const pse_lane_tables *t, int l)
{
    return l >= t->full && l < t->sets;
}

/* Whether it is also untouched by the others. No level and no estimate is forced on a full lane
 * until its own sensors fail its test, which no liar that it leaves out can bring about. */
PSE_INLINE int pse_lane_is_sheltered(const pse_lane_state *a, int l)
{
    return pse_lane_is_full(PSE_TABLES(lane, a), l) && a->strain == 0;
}

PSE_LOCAL void pse_lane_init(pse_lane_state *a, int l, const pse_plant_state *p)
{
    const pse_lane_tables *t = PSE_TABLES(lane, a);
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const pse_track fresh = {0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, PSE_ABSENT, 0};
    const int aside = pse_lane_role(t, l) == PSE_FALLBACK ? PSE_COASTED : PSE_LEFT_OUT;
    a->cost = a->age = 0;
    a->strain = 0;
    a->scale = a->staleness = 1;
    a->toggles = l - 1;
    a->refuted = a->disproved = a->worsens = a->folded = a->unsound = a->leapt = a->glitch = 0;
    pse_copy(a->x, plant->x0, plant->n);
    pse_fill(a->low, 0, plant->n);
    pse_fill(a->correction, 0, plant->n);
    pse_fill(a->u, 0, pse_supply_size(p));
    pse_copy(a->U, plant->U0, plant->n * plant->n);
    pse_fill(a->response, 0, plant->n * t->responses);
    for (int i = 0; i < plant->sensors; i++) {
        a->use[i] = (uint8_t)(t->out[l * plant->sensors + i] ? aside : PSE_BELIEVED);
        a->widening[i] = 0;
        a->failures[i] = 0;
    }
    for (int c = 0; c < plant->channels; c++) {
        a->track[c] = fresh;
    }
}

/* Gives a lane another's estimate. It keeps its own explanation, and what it knows of the sensors.
 */
PSE_APART void pse_lane_restart(pse_lane_state *a, const pse_lane_state *from,
                                const pse_plant_state *p)
{
    const int n = PSE_TABLES(plant, p)->n;
    PSE_ASSERT(a != from);
    pse_copy(a->x, from->x, n);
    pse_copy(a->low, from->low, n);
    pse_copy(a->U, from->U, n * n);
    pse_copy(a->response, from->response, n * PSE_TABLES(lane, a)->responses);
    a->staleness = 1;
}

/* Makes a lane the same as another in all but its place. */
PSE_APART void pse_lane_copy(pse_lane_state *a, const pse_lane_state *from,
                             const pse_plant_state *p)
{
    const int n = PSE_TABLES(plant, p)->n;
    pse_lane_restart(a, from, p);
    a->cost = from->cost;
    a->scale = from->scale;
    a->refuted = from->refuted;
    a->disproved = from->disproved;
    a->unsound = from->unsound;
    a->leapt = from->leapt;
    a->glitch = from->glitch;
    pse_copy(a->correction, from->correction, n);
    pse_copy(a->u, from->u, pse_supply_size(p));
    pse_copy(a->diffusion, from->diffusion, PSE_TABLES(plant, p)->flows * n);
    for (int i = 0; i < PSE_TABLES(plant, p)->sensors; i++) {
        a->use[i] = from->use[i];
        a->widening[i] = from->widening[i];
        a->failures[i] = from->failures[i];
        PSE_KEEP_LOOP();
    }
    for (int c = 0; c < PSE_TABLES(plant, p)->channels; c++) {
        pse_track_copy(a->track + c, from->track + c);
    }
}

/* Multiplies the covariance, as far as its range allows. */
PSE_APART void pse_lane_widen(pse_lane_state *a, pse_real factor, const pse_plant_state *p)
{
    const int n = PSE_TABLES(plant, p)->n;
    pse_real widest = PSE_TINY;
    for (int j = 0; j < n; j++) {
        widest = pse_max(pse_filter_state_variance(a->U, j, n), widest);
    }
    pse_scale(a->U, pse_min(PSE_SPREAD_LIMIT / pse_sqrt(widest), pse_sqrt(factor)), n * n);
}

/* Carries a lane into this step, with Q multiplied by `motion`.
 * work: the most of 3 n^2 if the plant flows, n^2, and n responses. */
PSE_APART void pse_lane_predict(pse_lane_state *a, pse_plant_state *p, pse_real motion,
                                pse_real *work)
{
    const int n = PSE_TABLES(plant, p)->n, responses = PSE_TABLES(lane, a)->responses;
    const uint8_t unsound = p->unsound;
    a->unsound = a->leapt = a->glitch = a->worsens = 0;
    if (pse_plant_is_first(p)) {
        return;
    }
    pse_plant_move(p, a->x, work);
    a->unsound = p->unsound;
    p->unsound = unsound;
    for (int j = 0; PSE_TABLES(plant, p)->flows && j < n; j++) {
        a->diffusion[j] = pse_filter_state_variance(pse_plant_noise(p), j, n);
    }
    pse_compensated_advance(p, a->x, a->low, work);
    pse_plant_confine(a->x, n);
    pse_filter_predict_with(p, a->U, motion, work);
    if (responses > 0) {
        pse_multiply(work, pse_plant_A(p), a->response, n, n, responses);
        for (int j = 0; j < n * responses; j++) {
            a->response[j] = pse_clip(work[j], PSE_SPREAD_LIMIT);
        }
    }
}

/* Takes into the covariance what rounding has lost of a correction dx, if that matters. After an
 * outage on an unstable plant it does, and as much was lost in each step before. The new covariance
 * is diagonal, and covers any correlations. work: n. */
PSE_LOCAL void pse_lane_blur(pse_lane_state *a, const pse_real *dx, int n, pse_real *work)
{
    int matters = 0;
    PSE_EACH_STATE(j, n, {
        work[j] = (pse_real)n * PSE_EPSILON * pse_abs(dx[j]);
        matters |= work[j] > PSE_TABLES(lane, a)->floor[j];
    });
    if (!matters) {
        return;
    }
    for (int j = 0; j < n; j++) {
        work[j] = pse_sqrt(pse_filter_state_variance(a->U, j, n)) + PSE_LONG_MEMORY * work[j];
    }
    pse_fill(a->U, 0, n * n);
    for (int j = 0; j < n; j++) {
        a->U[j * n + j] = pse_min(pse_sqrt((pse_real)n) * work[j], PSE_SPREAD_LIMIT);
    }
}

/* Starts a lane whose estimate is beyond all readings again from x0, with a covariance that claims
 * nothing. */
PSE_APART void pse_lane_forget(pse_lane_state *a, int n)
{
    pse_fill(a->low, 0, n);
    pse_fill(a->U, 0, n * n);
    pse_fill(a->response, 0, n * PSE_TABLES(lane, a)->responses);
    for (int j = 0; j < n; j++) {
        a->U[j * n + j] = pse_min(PSE_TABLES(lane, a)->floor[j] / PSE_EPSILON, PSE_SPREAD_LIMIT);
    }
    a->unsound = 1;
}

/* Adds the correction dx. work: n. */
PSE_APART void pse_lane_correct(pse_lane_state *a, const pse_plant_state *p, const pse_real *dx,
                                pse_real *work)
{
    const int n = PSE_TABLES(plant, p)->n;
    pse_lane_blur(a, dx, n, work);
    PSE_EACH_STATE(j, n, pse_compensated_add(a->x + j, a->low + j, dx[j]));
    pse_copy(a->correction, dx, n);
    pse_plant_confine(a->x, n);
    pse_plant_wrap(p, a->x);
    if (PSE_TABLES(motion, &p->motion)->units > 0) {
        pse_motion_normalise(&p->motion, a->x);
    }
}

#endif
