/* A whole network of the nodes in node.h, with every message delivered. Seeing all sensors, it can
 * also carry the proof of He et al.'s Theorem 1 along, for a status and a bound at each step. */
#include "consensus/node.h"

typedef struct {
    int message_bytes;
    int reported;               /* the node whose estimate is the output */
    const pse_real *covariance; /* of the nodes' average, if they agree and nothing saturates */
    pse_real a;                 /* this and the rest are the paper's constants */
    pse_real mixed;             /* gamma^L */
    pse_real lambda_0;
    pse_real b_w;
    pse_real b_v;
    pse_real initial;
    pse_real basin; /* the largest eta_0 that meets condition (7); negative if none does */
} pse_consensus_tables;

typedef struct {
    PSE_HAS_TABLES(consensus)
    pse_plant_state plant;
    PSE_ARRAY(pse_node_state, nodes, sensors);
    pse_real error; /* bounds the error of the nodes' average */
    pse_real apart; /* bounds any node's distance from that average */
    uint32_t step;
    PSE_ARRAY(uint8_t, message, message_bytes);
} pse_consensus_state;

PSE_EXPORT void pse_consensus_init(pse_consensus_state *s)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, &s->plant);
    pse_plant_init(&s->plant);
    for (int i = 0; i < plant->sensors; i++) {
        pse_node_init(&s->nodes[i], plant, i);
    }
    s->error = PSE_TABLES(consensus, s)->initial;
    s->apart = 0;
    s->step = 0;
}

PSE_LOCAL void pse_consensus_round(pse_consensus_state *s)
{
    const int count = PSE_TABLES(plant, &s->plant)->sensors;
    for (int i = 0; i < count; i++) {
        const pse_node_state *sender = &s->nodes[i];
        pse_node_message(sender, s->message);
        for (int j = 0; j < pse_node_degree(sender); j++) {
            pse_node_take(&s->nodes[pse_node_neighbour(sender, j)], s->message);
        }
    }
    for (int i = 0; i < count; i++) {
        pse_node_finish_round(&s->nodes[i]);
    }
}

/* The sensors that count towards lambda_0, but have missed a sample at this step. */
PSE_LOCAL int pse_consensus_count_silent(const pse_plant_state *p)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    int count = 0;
    for (int i = 0; i < plant->sensors; i++) {
        int silent = 0;
        for (int c = plant->first[i]; c < plant->first[i + 1]; c++) {
            silent |= !p->seen[c];
        }
        count += silent && (!plant->scheduled || plant->every[i] == 1);
    }
    return count;
}

/* One step of Lemmas 2 and 3. Each silent sensor takes at most 1 from lambda_0. */
PSE_LOCAL void pse_consensus_carry_bounds(pse_consensus_state *s)
{
    const pse_consensus_tables *t = PSE_TABLES(consensus, s);
    const pse_plant_tables *plant = PSE_TABLES(plant, &s->plant);
    const int first = pse_plant_is_first(&s->plant);
    const pse_real beta = PSE_TABLES(node, s->nodes)->beta, N = (pse_real)plant->sensors;
    const pse_real share = (pse_real)plant->max_attacked / N;
    const pse_real lambda = t->lambda_0 - (pse_real)pse_consensus_count_silent(&s->plant);

    const pse_real predicted = first ? s->error : pse_min(t->a * s->error + t->b_w, PSE_MAX);
    const pse_real local = t->a * s->apart + t->b_v;
    const pse_real k = beta / pse_max(predicted + local, beta);
    const pse_real error = (1 - k * pse_max(lambda, 0) / N) * predicted;
    s->error = pse_min(error + (1 - share) * local + share * beta, PSE_STATE_LIMIT);
    s->apart = pse_min(t->mixed * (t->a * s->apart + pse_sqrt(N) * beta), PSE_STATE_LIMIT);
}

PSE_EXPORT int pse_consensus_step(pse_consensus_state *s, const pse_real *y, const pse_real *u,
                                  const pse_output *out)
{
    const pse_consensus_tables *t = PSE_TABLES(consensus, s);
    const pse_plant_tables *plant = PSE_TABLES(plant, &s->plant);

    pse_plant_begin(&s->plant, y, u);
    for (int i = 0; i < plant->sensors; i++) {
        out->scores[i] = pse_node_update(&s->nodes[i], plant, s->step, y + plant->first[i], u);
        out->suspected[i] = out->scores[i] > 1;
    }
    for (int l = 0; l < PSE_TABLES(node, s->nodes)->rounds; l++) {
        pse_consensus_round(s);
    }
    s->step++;
    pse_consensus_carry_bounds(s);

    pse_copy(out->x, s->nodes[t->reported].x, plant->n);
    pse_copy(out->covariance, t->covariance, plant->n * plant->n);
    return pse_plant_status(&s->plant, s->error <= t->basin, out->suspected);
}

PSE_EXPORT void pse_consensus_bound(const pse_consensus_state *s, pse_real *bound)
{
    pse_fill(bound, s->error + s->apart, PSE_TABLES(plant, &s->plant)->n);
}
