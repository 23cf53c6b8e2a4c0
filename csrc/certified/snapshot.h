/* A snapshot: how this step's readings agree with each other, whatever the prediction says.
 *
 * It is the least-squares fit of the innovations without the max_attacked most restless units. A
 * manoeuvre moves the fit and leaves its residuals alone, and so does a liar's pull on the
 * estimate. What remains is noise. */
#ifndef PSE_SNAPSHOT_H
#define PSE_SNAPSHOT_H

#include "certified/evidence_regression.h"

typedef struct {
    PSE_ARRAY(pse_real, unrest, sensors); /* the running mean of each sensor's misfit among all */
    PSE_ARRAY(uint8_t, out, sensors);     /* it is left out of the fit */
} pse_snapshot_state;

/* Fits the sensors that are not out, as B of evidence_regression.h. The mean residuals in v stand
 * for honest biases. work: as for that fit. */
PSE_APART void pse_snapshot_fit(const pse_snapshot_state *s, const pse_evidence_state *v,
                                const pse_screen_state *f, const pse_plant_state *p, pse_real *B,
                                pse_real *work)
{
    const pse_screen_tables *t = PSE_TABLES(screen, f);
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const int n = plant->span, width = n + 1;
    pse_real *R = work, *rows = R + width * width;
    for (int c = 0; c < plant->channels; c++) {
        const pse_real weight = p->seen[c] == PSE_SEEN ? 1 / pse_plant_sigma(p, c) : 0;
        const pse_real bias = t->allowance ? pse_clip(pse_evidence_mean(v, c), t->allowance[c]) : 0;
        pse_regression_enter(p, B, c, weight, (f->e[c] - bias) * weight);
    }
    for (int axis = 0; axis < plant->axes; axis++) {
        for (int j = 0; j < n; j++) {
            const int state = pse_axis_state(p, axis, j);
            pse_fill(R + j * width, 0, width);
            R[j * width + j] = state < 0 ? 1 : PSE_FAINT / t->scale[state];
        }
        pse_regression_solve(p, axis, s->out, R, B, rows);
    }
}

/* Writes the misfit of each sensor in the fit, as a mean square in the model's deviations; or -1 if
 * no other sensor checks it. leverage: channels. */
PSE_LOCAL void pse_snapshot_weigh(const pse_snapshot_state *s, const pse_plant_state *p,
                                  const pse_real *B, pse_real *misfit, pse_real *leverage)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const pse_real *residual = B + plant->span * plant->channels;
    pse_regression_leverage(p, B, leverage);
    for (int i = 0; i < plant->sensors; i++) {
        pse_real sum = 0, checked = 0;
        for (int c = pse_plant_first(p, i); c < pse_plant_first(p, i + 1); c++) {
            const int at = pse_axis_place(p, c);
            if (!s->out[i] && p->seen[c] == PSE_SEEN && 1 - leverage[at] > PSE_CHECKED) {
                sum += residual[at] * residual[at] / (1 - leverage[at]);
                checked++;
            }
        }
        misfit[i] = checked > 0 ? sum / checked : -1;
    }
}

/* The checked sensor whose unrest is greatest with this misfit in it, or -1. Choosing by this
 * step's misfit alone would make the rest look calmer than they are. */
PSE_LOCAL int pse_snapshot_pick(const pse_snapshot_state *s, const pse_plant_state *p,
                                const pse_real *misfit)
{
    int pick = -1;
    pse_real most = 0;
    for (int i = 0; i < PSE_TABLES(plant, p)->sensors; i++) {
        const pse_real unrest = s->unrest[i] + (misfit[i] - s->unrest[i]) / PSE_LEVEL_MEMORY;
        if (misfit[i] >= 0 && unrest >= most && !pse_units_trusted(p, i)) {
            most = unrest * (1 + PSE_TIE);
            pick = i;
        }
    }
    return pick;
}

/* Writes each sensor's misfit, and leaves at the start of `work` the same among all sensors. One
 * that is left out gets the worst of the rest, and one that none checks gets -1. work: sensors,
 * a fit, and what it takes to make or change one. */
PSE_LOCAL void pse_snapshot_take(pse_snapshot_state *s, const pse_evidence_state *v,
                                 const pse_screen_state *f, const pse_plant_state *p,
                                 pse_real *misfit, pse_real *work)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    const int m = plant->sensors;
    pse_real *among_all = work, *B = work + m, *leverage = B + (plant->span + 1) * plant->channels;
    pse_real worst = -1;
    for (int i = 0; i < m; i++) {
        s->out[i] = 0;
    }
    pse_snapshot_fit(s, v, f, p, B, leverage);
    pse_snapshot_weigh(s, p, B, misfit, leverage);
    pse_copy(among_all, misfit, m);
    for (int k = 0; k < plant->max_attacked; k++) {
        const int i = pse_snapshot_pick(s, p, misfit);
        if (i < 0) {
            break;
        }
        pse_units_mark(p, s->out, pse_units_of(p, i), 1);
        /* An update is quicker for one channel, unless what a huge liar leaves is lost in it. */
        if (!pse_units_plain(p) || pse_plant_outputs(p, i) > 1 ||
            misfit[i] * PSE_EPSILON > PSE_R(1e-4)) {
            pse_snapshot_fit(s, v, f, p, B, leverage);
        } else {
            pse_regression_change(p, B, pse_plant_first(p, i), -1, leverage);
        }
        pse_snapshot_weigh(s, p, B, misfit, leverage);
    }
    for (int i = 0; i < m; i++) {
        worst = pse_max(misfit[i], worst);
    }
    for (int i = 0; i < m; i++) {
        if (among_all[i] >= 0) {
            const pse_real clipped = pse_min(among_all[i], PSE_LEVEL_CLIP * f->noise);
            s->unrest[i] += (clipped - s->unrest[i]) / PSE_LEVEL_MEMORY;
        }
        misfit[i] = s->out[i] ? worst : misfit[i];
    }
}

#endif
