import json
import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import pysecest
from pysecest._cli import main
from pysecest._export.library import Library
from pysecest._mcu import toolchain
from pysecest._simulation import Attack, simulate
from tests.export.support import cases, need, small_design, tool
from tests.support import EXAMPLES

pytest.importorskip("unicorn", reason="needs the mcu extra")

from pysecest._mcu.image import Image
from pysecest._mcu.machine import Machine


def assert_equals_the_host(design, core, precision, steps=40):
    run = simulate(design.model, steps, attacks=Attack("bias", 1e9), missing=0.1)
    bound = design._unit().has("bound")
    estimator = design.estimator(core, precision)
    estimator.run(run.y[:3], run.u[:3], dt=None if run.dt is None else run.dt[:3])
    estimator.reset()
    got = estimator.run(run.y, run.u, dt=run.dt, bound=bound)
    expected = design.estimator("c", precision).run(run.y, run.u, dt=run.dt, bound=bound)
    for member in ("x", "covariance", "status", "suspected", "scores", "bound"):
        assert_array_equal(getattr(got, member), getattr(expected, member), member)
    backend = estimator._backend
    assert 0 < backend.machine.stack_used() <= backend.stack_bytes + 16  # spilled arguments


@pytest.mark.parametrize("case", cases())
def test_every_method_equals_the_host_bit_for_bit(case):
    method, timing, precision = case
    assert_equals_the_host(small_design(method, timing), "cortex-m4", precision)


@pytest.mark.parametrize(
    ("compiler", "core", "precision"),
    [
        ("gcc", "cortex-m0", "float32"),
        ("gcc", "cortex-m7", "float64"),
        ("zig", "cortex-m4", "float32"),
        ("zig", "cortex-m4", "float64"),
    ],
)
def test_other_cores_and_compilers_equal_the_host(compiler, core, precision, monkeypatch):
    need("arm-none-eabi-gcc") if compiler == "gcc" else pytest.importorskip("ziglang")
    monkeypatch.setenv(toolchain.CHOICE, compiler)
    assert_equals_the_host(small_design("gated", "stamped"), core, precision, 12)


def test_instructions_are_counted_exactly():
    source = r"""
    __attribute__((naked)) void spin(void) {
        __asm__("1: cmp r0, #3; ite eq; addeq r1, #1; addne.w r1, r1, #256; subs r0, #1; bne 1b;"
                "mov r0, r1; bx lr");
    }"""
    machine = Machine("cortex-m4", Image(toolchain.link("cortex-m4", {"a.c": source}, ["spin"])))
    assert machine.call("spin", 10, 0) == (9 * 256 + 1, 6 * 10 + 2)
    assert machine.executions().sum() == 62


def test_the_stack_equals_that_of_the_call_graph_that_gcc_prints(tmp_path, monkeypatch):
    monkeypatch.setenv(toolchain.CHOICE, "gcc")
    need("arm-none-eabi-gcc")
    files = Library.of(small_design("gated", "stamped"), "float32").files
    flags = ("-ffreestanding", "-fno-inline-functions-called-once")
    sources = toolchain.lay_out(tmp_path, files)
    tool(tmp_path, *toolchain.command("cortex-m4"), *flags, "-fcallgraph-info=su", "-c", *sources)
    graph = (tmp_path / "rig.ci").read_text()
    frames = dict(re.findall(r'title: "(.+?)" label: "[^"]*?(\d+) bytes', graph))
    calls = re.findall(r'sourcename: "(.+?)" targetname: "(.+?)"', graph)

    def depth(name):
        return int(frames[name]) + max((depth(b) for a, b in calls if a == name), default=0)

    image = Image(toolchain.link("cortex-m4", files, ["rig_step"], *flags))
    assert image.stack_bytes("rig_step") == depth("rig_step") > int(frames["rig_step"])


def test_a_fault_and_a_failed_build_are_reported():
    source = "void stray(void) { *(volatile int *)0x60000000 = 1; }"
    machine = Machine("cortex-m4", Image(toolchain.link("cortex-m4", {"a.c": source}, ["stray"])))
    with pytest.raises(pysecest.ToolchainError, match="faulted in stray"):
        machine.call("stray")
    with pytest.raises(pysecest.ToolchainError, match=r"a\.c:1"):
        toolchain.link("cortex-m4", {"a.c": "not C"}, ["stray"])


@pytest.mark.parametrize(
    ("absent", "message"), [("unicorn", "needs unicorn.*mcu extra"), ("ziglang", "no compiler")]
)
def test_missing_tools_are_named(absent, message, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv(toolchain.CHOICE, raising=False)
    monkeypatch.setattr(toolchain.importlib.util, "find_spec", lambda name: name != absent)
    with pytest.raises(pysecest.ToolchainError, match=message):
        small_design("kalman").estimator("cortex-m4")


def bench(capsys, *words):
    model = str(EXAMPLES / "pendulum.toml")
    assert main(["bench", model, "--method", "gated", "--steps", "40", *words]) == 0
    return capsys.readouterr().out


def test_bench_reports_a_core(capsys):
    single, double = (
        json.loads(bench(capsys, "--target", "cortex-m4", "--precision", precision, "--json"))
        for precision in ("float32", "float64")
    )
    counts = single["instructions"]
    assert 100 < counts["median"] <= counts["p99.9"] <= counts["max"]
    assert single["ram_bytes"] == single["state_bytes"] + single["stack_bytes"]
    # The M4's FPU has no double precision.
    assert double["instructions"]["median"] > 5 * counts["median"]
    assert double["flash_bytes"] > single["flash_bytes"]


def test_bench_reports_the_host_with_or_without_a_compiler(capsys, monkeypatch):
    need("cc")
    times = np.array(re.findall(r"attacks, gaps +(\S+) +(\S+) +(\S+)", bench(capsys))[0])
    assert (np.diff(np.char.replace(times, ",", "").astype(int), prepend=1) >= 0).all()
    monkeypatch.setenv("CC", "no-such-compiler")
    assert "not timed" in bench(capsys)


def test_bench_times_another_solver_through_python(capsys):
    report = json.loads(bench(capsys, "--method", "lasso", "--solver", "ecos", "--json"))
    assert report["python_nanoseconds"] > 0
