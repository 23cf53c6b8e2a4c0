/* The parts of a certified estimator, which the stages of its step share. */
#ifndef PSE_CERTIFIED_STATE_H
#define PSE_CERTIFIED_STATE_H

#include "certified/bound.h"
#include "certified/coast.h"
#include "certified/levels.h"
#include "certified/search.h"
#include "certified/suspects.h"

typedef struct {
    int outputs; /* the most channels of one witness */
    int columns; /* the most columns of one witness */
    int bound_work;
    int opens; /* it starts as opening.h says */
    /* Per sensor, if a majority may lack: the most units that may dissent with its own among them.
     */
    const int32_t *spare;
} pse_certified_tables;

typedef struct {
    PSE_HAS_TABLES(certified)
    pse_plant_state plant;
    uint8_t status;
    uint8_t deadlock; /* fits since witnesses last agreed, up to PSE_PATIENCE */
    uint8_t chore;    /* the last that was done: see chores.h */
    uint8_t alarm;    /* a test has failed since the last review */
    uint8_t coarse;   /* the estimate has outgrown the precision since the witnesses were blurred */
    int32_t settling; /* the witness that last tried its tables */
    uint8_t lost;     /* at this step the estimate is beyond the range of any reading */
    uint8_t calm;     /* no sensor is accused or has a record, and the levels are at rest */
    uint8_t routine;  /* calm, and every witness is steady and mature */
    PSE_ARRAY(int16_t, opening, opens); /* steps left */
    pse_screen_state filter;
    pse_witness_state witnesses;
    pse_levels_state levels;
    pse_holds_state holds;
    pse_suspects_state suspects;
    pse_agreement_state agreement;
    pse_search_state search;
    pse_bound_state bound;
    pse_coast_state coast;
    /* The most that is needed by a review or a snapshot, by the witnesses' step beside their
     * surprises, by a search, by the bound, and by an update with correlated noise. */
    /* clang-format off */
    PSE_ARRAY(pse_real, work, max(
        3 * sensors + (2 + 2 * (max_attacked > 1)) * (span + 1) * channels
            + max((2 * span + 1) * (span + 1), 4 * channels),
        sensors + axes * span * (span + columns) + max(
            2 * span * (2 * span + columns),
            axes * span * (span + columns) + outputs * (span + columns + outputs + 1)),
        sensors + 2 * n * n + 2 * n,
        (axes + 2) * span * (span + 1) + 3 * n + outputs,
        max(flows, curved) * (sensors + n * (7 + 2 * n) + outputs * (2 * n + 3)),
        sensors + bound_work,
        correlated * (n + channels) * (n + channels + 1)));
    /* clang-format on */
} pse_certified_state;

#endif
