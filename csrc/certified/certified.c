/* The certified estimator: a Kalman filter on the trusted sensors, whose every estimate is put to
 * one witness per sensor. The tests and the searches only serve accuracy; the guarantee rests on
 * the count of witnesses that agree, however the estimate was found. */
#include "certified/agreement.h"
#include "certified/bound.h"
#include "certified/review.h"
#include "certified/witness_angles.h"
#include "certified/witness_prior.h"
#include "certified/witness_tables.h"
#include "certified/witness_step.h"

/* Scores are cut off here, so that they are finite. */
#define PSE_LARGEST_SCORE PSE_R(1e19)

typedef struct {
    int outputs; /* the most channels of one sensor */
    int columns; /* the most columns of one witness */
    int bound_work;
} pse_certified_tables;

typedef struct {
    PSE_HAS_TABLES(certified)
    pse_plant_state plant;
    uint8_t status;
    uint8_t deadlock; /* steps since witnesses last agreed */
    uint8_t routine;  /* nothing is amiss, and every witness is steady and mature */
    pse_trusted_state filter;
    pse_witness_state witnesses;
    pse_suspects_state suspects;
    pse_agreement_state agreement;
    pse_bound_state bound;
    /* The most that is needed by a review, by the witnesses' step beside their surprises, by a
     * search, by the bound, and by an update with correlated noise. */
    /* clang-format off */
    PSE_ARRAY(pse_real, work, max(
        2 * sensors + (2 + 2 * (max_attacked > 1)) * (n + 1) * max(n, channels)
            + max((n + 1) * (n + 1), 4 * channels),
        sensors + n * (2 * n + columns) + max(n * (2 * n + columns), outputs * (n + columns + outputs + 1)),
        2 * (n + 1) * (n + 1) + n + outputs,
        bound_work,
        correlated * (n + channels) * (n + channels + 1)));
    /* clang-format on */
} pse_certified_state;

PSE_EXPORT void pse_certified_init(pse_certified_state *s)
{
    pse_plant_init(&s->plant);
    pse_trusted_init(&s->filter, &s->plant);
    pse_suspects_init(&s->suspects, &s->plant);
    pse_witness_init(&s->witnesses, &s->plant);
    pse_subset_first(s->agreement.cursor, PSE_TABLES(plant, &s->plant)->max_attacked);
    s->deadlock = s->routine = 0;
    s->status = PSE_UNCERTIFIED;
}

/* After init, replaces the model's prior. */
PSE_EXPORT void pse_certified_start(pse_certified_state *s, const pse_real *x0, const pse_real *P0)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, &s->plant);
    pse_filter_start(s->filter.x, s->filter.U, x0, P0, plant->n);
    for (int i = 0; P0 != NULL && i < plant->sensors; i++) {
        pse_witness_start(&s->witnesses, &s->plant, i, s->filter.U,
                          PSE_TABLES(trusted, &s->filter)->scale, s->work);
    }
}

/* How many witnesses agree, and have taken `age` samples since they last restarted. */
PSE_APART int pse_certified_support(const pse_certified_state *s, int age)
{
    int support = 0;
    for (int i = 0; i < PSE_TABLES(plant, &s->plant)->sensors; i++) {
        support += s->witnesses.age[i] >= age && s->witnesses.disagreement[i] <= 1;
    }
    return support;
}

/* The estimate was lost, as after a long outage on an unstable plant. The witnesses forget what
 * they knew relative to it. */
PSE_RARE void pse_certified_start_over(pse_certified_state *s)
{
    pse_suspects_init(&s->suspects, &s->plant);
    pse_witness_init(&s->witnesses, &s->plant);
    for (int i = 0; i < PSE_TABLES(plant, &s->plant)->sensors; i++) {
        pse_witness_forget(&s->witnesses, &s->plant, i);
    }
}

/* Tells every witness that the estimate has moved by dx. After a huge move, they would keep its
 * rounding errors as if they were knowledge. */
PSE_APART void pse_certified_tell(pse_certified_state *s, const pse_real *dx, pse_real *work)
{
    pse_witness_hear_all(&s->witnesses, &s->plant, dx, work);
    for (int j = 0; j < PSE_TABLES(plant, &s->plant)->n; j++) {
        if (!(pse_abs(dx[j]) * PSE_HUGE_MOVE <= PSE_TABLES(trusted, &s->filter)->largest[j])) {
            pse_certified_start_over(s);
            break;
        }
    }
}

/* Too few witnesses agree: moves the estimate to where enough do, and suspects the others. If no
 * such place turns up for long, the model has been wrong, and the dissenters must forget it. */
