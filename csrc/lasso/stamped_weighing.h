/* One step's lasso, from the time-stamped sensors' rows. Only the votes and the most important of
 * the remainder are weighed against each other, which fixes the size of the problem. Any other row
 * is just cut off at its gamma, so the Kalman estimate is still exact. */
#ifndef PSE_STAMPED_WEIGHING_H
#define PSE_STAMPED_WEIGHING_H

#include "lasso/fusion.h"
#include "lasso/stamped_rows.h"

typedef struct {
    int rows;              /* N */
    int most;              /* M: the rows that can be weighed; a multiple of n */
    pse_real floor;        /* the share of each row's deviation that is added as its own noise */
    pse_real vote_floor;   /* the same, for a vote */
    pse_real least_weight; /* a row that no other can check is scaled as if it had this in S */
    pse_real gamma;        /* for all votes; or else 0 */
    pse_real deviations;   /* of each multiplier that its gamma then allows */
    pse_real level;        /* weights this near those that must be equal are made equal too */
    pse_real abstaining;   /* the share of a vote's weight with which such a sensor may pull */
    pse_real tolerated;    /* times its alarm or its gamma that a row may be out in full trust */
    pse_real least_trust;
} pse_weighing_tables;

/* The weighed rows are in order of their sensors, each with its votes first. */
typedef struct {
    PSE_HAS_TABLES(weighing)
    PSE_ARRAY(pse_real, S, most * most); /* at first the rows' covariance */
    PSE_ARRAY(pse_real, H, most * n);    /* M x voted, in the coordinates */
    PSE_ARRAY(pse_real, F, most * n);
    PSE_ARRAY(pse_real, Y, most);
    PSE_ARRAY(pse_real, z, most);
    PSE_ARRAY(pse_real, gamma, most);
    PSE_ARRAY(pse_real, scale, most);
    PSE_ARRAY(pse_real, trust, sensors); /* the factor on each sensor's weights */
    PSE_ARRAY(pse_real, limit, n);       /* of an abstaining sensor's pull on each coordinate */
    PSE_ARRAY(pse_real, E, 2 * n * n);
    PSE_ARRAY(pse_real, panel, max(most * n, rows));
    PSE_ARRAY(pse_real, work, n * (n + 1));
    PSE_ARRAY(int32_t, first, sensors + 1); /* sensor i has the places from first[i] */
    PSE_ARRAY(int32_t, row, most);          /* in each place */
    PSE_ARRAY(int32_t, place, rows);        /* of each row, or -1 */
} pse_weighing_state;

/* Chooses the rows, by raising a level of importance until few enough pass it. */
PSE_LOCAL void pse_weighing_choose(pse_weighing_state *s, const pse_rows_state *rows, int n)
{
    const pse_weighing_tables *t = PSE_TABLES(weighing, s);
    pse_real level = PSE_TABLES(rows, rows)->least / 2;
    for (int count = t->rows; count > t->most;) {
        count = 0;
        for (int r = 0; r < t->rows; r++) {
            count += rows->votes[r] || rows->importance[r] > level;
        }
        level *= count > t->most ? t->level : 1;
    }
    s->first[0] = 0;
    for (int i = 0; i * n < t->rows; i++) {
        int a = s->first[i];
        for (int r = i * n; r < (i + 1) * n; r++) {
            s->place[r] = rows->votes[r] ? a++ : -1;
        }
        for (int r = i * n; r < (i + 1) * n; r++) {
            s->place[r] = !rows->votes[r] && rows->importance[r] > level ? a++ : s->place[r];
            if (s->place[r] >= 0) {
                s->row[s->place[r]] = r;
            }
        }
        s->first[i + 1] = a;
    }
}

/* Chooses the rows, and writes their covariance V W V' to S. A vacant place gets unit variance. */
PSE_LOCAL void pse_weighing_gather(pse_weighing_state *s, const pse_rows_state *rows,
                                   const pse_decomposition_state *local, int n)
{
    const pse_weighing_tables *t = PSE_TABLES(weighing, s);
    const int N = t->rows, M = t->most, order = PSE_TABLES(decomposition, local)->order;
    pse_weighing_choose(s, rows, n);
    pse_identity(s->S, M);
    for (int a = 0; a < s->first[N / n]; a++) {
        const int r = s->row[a], block = r - r % n, later = block + n;
        pse_fill(s->panel, 0, N);
        pse_accumulate(s->panel + later, 1, rows->V + r * n, 1, local->W + block * order + later,
                       order, n, N - later);
        for (int b = a; b < s->first[N / n]; b++) {
            const int k = s->row[b];
            s->S[a * M + b] = k < later ? rows->own[r * n + k % n]
                                        : pse_dot(s->panel + k - k % n, rows->V + k * n, n);
        }
    }
    pse_mirror(s->S, M);
}

