/* The bound of a linear model that has too many sets of liars for a lane each.
 *
 * One witness per sensor is shown each estimate, and says whether it agrees. That is all that
 * passes between them and the lanes: the bound holds however the estimate was found, and no verdict
 * depends on a witness. docs/guarantee.md has the proof. */
#ifndef PSE_AUDIT_H
#define PSE_AUDIT_H

#include "certified/witness_angles.h"
#include "certified/witness_bound.h"
#include "certified/witness_prior.h"
#include "certified/witness_rounding.h"
#include "certified/witness_step.h"
#include "core/compensated.h"
#include "core/kalman_filter.h"
#include "core/verdicts.h"

typedef struct {
    int audited;
    const pse_real *scale; /* n: the typical deviation of each state's estimate */
    /* Per sensor, if a majority may lack: the most units that may dissent, its own among them. */
    const int32_t *spare;
} pse_audit_tables;

typedef struct {
    PSE_HAS_TABLES(audit)
    PSE_ARRAY(pse_real, x, audited * n); /* the estimate that the witnesses were last shown */
    PSE_ARRAY(pse_real, low, audited * n);
    pse_witness_state witnesses;
    pse_bound_state bound;
} pse_audit_state;

PSE_APART void pse_audit_init(pse_audit_state *s, const pse_plant_state *p)
{
    pse_copy(s->x, PSE_TABLES(plant, p)->x0, PSE_TABLES(plant, p)->n);
    pse_fill(s->low, 0, PSE_TABLES(plant, p)->n);
    pse_witness_init(&s->witnesses, p);
}

/* After init, replaces the model's prior by x, and by the covariance U'U unless U is null. */
PSE_APART void pse_audit_start(pse_audit_state *s, const pse_plant_state *p, const pse_real *x,
                               const pse_real *U, pse_real *work)
{
    pse_copy(s->x, x, PSE_TABLES(plant, p)->n);
    for (int i = 0; U != NULL && i < PSE_TABLES(plant, p)->sensors; i++) {
        pse_witness_start(&s->witnesses, p, i, U, PSE_TABLES(audit, s)->scale, work);
    }
}

/* Moves the estimate that the witnesses know to x + low. work: n more than for their rounding. */
PSE_LOCAL void pse_audit_show(pse_audit_state *s, const pse_plant_state *p, const pse_real *x,
                              const pse_real *low, pse_real *work)
{
    const int n = PSE_TABLES(plant, p)->n;
    const pse_real *turn = pse_plant_sensing(p)->turn;
    pse_real *dx = work;
    int huge = 0;
    for (int j = 0; j < n; j++) {
        dx[j] = x[j] - s->x[j] + (low[j] - s->low[j]);
        dx[j] -= turn && turn[j] > 0 ? pse_nearest_whole(dx[j] / turn[j]) * turn[j] : 0;
        huge |= !(pse_abs(dx[j]) * PSE_EPSILON <= PSE_NEGLIGIBLE * PSE_TABLES(audit, s)->scale[j]);
    }
    if (huge) {
        pse_rounding_blur(&s->witnesses, p, s->x, dx, work + n);
    }
    pse_witness_hear_all(&s->witnesses, p, dx, work + n);
    pse_copy(s->x, x, n);
    pse_copy(s->low, low, n);
}

/* Whether enough witnesses agree with the estimate that an honest one of each state is among them.
 */
PSE_LOCAL int pse_audit_agrees(const pse_audit_state *s, const pse_plant_state *p)
{
    const int32_t none = PSE_TABLES(plant, p)->max_attacked;
    const pse_witness_state *w = &s->witnesses;
    pse_tally dissent = {0, 0};
    int spare = none;
    for (int k = 0; k < PSE_TABLES(plant, p)->sensors; k++) {
        const int i = pse_units_sensor(p, k);
        const int dissents =
            !(w->age[i] == PSE_TABLES(witness, w)->mature && w->disagreement[i] <= 1);
        const int own = PSE_TABLES(audit, s)->spare ? PSE_TABLES(audit, s)->spare[i] : none;
        pse_tally_add(&dissent, p, i, dissents);
        spare = dissents && own < spare ? own : spare;
    }
    return dissent.count <= spare;
}

/* Gives the witnesses this step's readings, and shows them its estimate x + low. The levels
 * multiply R and Q. Returns the reasons why they do not certify it. */
PSE_APART int pse_audit_step(pse_audit_state *s, pse_plant_state *p, const pse_real *x,
                             const pse_real *low, const pse_real *levels, pse_real *work)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    pse_witness_state *w = &s->witnesses;
    pse_real *e = work, *surprises = e + plant->channels;
    work = surprises + plant->sensors;
    w->noise = pse_sqrt(levels[0]);
    w->motion = pse_sqrt(levels[1]);
    if (!pse_plant_is_first(p)) {
        pse_compensated_advance(p, s->x, s->low, work);
        pse_plant_confine(s->x, plant->n);
    }
    pse_witness_unwrap(w, p, s->x, work);
    const int within = pse_filter_innovations(p, s->x, e);
    pse_witness_step(w, p, e, surprises, work);
    const int jolted = pse_witness_jolted(w, p, surprises);
    if (jolted) {
        pse_witness_share_jolt(w, p, surprises);
    }
    for (int i = 0; i < plant->sensors; i++) {
        if (pse_plant_reported(p, i) & PSE_SEEN) {
            pse_witness_judge(w, p, i, surprises[i], jolted);
        }
    }
    pse_audit_show(s, p, x, low, work);
    if (!within || jolted) {
        return PSE_REASON_MODEL;
    }
    return pse_audit_agrees(s, p) ? 0 : PSE_REASON_DISPUTED;
}

/* The bound on each state's error at the last step; PSE_MAX where there is none. */
PSE_APART void pse_audit_bound(pse_audit_state *s, const pse_plant_state *p, pse_real *bound,
                               pse_real *work)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    pse_real *rounding = work;
    work += plant->sensors;
    /* A reading, the entries of C, and their products with x are each rounded. */
    for (int i = 0; i < plant->sensors; i++) {
        rounding[i] = 2 * pse_rounding_shift(&s->witnesses, p, i, s->x, NULL, work);
    }
    pse_bound(&s->bound, &s->witnesses, p, rounding, bound, work);
    for (int j = 0; j < plant->n; j++) {
        bound[j] = pse_min(bound[j] + PSE_EPSILON * pse_abs(s->x[j]), PSE_MAX);
    }
}

#endif
