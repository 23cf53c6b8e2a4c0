/* One node of He et al.'s distributed filter (their Algorithm 1), and its messages.
 *
 * A message is little-endian on every machine:
 *
 *   bytes 0-3    the design's tag
 *         4-7    the step
 *         8-9    the round within that step, from 0
 *         10-11  the sender's sensor
 *         12-    the sender's estimate: n numbers in IEEE 754, in the build's precision
 *         last 4 the CRC-32 (as in zlib) of all before it */
#ifndef PSE_NODE_H
#define PSE_NODE_H

#include "core/plant.h"

enum { PSE_AT_STEP = 4, PSE_AT_ROUND = 8, PSE_AT_SENDER = 10, PSE_AT_ESTIMATE = 12 };
enum { PSE_TAKEN, PSE_MALFORMED, PSE_STRANGER, PSE_UNTIMELY, PSE_REPEATED };

typedef struct {
    int n;
    int degree; /* the most neighbours that any node has */
    int rounds;
    int message_bytes;
    uint32_t tag;
    const int32_t *first_link; /* node i's neighbours start at first_link[i] */
    const int32_t *neighbours;
    const pse_real *weights; /* per channel: these give each sensor's C a norm of 1 */
    pse_real alpha;
    pse_real beta;
} pse_node_tables;

/* A neighbour that has heard from everyone may be one round ahead, so the inbox has two sides. */
typedef struct {
    PSE_HAS_TABLES(node)
    uint32_t step;
    int32_t round;
    int32_t sensor;
    int32_t side;    /* of the inbox, for this round */
    int32_t open;    /* this step has had its update, and has rounds left */
    int32_t started; /* there has been an update */
    PSE_ARRAY(pse_real, x, n);
    PSE_ARRAY(pse_real, work, n);
    PSE_ARRAY(pse_real, inbox, 2 * degree * n);
    PSE_ARRAY(uint8_t, heard, 2 * degree);
} pse_node_state;

/* The wire format. */

#if PSE_FLOAT32
#define PSE_REAL_BITS uint32_t
#else
#define PSE_REAL_BITS uint64_t
#endif

union pse_wire_real {
    pse_real value;
    PSE_REAL_BITS bits;
};

PSE_INLINE void pse_wire_put(uint8_t *bytes, PSE_REAL_BITS value, int count)
{
    for (int i = 0; i < count; i++) {
        bytes[i] = (uint8_t)(value >> 8 * i);
    }
}

PSE_INLINE PSE_REAL_BITS pse_wire_get(const uint8_t *bytes, int count)
{
    PSE_REAL_BITS value = 0;
    for (int i = 0; i < count; i++) {
        value |= (PSE_REAL_BITS)bytes[i] << 8 * i;
    }
    return value;
}

PSE_INLINE pse_real pse_wire_estimate(const uint8_t *message, int i)
{
    const int size = (int)sizeof(pse_real);
    union pse_wire_real number;
    number.bits = pse_wire_get(message + PSE_AT_ESTIMATE + i * size, size);
    return number.value;
}

PSE_LOCAL uint32_t pse_wire_checksum(const uint8_t *bytes, int count)
{
    uint32_t crc = 0xFFFFFFFFu;
    for (int i = 0; i < count; i++) {
        crc ^= bytes[i];
        for (int bit = 0; bit < 8; bit++) {
            crc = (crc >> 1) ^ (0xEDB88320u & (0u - (crc & 1u)));
        }
    }
    return ~crc;
}

/* The node. */

PSE_INLINE int pse_node_neighbour(const pse_node_state *s, int slot)
{
    const pse_node_tables *t = PSE_TABLES(node, s);
    return t->neighbours[t->first_link[s->sensor] + slot];
}

PSE_INLINE int pse_node_degree(const pse_node_state *s)
{
    const pse_node_tables *t = PSE_TABLES(node, s);
    const int count = (int)(t->first_link[s->sensor + 1] - t->first_link[s->sensor]);
    return count < t->degree ? count : t->degree; /* so that every loop has a constant bound */
}

