/* The causal form of Mishra et al.'s bank: a Kalman filter on all sensors, and one on each subset
 * of m - p. The estimate is that of the most accurate filter whose innovations pass their tests. */
#include "core/kalman_filter.h"

typedef struct {
    int filters;
    int tests;               /* per channel: running means, and last a running energy */
    int spare;               /* sensors that may fall silent before the guarantee lapses */
    int patience;            /* samples missed in a row that make a channel silent */
    const uint8_t *members;  /* filters x sensors; the first filter has them all */
    const pse_real *weights; /* per test: of the newest sample */
    const pse_real *limits;  /* per test */
    const pse_real *slack;   /* per channel, if any has a bias: what that may explain */
    pse_real fading;         /* what the tests forget when a sample is missed */
    pse_real gross;          /* a filter past this score restarts from the chosen one */
    pse_real restart_score;
    pse_real tie_break; /* the weight of the score, beside the variances, in the choice */
} pse_bank_tables;

typedef struct {
    PSE_HAS_TABLES(bank)
    pse_plant_state plant;
    int32_t chosen; /* at the last step */
    int32_t jumps;
    PSE_ARRAY(pse_real, jumped, n);           /* the sum of the jumps */
    PSE_ARRAY(pse_real, before, filters * n); /* x at the last step */
    PSE_ARRAY(pse_real, x, filters * n);
    PSE_ARRAY(pse_real, U, filters * n * n);
    PSE_ARRAY(pse_real, sums, filters * channels * tests);
    PSE_ARRAY(pse_real, score, filters); /* the worst test over its threshold, in deviations */
    PSE_ARRAY(pse_real, e, channels);
    PSE_ARRAY(pse_real, z, channels);
    PSE_ARRAY(pse_real, work, n * n + n + correlated * channels * (n + 1 + channels));
    PSE_ARRAY(int32_t, missed, channels);
    PSE_ARRAY(uint8_t, use, channels);
} pse_bank_state;

PSE_EXPORT void pse_bank_init(pse_bank_state *s)
{
    const pse_bank_tables *t = PSE_TABLES(bank, s);
    const pse_plant_tables *plant = PSE_TABLES(plant, &s->plant);
    const int n = plant->n;
    pse_plant_init(&s->plant);
    s->chosen = s->jumps = 0;
    pse_fill(s->jumped, 0, n);
    for (int f = 0; f < t->filters; f++) {
        pse_copy(s->x + f * n, plant->x0, n);
        pse_copy(s->U + f * n * n, plant->U0, n * n);
    }
    pse_fill(s->sums, 0, t->filters * plant->channels * t->tests);
    for (int c = 0; c < plant->channels; c++) {
        s->missed[c] = 0;
    }
}

PSE_INLINE int pse_bank_has(const pse_bank_state *s, int f, int sensor)
{
    return PSE_TABLES(bank, s)->members[f * PSE_TABLES(plant, &s->plant)->sensors + sensor];
}

/* Steps filter f, and leaves its whitened innovations in z. */
PSE_LOCAL void pse_bank_filter(pse_bank_state *s, int f)
{
    const pse_plant_state *p = &s->plant;
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const int n = plant->n;
    pse_real *x = s->x + f * n, *U = s->U + f * n * n;
    if (!pse_plant_is_first(p)) {
        pse_plant_predict(p, x, s->work);
        pse_filter_predict(p, U, s->work);
    }
    for (int i = 0; i < plant->sensors; i++) {
        for (int c = plant->first[i]; c < plant->first[i + 1]; c++) {
            s->use[c] = p->seen[c] && pse_bank_has(s, f, i);
        }
    }
    pse_filter_innovations_or_restart(p, x, s->e);
    pse_filter_update_whitening(p, U, s->use, s->e, s->work, s->z, s->work + n);
    pse_filter_correct(x, s->work, n);
}

/* Adds channel c's innovation to its running sums. */
PSE_INLINE void pse_bank_accumulate(const pse_bank_state *s, pse_real *sums, int c)
{
    const pse_bank_tables *t = PSE_TABLES(bank, s);
    const pse_real explained = t->slack ? pse_clip(s->z[c], t->slack[c]) : 0;
    const pse_real z = pse_clip(s->z[c] - explained, PSE_READING_LIMIT);
    for (int j = 0; j < t->tests; j++) {
        sums[j] = (1 - t->weights[j]) * sums[j] + t->weights[j] * (j < t->tests - 1 ? z : z * z);
    }
}

/* Tests the filter that has just been stepped, and returns its score. */
PSE_LOCAL pse_real pse_bank_test(pse_bank_state *s, int f)
{
    const pse_bank_tables *t = PSE_TABLES(bank, s);
    const pse_plant_tables *plant = PSE_TABLES(plant, &s->plant);
    const int last = t->tests - 1;
    pse_real mean = 0, energy = 0;
    for (int i = 0; i < plant->sensors; i++) {
        for (int c = plant->first[i]; pse_bank_has(s, f, i) && c < plant->first[i + 1]; c++) {
            pse_real *sums = s->sums + (f * plant->channels + c) * t->tests;
            if (s->use[c]) {
                pse_bank_accumulate(s, sums, c);
            } else if (pse_plant_is_due(&s->plant, i)) {
                pse_scale(sums, 1 - t->fading, t->tests);
            }
            for (int j = 0; j < last; j++) {
                mean = pse_max(pse_abs(sums[j]) / t->limits[j], mean);
            }
            energy = pse_max(sums[last], energy);
        }
    }
    return pse_max(mean, pse_sqrt(energy / t->limits[last]));
}

