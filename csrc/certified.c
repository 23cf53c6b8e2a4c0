/* The certified estimator: a Kalman filter on the trusted sensors, whose every estimate is put to
 * one witness per sensor. The tests and the searches only serve accuracy; the guarantee rests on
 * the count of witnesses that agree, however the estimate was found. */
#include "agreement.h"
#include "review.h"
#include "witness_step.h"

/* Steps without any agreement after which the dissenting witnesses restart. */
#define PSE_PATIENCE 16

typedef struct {
    int outputs; /* the most channels of one sensor */
} pse_certified_tables;

typedef struct {
    PSE_HAS_TABLES(certified)
    pse_plant_state plant;
    pse_trusted_state filter;
    pse_suspects_state suspects;
    pse_witness_state witnesses;
    pse_agreement_state agreement;
    int32_t deadlock; /* steps since witnesses last agreed */
    int32_t status;
    PSE_ARRAY(pse_real, move, n);
    PSE_ARRAY(pse_real, disagreement, sensors);
    /* For a review, a witness's step, or the update with correlated noise. */
    PSE_ARRAY(pse_real, work, max(4 * (n + 1) * (n + 1) + 2 * sensors
                                      + (max_attacked > 1) * 2 * channels * (n + 2),
                                  (2 * n + outputs + 1) * (2 * n + 2 * outputs + 2),
                                  correlated * (n + channels) * (n + channels + 1)));
} pse_certified_state;

PSE_EXPORT void pse_certified_init(pse_certified_state *s)
{
    pse_plant_init(&s->plant);
    pse_trusted_init(&s->filter, &s->plant);
    pse_suspects_init(&s->suspects, &s->plant);
    pse_witness_init(&s->witnesses, &s->plant);
    pse_subset_first(s->agreement.cursor, PSE_TABLES(plant, &s->plant)->max_attacked);
    s->deadlock = 0;
    s->status = PSE_UNCERTIFIED;
}

/* Notes and returns witness i's disagreement with the estimate: at most 1 if it agrees. */
PSE_INLINE pse_real pse_certified_hear(pse_certified_state *s, int i)
{
    const pse_real *r = s->witnesses.r + PSE_TABLES(witness, &s->witnesses)->r_at[i];
    s->disagreement[i] = pse_witness_disagreement(&s->witnesses, &s->plant, i, r, s->work);
    return s->disagreement[i];
}

/* Moves the estimate by s->move, outside the filter's update. */
PSE_RARE void pse_certified_move(pse_certified_state *s, pse_real *P)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, &s->plant);
    pse_witness_state *w = &s->witnesses;
    pse_filter_correct(s->filter.x, s->move, plant->n);
    pse_trusted_widen(&s->filter, plant->n, s->move, P, s->work);
    for (int i = 0; i < plant->sensors; i++) {
        pse_real *r = w->r + PSE_TABLES(witness, w)->r_at[i];
        pse_witness_follow(w, &s->plant, i, s->move, r, s->work);
        pse_certified_hear(s, i);
    }
}

/* Whether witness i agrees, and has taken `age` samples since it last restarted. */
PSE_INLINE int pse_certified_agrees(const pse_certified_state *s, int i, int age)
{
    return s->witnesses.age[i] >= age && s->disagreement[i] <= 1;
}

PSE_APART int pse_certified_support(const pse_certified_state *s, int age)
{
    int support = 0;
    for (int i = 0; i < PSE_TABLES(plant, &s->plant)->sensors; i++) {
        support += pse_certified_agrees(s, i, age);
    }
    return support;
}

/* Too few witnesses agree: moves the estimate to where enough do, and suspects the others. If no
 * such place turns up for long, the model has been wrong, and the dissenters must forget it. */
PSE_RARE void pse_certified_recover(pse_certified_state *s, const pse_output *out)
{
    pse_plant_state *p = &s->plant;
    const int m = PSE_TABLES(plant, p)->sensors;
    if (pse_agreement_search(&s->agreement, &s->witnesses, p, s->suspects.suspect, s->move,
                             s->work)) {
        pse_certified_move(s, out->covariance);
        pse_suspects_clear_evidence(&s->suspects, p);
        for (int i = 0; i < m; i++) {
            out->suspected[i] = 0;
            pse_suspects_accuse(&s->suspects, i, !s->agreement.member[i]);
            s->suspects.suspect[i] = s->suspects.accused[i];
        }
        s->deadlock = 0;
    } else if (++s->deadlock == PSE_PATIENCE) {
        for (int i = 0; i < m; i++) {
            const pse_real disagreement = s->disagreement[i];
            if (disagreement > 1) {
                pse_witness_restart(&s->witnesses, p, i,
                                    PSE_WITNESS_FADE / pse_sqrt(pse_min(disagreement, PSE_MAX)));
            }
        }
        s->deadlock = 0;
    }
}

/* The estimate is lost, as after a long outage on an unstable plant. It returns to x0, and the
 * witnesses forget what they knew relative to it. */
PSE_RARE void pse_certified_start_over(pse_certified_state *s)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, &s->plant);
    pse_filter_innovations_or_restart(&s->plant, s->filter.x, s->filter.e);
    pse_suspects_init(&s->suspects, &s->plant);
    pse_witness_init(&s->witnesses, &s->plant);
    for (int i = 0; i < plant->sensors; i++) {
        pse_witness_restart(&s->witnesses, &s->plant, i, PSE_R(1e-9));
    }
}

/* Whether sensor i's witness fits those of the sensors that are not suspects. One that knows more
 * than the estimate does cannot agree with it, so the test is whether they agree on any state. */
