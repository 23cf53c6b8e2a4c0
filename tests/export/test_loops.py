"""Every loop has a bound that is known at generation, and keeps to it."""

import dataclasses
import math

import pycparser
import pytest
from pycparser import c_ast as c
from pycparser import c_generator

import pysecest
from bench.loops.analysis import bounds
from bench.loops.program import LOOPS, Program, walk
from bench.spoofing import variants
from pysecest._tools.bench import suite
from pysecest._tools.bench.host import HostProgram
from tests.export.support import cases, need, small_design
from tests.support import framed_models


class Guarded(c_generator.CGenerator):
    """Writes C that stops the program when a loop passes its bound."""

    def __init__(self, limits):
        super().__init__()
        self.limits = limits

    def visit(self, node):
        if isinstance(node, c.Pragma):
            return ""
        if not isinstance(node, LOOPS):
            return super().visit(node)
        count = f"repeats_{id(node)}"
        guard = c.ID(f"if (++{count} > {self.limits.get(node, 0):.0f}) __builtin_trap()")
        node.stmt = c.Compound([guard, node.stmt])
        return f"{{ long {count} = 0; {super().visit(node)} }}"


def run_guarded(program, limits, folder):
    headers = "".join(f"#include <{name}.h>\n" for name in ("float", "limits", "stddef", "stdint"))
    files = program.library.files | {"rig.c": headers + Guarded(limits).visit(program.tree)}
    built = HostProgram(dataclasses.replace(program.library, files=files), folder, "-O0")
    for run in suite.attacked_runs(program.library.model, 60):
        built.replay(run)


@pytest.mark.parametrize("case", cases())
def test_every_loop_has_a_bound_and_keeps_to_it(case, tmp_path):
    method, timing, precision = case
    check_loops(small_design(method, timing), precision, tmp_path)


def test_so_do_those_that_only_larger_plants_run(tmp_path):
    model = framed_models()["stamped"].replace(name="rig", max_attacked=2)
    check_loops(pysecest.design(model), "float32", tmp_path)


@pytest.mark.slow
def test_so_do_those_for_groups_trusted_sensors_and_a_start_without_a_prior(tmp_path):
    model = variants()["a group of two receivers"].replace(name="rig", P0=1e8)
    check_loops(pysecest.design(model), "float32", tmp_path)


def check_loops(design, precision, tmp_path):
    need("cc")
    program = Program(design, precision)
    limits = bounds(program)
    unknown = [
        f"{name}: {c_generator.CGenerator().visit(node.cond)}"
        for name, function in program.functions.items()
        for node in walk(function)
        if limits.get(node) == math.inf
    ]
    assert not unknown, "give each a counter, or declare its limit in bench/loops/declared.py"
    run_guarded(program, limits, tmp_path)


def test_a_bound_that_is_too_low_is_caught(tmp_path):
    need("cc")
    program = Program(small_design("kalman"))
    limits = bounds(program)
    (loop,) = (node for node in walk(program.functions["pse_zero_bytes"]) if node in limits)
    with pytest.raises(pysecest.ToolchainError, match="replay failed"):
        run_guarded(program, limits | {loop: limits[loop] - 1}, tmp_path)


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("for (int i = 0; i < 9; i += 2) for (int j = i; j >= 0; j--) {}", [5, 9]),
        ("int k = 0; for (; k < 7 && x; k++) {} for (; k > 0; k--) {}", [7, 7]),
        ("for (int i = 0; i < x; i++) {}", [math.inf]),
        ("for (int i = 0; i < 4; i++) { if (x) i--; }", [math.inf]),
        ("int i = 0; while (i < 4) { if (x) continue; i++; }", [math.inf]),
        ("int n = 4; for (int i = 0; i < n; i++) { n++; }", [math.inf]),
        ("int n = 4; g(&n); for (int i = 0; i < n; i++) {}", [math.inf]),
        ("int n = 4; if (x) n = 6; for (int i = 0; i + 2 <= n; i++) {}", [5]),
    ],
)
def test_the_analysis_on_known_loops(body, expected):
    need("cc")
    program = Program(small_design("kalman"))
    program.tree = pycparser.CParser().parse(f"void f(int x) {{ {body} }}")
    program.functions = {"f": program.tree.ext[0]}
    assert list(bounds(program).values()) == expected
