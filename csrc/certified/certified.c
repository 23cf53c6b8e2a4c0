/* The certified estimator: a Kalman filter for each explanation of the readings, of which the
 * likeliest gives the estimate and all that may be true give the bound. docs/certified.md has a map
 * of one step. */
#include "certified/alibi.h"
#include "certified/audit.h"
#include "certified/fallback.h"
#include "certified/folds.h"
#include "certified/neighbours.h"
#include "certified/probes.h"
#include "certified/protection.h"
#include "certified/recent.h"
#include "certified/sensor_states.h"

/* What the word after the work space holds, unless that has overflowed. */
#define PSE_GUARD PSE_R(-12345.0)

typedef struct {
    int responses;  /* as in the lanes' tables */
    int audit_work; /* the work space that the audit needs */
    int alibi_work; /* and the alibis */
    int opening;    /* samples of each sensor before any is named, after a start from nothing */
    const pse_real *largest; /* n: the size past which a state's rounding matters */
} pse_certified_tables;

typedef struct {
    PSE_HAS_TABLES(certified)
    pse_plant_state plant;
    uint8_t status;
    uint8_t sound; /* nothing but the lanes' own tests speaks against a bound */
    int32_t reasons;
    int32_t jumps;
    PSE_ARRAY(pse_real, jumped, n); /* the sum of the jumps */
    PSE_ARRAY(uint8_t, sensor_state, sensors);
    pse_readings_state readings;
    pse_levels_state levels;
    pse_contest_state contest;
    pse_alibi_state alibi;
    pse_protection_state protection;
    pse_curvature_state curvature;
    pse_audit_state audit;
    /* The most that is needed by a prediction, an update, the curvature, the audit and alibis. */
    /* clang-format off */
    PSE_ARRAY(pse_real, work, max(
        max((1 + 2 * flows) * n, responses) * n,
        2 * channels + sensors + 3 * n + correlated * channels * (n + 1 + 2 * channels),
        max(flows, curved) * (4 * n + max(2 * n + 2 * n * n, outputs * (2 * n + 3))),
        audit_work, alibi_work));
    /* clang-format on */
    pse_real guard;
} pse_certified_state;

PSE_INLINE int pse_certified_is_audited(const pse_certified_state *s)
{
    return PSE_TABLES(audit, &s->audit)->audited;
}

PSE_EXPORT void pse_certified_init(pse_certified_state *s)
{
    pse_plant_init(&s->plant);
    pse_readings_init(&s->readings, &s->plant);
    pse_levels_init(&s->levels, &s->plant);
    pse_contest_init(&s->contest, &s->plant);
    pse_alibi_init(&s->alibi, &s->plant);
    pse_curvature_init(&s->curvature, &s->plant);
    if (pse_certified_is_audited(s)) {
        pse_audit_init(&s->audit, &s->plant);
    }
    for (int i = 0; i < PSE_TABLES(plant, &s->plant)->sensors; i++) {
        s->sensor_state[i] = PSE_IN_USE;
    }
    s->status = PSE_UNCERTIFIED;
    s->reasons = PSE_REASON_STARTING;
    s->jumps = s->sound = 0;
    pse_fill(s->jumped, 0, PSE_TABLES(plant, &s->plant)->n);
    s->guard = PSE_GUARD;
}

/* After init, replaces the model's prior. */
PSE_EXPORT void pse_certified_start(pse_certified_state *s, const pse_real *x0, const pse_real *P0)
{
    pse_lane_state *first = s->contest.lane;
    pse_filter_start(first->x, first->U, x0, P0, PSE_TABLES(plant, &s->plant)->n);
    for (int l = 1; l < PSE_TABLES(lane, first)->count; l++) {
        pse_lane_restart(first + l, first, &s->plant);
    }
    if (pse_certified_is_audited(s)) {
        pse_audit_start(&s->audit, &s->plant, first->x, P0 ? first->U : NULL, s->work);
    }
    PSE_ASSERT(s->guard == PSE_GUARD);
}

/* The factors by which R and Q are multiplied. */
PSE_EXPORT void pse_certified_levels(const pse_certified_state *s, pse_real *levels)
{
    levels[0] = s->levels.noise;
    levels[1] = pse_levels_on_Q(&s->levels, 0);
}

/* Notes it if the estimate is not what the lane that was best made of this step, which is `kept`.
 */
PSE_LOCAL void pse_certified_note_jump(pse_certified_state *s, const pse_real *kept)
{
    const pse_lane_state *best = pse_contest_lane(&s->contest, s->contest.best);
    const pse_real *turn = pse_plant_sensing(&s->plant)->turn;
    int jumped = 0;
    for (int j = 0; j < PSE_TABLES(plant, &s->plant)->n; j++) {
        const pse_real jump = pse_track_wrapped(best->x[j] - kept[j], turn ? turn[j] : 0);
        s->jumped[j] = pse_clip(s->jumped[j] + jump, PSE_STATE_LIMIT);
        jumped |= jump != 0;
    }
    s->jumps = jumped ? s->jumps % INT32_MAX + 1 : s->jumps;
}

