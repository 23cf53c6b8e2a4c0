/* Who is set aside.
 *
 * The accused are the set of at most max_attacked units that best explains the evidence; they
 * keep their places only as long as no rival set is clearly better. Leaving out an honest sensor
 * can cost more than keeping a mild liar, so an accused sensor becomes a suspect, and leaves the
 * filter, only when no set without it comes close. */
#ifndef PSE_SUSPECTS_H
#define PSE_SUSPECTS_H

#include "certified/evidence.h"
#include "certified/holds.h"

typedef struct {
    pse_real significant;     /* evidence that honest sensors seldom reach: the price of a place */
    const pse_real *innocent; /* per sensor: evidence below this is no sign of fault */
} pse_suspects_tables;

typedef struct {
    PSE_HAS_TABLES(suspects)
    int32_t count;     /* of the accused units */
    int32_t turn;      /* the sensor that last had a hearing */
    uint8_t clock;     /* steps into the round */
    uint8_t uncounted; /* routine steps that the evidence has summed, but not yet counted */
    uint8_t pending;   /* a review is due: the accused have just changed, or it has had to wait */
    uint8_t stale;     /* at this step, all sums are yet to be dropped */
    PSE_ARRAY(uint8_t, accused, sensors);
    PSE_ARRAY(uint8_t, suspect, sensors);
    PSE_ARRAY(uint8_t, probation, sensors); /* samples left */
    PSE_ARRAY(uint8_t, reformed, sensors);  /* its lie has been seen to stop */
    PSE_ARRAY(uint8_t, forgiven, sensors);  /* at this step, so its sums are yet to be dropped */
    PSE_ARRAY(uint8_t, rival, sensors);     /* scratch for a review */
    PSE_ARRAY(uint8_t, best, sensors);
    PSE_ARRAY(uint8_t, verdict, sensors);
    pse_real vagueness; /* the filter's largest since the evidence or the accused changed */
    PSE_ARRAY(pse_real, scores, sensors);     /* by the sums, at the end of the last round */
    PSE_ARRAY(pse_real, strain, sensors);     /* recent surprises of each sensor's own witness */
    PSE_ARRAY(pse_real, amends, sensors);     /* evidence that an accused one's lie has stopped */
    PSE_ARRAY(pse_evidence_state, memory, 2); /* the short one, and the long */
} pse_suspects_state;

/* Accuses sensor i's unit, or clears it. */
PSE_APART void pse_suspects_accuse(pse_suspects_state *s, const pse_plant_state *p, int i,
                                   int accused)
{
    const int unit = pse_units_of(p, i);
    if (accused == s->accused[i]) {
        return;
    }
    s->count += accused ? 1 : -1;
    s->vagueness = 0; /* a filter that is sharpened by a liar's return must not forget it */
    for (int k = 0; k < pse_units_size(p, unit); k++) {
        const int j = pse_units_member(p, unit, k);
        s->accused[j] = (uint8_t)accused;
        s->suspect[j] = s->reformed[j] = 0;
        s->probation[j] = PSE_PROBATION;
        s->amends[j] = 0;
    }
}

PSE_APART void pse_suspects_clear_evidence(pse_suspects_state *s, const pse_plant_state *p)
{
    for (int k = 0; k < PSE_MEMORIES; k++) {
        pse_evidence_clear(&s->memory[k], p);
    }
    pse_fill(s->scores, 0, PSE_TABLES(plant, p)->sensors);
    pse_fill(s->strain, 0, PSE_TABLES(plant, p)->sensors);
    s->vagueness = 0;
}

PSE_APART void pse_suspects_init(pse_suspects_state *s, const pse_plant_state *p)
{
    s->count = s->turn = s->clock = s->uncounted = s->pending = s->stale = 0;
    for (int i = 0; i < PSE_TABLES(plant, p)->sensors; i++) {
        s->accused[i] = s->suspect[i] = s->probation[i] = s->reformed[i] = s->forgiven[i] = 0;
    }
    pse_suspects_clear_evidence(s, p);
}