/* The covariance of two weighed rows, from `pse_weighing_gather` until `pse_weighing_solve`. */
PSE_LOCAL pse_real pse_weighing_covariance(const pse_weighing_state *s, int r, int k)
{
    return s->S[s->place[r] * PSE_TABLES(weighing, s)->most + s->place[k]];
}

/* Divides each row and each column of S by its `scale`. */
PSE_LOCAL void pse_weighing_divide(pse_weighing_state *s)
{
    const int M = PSE_TABLES(weighing, s)->most;
    for (int a = 0; a < M; a++) {
        for (int b = 0; b < M; b++) {
            s->S[a * M + b] = s->S[a * M + b] / s->scale[a] / s->scale[b];
        }
    }
}

/* Poses Y, H, F and S in units of the rows' deviations. Returns whether S could be computed. */
PSE_LOCAL int pse_weighing_pose(pse_weighing_state *s, pse_rows_state *rows, const pse_real *Y,
                                int n)
{
    const pse_weighing_tables *t = PSE_TABLES(weighing, s);
    const int M = t->most, count = s->first[t->rows / n], d = PSE_TABLES(rows, rows)->voted;
    pse_fill(s->Y, 0, M);
    pse_fill(s->H, 0, M * d);
    pse_fill(s->F, 0, M * n);
    pse_fill(s->scale, 1, M);
    for (int a = 0; a < count; a++) {
        const int r = s->row[a];
        const pse_real size = s->scale[a] = rows->size[r];
        const pse_real noise = size * (rows->votes[r] ? t->vote_floor : t->floor);
        s->S[a * (M + 1)] += noise * noise;
        s->Y[a] = pse_clip(Y[r] / size, PSE_RESIDUAL_LIMIT);
        pse_axpy(s->H + a * d, 1 / size, pse_rows_slopes(rows, r, n), d);
        pse_axpy(s->F + a * n, size, rows->F + r * n, n);
    }
    pse_weighing_divide(s);
    return pse_weight(s->S, s->H, M, d, n, s->panel, s->work);
}

/* X = E X, for E of count x count and rows of `width`. */
PSE_LOCAL void pse_weighing_mix(pse_weighing_state *s, pse_real *X, const pse_real *E, int count,
                                int width)
{
    pse_multiply(s->panel, E, X, count, count, width);
    pse_copy(X, s->panel, count * width);
}

/* Changes sensor i's rows so that S is diagonal on them, but for vote against vote. Each row is cut
 * off at its own gamma, so where they are coupled, a lie can stretch much further along the weak
 * direction between them. */
PSE_LOCAL void pse_weighing_decouple(pse_weighing_state *s, const pse_rows_state *rows, int i,
                                     int n)
{
    const pse_weighing_tables *t = PSE_TABLES(weighing, s);
    const int M = t->most, first = s->first[i], count = s->first[i + 1] - first;
    const int d = PSE_TABLES(rows, rows)->voted;
    pse_real *E = s->E, *back = s->E + n * n;
    int votes = 0;
    for (int a = 0; a < count; a++) {
        votes += rows->votes[s->row[first + a]];
        pse_copy(E + a * count, s->S + (first + a) * M + first, count);
        E[a * (count + 1)] += t->least_weight;
    }
    if (votes == count) {
        return;
    }
    pse_cholesky(E, count);
    for (int a = votes - 1; a >= 0; a--) {
        for (int b = a + 1; b < votes; b++) {
            pse_axpy(E + a * count, -E[a * count + b], E + b * count, count);
        }
        pse_scale(E + a * count, 1 / E[a * (count + 1)], count);
    }
    pse_weighing_mix(s, s->Y + first, E, count, 1);
    pse_weighing_mix(s, s->H + first * d, E, count, d);

    pse_invert(back, E, count);
    for (int a = 0; a < M; a++) {
        pse_multiply(s->work, s->S + a * M + first, back, 1, count, count);
        pse_copy(s->S + a * M + first, s->work, count);
    }
    pse_transpose(back, count);
    pse_weighing_mix(s, s->S + first * M, back, count, M);
    pse_weighing_mix(s, s->F + first * n, back, count, n);
}