/* Finds the best lane, and arranges the others around it. */
PSE_APART void pse_certified_choose(pse_certified_state *s)
{
    pse_contest_state *contest = &s->contest;
    const pse_plant_state *p = &s->plant;
    const pse_lane_tables *t = PSE_TABLES(lane, contest);
    const int parent = contest->parent, base = contest->base;
    const pse_lane_state *former = pse_contest_lane(contest, contest->best);
    const int n = PSE_TABLES(plant, p)->n;
    pse_copy(s->work, former->x, n);
    if (former->leapt) {
        pse_axpy(s->work, -1, former->correction, n);
    }
    pse_contest_judge(contest, p, &s->levels, s->work + n);
    if (PSE_TABLES(alibi, &s->alibi)->size > 0 && contest->parent != parent) {
        pse_alibi_hear(&s->alibi, contest, p, parent, s->work + n);
    }
    const int adopted = pse_probes_adopt(contest, p, &s->levels, parent);
    if (t->neighbours) {
        pse_neighbours_follow(contest, p, parent);
    }
    if (t->sole) {
        pse_fallback_resume(contest, p, s->levels.noise);
        pse_fallback_follow(contest, p);
    }
    contest->base = t->sole ? pse_fallback_base(contest, p) : contest->parent;
    if (adopted || contest->base != base || contest->parent != parent) {
        pse_probes_start(contest, p);
    }
    pse_contest_settle(contest, p, &s->levels);
    pse_contest_restart(contest, p);
    for (int l = t->sets + 2; l < t->recent; l += 2) {
        pse_fallback_renew(contest, p, l);
    }
    pse_certified_note_jump(s, s->work);
}

/* Lets the noise level follow the readings. When it rises, all that the lanes know shrinks with it,
 * and so does the evidence against any sensor that is out.
 */
PSE_APART void pse_certified_adapt(pse_certified_state *s)
{
    pse_contest_state *contest = &s->contest;
    const pse_lane_tables *t = PSE_TABLES(lane, contest);
    const int at_rest = s->levels.noise == 1 && s->levels.motion == 0 && !s->levels.wary;
    int sheltered = 0;
    for (int l = t->full; l < t->sets; l++) {
        contest->lane[l].strain -= at_rest && contest->lane[l].strain > 0;
        sheltered |= pse_lane_is_sheltered(contest->lane + l, l);
    }
    const pse_lane_state *best = pse_contest_lane(contest, contest->best);
    const pse_real rise = pse_levels_follow(&s->levels, best, &s->plant, sheltered, s->work);
    for (int l = 0; rise > 1 && l < t->count; l++) {
        pse_lane_widen(contest->lane + l, rise, &s->plant);
        if (l < t->sets && pse_lane_liars(contest->lane + l, best, &s->plant) == 0) {
            contest->lane[l].cost /= rise;
        }
        for (int c = 0; c < PSE_TABLES(plant, &s->plant)->channels; c++) {
            contest->lane[l].track[c].misfit /= rise;
            contest->lane[l].track[c].excess /= rise;
        }
    }
}

/* Moves each sensor to its next state, and writes the suspects and the scores. Returns the reasons
 * to doubt the verdicts. An outlier beside them is no further liar, but several at once may be.
 *
 * A sensor is not named while an explanation stands in which it is honest, if no majority can
 * settle that: because it has too few peers, or because they have hardly been heard yet. */