PSE_LOCAL void pse_certified_recover(pse_certified_state *s, const pse_output *out)
{
    pse_plant_state *p = &s->plant;
    const int n = PSE_TABLES(plant, p)->n, m = PSE_TABLES(plant, p)->sensors;
    pse_real *move = s->work, *work = move + n;
    if (pse_agreement_search(&s->agreement, &s->witnesses, p, s->suspects.suspect, move, work)) {
        pse_trusted_move(&s->filter, n, move, out->covariance, work);
        pse_suspects_clear_evidence(&s->suspects, p);
        for (int i = 0; i < m; i++) {
            out->suspected[i] = 0;
            pse_suspects_accuse(&s->suspects, i, !s->agreement.member[i]);
            s->suspects.suspect[i] = s->suspects.accused[i];
        }
        pse_certified_tell(s, move, work);
        s->deadlock = 0;
    } else if (++s->deadlock == PSE_PATIENCE) {
        for (int i = 0; i < m; i++) {
            const pse_real disagreement = s->witnesses.disagreement[i];
            if (disagreement > 1) {
                pse_witness_restart(&s->witnesses, p, i,
                                    PSE_FADE / pse_sqrt(pse_min(disagreement, PSE_MAX)));
            }
        }
        s->deadlock = 0;
    }
}

/* Whether sensor i's witness fits those of the sensors that are not suspects. One that knows more
 * than the estimate does cannot agree with it, so the test is whether they agree on any state. */
PSE_LOCAL int pse_certified_fits_in(pse_certified_state *s, int i)
{
    if (s->witnesses.disagreement[i] <= 1) {
        return 1;
    }
    pse_agreement_enrol(&s->agreement, &s->witnesses, &s->plant, s->suspects.suspect);
    s->agreement.member[i] = 1;
    return pse_agreement_fit(&s->agreement, &s->witnesses, &s->plant, s->work,
                             s->work + PSE_TABLES(plant, &s->plant)->n) < 0;
}

/* Lets the evidence change the suspects. Returns one that has served its probation, or -1. */
PSE_APART int pse_certified_review(pse_certified_state *s, int alarm, const pse_real *P)
{
    for (int i = 0; i < PSE_TABLES(plant, &s->plant)->sensors; i++) {
        if (s->witnesses.age[i] < PSE_TABLES(witness, &s->witnesses)->mature) {
            s->suspects.probation[i] = PSE_PROBATION;
        }
    }
    return pse_review_run(&s->suspects, &s->filter, &s->plant, P, alarm, s->work);
}

/* The start of a step that is not routine: what the tables cannot do for the witnesses. Unless the
 * filter's update is `done`, there is no correction for them to hear yet. */
PSE_APART void pse_certified_prepare(pse_certified_state *s, int done, pse_real *surprises,
                                     pse_real *work)
{
    pse_trusted_state *filter = &s->filter;
    if (!done) {
        pse_fill(filter->dx, 0, PSE_TABLES(plant, &s->plant)->n);
        if (!pse_filter_innovations_or_restart(&s->plant, filter->x, filter->e)) {
            pse_certified_start_over(s);
        }
    }
    pse_witness_step(&s->witnesses, &s->plant, filter->e, done ? filter->dx : NULL, surprises,
                     work);
}

/* The middle of a step that is not routine: the witnesses' surprises, the filter's update unless it
 * is `done`, and the evidence. Returns whether a reading of a sensor that was no suspect failed. */
PSE_APART int pse_certified_attend(pse_certified_state *s, const pse_real *surprises, int done,
                                   const pse_output *out)
{
    const pse_plant_state *p = &s->plant;
    pse_trusted_state *filter = &s->filter;
    pse_witness_state *w = &s->witnesses;
    const int m = PSE_TABLES(plant, p)->sensors;
    for (int i = 0; i < m; i++) {
        const pse_real excess = surprises[i] - PSE_TABLES(witness, w)->usual[i];
        pse_witness_judge(w, p, i, surprises[i]);
        /* The onset of a lie shows here even if the filter swallows it, and no other sensor can
         * cause it. A restart is dealt with at once. */
        if (excess > 0 && w->age[i] > 0) {
            s->suspects.strain[i] += excess;
        }
        filter->startled[i] = excess > 0 || w->age[i] < PSE_ELIGIBLE;
        out->suspected[i] = s->suspects.suspect[i];
    }
    const int urgent = !done && pse_trusted_factor_step(filter, p, out->suspected, out->scores,
                                                        out->covariance, s->work);
    pse_suspects_observe(&s->suspects, filter, p, out->covariance, out->suspected, s->work);
    if (!done) {
        pse_certified_tell(s, filter->dx, s->work);
    }
    return urgent;
}