/* Scales the rows so that no entry of S exceeds 1. */
PSE_LOCAL void pse_weighing_normalise(pse_weighing_state *s, int d, int n)
{
    const pse_weighing_tables *t = PSE_TABLES(weighing, s);
    for (int a = 0; a < t->most; a++) {
        const pse_real scale = pse_sqrt(pse_max(s->S[a * (t->most + 1)], t->least_weight));
        s->scale[a] = scale;
        s->Y[a] = pse_clip(s->Y[a] * scale, PSE_RESIDUAL_LIMIT);
        pse_scale(s->H + a * d, scale, d);
        pse_scale(s->F + a * n, 1 / scale, n);
    }
    pse_weighing_divide(s);
}

/* The deviation of row r's multiplier, per unit of its coordinate; 0 if it is no vote. */
PSE_LOCAL pse_real pse_weighing_spread(const pse_weighing_state *s, const pse_rows_state *rows,
                                       int r)
{
    return rows->votes[r] ? s->scale[s->place[r]] / rows->size[r] : 0;
}

/* Sets gamma for the votes on coordinate j. The 2p + 1 largest weights are raised to the same, so
 * that the honest votes outweigh any liars. Returns that weight. */
PSE_LOCAL pse_real pse_weighing_level(pse_weighing_state *s, const pse_rows_state *rows,
                                      const pse_plant_tables *plant, int j)
{
    const pse_weighing_tables *t = PSE_TABLES(weighing, s);
    const pse_real tie_break = PSE_TABLES(rows, rows)->tie_break;
    pse_real *wanted = s->panel, largest = 0;
    int equal = 0, last = 0;
    for (int i = 0; i < plant->sensors; i++) {
        wanted[i] = s->trust[i] * pse_weighing_spread(s, rows, i * plant->n + j);
        largest = pse_max(wanted[i], largest);
    }
    const pse_real weight = t->gamma > 0 ? t->gamma : t->deviations * largest / tie_break;
    for (int i = 0; i < plant->sensors; i++) {
        const int r = i * plant->n + j;
        int larger = 0;
        for (int k = 0; k < plant->sensors; k++) {
            larger += wanted[k] > t->level * wanted[i];
        }
        if (rows->votes[r] && (t->gamma > 0 || larger <= 2 * plant->max_attacked)) {
            last = s->place[r];
            s->gamma[last] = weight / pse_weighing_spread(s, rows, r);
            equal++;
        }
    }
    s->gamma[last] *= equal > 0 && equal % 2 == 0 ? tie_break : 1;
    return weight;
}

/* Lowers gamma for sensor i, which has no vote, until its pull is within `limit`. */
PSE_LOCAL void pse_weighing_restrain(pse_weighing_state *s, int i, int d)
{
    pse_real excess = 1;
    for (int j = 0; j < d; j++) {
        pse_real pull = 0;
        for (int a = s->first[i]; a < s->first[i + 1]; a++) {
            pull += s->gamma[a] * pse_abs(s->H[a * d + j]);
        }
        excess = pse_max(pull / s->limit[j], excess);
    }
    pse_scale(s->gamma + s->first[i], 1 / excess, s->first[i + 1] - s->first[i]);
}

/* The gamma of the remainder. It has no unit of its own, so it takes a typical vote's. */
PSE_LOCAL pse_real pse_weighing_cut(const pse_weighing_state *s, const pse_rows_state *rows,
                                    const pse_real *voting)
{
    const pse_weighing_tables *t = PSE_TABLES(weighing, s);
    pse_real count = 0;
    for (int r = 0; r < t->rows; r++) {
        count += voting[r];
    }
    const pse_real typical = count > 0 ? pse_dot(voting, rows->size, t->rows) / count : 1;
    return t->gamma > 0 ? t->gamma * typical : t->deviations;
}