/* Empties the inbox, and waits for the first round of `step`. */
PSE_LOCAL void pse_node_seek(pse_node_state *s, uint32_t step)
{
    s->step = step;
    s->round = s->side = s->open = 0;
    for (int i = 0; i < 2 * PSE_TABLES(node, s)->degree; i++) {
        s->heard[i] = 0;
    }
}

PSE_LOCAL void pse_node_init(pse_node_state *s, const pse_plant_tables *plant, int sensor)
{
    s->sensor = sensor;
    s->started = 0;
    pse_copy(s->x, plant->x0, plant->n);
    pse_node_seek(s, 0);
}

PSE_LOCAL void pse_node_predict(pse_node_state *s, const pse_plant_tables *plant, const pse_real *u)
{
    pse_apply(s->work, plant->A, s->x, plant->n, plant->n);
    for (int i = 0; i < plant->n; i++) {
        for (int j = 0; u != NULL && j < plant->inputs; j++) {
            if (pse_abs(u[j]) <= PSE_STATE_LIMIT) {
                s->work[i] += plant->B[i * plant->inputs + j] * u[j];
            }
        }
        s->x[i] = pse_clip(s->work[i], PSE_STATE_LIMIT);
    }
}

/* Equations (3) and (4), with this sensor's own channels in y. Returns |innovation| / beta. */
PSE_LOCAL pse_real pse_node_correct(pse_node_state *s, const pse_plant_tables *plant,
                                    const pse_real *y)
{
    const pse_node_tables *t = PSE_TABLES(node, s);
    const int n = plant->n, first = (int)plant->first[s->sensor];
    pse_real squares = 0;
    pse_fill(s->work, 0, n);
    for (int c = first; c < plant->first[s->sensor + 1]; c++) {
        const pse_real value = plant->offset ? y[c - first] - plant->offset[c] : y[c - first];
        if (pse_abs(value) >= 0) { /* not NaN */
            const pse_real reading = pse_clip(value, PSE_READING_LIMIT * plant->sigma[c]);
            const pse_real error = reading - pse_dot(plant->C + c * n, s->x, n);
            const pse_real innovation = pse_clip(t->weights[c] * error, PSE_READING_LIMIT);
            squares += innovation * innovation;
            for (int i = 0; i < n; i++) {
                s->work[i] += t->weights[c] * plant->C[c * n + i] * innovation;
            }
        }
    }
    const pse_real score = pse_sqrt(squares) / t->beta;
    pse_axpy(s->x, 1 / pse_max(score, 1), s->work, n);
    for (int i = 0; i < n; i++) {
        s->x[i] = pse_clip(s->x[i], PSE_STATE_LIMIT);
    }
    return score;
}

/* Predicts, corrects, and opens the first round of `step`. Returns the reading's score. */
PSE_LOCAL pse_real pse_node_update(pse_node_state *s, const pse_plant_tables *plant, uint32_t step,
                                   const pse_real *y, const pse_real *u)
{
    if (s->open || s->step != step) {
        pse_node_seek(s, step);
    }
    if (s->started) {
        pse_node_predict(s, plant, u);
    }
    s->started = s->open = 1;
    const int due = !plant->scheduled || step % (uint32_t)plant->every[s->sensor] == 0;
    return y != NULL && due ? pse_node_correct(s, plant, y) : 0;
}

/* Writes this round's message, and returns its size; 0 if no round is open. */
PSE_LOCAL int pse_node_message(const pse_node_state *s, uint8_t *message)
{
    const pse_node_tables *t = PSE_TABLES(node, s);
    const int size = (int)sizeof(pse_real), checked = t->message_bytes - 4;
    if (!s->open) {
        return 0;
    }
    pse_wire_put(message, t->tag, 4);
    pse_wire_put(message + PSE_AT_STEP, s->step, 4);
    pse_wire_put(message + PSE_AT_ROUND, (uint32_t)s->round, 2);
    pse_wire_put(message + PSE_AT_SENDER, (uint32_t)s->sensor, 2);
    for (int i = 0; i < t->n; i++) {
        union pse_wire_real number;
        number.value = s->x[i];
        pse_wire_put(message + PSE_AT_ESTIMATE + i * size, number.bits, size);
    }
    pse_wire_put(message + checked, pse_wire_checksum(message, checked), 4);
    return t->message_bytes;
}

