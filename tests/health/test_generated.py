"""Generated code has the same health and controls as the extension."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

import pysecest
from pysecest._export.library import Library
from pysecest._mcu.toolchain import lay_out
from tests.export.support import STRICT, build_and_run, need
from tests.health.support import OTHERS, cart, eventful, take

# The same packets go to a receiver in C and in Python.
PROGRAM = r"""
#include <stdio.h>
#include "cart.h"
static cart_receiver_t rx;
int main(void)
{
    cart_output_t out;
    cart_health_t health;
    cart_receiver_init(&rx, 0);
    cart_health(&rx.latest, &health);
    if (health.reasons != CART_REASON_STARTING || health.valid[0] ||
        cart_receiver_set(&rx, CART_TUNABLE_GAIN, 0) != -1 || cart_receiver_set(&rx, 6, 1) != -1 ||
        cart_receiver_exclude(&rx, CART_SENSORS) != -1 || cart_receiver_admit(&rx, -1) != -1 ||
        cart_receiver_set(&rx, CART_TUNABLE_SHIFT, 2) ||
        cart_receiver_set(&rx, CART_TUNABLE_LAG, 0.05)) {
        return 1;
    }
    for (uint32_t k = 1; k < 40; k++) {
        const double values[] = {k > 20 ? 9 : 0, 2, 0};
        for (int i = 0; i < (k < 30 ? 3 : 2); i++) {
            cart_push(&rx, i, k * 100000, values + i, k * 100000);
        }
        if (k == 5) cart_receiver_exclude(&rx, CART_SENSOR_LATE);
        if (k == 10) cart_receiver_admit(&rx, CART_SENSOR_LATE);
        if (k == 15) cart_receiver_acknowledge(&rx);
        const int status = cart_estimate(&rx, k * 100000, &out);
        cart_health(&rx.latest, &health);
        printf("%d %d %d %d %d %d %d %.17g %.17g\n", status, health.alarm, (int)health.reasons,
               health.sensor_states[0] == CART_HEALTH_EXCLUDED, health.sensor_states[1],
               health.sensor_states[2], health.valid[0], health.recent_bound[0], out.covariance[0]);
    }
    return 0;
}
"""


@pytest.mark.slow
def test_a_receiver_in_c(tmp_path):
    design, expected = pysecest.design(cart(None, True).replace(alert_limit={"place": 0.6})), []
    receiver = design.receiver(0)
    receiver.set("shift", 2)
    receiver.set("lag", 0.05)
    calls = {
        5: (receiver.exclude, "late"),
        10: (receiver.admit, "late"),
        15: (receiver.acknowledge,),
    }
    for k in range(1, 40):
        for name, value in [("a", 9 * (k > 20)), ("late", 2), ("c", 0)][: 3 if k < 30 else 2]:
            receiver.push(name, k / 10, value, now=k / 10)
        if k in calls:
            calls[k][0](*calls[k][1:])
        out = receiver.estimate(k / 10)
        first, *others = out.sensor_states
        flags = out.status, out.alarm, out.reasons, first == pysecest.SensorState.EXCLUDED, *others
        expected.append([*flags, out.valid[0], out.recent_bound[0], out.covariance[0, 0]])
    assert np.ptp(expected, axis=0).all()
    sources = lay_out(tmp_path, Library.of(design, "float64").files | {"main.c": PROGRAM})
    printed = build_and_run(tmp_path, *STRICT, "-fsanitize=address,undefined", *sources)
    assert_allclose(np.loadtxt(printed.splitlines()), expected, 1e-12)


@pytest.mark.slow
def test_an_estimator_on_a_cortex_m4():
    need("arm-none-eabi-gcc")
    design, ends = pysecest.design(cart(curved=True), "gated", reset_after=0.3), []
    run = eventful(design.model)
    for estimator in (design.estimator(backend, "float32") for backend in ("c", "cortex-m4")):
        parts = [take(estimator, run, slice(20))]
        estimator.exclude("late")
        for name, value in OTHERS.items():
            estimator.set(name, value)
        parts.append(take(estimator, run, slice(20, 40)))
        estimator.admit("late")
        estimator.acknowledge()
        ends.append([vars(part) for part in (*parts, take(estimator, run, slice(40, None)))])
    assert_equal(*ends)
