/* Random calls of a generated receiver, for the sanitizers to watch. Fails if an output is not
 * finite, or if some outcome never occurs. */
#include <math.h>
#include <stdio.h>

#include "rig.h"

static uint32_t draw(uint32_t below)
{
    static uint64_t seed = 1;
    seed = seed * UINT64_C(6364136223846793005) + 1;
    return (uint32_t)(seed >> 32) % below;
}

int main(void)
{
    static const rig_real_t readings[] = {0, 1, 0, -1, NAN, INFINITY, -3e38f, 0};
    static rig_receiver_t rx;
    rig_output_t out;
    uint32_t now = UINT32_MAX - 500000;
    int outcomes = 0;

    rig_receiver_init(&rx, now);
    for (int k = 0; k < 6000; k++) {
        /* The clock creeps, sometimes backwards, and now and then leaps. */
        now += draw(500) ? 1000 * ((draw(3) == 0) - (draw(9) == 0)) : (int)draw(1u << 30);
        const uint32_t stamp = draw(20) ? now + 1000 * (5 - draw(100)) : draw(UINT32_MAX);
        const rig_real_t *values = readings + draw(7);
        outcomes |= 1 << rig_push(&rx, (int)draw(RIG_SENSORS + 2) - 1, stamp, values, now);
        if (draw(3) == 0) {
            rig_set_input(&rx, values, now);
        }
        if (draw(50) == 0) {
            rig_estimate_at(&rx, stamp, now, &out);
            if (!isfinite(out.x[0]) || !isfinite(out.covariance[0]) || !isfinite(out.scores[0])) {
                printf("call %d: x is %g, its variance %g\n", k, out.x[0], out.covariance[0]);
                return 1;
            }
        }
    }
    printf("outcomes seen: %#x\n", outcomes);
    return outcomes != (2 << RIG_PACKET_NO_SENSOR) - 1;
}