/* The passing filter with the smallest variances, relative to the all-sensor filter's; or, if none
 * passes, the one that comes closest. */
PSE_LOCAL int pse_bank_choose(const pse_bank_state *s)
{
    const pse_bank_tables *t = PSE_TABLES(bank, s);
    const int n = PSE_TABLES(plant, &s->plant)->n;
    int best = -1, closest = 0;
    pse_real least = 0;
    for (int f = 1; f < t->filters && s->score[0] > 1; f++) {
        closest = s->score[f] < s->score[closest] ? f : closest;
        if (s->score[f] <= 1) {
            pse_real size = 1;
            for (int i = 0; i < n; i++) {
                const pse_real unit = pse_filter_state_variance(s->U, i, n);
                size += unit > 0 ? pse_filter_state_variance(s->U + f * n * n, i, n) / unit : 0;
            }
            size *= 1 + t->tie_break * s->score[f];
            if (best < 0 || size < least) {
                best = f;
                least = size;
            }
        }
    }
    return best < 0 ? closest : best;
}

/* A huge lie leaves no huge trace: the filters that took it start again from the chosen one. */
PSE_LOCAL void pse_bank_restart(pse_bank_state *s, int chosen)
{
    const pse_bank_tables *t = PSE_TABLES(bank, s);
    const pse_plant_tables *plant = PSE_TABLES(plant, &s->plant);
    for (int f = 0; f < t->filters; f++) {
        if (s->score[f] > t->gross) {
            pse_real *sums = s->sums + f * plant->channels * t->tests;
            pse_copy(s->x + f * plant->n, s->x + chosen * plant->n, plant->n);
            for (int c = 0; c < plant->channels; c++) {
                for (int j = 0; j < t->tests; j++, sums++) {
                    const pse_real most = t->limits[j] * t->restart_score;
                    *sums = pse_clip(*sums, j < t->tests - 1 ? most : most * t->restart_score);
                }
            }
        }
    }
}

/* A change of filter is a jump by how far the two were apart before this step's readings. */
PSE_LOCAL void pse_bank_switch(pse_bank_state *s, int chosen)
{
    const int n = PSE_TABLES(plant, &s->plant)->n;
    for (int j = 0; j < n; j++) {
        s->jumped[j] += s->before[chosen * n + j] - s->before[s->chosen * n + j];
    }
    pse_plant_confine(s->jumped, n);
    s->jumps = s->jumps % INT32_MAX + 1;
    s->chosen = chosen;
}

/* How often it has changed filters. `total` receives the sum of the jumps. */
PSE_EXPORT int32_t pse_bank_jumps(const pse_bank_state *s, pse_real *total)
{
    pse_copy(total, s->jumped, PSE_TABLES(plant, &s->plant)->n);
    return s->jumps;
}

/* Counts this step's missed samples, and returns how many sensors have a silent channel. */
PSE_LOCAL int pse_bank_count_silent(pse_bank_state *s)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, &s->plant);
    const int patience = PSE_TABLES(bank, s)->patience;
    int count = 0;
    for (int i = 0; i < plant->sensors; i++) {
        int silent = 0;
        for (int c = plant->first[i]; c < plant->first[i + 1]; c++) {
            s->missed[c] += pse_plant_is_due(&s->plant, i) && s->missed[c] < patience;
            s->missed[c] = s->plant.seen[c] ? 0 : s->missed[c];
            silent |= s->missed[c] == patience;
        }
        count += silent;
    }
    return count;
}

PSE_EXPORT int pse_bank_step(pse_bank_state *s, const pse_real *y, const pse_real *u,
                             const pse_output *out)
{
    const pse_bank_tables *t = PSE_TABLES(bank, s);
    const pse_plant_tables *plant = PSE_TABLES(plant, &s->plant);
    const int n = plant->n;

    pse_plant_begin(&s->plant, y, u);
    pse_copy(s->before, s->x, t->filters * n);
    for (int f = 0; f < t->filters; f++) {
        pse_bank_filter(s, f);
        s->score[f] = pse_bank_test(s, f);
    }
    const int chosen = pse_bank_choose(s);
    const int passed = s->score[chosen] <= 1;
    const int silent = pse_bank_count_silent(s);
    if (chosen != s->chosen) {
        pse_bank_switch(s, chosen);
    }
    if (passed) {
        pse_bank_restart(s, chosen);
    }

    /* A sensor is only as doubtful as the best filter that believes it. */
    for (int i = 0; i < plant->sensors; i++) {
        out->scores[i] = s->score[0];
        for (int f = 1; f < t->filters; f++) {
            if (pse_bank_has(s, f, i)) {
                out->scores[i] = pse_min(s->score[f], out->scores[i]);
            }
        }
        out->suspected[i] = !pse_bank_has(s, chosen, i) && out->scores[i] > 1;
    }
    pse_copy(out->x, s->x + chosen * n, n);
    pse_gram(out->covariance, s->U + chosen * n * n, n);
    return pse_plant_status(&s->plant, passed && silent <= t->spare, out->suspected);
}
