"""No readings take a call past its ceiling, and the analysis is exact where it can be."""

import json
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import pysecest
from bench.ceilings import plant
from bench.dearest import dearest_step
from bench.spoofing import variants
from pysecest._cli import main
from pysecest._export.library import Library
from pysecest._mcu import count_cycles, emulate, find_ceilings, toolchain
from pysecest._methods import METHODS
from pysecest._simulation import Attack, simulate
from tests.export.support import need, small_design
from tests.support import EXAMPLES, example, varied_models

pytest.importorskip("unicorn", reason="needs the mcu extra")
pytest.importorskip("capstone", reason="needs the mcu extra")

from pysecest._mcu.image import Image
from pysecest._mcu.machine import Machine
from pysecest._mcu.paths import Walker, values

CORE = "cortex-m4"
DESIGNS = {
    **{method: lambda method=method: small_design(method) for method in METHODS},
    "pendulum": lambda: pysecest.design(example("pendulum")),
    # A prior at run time can couple its axes, so the ceiling is for a dense covariance.
    "quadrotor": lambda: pysecest.design(example("quadrotor").replace(P0=0.01 * (np.eye(12) + 1))),
    "two-liars": lambda: pysecest.design(plant(5, 2)),
    "outputs": lambda: pysecest.design(varied_models()["outputs"]),
    "scheduled": lambda: small_design("certified", "scheduled"),
    "stamped": lambda: small_design("certified", "stamped"),
    "group": lambda: pysecest.design(variants()["a group of two receivers"].replace(P0=1e8)),
    "robot": lambda: pysecest.design(example("robot")),
}


def compiled(source):
    return Image(toolchain.link(CORE, {"a.c": source}, ["f"]))


@pytest.mark.parametrize("name", DESIGNS)
def test_a_search_over_readings_does_not_pass_the_ceiling(name):
    library = Library.of(DESIGNS[name](), "float32")
    ceilings = find_ceilings(library, CORE)
    found = dearest_step(library, CORE, 120, 6)
    assert not ceilings.unknown
    assert found <= ceilings.instructions["step"]
    if name in ("pendulum", "quadrotor", "kalman"):  # so the search and the ceiling both have teeth
        assert found > 0.5 * ceilings.instructions["step"]


@pytest.mark.parametrize(
    ("compiler", "core", "precision", "optimise"),
    [
        ("gcc", CORE, "float32", "size"),
        ("gcc", CORE, "float64", "speed"),
        ("gcc", "cortex-m0", "float32", "speed"),
        ("zig", CORE, "float32", "speed"),
    ],
)
def test_nor_in_other_builds(compiler, core, precision, optimise, monkeypatch):
    need("arm-none-eabi-gcc") if compiler == "gcc" else pytest.importorskip("ziglang")
    monkeypatch.setenv(toolchain.CHOICE, compiler)
    library = Library.of(small_design("certified"), precision, optimise)
    ceiling = find_ceilings(library, core, ["step"]).instructions["step"]
    assert dearest_step(library, core, 40, 3) <= ceiling


def test_nor_on_a_plant_with_long_loops():
    library = Library.of(pysecest.design(plant(18, 1)), "float32")
    ceiling = find_ceilings(library, CORE, ["step"]).instructions["step"]
    assert 0.5 * ceiling < dearest_step(library, CORE, 12, 2) <= ceiling


def test_nor_does_the_bound():
    library = Library.of(small_design("certified"), "float32")
    backend, ceiling = emulate(library, CORE, with_bound=True), find_ceilings(library, CORE)
    run = simulate(library.model, 20)
    backend.run(run.y, run.u, np.zeros(20, np.uint64), False)
    _, count = backend.machine.call("rig_bound", *map(backend.image.address, ("pse_est", "pse_y")))
    assert 0.7 * ceiling.instructions["bound"] < count <= ceiling.instructions["bound"]


def test_nor_does_a_receiver_with_full_queues():
    library = Library.of(small_design("gated", "stamped"), "float32")
    most = find_ceilings(library, CORE).instructions
    names = [f"rig_{call}" for call in (*most, "receiver_init")]
    variables = '#include "rig.h"\nrig_receiver_t rx; rig_output_t out; float value[1] = {1};'
    files = library.files | {"variables.c": variables}
    image = Image(toolchain.link(CORE, files, [*names, "rx", "out", "value"]))
    machine, (rx, out, value) = Machine(CORE, image), map(image.address, ("rx", "out", "value"))
    machine.call("rig_receiver_init", rx, 0)
    rng, now = np.random.default_rng(0), 0
    for _ in range(200):
        now += int(rng.choice([1, 10, 2**30]))
        for sensor in range(5):
            stamp = (now - int(rng.integers(3))) % 2**32
            assert (
                machine.call("rig_push", rx, sensor, stamp, value, now % 2**32)[1] <= most["push"]
            )
        assert machine.call("rig_set_input", rx, value, now % 2**32)[1] <= most["set_input"]
        assert machine.call("rig_estimate", rx, now % 2**32, out)[1] <= most["estimate"]