PSE_APART int pse_certified_name(pse_certified_state *s, const pse_output *out)
{
    const pse_certified_tables *t = PSE_TABLES(certified, s);
    const pse_plant_state *p = &s->plant;
    const pse_lane_state *best = pse_contest_lane(&s->contest, s->contest.best);
    pse_tally passing = {0, 0}, lasting = {0, 0};
    int opening = 0, reasons = 0;
    for (int c = 0; t->opening > 0 && c < PSE_TABLES(plant, p)->channels; c++) {
        opening |= s->readings.channel[c].samples < t->opening;
    }
    for (int k = 0; k < PSE_TABLES(plant, p)->sensors; k++) {
        const int i = pse_units_sensor(p, k);
        int event = pse_sensor_event(best, &s->readings, p, s->levels.noise, i, s->sensor_state[i]);
        pse_tally_add(&passing, p, i,
                      event == PSE_FAILED ||
                          (event > PSE_FAILED && s->sensor_state[i] == PSE_IN_USE));
        pse_tally_add(&lasting, p, i, event > PSE_FAILED);
        if (event >= PSE_FAILED && (opening || pse_lane_is_contested(PSE_TABLES(lane, best), i)) &&
            pse_sensor_has_defender(&s->contest, i, s->sensor_state[i])) {
            event = PSE_PASSED;
            reasons |= PSE_REASON_DISPUTED | (opening ? PSE_REASON_STARTING : 0);
        }
        PSE_ASSERT(s->sensor_state[i] < PSE_SENSOR_STATES);
        s->sensor_state[i] = pse_sensor_transitions[s->sensor_state[i] % PSE_SENSOR_STATES][event];
        out->suspected[i] = s->sensor_state[i] != PSE_IN_USE;
        out->scores[i] = pse_sensor_score(&s->contest, best, p, i);
        reasons |= pse_units_trusted(p, i) && out->scores[i] > 1 ? PSE_REASON_MODEL : 0;
    }
    const int most = PSE_TABLES(plant, p)->max_attacked;
    return reasons | (passing.count > most || lasting.count > most ? PSE_REASON_TOO_MANY_LIARS : 0);
}

/* The reasons why the best lane, whose covariance is P, is outside what any bound assumes. */
PSE_APART int pse_certified_examine(pse_certified_state *s, const pse_real *row, const pse_real *P)
{
    pse_plant_state *p = &s->plant;
    const pse_lane_state *best = pse_contest_lane(&s->contest, s->contest.best);
    /* A gate on one side of the noise biases the estimate. */
    const int trimmed = PSE_TABLES(lane, best)->skew && s->levels.wary;
    int reasons = best->unsound || trimmed ? PSE_REASON_MODEL : 0;
    for (int j = 0; j < PSE_TABLES(plant, p)->n; j++) {
        reasons |=
            pse_abs(best->x[j]) < PSE_TABLES(certified, s)->largest[j] ? 0 : PSE_REASON_PRECISION;
    }
    const pse_lane_tables *t = PSE_TABLES(lane, best);
    for (int l = t->full; pse_plant_is_nonlinear(p) && l < t->sets; l++) {
        if (s->contest.lane[l].disproved && s->contest.parent != 0) {
            pse_curvature_note_loss(&s->curvature);
        }
    }
    if (pse_plant_is_nonlinear(p) &&
        pse_curvature_watch(&s->curvature, p, best, row, P, &s->levels, s->work)) {
        reasons |= PSE_REASON_CURVATURE;
    }
    return reasons;
}

/* Writes the lanes' bound, or their `recent` one. Returns the reasons why it does not hold. */
PSE_LOCAL int pse_certified_protect(pse_certified_state *s, int recent, pse_real *bound)
{
    const pse_real extra = pse_plant_is_nonlinear(&s->plant) ? pse_sqrt(s->curvature.bend) : 0;
    return pse_protection_find(&s->protection, &s->contest, &s->plant, recent, extra, bound,
                               s->work);
}

/* Prepares this step's bound. Returns the reasons why it does not hold. */
PSE_APART int pse_certified_vouch(pse_certified_state *s)
{
    if (pse_certified_is_audited(s)) {
        const pse_lane_state *best = pse_contest_lane(&s->contest, s->contest.best);
        pse_real levels[2];
        pse_certified_levels(s, levels);
        return pse_audit_step(&s->audit, &s->plant, best->x, best->low, levels, s->work);
    }
    if (PSE_TABLES(plant, &s->plant)->curved && !PSE_TABLES(lane, &s->contest)->neighbours) {
        const pse_real quantile = PSE_TABLES(protection, &s->protection)->quantile;
        pse_folds_watch(&s->curvature, &s->contest, &s->plant, s->levels.noise, quantile, s->work);
    }
    return pse_certified_protect(s, 0, s->protection.bound);
}