PSE_RARE int pse_certified_fits_in(pse_certified_state *s, int i)
{
    if (s->disagreement[i] <= 1) {
        return 1;
    }
    pse_agreement_enrol(&s->agreement, &s->witnesses, &s->plant, s->suspects.suspect);
    s->agreement.member[i] = 1;
    return pse_agreement_fit(&s->agreement, &s->witnesses, &s->plant, s->move, s->work) < 0;
}

/* Lets the evidence change the suspects. */
PSE_APART void pse_certified_review(pse_certified_state *s, int alarm, const pse_real *P)
{
    pse_suspects_state *suspects = &s->suspects;
    for (int i = 0; i < PSE_TABLES(plant, &s->plant)->sensors; i++) {
        if (s->witnesses.age[i] < PSE_TABLES(witness, &s->witnesses)->mature) {
            suspects->probation[i] = PSE_PROBATION;
        }
    }
    const int served = pse_review_run(suspects, &s->filter, &s->plant, P, alarm, s->work);
    if (served >= 0) {
        suspects->probation[served] = PSE_PROBATION;
        pse_suspects_accuse(suspects, served, !pse_certified_fits_in(s, served));
    }
}

/* Ends a step on which anything is amiss, and returns its status. It is `urgent` if a reading of a
 * sensor that was no suspect has failed. */
PSE_APART int pse_certified_deliberate(pse_certified_state *s, int urgent, const pse_output *out)
{
    pse_suspects_state *suspects = &s->suspects;
    const pse_plant_tables *plant = PSE_TABLES(plant, &s->plant);
    const int m = plant->sensors, needed = m - plant->max_attacked;
    uint8_t *aside = out->suspected;
    int alarm = urgent, kept = 0;
    for (int i = 0; i < m; i++) {
        if (s->witnesses.age[i] == 0 && pse_plant_reported(&s->plant, i)) {
            pse_suspects_expose(suspects, &s->plant, i);
        }
        aside[i] &= !suspects->suspect[i];
        alarm |= out->scores[i] > 1 && !suspects->suspect[i];
        out->scores[i] = pse_min(out->scores[i], PSE_MAX);
    }
    if (urgent || suspects->pending || (suspects->clock == 0 && (alarm || suspects->count > 0))) {
        pse_certified_review(s, alarm, out->covariance);
    }
    if (pse_certified_support(s, PSE_WITNESS_ELIGIBLE) >= needed) {
        s->deadlock = 0;
    } else {
        pse_certified_recover(s, out);
    }
    for (int i = 0; i < m; i++) {
        aside[i] |= suspects->suspect[i];
        kept += !aside[i];
    }
    const int support = pse_certified_support(s, PSE_TABLES(witness, &s->witnesses)->mature);
    return pse_plant_status(&s->plant, support >= needed && kept >= needed, aside);
}

PSE_EXPORT int pse_certified_step(pse_certified_state *s, const pse_real *y, const pse_real *u,
                                  const pse_output *out)
{
    pse_plant_state *p = &s->plant;
    pse_trusted_state *filter = &s->filter;
    pse_suspects_state *suspects = &s->suspects;
    pse_witness_state *witnesses = &s->witnesses;
    const int n = PSE_TABLES(plant, p)->n, m = PSE_TABLES(plant, p)->sensors;
    uint8_t *aside = out->suspected;
    pse_real *scores = out->scores;

    pse_plant_begin(p, y, u);
    if (!pse_trusted_predict(filter, p, s->work)) {
        pse_certified_start_over(s);
    }
    if (PSE_TABLES(witness, witnesses)->varying) {
        pse_witness_prepare(witnesses, p, s->work);
    }
    int amiss = 0;
    PSE_FOLD
    for (int i = 0; i < m; i++) {
        const pse_real surprise = pse_witness_step(witnesses, p, i, filter->e, s->work);
        filter->startled[i] = surprise > 0 || witnesses->age[i] < PSE_WITNESS_ELIGIBLE;
        pse_suspects_strain(suspects, i, surprise, witnesses->age[i] == 0);
        amiss |= witnesses->age[i] < PSE_TABLES(witness, witnesses)->mature;
        aside[i] = suspects->suspect[i];
    }

    const int urgent = pse_trusted_update(filter, p, aside, scores, out->covariance, s->work);
    pse_filter_correct(filter->x, filter->dx, n);
    const int calm = !urgent && suspects->count == 0;
    if (!calm) {
        pse_suspects_watch(suspects, p, aside);
    }
    pse_suspects_observe(suspects, filter, p, out->covariance, calm, s->work);
    PSE_FOLD
    for (int i = 0; i < m; i++) {
        pse_witness_correct(witnesses, p, i, filter->dx, s->work);
        scores[i] = pse_max(pse_max(pse_certified_hear(s, i), suspects->scores[i]), scores[i]);
        amiss |= !(s->disagreement[i] <= 1) || scores[i] > 1;
    }

    p->unsound |= !pse_trusted_resolves(filter, n);
    if (amiss || !calm || p->unsound) {
        s->status = pse_certified_deliberate(s, urgent, out);
    } else {
        s->status = PSE_OK;
        s->deadlock = 0;
    }
    PSE_FOLD
    for (int i = 0; i < m; i++) {
        scores[i] = pse_sqrt(scores[i]);
    }
    PSE_FOLD
    for (int j = 0; j < n; j++) {
        out->x[j] = filter->x[j];
    }
    return s->status;
}

/* The bound on each state's error at the last step; PSE_MAX where there is none. */
PSE_EXPORT void pse_certified_bound(pse_certified_state *s, pse_real *bound)
{
    if (s->status == PSE_UNCERTIFIED) {
        pse_fill(bound, PSE_MAX, PSE_TABLES(plant, &s->plant)->n);
    } else {
        pse_agreement_bound(&s->agreement, &s->witnesses, &s->plant, bound, s->work);
    }
}
