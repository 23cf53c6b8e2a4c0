/* The certified estimator: a Kalman filter on the sensors that it believes, whose every estimate is
 * put to one witness per sensor. The tests and the searches only serve accuracy; the guarantee
 * rests on the witnesses, however the estimate was found. docs/certified.md has a map of one step.
 */
#include "certified/bound_curved.h"
#include "certified/chores.h"
#include "certified/opening.h"
#include "certified/screened_update.h"
#include "certified/verdicts.h"
#include "certified/witness_angles.h"
#include "certified/witness_prior.h"

/* Scores are cut off here, so that they are finite. */
#define PSE_LARGEST_SCORE PSE_R(1e19)

PSE_EXPORT void pse_certified_init(pse_certified_state *s)
{
    pse_plant_init(&s->plant);
    pse_screen_init(&s->filter, &s->plant);
    pse_suspects_init(&s->suspects, &s->plant);
    pse_witness_init(&s->witnesses, &s->plant);
    pse_levels_init(&s->levels, &s->plant);
    pse_holds_init(&s->holds, &s->plant);
    pse_coast_start(&s->coast, PSE_TABLES(plant, &s->plant)->n, s->filter.U);
    pse_subset_first(s->search.cursor, PSE_TABLES(plant, &s->plant)->max_attacked);
    pse_recovery_rest(s);
    s->lost = s->coarse = s->alarm = s->calm = s->routine = 0;
    s->chore = PSE_CHORES - 1;
    s->settling = 0;
    if (PSE_TABLES(screen, &s->filter)->skewed) { /* a vague prior shows no fault, and keeps it */
        s->levels.watch = PSE_WATCH;
    }
    if (PSE_TABLES(certified, s)->opens) {
        s->opening[0] = PSE_OPENING;
    }
    s->status = PSE_UNCERTIFIED;
}

/* After init, replaces the model's prior. */
PSE_EXPORT void pse_certified_start(pse_certified_state *s, const pse_real *x0, const pse_real *P0)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, &s->plant);
    pse_filter_start(s->filter.x, s->filter.U, x0, P0, plant->n);
    pse_coast_start(&s->coast, plant->n, s->filter.U);
    for (int i = 0; P0 != NULL && i < plant->sensors; i++) {
        pse_witness_start(&s->witnesses, &s->plant, i, s->filter.U,
                          PSE_TABLES(screen, &s->filter)->scale, s->work);
    }
}

/* The start of a step that is not routine: the prediction and the noise level, unless the filter's
 * update is `done`, and which witnesses can step from tables. */
PSE_APART void pse_certified_prepare(pse_certified_state *s, int done, uint8_t *aside)
{
    pse_plant_state *p = &s->plant;
    pse_screen_state *f = &s->filter;
    pse_real *work = s->work;
    if (PSE_TABLES(screen, f)->allowance) { /* the snapshot reads the sums */
        pse_suspects_catch_up(&s->suspects, f, p);
    }
    if (!done) {
        s->lost = (uint8_t)!pse_screen_innovations(f, p);
        pse_screen_predict_factor(f, p, work);
        pse_verdicts_set_aside(s, aside);
        pse_levels_before_update(&s->levels, &s->holds, &s->suspects.memory[PSE_MEMORIES - 1], f, p,
                                 aside, work);
        s->witnesses.noise = pse_sqrt(f->noise);
        s->witnesses.motion = pse_sqrt(f->motion);
    }
    pse_witness_leave_tables(&s->witnesses, p);
}

/* The middle of a step that is not routine: the witnesses, the motion level, the filter's update
 * unless it is `done`, and the verdicts on either side of it. Returns whether a review is urgent.
 */
PSE_APART int pse_certified_attend(pse_certified_state *s, pse_real *surprises, int done,
                                   const pse_output *out)
{
    pse_plant_state *p = &s->plant;
    pse_screen_state *f = &s->filter;
    const int m = PSE_TABLES(plant, p)->sensors;
    pse_suspects_catch_up(&s->suspects, f, p);
    pse_witness_step(&s->witnesses, p, f->e, surprises, surprises + m);
    if (done) {
        pse_witness_hear_all(&s->witnesses, p, f->dx, 1, surprises + m);
    }
    const int jolted = pse_verdicts_before_update(s, surprises, done);
    p->unsound |= (uint8_t)(jolted || s->levels.leap);
    const pse_real rise = pse_levels_after_witnesses(&s->levels, f, p, surprises);
    if (rise > PSE_LEVEL_ON) {
        pse_verdicts_reconsider(s, jolted ? 1 : rise);
    }
    pse_verdicts_set_aside(s, out->suspected);
    if (!done) {
        pse_update_run(f, p, s->levels.watch > 0, out->suspected, out->scores, out->covariance,
                       s->work);
        pse_recovery_tell(s, f->dx, s->work);
    }
    return pse_verdicts_after_update(s, out);
}

