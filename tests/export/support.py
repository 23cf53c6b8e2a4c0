"""Designs of every registered method, and the tools that inspect their C."""

import functools
import shutil
import subprocess

import pytest

import pysecest
from pysecest._methods import METHODS

STRICT = ("-std=c99", "-Wall", "-Wextra", "-pedantic", "-Wshadow", "-Wdouble-promotion", "-Werror")


def small_model(timing="fixed", **changes):
    """A damped oscillator that any of its five sensors observes, which every method should fit."""
    rows = [[1, 0], [1, 0.3], [0.8, -0.5], [0.2, 1], [-0.6, 0.9]]
    every = (1, 1, 1, 2, 3) if timing == "scheduled" else (1,) * 5
    arguments = {
        "name": "rig",
        "time": "continuous",
        "dt": None if timing == "stamped" else 0.1,
        "states": ["angle", "rate"],
        "inputs": ["torque"],
        "A": [[0, 2], [-2, -0.2]],
        "B": [[0], [1]],
        "Q": 0.01,
        "x0": [0.3, -0.1],
        "P0": 0.1,
        "max_attacked": 1,
        "sensors": [
            pysecest.Sensor(f"s{i}", row, 0.01, every=every[i]) for i, row in enumerate(rows)
        ],
        "edges": [(f"s{i}", f"s{(i + 1) % 5}") for i in range(5)],
    }
    return pysecest.Model(**arguments | changes)


@functools.cache
def small_design(method, timing="fixed"):
    """None if the method does not take that timing. Each must take a fixed rate."""
    try:
        return pysecest.design(small_model(timing), method)
    except pysecest.DesignError:
        if timing == "fixed":
            raise
        return None


def cases():
    """Each method in float32 at a fixed rate, and in float64 at its most irregular timing."""
    found = []
    for method in METHODS:
        timing = next(t for t in ("stamped", "scheduled", "fixed") if small_design(method, t))
        found += [(method, "fixed", "float32"), (method, timing, "float64")]
    return [pytest.param(case, id="-".join(case)) for case in found]


def need(*programs):
    for program in programs:
        if not shutil.which(program):
            pytest.skip(f"needs {program}")


def tool(folder, program, *words):
    """A program's output. It must succeed."""
    need(program)
    done = subprocess.run([program, *map(str, words)], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def build_and_run(folder, *words, compiler="cc"):
    """Compile a program in `folder`, and return what it prints."""
    tool(folder, compiler, *words, "-lm", "-o", "program")
    return tool(folder, str(folder / "program"))


def contents(folder):
    """The bytes of each file, by its relative path."""
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