/* Sets every gamma, given the remainder's for a sensor that is fully trusted. */
PSE_LOCAL void pse_weighing_weigh(pse_weighing_state *s, const pse_rows_state *rows,
                                  const pse_plant_tables *plant, pse_real cut, int majority)
{
    const pse_weighing_tables *t = PSE_TABLES(weighing, s);
    const int n = plant->n, d = PSE_TABLES(rows, rows)->voted;
    pse_fill(s->gamma, cut, t->most);
    for (int i = 0; i < plant->sensors; i++) {
        pse_scale(s->gamma + s->first[i], s->trust[i], s->first[i + 1] - s->first[i]);
    }
    for (int j = 0; j < d; j++) {
        s->limit[j] = t->abstaining * pse_weighing_level(s, rows, plant, j);
    }
    for (int i = 0; majority && i < plant->sensors; i++) {
        if (!pse_rows_any_vote(rows, i * n, n)) {
            pse_weighing_restrain(s, i, d);
        }
    }
}

/* Gives the least trust to the sensors whose scores are beyond doubt, if they are p at most.
 * Liars that check each other would otherwise stretch far together. */
PSE_LOCAL void pse_weighing_presume(pse_weighing_state *s, const pse_plant_tables *plant,
                                    const pse_real *scores)
{
    const pse_weighing_tables *t = PSE_TABLES(weighing, s);
    int liars = 0;
    for (int i = 0; i < plant->sensors; i++) {
        liars += scores[i] > t->tolerated;
    }
    for (int i = 0; liars <= plant->max_attacked && i < plant->sensors; i++) {
        s->trust[i] = scores[i] > t->tolerated ? t->least_trust : 1;
    }
}

/* Lowers the trust in sensors that the solution puts far out, and returns whether it did. A liar
 * pulls with all its rows at once, and may have overruled an honest neighbour's one. */
PSE_LOCAL int pse_weighing_doubt(pse_weighing_state *s, int sensors, pse_real cut)
{
    const pse_weighing_tables *t = PSE_TABLES(weighing, s);
    const pse_real tolerated = t->tolerated * cut;
    int lowered = 0;
    for (int i = 0; i < sensors; i++) {
        pse_real furthest = tolerated;
        for (int a = s->first[i]; a < s->first[i + 1]; a++) {
            furthest = pse_max(pse_abs(s->Y[a] - s->z[a]), furthest);
        }
        const pse_real trust = pse_max(tolerated / furthest, t->least_trust);
        lowered |= trust < s->trust[i];
        s->trust[i] = pse_min(trust, s->trust[i]);
    }
    return lowered;
}

/* Moves the estimate from the median to the lasso's, and leaves that move in the fusion's `work`.
 * `voting` is 1 for the rows in the median. Returns 0, and does not move, if it fails. */
PSE_LOCAL int pse_weighing_solve(pse_weighing_state *s, pse_rows_state *rows,
                                 pse_fusion_state *fusion, const pse_plant_tables *plant,
                                 const pse_real *voting, const pse_real *scores, int majority)
{
    const pse_weighing_tables *t = PSE_TABLES(weighing, s);
    const int n = plant->n, d = PSE_TABLES(rows, rows)->voted;
    const pse_active_problem problem = {s->S, s->gamma, s->Y, s->z};
    const pse_real cut = pse_weighing_cut(s, rows, voting);
    if (!pse_weighing_pose(s, rows, fusion->Y, n)) {
        return 0;
    }
    for (int i = 0; i < plant->sensors; i++) {
        pse_weighing_decouple(s, rows, i, n);
    }
    pse_weighing_normalise(s, d, n);

    pse_fill(s->trust, 1, plant->sensors);
    if (majority && t->gamma == 0) {
        pse_weighing_presume(s, plant, scores);
    }
    pse_weighing_weigh(s, rows, plant, cut, majority);
    int solved = pse_active_solve(&fusion->solver, &problem, 0);
    if (solved && t->gamma == 0 && pse_weighing_doubt(s, plant->sensors, cut)) {
        pse_weighing_weigh(s, rows, plant, cut, majority);
        solved = pse_active_solve(&fusion->solver, &problem, 1);
    }
    if (!solved) {
        return 0;
    }

    pse_multiply(fusion->work, s->z, s->F, 1, t->most, n);
    for (int r = 0; r < t->rows; r++) {
        if (s->place[r] < 0) {
            const pse_real cleaned = pse_clip(fusion->Y[r], cut * s->trust[r / n]);
            pse_axpy(fusion->work, cleaned, rows->F + r * n, n);
        }
    }
    pse_axpy(fusion->move, 1, fusion->work, n);
    return 1;
}

#endif