/* Whether there is a disagreement that cannot be outvoted: the witnesses that agree might all be
 * lying about some state, or a contested sensor fails and nobody is blamed. */
PSE_INLINE int pse_certified_is_disputed(const pse_certified_state *s, int dissent,
                                         const pse_output *out)
{
    const pse_screen_state *f = &s->filter;
    const int mature = PSE_TABLES(witness, &s->witnesses)->mature;
    int disputed = 0;
    for (int i = 0; PSE_TABLES(screen, f)->contests && i < PSE_TABLES(plant, &s->plant)->sensors;
         i++) {
        const int spare = PSE_TABLES(certified, s)->spare[i];
        disputed |= pse_certified_dissents(s, i, mature) && dissent > spare;
        disputed |=
            pse_screen_is_rival(f, &s->plant, i) && out->scores[i] > 1 && !out->suspected[i];
    }
    return disputed;
}

/* The status of a step that is not routine. It also notes whether the next one can be. */
PSE_LOCAL int pse_certified_conclude(pse_certified_state *s, const pse_output *out)
{
    const pse_plant_state *p = &s->plant;
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const pse_witness_state *w = &s->witnesses;
    const int dissent = pse_certified_dissent(s, PSE_TABLES(witness, w)->mature);
    int calm = s->levels.watch == 0 && s->suspects.count == 0, steady = !plant->scheduled, any = 0;
    pse_tally lasting = {0, 0}, passing = {0, 0};
    for (int k = 0; k < plant->sensors; k++) {
        const int i = pse_units_sensor(p, k);
        const int held = s->suspects.suspect[i] || pse_holds_has(&s->holds, i);
        pse_tally_add(&lasting, p, i, held);
        pse_tally_add(&passing, p, i, out->suspected[i] && !held);
        any |= out->suspected[i];
        calm &= s->holds.debt[i] == 0 && s->holds.record[i] == 0 && s->holds.onset[i] == 0;
        steady &= w->steady.on[i] && !w->skipped[i];
    }
    s->calm = (uint8_t)calm;
    s->routine = calm && steady && !s->coarse && dissent == 0 && pse_suspects_at_ease(&s->suspects);
    const int disputed = pse_certified_is_disputed(s, dissent, out);
    /* An outlier beside the liars is no further liar, but several at once may be. */
    const int certified = dissent <= plant->max_attacked && lasting.count <= plant->max_attacked &&
                          passing.count <= plant->max_attacked && !disputed;
    return !certified || p->unsound ? PSE_UNCERTIFIED : any ? PSE_SUSPECTS : PSE_OK;
}

/* The end of a step that is not routine: its chore and the certificate. Returns the status. */
PSE_APART int pse_certified_deliberate(pse_certified_state *s, int urgent, const pse_output *out)
{
    const pse_plant_state *p = &s->plant;
    pse_suspects_state *suspects = &s->suspects;
    const int m = PSE_TABLES(plant, p)->sensors;
    int alarm = urgent;
    pse_suspects_catch_up(suspects, &s->filter, p);
    for (int i = 0; i < m; i++) {
        if (out->scores[i] > 1 && !suspects->suspect[i]) {
            alarm |= !pse_verdicts_is_dealt_with(s, out->suspected, i);
            s->levels.watch = pse_holds_has(&s->holds, i) ? s->levels.watch : PSE_WATCH;
        }
        out->scores[i] = pse_min(out->scores[i], PSE_LARGEST_SCORE);
    }
    suspects->pending |= urgent || (suspects->clock == 0 && (alarm || suspects->count > 0));
    s->alarm |= suspects->pending && alarm;
    pse_chores_do(s, out);
    if (PSE_TABLES(certified, s)->opens && s->opening[0] > 0) {
        pse_opening_withhold(s, out);
    }
    return pse_certified_conclude(s, out);
}