@pytest.mark.parametrize(
    "body",
    [
        "for (int i = 0; i < 9; i++) for (int j = i; j >= 0; j--) v = j;",
        "for (int i = 0; i < 40 && i < x; i++) v = i;",
        "int n = (unsigned)x < 30 ? x : 30; for (int i = 0; i < n; i++) v = i;",
        "for (int i = 0; i < 20; i++) { if (x > i) { v = 1; v = 2; } else v = 3; }",
        "for (int i = 0; i < 30; i++) for (int j = 0; j < 29 - i; j++) v = j;",
        "switch (x) { case 0: v = 1; case 1: v = 2; case 2: v = 3; case 3: v = 4; case 4: v = 5; }",
    ],
)
def test_the_longest_path_is_that_of_the_worst_argument(body):
    image = compiled(f"volatile int v; void f(int x) {{ {body} }}")
    machine = Machine(CORE, image)
    worst = max(machine.call("f", x)[1] for x in range(50))
    path = Walker(image, {}).longest("f")
    assert worst <= path.length <= worst + 2
    assert path.executions.total() == path.length


@pytest.mark.parametrize(
    "body", ["for (int i = 0; i < x; i++) v = i;", "while (v) {}", "while ((float)v > 0.5f) {}"]
)
def test_a_loop_without_a_bound_is_refused(body):
    image = compiled(f"volatile int v; void f(int x) {{ {body} }}")
    with pytest.raises(pysecest.ToolchainError, match="a loop in f has no bound"):
        Walker(image, {}).longest("f")


WORDS = st.integers(-(2**31), 2**31 - 1) | st.integers(-40, 40)
OPERATIONS = {
    values.add: lambda a, b: a + b,
    values.subtract: lambda a, b: a - b,
    values.multiply: lambda a, b: a * b,
    values.both: lambda a, b: a & b,
    values.either: lambda a, b: a | b,
}


@settings(max_examples=300)
@given(st.lists(WORDS, min_size=3, max_size=3), st.lists(WORDS, min_size=3, max_size=3))
def test_a_range_holds_the_result_of_any_values_in_its_operands(first, second):
    (a_low, a, a_high), (b_low, b, b_high) = sorted(first), sorted(second)
    for abstract, concrete in OPERATIONS.items():
        for other in (values.unknown(b_low, b_high), b):
            low, high = values.extent(abstract(values.unknown(a_low, a_high), other))
            assert low <= values.signed(concrete(a, b)) <= high


def test_cycles_follow_the_manual():
    source = r"""
    __attribute__((naked)) void f(void) {
        __asm__("1: vsqrt.f32 s0, s0; ldr r1, [sp, #-4]; subs r0, #1; bne 1b; bx lr");
    }"""
    backend = emulate(Library.of(small_design("kalman"), "float32"), CORE, with_bound=False)
    backend.image = compiled(source)
    backend.machine = Machine(CORE, backend.image)
    count_cycles(backend, CORE)
    backend.machine.call("f", 10)
    assert backend.machine.cycles == 10 * (14 + 2 + 1 + 1) + 9 * 2 + 1  # nine branches are taken


def test_size_is_smaller_and_gives_the_same_bits():
    design = pysecest.design(example("pendulum"))
    run = simulate(design.model, 200, attacks=Attack("bias", 8), missing=0.05)
    fast, small = (
        emulate(Library.of(design, "float32", goal), CORE, with_bound=True)
        for goal in ("speed", "size")
    )
    a, b = (each.run(run.y, run.u, np.zeros(200, np.uint64), True) for each in (fast, small))
    for member in ("x", "covariance", "status", "suspected", "scores", "bound"):
        assert_array_equal(getattr(a, member), getattr(b, member), member)
    assert small.image.flash_bytes < 0.8 * fast.image.flash_bytes


def test_the_header_and_bench_state_the_same_ceiling(tmp_path, capsys):
    words = [str(EXAMPLES / "pendulum.toml"), "--method", "gated", "--precision", "float32"]
    assert main(["generate", *words, "--optimise", "size", "-o", str(tmp_path)]) == 0
    stated = re.search(
        r"#define PENDULUM_CEILING_STEP (\d+)", (tmp_path / "pendulum.h").read_text()
    )
    assert f"{int(stated[1]):,} for step" in capsys.readouterr().out
    words += ["--optimise", "size", "--target", CORE, "--clock", "100", "--steps", "20", "--json"]
    assert main(["bench", *words]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["instructions"]["max"] <= report["instructions"]["ceiling"] == int(stated[1])
    cycles = report["estimated_cycles"]
    assert report["instructions"]["max"] < cycles["max"] <= cycles["ceiling"]
    assert report["estimated_microseconds"]["max"] == round(cycles["max"] / 100, 1)


def test_a_header_says_when_it_has_no_ceiling(tmp_path):
    assert not small_design("kalman").generate(tmp_path / "a").ceilings
    assert "CEILING" not in (tmp_path / "a/rig.h").read_text()
    stamped = small_design("median", "stamped").generate(tmp_path / "b", target=CORE)
    assert "step" not in stamped.ceilings
    assert "None was found for rig_step: a loop in" in (tmp_path / "b/rig.h").read_text()