/* Clears sensor i. If its lie has been seen to stop, the correction on its return is no evidence.
 */
PSE_LOCAL void pse_suspects_readmit(pse_suspects_state *s, const pse_plant_state *p, int i)
{
    const int reformed = s->reformed[i];
    pse_suspects_accuse(s, p, i, 0);
    s->vagueness = reformed && s->count == 0 ? PSE_MAX : s->vagueness;
}

/* Sensor i's lie has stopped, so its old residuals say nothing about its next. The others' sums
 * then cover other times than its own, and go too unless they are needed against another. */
PSE_LOCAL void pse_suspects_forgive(pse_suspects_state *s, int i)
{
    if (s->accused[i]) {
        s->scores[i] = s->strain[i] = s->amends[i] = 0;
        s->reformed[i] = s->forgiven[i] = 1;
        s->stale |= s->count == 1;
    }
}

/* Remembers by how much a surprise of sensor i's own witness was past the usual. */
PSE_INLINE void pse_suspects_strain(pse_suspects_state *s, int i, pse_real excess)
{
    s->strain[i] = pse_min(s->strain[i] + pse_max(excess, 0), PSE_STRAIN);
}

/* Drops the sums of the forgiven. All go if the filter, whose covariance is P, has become much
 * sharper than it was: the large corrections of its start, or of its return from an outage, would
 * drown all else. */
PSE_LOCAL void pse_suspects_drop_stale(pse_suspects_state *s, const pse_screen_state *f,
                                       const pse_plant_state *p, const pse_real *P)
{
    const pse_real *scale = PSE_TABLES(screen, f)->scale;
    const int n = PSE_TABLES(plant, p)->n;
    pse_real vagueness = 1;
    for (int j = 0; j < n; j++) {
        vagueness = pse_max(P[j * n + j] / (scale[j] * scale[j]), vagueness);
    }
    if (s->stale || vagueness * PSE_SHARPENING < s->vagueness) {
        pse_suspects_clear_evidence(s, p);
    } else {
        for (int c = 0; c < PSE_TABLES(plant, p)->channels; c++) {
            for (int k = 0; s->forgiven[pse_plant_owner(p, c)] && k < PSE_MEMORIES; k++) {
                pse_evidence_forget(&s->memory[k], c);
            }
        }
    }
    for (int i = 0; i < PSE_TABLES(plant, p)->sensors; i++) {
        s->forgiven[i] = 0;
    }
    s->stale = 0;
    s->vagueness = pse_max(vagueness, s->vagueness);
}

/* Counts down probations, and accuses the sensors that are held, if there are places for them all.
 * One whose lie has stopped serves no longer than its debt, so a short burst costs little. */
PSE_LOCAL void pse_suspects_watch(pse_suspects_state *s, const pse_holds_state *h,
                                  const pse_plant_state *p)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    pse_tally wanted = {0, 0};
    for (int k = 0; k < plant->sensors; k++) {
        const int i = pse_units_sensor(p, k);
        pse_tally_add(&wanted, p, i, pse_holds_has(h, i) || s->accused[i]);
    }
    for (int i = 0; i < plant->sensors; i++) {
        if (s->accused[i] && s->probation[i] > 0 && pse_plant_reported(p, i)) {
            s->probation[i]--;
        }
        if (s->reformed[i] && pse_holds_is_paid(h, i) && pse_plant_reported(p, i) &&
            pse_units_size(p, pse_units_of(p, i)) == 1) {
            pse_suspects_readmit(s, p, i);
        }
    }
    for (int i = 0; i < plant->sensors; i++) {
        if (pse_holds_has(h, i) && wanted.count <= plant->max_attacked) {
            pse_suspects_accuse(s, p, i, 1);
        }
    }
}

/* Whether the latest samples of a suspect show that the lie in its memories has stopped. It is
 * Page's test, so it needs few samples after a large lie, and many after a small one. Only the
 * sensor's own noise is new at each sample, so the test is slowed by the share that is not, and
 * a mean that the estimate's own error explains is no lie. */
