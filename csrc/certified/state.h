/* The parts of a certified estimator, which the stages of its step share. */
#ifndef PSE_CERTIFIED_STATE_H
#define PSE_CERTIFIED_STATE_H

#include "certified/agreement.h"
#include "certified/bound.h"
#include "certified/coast.h"
#include "certified/levels.h"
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
    uint8_t deadlock; /* steps since witnesses last agreed */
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
    pse_bound_state bound;
    pse_coast_state coast;
    /* The most that is needed by a review or a snapshot, by the witnesses' step beside their
     * surprises, by a search, by the bound, and by an update with correlated noise. */
    /* clang-format off */
    PSE_ARRAY(pse_real, work, max(
        3 * sensors + (2 + 2 * (max_attacked > 1)) * (n + 1) * max(n, channels)
            + max((n + 1) * (n + 1), 4 * channels),
        sensors + n * (2 * n + columns) + max(n * (2 * n + columns), outputs * (n + columns + outputs + 1)),
        2 * (n + 1) * (n + 1) + n + outputs,
        sensors + bound_work,
        correlated * (n + channels) * (n + channels + 1)));
    /* clang-format on */
} pse_certified_state;

#endif