/* The end of a step that is not routine: the review and the certificate. Returns the status. */
PSE_APART int pse_certified_deliberate(pse_certified_state *s, int urgent, const pse_output *out)
{
    const pse_plant_state *p = &s->plant;
    pse_suspects_state *suspects = &s->suspects;
    pse_witness_state *w = &s->witnesses;
    const int m = PSE_TABLES(plant, p)->sensors, needed = m - PSE_TABLES(plant, p)->max_attacked;
    uint8_t *aside = out->suspected;
    int alarm = urgent, kept = 0;
    pse_suspects_catch_up(suspects, &s->filter, p);
    for (int i = 0; i < m; i++) {
        if (w->age[i] == 0 && pse_plant_reported(p, i)) {
            pse_suspects_expose(suspects, p, i);
        }
        aside[i] &= !suspects->suspect[i];
        alarm |= out->scores[i] > 1 && !suspects->suspect[i];
        out->scores[i] = pse_min(out->scores[i], PSE_LARGEST_SCORE);
    }
    const int review =
        urgent || suspects->pending || (suspects->clock == 0 && (alarm || suspects->count > 0));
    const int served = review ? pse_certified_review(s, alarm, out->covariance) : -1;
    if (served >= 0) {
        suspects->probation[served] = PSE_PROBATION;
        pse_suspects_accuse(suspects, served, !pse_certified_fits_in(s, served));
    }
    if (pse_certified_support(s, PSE_ELIGIBLE) >= needed) {
        s->deadlock = 0;
    } else {
        pse_certified_recover(s, out);
    }
    const int support = pse_certified_support(s, PSE_TABLES(witness, w)->mature);
    int routine =
        support == m && !PSE_TABLES(plant, p)->scheduled && pse_suspects_at_ease(suspects);
    for (int i = 0; i < m; i++) {
        aside[i] |= suspects->suspect[i];
        kept += !aside[i];
        if (!review) { /* so that the dearest steps do not pay for both */
            pse_steady_settle(w, p, i, s->work);
        }
        routine &= w->steady.on[i];
    }
    s->routine = (uint8_t)routine;
    /* As pse_plant_status, but `kept` spares compact code its loop. */
    return support < needed || kept < needed || p->unsound ? PSE_UNCERTIFIED
           : kept < m                                      ? PSE_SUSPECTS
                                                           : PSE_OK;
}

/* A step is routine if every reading is there and passes, and all is done from tables. */
PSE_EXPORT int pse_certified_step(pse_certified_state *s, const pse_real *y, const pse_real *u,
                                  const pse_output *out)
{
    pse_plant_state *p = &s->plant;
    pse_trusted_state *filter = &s->filter;
    pse_suspects_state *suspects = &s->suspects;
    pse_witness_state *w = &s->witnesses;
    const int n = PSE_TABLES(plant, p)->n, m = PSE_TABLES(plant, p)->sensors;
    pse_real *scores = out->scores, *surprises = s->work, *work = surprises + m;
    uint8_t *suspected = out->suspected;

    pse_plant_begin(p, y, u);
    pse_trusted_predict(filter, p, work);
    if (!pse_witness_unwrap(w, p, filter->x, work)) {
        s->routine = 0;
    }
    const int done =
        suspects->count == 0 && pse_trusted_table_step(filter, p, scores, out->covariance);
    int routine = s->routine & done, urgent = 0;
    if (!routine) {
        pse_certified_prepare(s, done, surprises, work);
    }
    routine &= pse_steady_step(w, p, filter->e, filter->dx, surprises, work);
    if (routine) {
        pse_suspects_sum(suspects, filter, p);
        suspects->uncounted++;
        PSE_FOLD
        for (int i = 0; i < m; i++) {
            suspected[i] = 0;
        }
    } else {
        urgent = pse_certified_attend(s, surprises, done, out);
    }
    if (!pse_trusted_correct(filter, n)) {
        pse_plant_confine(filter->x, n);
        p->unsound = 1;
    }
    if (++suspects->clock == PSE_ROUND) {
        pse_suspects_end_round(suspects, filter, p);
    }

    for (int i = 0; i < m; i++) {
        scores[i] = pse_sqrt(pse_max(pse_max(suspects->scores[i], scores[i]), w->disagreement[i]));
        routine = scores[i] <= 1 ? routine : 0;
    }
    s->status = routine && !p->unsound ? PSE_OK : (uint8_t)pse_certified_deliberate(s, urgent, out);
    pse_plant_wrap(p, filter->x);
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
        pse_bound(&s->bound, &s->witnesses, &s->plant, NULL, bound, s->work);
    }
}