PSE_LOCAL int pse_suspects_has_reformed(pse_suspects_state *s, const pse_screen_state *f,
                                        const pse_plant_state *p, int i)
{
    for (int c = pse_plant_first(p, i); c < pse_plant_first(p, i + 1); c++) {
        pse_real lie = 0, variance = f->variance[c];
        for (int k = 0; p->seen[c] && k < PSE_MEMORIES; k++) {
            const pse_evidence_state *v = &s->memory[k];
            const pse_real mean = pse_evidence_mean(v, c);
            if (mean * v->residual[c] > PSE_WORTH_TRYING * v->variance[c] &&
                pse_abs(mean) > pse_abs(lie) * (1 + PSE_TIE)) {
                lie = mean;
                variance = pse_max(v->variance[c] / v->count[c], f->variance[c]);
            }
        }
        const pse_real lead =
            lie * (lie - 2 * f->residual[c]) - 2 * pse_abs(lie) * pse_screen_allowance(f, c);
        s->amends[i] += lead / variance * (pse_screen_noise(f, p, c) / variance);
    }
    s->amends[i] = pse_max(s->amends[i], 0);
    return s->amends[i] > PSE_ACQUITTAL;
}

/* Adds this step's residuals and correction to both memories. */
PSE_APART void pse_suspects_sum(pse_suspects_state *s, const pse_screen_state *f,
                                const pse_plant_state *p)
{
    for (int k = 0; k < PSE_MEMORIES; k++) {
        pse_evidence_sum(&s->memory[k], f, p);
    }
}

/* Routine steps are all alike, so they are counted together, before anything reads the sums. */
PSE_APART void pse_suspects_catch_up(pse_suspects_state *s, const pse_screen_state *f,
                                     const pse_plant_state *p)
{
    for (int k = 0; s->uncounted > 0 && k < PSE_MEMORIES; k++) {
        pse_evidence_count(&s->memory[k], f, p, (pse_real)s->uncounted, NULL,
                           PSE_TABLES(screen, f)->variance);
    }
    s->uncounted = 0;
}

/* Gathers the evidence of a step that is not routine. P is the filter's covariance. work: n^2. */
PSE_LOCAL void pse_suspects_observe(pse_suspects_state *s, const pse_screen_state *f,
                                    const pse_plant_state *p, const pse_real *P, pse_real *work)
{
    pse_suspects_drop_stale(s, f, p, P);
    if (PSE_TABLES(evidence, s->memory)->varying) {
        pse_filter_covariance(p, work, pse_plant_noise(p));
    }
    pse_suspects_sum(s, f, p);
    for (int k = 0; k < PSE_MEMORIES; k++) {
        pse_evidence_add(&s->memory[k], f, p, work);
    }
}

/* Tests the sums, and lets them fade. */
PSE_APART void pse_suspects_end_round(pse_suspects_state *s, pse_screen_state *f,
                                      const pse_plant_state *p)
{
    const int m = PSE_TABLES(plant, p)->sensors;
    pse_suspects_catch_up(s, f, p);
    s->clock = 0;
    pse_fill(s->scores, 0, m);
    for (int k = 0; k < PSE_MEMORIES; k++) {
        pse_evidence_fade(&s->memory[k], k, f, p, s->scores);
    }
    pse_scale(s->strain, PSE_TABLES(evidence, s->memory)->keep[1], m);
    f->wander = pse_max(f->wander - PSE_R(1.0) / PSE_WARY, 0);
}

/* Whether a step with every reading, on the filter's tables, needs nothing but its sums. */
PSE_INLINE int pse_suspects_at_ease(const pse_suspects_state *s)
{
    return s->count == 0 && !s->pending && !s->memory[0].gaps && !s->memory[1].gaps &&
           s->vagueness <= PSE_SHARPENING;
}

#endif
