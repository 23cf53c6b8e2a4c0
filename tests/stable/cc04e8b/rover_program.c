/* A user's program, written against the C that release cc04e8b generates from rover.toml. It calls
 * every function, and returns the number of the first check that fails. */
#include <math.h>

#include "rover.h"

static rover_t est;
static rover_receiver_t rx;

int main(void)
{
    const rover_real_t x0[ROVER_STATES] = {3, 3, 0}, u[ROVER_INPUTS] = {0, 0}, door = 5;
    rover_real_t y[ROVER_CHANNELS + ROVER_EXTRAS], bound[ROVER_STATES];
    rover_output_t out;
    rover_status_t status = ROVER_STATUS_UNCERTIFIED;

    y[ROVER_CHANNEL_GNSS_EAST] = y[ROVER_CHANNEL_GNSS_NORTH] = 3;
    y[ROVER_CHANNEL_DOOR] = y[ROVER_CHANNEL_TAG] = 5;
    y[ROVER_CHANNEL_COMPASS] = 0;
    y[ROVER_EXTRA_GNSS_EAST_STD] = y[ROVER_EXTRA_GNSS_NORTH_STD] = (rover_real_t)NAN;
    y[ROVER_EXTRA_TAG_BX] = 0;
    y[ROVER_EXTRA_TAG_BY] = 7;

    rover_init(&est);
    if (rover_init_from(&est, x0, 0) != 0) {
        return 1;
    }
    for (int k = 0; k < 30; k++) {
        status = rover_step(&est, y, u, k ? 100000 : 0, &out);
    }
    rover_bound(&est, bound);
    if (status != ROVER_STATUS_OK || fabs(out.x[ROVER_STATE_X] - 3) > 0.01) {
        return 2;
    }
    if (!(bound[ROVER_STATE_Y] < 10) || out.levels[0] != 1 || !(out.covariance[0] > 0)) {
        return 3;
    }
    y[ROVER_CHANNEL_TAG] = 50;
    status = rover_step(&est, y, u, 100000, &out);
    if (status == ROVER_STATUS_OK || !out.suspected[ROVER_SENSOR_TAG] ||
        !(out.scores[ROVER_SENSOR_TAG] > 1) || rover_sensor_names[ROVER_SENSOR_TAG][0] != 't') {
        return 4;
    }

    rover_receiver_init(&rx, 0);
    if (rover_receiver_init_from(&rx, 0, x0, 0) != 0) {
        return 5;
    }
    rover_set_input(&rx, u, 0);
    if (rover_push(&rx, ROVER_SENSOR_DOOR, 1000, &door, 1000) != ROVER_PACKET_ACCEPTED) {
        return 6;
    }
    rover_estimate(&rx, 2000, &out);
    rover_estimate_at(&rx, 3000, 3000, &out);
    rover_bound(&rx.latest, bound);
    if (rover_packet_count(&rx, ROVER_SENSOR_DOOR, ROVER_PACKET_ACCEPTED) != 1) {
        return 7;
    }
    return fabs(out.x[ROVER_STATE_Y] - 3) < 0.01 ? 0 : 8;
}