PSE_EXPORT int pse_certified_step(pse_certified_state *s, const pse_real *y, const pse_real *u,
                                  const pse_output *out)
{
    pse_plant_state *p = &s->plant;
    pse_contest_state *contest = &s->contest;
    const pse_lane_tables *t = PSE_TABLES(lane, contest);
    const int n = PSE_TABLES(plant, p)->n;

    pse_plant_begin(p, y, u);
    pse_supply_take(p);
    pse_readings_take(&s->readings, p, y);
    for (int l = 0; l < t->count; l++) {
        const int role = pse_lane_role(t, l);
        if (pse_contest_runs(contest, &s->levels, l)) {
            pse_lane_state *a = contest->lane + l;
            const int rungs =
                pse_lane_is_sheltered(a, l) ? -s->levels.motion : pse_probes_rungs(role);
            pse_supply_advance(p, a->u, a->use, pse_sqrt(t->gate * s->levels.noise));
            pse_lane_predict(a, p, pse_levels_on_Q(&s->levels, rungs), s->work);
            pse_lane_update(a, p, &s->readings, &s->levels, role == PSE_QUICK, y, s->work);
        }
    }
    pse_readings_restore(&s->readings, p);
    if (PSE_TABLES(alibi, &s->alibi)->size > 0) {
        const pse_lane_state *centre = pse_contest_lane(contest, contest->parent);
        pse_alibi_gather(&s->alibi, centre, p, s->levels.noise, s->work);
    }
    if (s->readings.any) {
        pse_certified_choose(s);
        pse_certified_adapt(s);
    }
    pse_recent_renew(contest, p);

    const pse_lane_state *best = pse_contest_lane(contest, contest->best);
    pse_supply_drive(p, best->u);
    pse_copy(out->x, best->x, n);
    pse_filter_covariance(p, out->covariance, best->U);
    pse_plant_normalise(p, out->x, out->covariance);
    s->reasons = pse_certified_name(s, out) | pse_certified_examine(s, y, out->covariance);
    s->sound = s->reasons == 0 && !p->unsound;
    s->reasons |= pse_certified_vouch(s);
    s->status = (uint8_t)pse_plant_status(p, s->reasons == 0, out->suspected);
    PSE_ASSERT(s->guard == PSE_GUARD);
    return s->status;
}

/* Adds to a bound from the lanes what curved sensors cost. */
PSE_INLINE void pse_certified_widen(pse_certified_state *s, pse_real *bound)
{
    if (PSE_TABLES(plant, &s->plant)->curved) {
        const pse_lane_state *best = pse_contest_lane(&s->contest, s->contest.best);
        pse_curvature_widen(&s->curvature, &s->plant, best, bound, s->work);
    }
}

/* The bound on each state's error at the last step; PSE_MAX where there is none. */
PSE_EXPORT void pse_certified_bound(pse_certified_state *s, pse_real *bound)
{
    const int n = PSE_TABLES(plant, &s->plant)->n;
    if (s->status == PSE_UNCERTIFIED) {
        pse_fill(bound, PSE_MAX, n);
    } else if (pse_certified_is_audited(s)) {
        pse_audit_bound(&s->audit, &s->plant, bound, s->work);
    } else {
        pse_copy(bound, s->protection.bound, n);
        pse_certified_widen(s, bound);
    }
    PSE_ASSERT(s->guard == PSE_GUARD);
}

/* The same, if no lie is older than the model's lookback. */
PSE_EXPORT void pse_certified_recent_bound(pse_certified_state *s, pse_real *bound)
{
    if (PSE_TABLES(lane, &s->contest)->recent == PSE_TABLES(lane, &s->contest)->count) {
        pse_certified_bound(s, bound);
    } else if (s->sound && pse_certified_protect(s, 1, bound) == 0) {
        pse_certified_widen(s, bound);
    } else {
        pse_fill(bound, PSE_MAX, PSE_TABLES(plant, &s->plant)->n);
    }
}

/* Writes each sensor's state at the last step, and returns the reasons for all that is amiss. A
 * raised level and coasting are among them, though the bound allows for both. */
PSE_EXPORT int pse_certified_verdicts(const pse_certified_state *s, uint8_t *sensor_states)
{
    const int raised = s->levels.noise > 1 || s->levels.motion > 0;
    int reasons = (int)s->reasons | (raised ? PSE_REASON_MODEL : 0);
    for (int i = 0; i < PSE_TABLES(plant, &s->plant)->sensors; i++) {
        sensor_states[i] = s->sensor_state[i];
        const int out = s->sensor_state[i] >= PSE_EXCLUDED;
        reasons |=
            out && pse_lane_is_sole(PSE_TABLES(lane, &s->contest), i) ? PSE_REASON_COASTING : 0;
    }
    return reasons;
}

/* Returns how often the estimate has jumped by a change of mind, and writes the sum of the jumps.
 */
PSE_EXPORT int32_t pse_certified_jumps(const pse_certified_state *s, pse_real *total)
{
    pse_copy(total, s->jumped, PSE_TABLES(plant, &s->plant)->n);
    return s->jumps;
}

/* Drops the evidence against a sensor. If it goes on lying, it is soon excluded again. */
PSE_EXPORT void pse_certified_admit(pse_certified_state *s, int sensor)
{
    const pse_plant_state *p = &s->plant;
    const int i = pse_at_most(sensor, PSE_TABLES(plant, p)->sensors - 1);
    pse_contest_pardon(&s->contest, p, i);
    for (int j = 0; j < pse_plant_outputs(p, i); j++) {
        s->readings.channel[pse_plant_channel(p, i, j)].repeats = 0;
    }
    s->sensor_state[i] = PSE_IN_USE;
}