/* A step is routine if every reading is there and passes, and all is done from tables. */
PSE_EXPORT int pse_certified_step(pse_certified_state *s, const pse_real *y, const pse_real *u,
                                  const pse_output *out)
{
    pse_plant_state *p = &s->plant;
    pse_screen_state *f = &s->filter;
    pse_suspects_state *suspects = &s->suspects;
    pse_witness_state *w = &s->witnesses;
    const int n = PSE_TABLES(plant, p)->n, m = PSE_TABLES(plant, p)->sensors;
    pse_real *scores = out->scores, *surprises = s->work, *work = surprises + m;
    uint8_t *suspected = out->suspected;

    pse_plant_begin(p, y, u);
    pse_plant_move(p, f->x, work);
    pse_screen_predict(f, p, work);
    pse_plant_observe(p, y, f->x);
    if (!pse_witness_unwrap(w, p, f->x, work)) {
        s->routine = 0;
    }
    const int done = s->calm && pse_screen_table_step(f, p, scores, out->covariance);
    int routine = s->routine & done, urgent = 0;
    if (!routine) {
        pse_certified_prepare(s, done, suspected);
    }
    routine &= pse_steady_step(w, p, f->e, f->dx, surprises, work);
    if (routine) {
        pse_suspects_sum(suspects, f, p);
        suspects->uncounted++;
        PSE_FOLD
        for (int c = 0; c < PSE_TABLES(plant, p)->channels; c++) {
            s->holds.lead[c] = f->residual[c];
        }
        PSE_FOLD
        for (int i = 0; i < m; i++) {
            suspected[i] = 0;
        }
    } else {
        urgent = pse_certified_attend(s, surprises, done, out);
    }
    pse_curvature_watch(w, p, y, f->x, f->dx, out->covariance, s->work);
    pse_coast_predict(&s->coast, p, s->work);
    pse_coast_hear(&s->coast, n, f->dx);
    if (!pse_screen_correct(f, n) || s->lost) {
        pse_recovery_overflow(s);
    }
    if (++suspects->clock == PSE_ROUND) {
        pse_suspects_end_round(suspects, f, p);
    }

    for (int i = 0; i < m; i++) {
        scores[i] = pse_sqrt(pse_max(pse_max(suspects->scores[i], scores[i]), w->disagreement[i]));
        routine = scores[i] <= 1 ? routine : 0;
    }
    s->status = routine && !p->unsound ? PSE_OK : (uint8_t)pse_certified_deliberate(s, urgent, out);
    pse_plant_wrap(p, f->x);
    pse_plant_normalise(p, f->x, out->covariance);
    PSE_FOLD
    for (int j = 0; j < n; j++) {
        out->x[j] = f->x[j];
    }
    return s->status;
}

/* The factors by which R and Q are multiplied. */
PSE_EXPORT void pse_certified_levels(const pse_certified_state *s, pse_real *levels)
{
    levels[0] = s->filter.noise;
    levels[1] = s->filter.motion;
}

/* The bound on each state's error at the last step; PSE_MAX where there is none. */
PSE_EXPORT void pse_certified_bound(pse_certified_state *s, pse_real *bound)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, &s->plant);
    const pse_real *x = s->filter.x;
    pse_real *rounding = s->work, *work = rounding + plant->sensors;
    if (s->status == PSE_UNCERTIFIED) {
        pse_fill(bound, PSE_MAX, plant->n);
        return;
    }
    /* A reading, the entries of C, and their products with x are each rounded. Remainders are
     * charged in the same way. */
    for (int i = 0; i < plant->sensors; i++) {
        rounding[i] = 2 * pse_rounding_shift(&s->witnesses, &s->plant, i, x, NULL, work);
        if (pse_plant_is_nonlinear(&s->plant)) {
            rounding[i] += pse_sqrt(s->witnesses.bend[i]);
        }
    }
    if (PSE_TABLES(coast, &s->coast)->coasts) {
        pse_coast_bound(&s->coast, plant->n, bound);
    } else {
        pse_bound(&s->bound, &s->witnesses, &s->plant, rounding, bound, work);
    }
    if (plant->curved) {
        pse_bound_curve(&s->witnesses, &s->plant, x, bound, work);
    }
    for (int j = 0; j < plant->n; j++) {
        bound[j] = pse_min(bound[j] + PSE_EPSILON * pse_abs(x[j]), PSE_MAX);
    }
}
