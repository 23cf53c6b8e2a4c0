/* Who is set aside.
 *
 * The accused are the set of at most max_attacked sensors that best explains the evidence; they
 * keep their places only as long as no rival set is clearly better. Leaving out an honest sensor
 * can cost more than keeping a mild liar, so an accused sensor becomes a suspect, and leaves the
 * filter, only when no set without it comes close. */
#ifndef PSE_SUSPECTS_H
#define PSE_SUSPECTS_H

#include "certified/evidence.h"

typedef struct {
    pse_real significant;     /* evidence that honest sensors seldom reach: the price of a place */
    const pse_real *innocent; /* per sensor: evidence below this is no sign of fault */
} pse_suspects_tables;

typedef struct {
    PSE_HAS_TABLES(suspects)
    int32_t count;     /* of the accused */
    int32_t turn;      /* the sensor that last had a hearing */
    uint8_t clock;     /* steps into the round */
    uint8_t uncounted; /* routine steps that the evidence has summed, but not yet counted */
    uint8_t pending;   /* the accused have just changed, and are heard at the next step */
    PSE_ARRAY(uint8_t, accused, sensors);
    PSE_ARRAY(uint8_t, suspect, sensors);
    PSE_ARRAY(uint8_t, probation, sensors); /* samples left */
    PSE_ARRAY(uint8_t, rival, sensors);     /* scratch for a review */
    PSE_ARRAY(uint8_t, best, sensors);
    PSE_ARRAY(uint8_t, clear_lead, sensors);
    pse_real vagueness; /* the filter's largest since the evidence or the accused changed */
    PSE_ARRAY(pse_real, scores, sensors);     /* by the sums, at the end of the last round */
    PSE_ARRAY(pse_real, strain, sensors);     /* recent surprises of each sensor's own witness */
    PSE_ARRAY(pse_evidence_state, memory, 2); /* the short one, and the long */
} pse_suspects_state;

PSE_APART void pse_suspects_accuse(pse_suspects_state *s, int i, int accused)
{
    if (accused != s->accused[i]) {
        s->count += accused ? 1 : -1;
        s->accused[i] = (uint8_t)accused;
        s->suspect[i] = 0;
        s->probation[i] = PSE_PROBATION;
        s->vagueness = 0; /* a filter that is sharpened by a liar's return must not forget it */
    }
}

PSE_RARE void pse_suspects_clear_evidence(pse_suspects_state *s, const pse_plant_state *p)
{
    for (int k = 0; k < PSE_MEMORIES; k++) {
        pse_evidence_clear(&s->memory[k], p);
    }
    pse_fill(s->scores, 0, PSE_TABLES(plant, p)->sensors);
    pse_fill(s->strain, 0, PSE_TABLES(plant, p)->sensors);
    s->vagueness = 0;
}

PSE_RARE void pse_suspects_init(pse_suspects_state *s, const pse_plant_state *p)
{
    s->count = s->turn = s->clock = s->uncounted = s->pending = 0;
    for (int i = 0; i < PSE_TABLES(plant, p)->sensors; i++) {
        s->accused[i] = s->suspect[i] = s->probation[i] = 0;
    }
    pse_suspects_clear_evidence(s, p);
}

/* Sensor i has contradicted itself: it needs no hearing, and its old residuals say nothing about
 * its next. */
PSE_APART void pse_suspects_expose(pse_suspects_state *s, const pse_plant_state *p, int i)
{
    s->suspect[i] = s->accused[i];
    s->scores[i] = s->strain[i] = 0;
    for (int c = pse_plant_first(p, i); c < pse_plant_first(p, i + 1); c++) {
        for (int k = 0; k < PSE_MEMORIES; k++) {
            pse_evidence_forget(&s->memory[k], c);
        }
    }
}

/* Clears the evidence if the filter, whose covariance is P, has become much sharper than it was:
 * the large corrections of its start, or of its return from an outage, would drown all else. */
PSE_LOCAL void pse_suspects_follow_filter(pse_suspects_state *s, const pse_trusted_state *f,
                                          const pse_plant_state *p, const pse_real *P)
{
    const pse_real *scale = PSE_TABLES(trusted, f)->scale;
    const int n = PSE_TABLES(plant, p)->n;
    pse_real vagueness = 1;
    for (int j = 0; j < n; j++) {
        vagueness = pse_max(P[j * n + j] / (scale[j] * scale[j]), vagueness);
    }
    if (vagueness * PSE_SHARPENING < s->vagueness) {
        pse_suspects_clear_evidence(s, p);
    }
    s->vagueness = pse_max(vagueness, s->vagueness);
}

/* Counts down probations, and accuses the sensors that the filter has just set aside, if there are
 * places for them all. */
PSE_LOCAL void pse_suspects_watch(pse_suspects_state *s, const pse_plant_state *p,
                                  const uint8_t *aside)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    int wanted = 0;
    for (int i = 0; i < plant->sensors; i++) {
        wanted += aside[i] | s->accused[i];
    }
    for (int i = 0; i < plant->sensors; i++) {
        if (aside[i] || s->accused[i]) {
            if (s->probation[i] > 0 && pse_plant_reported(p, i)) {
                s->probation[i]--;
            }
            pse_suspects_accuse(s, i, s->accused[i] || wanted <= plant->max_attacked);
        }
    }
}

/* Adds this step's residuals and correction to both memories. */
PSE_SHARED void pse_suspects_sum(pse_suspects_state *s, const pse_trusted_state *f,
                                 const pse_plant_state *p)
{
    for (int k = 0; k < PSE_MEMORIES; k++) {
        pse_evidence_sum(&s->memory[k], f, p);
    }
}

/* Routine steps are all alike, so they are counted together, before anything reads the sums. */
PSE_APART void pse_suspects_catch_up(pse_suspects_state *s, const pse_trusted_state *f,
                                     const pse_plant_state *p)
{
    for (int k = 0; s->uncounted > 0 && k < PSE_MEMORIES; k++) {
        pse_evidence_count(&s->memory[k], p, (pse_real)s->uncounted, NULL,
                           PSE_TABLES(trusted, f)->variance);
    }
    s->uncounted = 0;
}

/* Gathers the evidence of a step that is not routine. P is the filter's covariance. work: n^2. */
PSE_LOCAL void pse_suspects_observe(pse_suspects_state *s, const pse_trusted_state *f,
                                    const pse_plant_state *p, const pse_real *P,
                                    const uint8_t *aside, pse_real *work)
{
    pse_suspects_catch_up(s, f, p);
    pse_suspects_watch(s, p, aside);
    pse_suspects_follow_filter(s, f, p, P);
    if (PSE_TABLES(evidence, s->memory)->varying) {
        pse_gram(work, pse_plant_noise(p), PSE_TABLES(plant, p)->n);
    }
    pse_suspects_sum(s, f, p);
    for (int k = 0; k < PSE_MEMORIES; k++) {
        pse_evidence_add(&s->memory[k], f, p, work);
    }
}

/* Tests the sums, and lets them fade. */
PSE_APART void pse_suspects_end_round(pse_suspects_state *s, const pse_trusted_state *f,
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
}

/* Whether a step with every reading, on the filter's tables, needs nothing but its sums. */
PSE_INLINE int pse_suspects_at_ease(const pse_suspects_state *s)
{
    return s->count == 0 && !s->memory[0].gaps && !s->memory[1].gaps &&
           s->vagueness <= PSE_SHARPENING;
}

#endif