/* Files a well-formed message under its sender and its round. */
PSE_LOCAL int pse_node_take(pse_node_state *s, const uint8_t *message)
{
    const pse_node_tables *t = PSE_TABLES(node, s);
    const uint32_t step = (uint32_t)pse_wire_get(message + PSE_AT_STEP, 4);
    const int32_t round = (int32_t)pse_wire_get(message + PSE_AT_ROUND, 2);
    const int32_t sender = (int32_t)pse_wire_get(message + PSE_AT_SENDER, 2);
    int slot = 0;
    while (slot < pse_node_degree(s) && pse_node_neighbour(s, slot) != sender) {
        slot++;
    }
    if (slot == pse_node_degree(s)) {
        return PSE_STRANGER;
    }
    const int last = s->round == t->rounds - 1;
    const int now = step == s->step && round == s->round;
    const int next = step == s->step + (uint32_t)last && round == (last ? 0 : s->round + 1);
    if (!now && !next) {
        return PSE_UNTIMELY;
    }
    slot += (s->side ^ next) * t->degree;
    if (s->heard[slot]) {
        return PSE_REPEATED;
    }
    s->heard[slot] = 1;
    for (int i = 0; i < t->n; i++) {
        s->inbox[slot * t->n + i] = pse_wire_estimate(message, i);
    }
    return PSE_TAKEN;
}

/* Takes a message from any `size` bytes, or says why not and changes nothing. */
PSE_LOCAL int pse_node_receive(pse_node_state *s, const uint8_t *message, uint32_t size)
{
    const pse_node_tables *t = PSE_TABLES(node, s);
    const int checked = t->message_bytes - 4;
    if (message == NULL || size != (uint32_t)t->message_bytes ||
        pse_wire_get(message, 4) != t->tag ||
        pse_wire_get(message + checked, 4) != pse_wire_checksum(message, checked)) {
        return PSE_MALFORMED;
    }
    for (int i = 0; i < t->n; i++) {
        if (!(pse_abs(pse_wire_estimate(message, i)) <= PSE_STATE_LIMIT)) {
            return PSE_MALFORMED;
        }
    }
    return pse_node_take(s, message);
}

/* How many neighbours have yet to be heard in the open round. */
PSE_LOCAL int pse_node_waiting(const pse_node_state *s)
{
    int count = 0;
    for (int j = 0; s->open && j < pse_node_degree(s); j++) {
        count += !s->heard[s->side * PSE_TABLES(node, s)->degree + j];
    }
    return count;
}

/* Equation (5), over the neighbours heard and in their fixed order, so that the order of arrival
 * changes no digit. Returns the rounds left in this step. */
PSE_LOCAL int pse_node_finish_round(pse_node_state *s)
{
    const pse_node_tables *t = PSE_TABLES(node, s);
    if (!s->open) {
        return 0;
    }
    pse_fill(s->work, 0, t->n);
    for (int j = 0; j < pse_node_degree(s); j++) {
        const int slot = s->side * t->degree + j;
        for (int i = 0; s->heard[slot] && i < t->n; i++) {
            s->work[i] += s->inbox[slot * t->n + i] - s->x[i];
        }
        s->heard[slot] = 0;
    }
    for (int i = 0; i < t->n; i++) {
        s->x[i] = pse_clip(s->x[i] + t->alpha * s->work[i], PSE_STATE_LIMIT);
    }
    s->side ^= 1;
    if (++s->round < t->rounds) {
        return t->rounds - (int)s->round;
    }
    s->step++;
    s->round = s->open = 0;
    return 0;
}

#endif
