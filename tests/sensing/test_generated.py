"""Generated code with every key: its self-test, its receiver, and an emulated core."""

import pytest
from numpy.testing import assert_array_equal

from pysecest import Attack, design, simulate
from pysecest._export.library import Library
from pysecest._tools.bench.host import HostProgram

from ..export.support import STRICT, build_and_run, need
from .support import awkward, estimate
from .test_prior import PRIOR
from .test_reports import TAKING_ALL, TIMINGS

METHODS = pytest.mark.parametrize(
    "method",
    [
        pytest.param(m, marks=[pytest.mark.slow] * (m != "gated"))
        for m in TAKING_ALL
        if m != "kalman"
    ],
)
SANITIZED = ("-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-ffp-contract=off")
PROGRAM = """
#include <stdio.h>
#include "example/table_selftest.h"

static table_t est;
static table_receiver_t rx;
static table_output_t out;

int main(void)
{
    const double x0[] = {1, 2}, P0[] = {4, 0.5, 0.5, 1}, wrong[] = {1, 0, 0, -1};
    const double packet[] = {1.4, 2.1, 0.7, NAN};
    double y[TABLE_CHANNELS + TABLE_EXTRAS] = {0};
    if (table_selftest(&est, &out) || table_init_from(&est, x0, wrong) != -1 ||
        table_receiver_init_from(&rx, 0, x0, P0) != 0) {
        return 1;
    }
    table_push(&rx, TABLE_SENSOR_C, 200000, packet, 200000);
    table_estimate(&rx, 250000, &out);
    printf("%.17g %.17g\\n", out.x[0], out.x[1]);

    /* Far more steps within a delay than the rates allow for. */
    table_init(&est);
    y[TABLE_EXTRA_A_STD] = 1;
    table_status_t status = TABLE_STATUS_OK;
    for (int k = 0; k < 1000; k++) {
        status = table_step(&est, y, y, 300, &out);
    }
    return status != TABLE_STATUS_UNCERTIFIED;
}
"""


@METHODS
def test_the_c_interface_takes_extras_and_a_prior(method, tmp_path):
    made = design(awkward(None, wrap=True, max_attacked=0), method)
    made.generate(tmp_path)
    (tmp_path / "main.c").write_text(PROGRAM)
    printed = build_and_run(tmp_path, *STRICT, *SANITIZED, "main.c", "table.c")
    receiver = made.receiver(0.0)
    receiver.reset(0.0, x0=[1, 2], P0=PRIOR["P0"])
    receiver.push("c", 0.2, [1.4, 2.1], 0.2, extras={"c.1.std": 0.7})
    assert_array_equal([float(word) for word in printed.split()], receiver.estimate(0.25).x)


@pytest.mark.slow
@METHODS
def test_a_replay_on_the_host_gives_the_same_bits(method, tmp_path):
    need("cc")
    made = design(awkward(0.1, wrap=True), method)
    run = simulate(made.model, 100, attacks=Attack("bias", 30))
    replayed = HostProgram(Library.of(made, "float32"), tmp_path).replay(run).estimates
    assert_array_equal(replayed.x, estimate(made.estimator("c", "float32"), run).x)


@pytest.mark.slow
@TIMINGS
def test_a_cortex_m4_gives_the_same_bits_from_a_prior(dt):
    need("arm-none-eabi-gcc")
    made = design(awkward(dt, wrap=True), TAKING_ALL[0])
    run, results = simulate(made.model, 30), []
    for backend in ("c", "cortex-m4"):
        estimator = made.estimator(backend, "float32")
        estimator.reset(x0=[2.9, 1], P0=PRIOR["P0"])
        results.append(estimate(estimator, run))
    assert_array_equal(results[0].x, results[1].x)
    assert_array_equal(results[0].status, results[1].status)
