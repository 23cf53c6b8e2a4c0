"""Two extended Kalman filters on a model's own Jacobians: that of extended.c, and filterpy's.

They take a continuous, time-stamped plant with at most one unit vector, and sensors with
independent noises and no parameters.
"""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

import pysecest
from pysecest._export import ctext, programs
from pysecest._export.library import Library
from pysecest._model import nonlinear
from pysecest._model.programs import ARGUMENTS, RESULTS, Program
from pysecest._runtime.native.sources import folder

from . import textbook

_TABLES = """\
#include "{name}.h"
#define PSE_GENERATED
#define PSE_FLOAT32 1
#include "elementary.h"
#define INIT {name}_init
#define STEP {name}_step
#define TICK {tick}
enum {{ N = {n}, SENSORS = {sensors}, WIDEST = {widest}, UNIT_FROM = {start}, UNIT_TO = {stop} }};
enum {{ TRANSITION, RATE, READOUTS }};
typedef float real;
typedef {name}_t filter;
typedef {name}_output_t output;
static const int FIRST[] = {{{first}}};
"""
_SIGNATURE = ", ".join(
    [f"const real *restrict {a}" for a in ARGUMENTS] + [f"real *restrict {r}" for r in RESULTS]
)
_IN_PYTHON = {
    "neg": "-{}",
    "abs": "abs({})",
    "root": "math.sqrt({})",
    "divide": "{0} / {1} if {1} else 0.0",
    "power": "{} ** {}",
    **{sign: f"{{}} {sign} {{}}" for sign in "+-*"},
}


def in_c(model: pysecest.Model) -> Library:
    """The filter of extended.c in float32, behind the generated interface."""
    first, unit = np.searchsorted(model.owner, range(len(model.sensors) + 1)), _unit(model)
    tables = _TABLES.format(
        name=model.name,
        tick=ctext.number(np.float32(model.tick)),
        n=len(model.states),
        sensors=len(model.sensors),
        widest=np.diff(first).max(),
        start=unit.start,
        stop=unit.stop,
        first=", ".join(map(str, first)),
    )
    tables += textbook.constants({"X0": model.x0, "P0": model.P0, "R": np.diag(model.R)}, "float32")
    calls = []
    for places, lines in programs.functions(nonlinear.programs(model), "float32"):
        tables += "\n".join([f"static void program{places[0]}({_SIGNATURE}) {{", *lines, "}\n"])
        call = f"program{places[0]}({', '.join(ARGUMENTS + RESULTS)});"
        calls += [f"if (which == {place}) {call}" for place in places]
    tables += "\n".join([f"static inline void program(int which, {_SIGNATURE}) {{", *calls, "}\n"])
    files = {
        name: (folder() / "core" / name).read_text("utf-8").replace('"core/', '"')
        for name in ("optimise.h", "base.h", "elementary.h")
    }
    files[f"{model.name}.h"] = textbook.header(model, "float32", with_covariance=True)
    files |= {"tables.h": tables, "extended.c": Path(__file__).with_suffix(".c").read_text("utf-8")}
    return Library(model, "float32", files)


class Filterpy(ExtendedKalmanFilter):
    """As its users write one: an Euler step, and functions of plain floats for the slopes."""

    def __init__(self, model: pysecest.Model) -> None:
        super().__init__(len(model.states), len(model.channels))
        self._model, self._slopes = model, _in_python(model._motion.slopes)
        self._sensors = [
            (own, _in_python(program), model.R[np.ix_(own, own)])
            for i, program in enumerate(model._readouts)
            for own in [np.flatnonzero(model.owner == i)]
        ]

    def predict_x(self, u: np.ndarray) -> None:
        """`u` is the step's increment."""
        self.x = self.x + u

    def run(self, log: pysecest.Log) -> np.ndarray:
        model, n, unit = self._model, self.dim_x, _unit(self._model)
        self.x, self.P = model.x0.copy(), model.P0.copy()
        out, identity = np.empty((len(log), n)), np.eye(n)
        for k, (y, u, dt) in enumerate(zip(log.y, log.u.tolist(), log.dt.tolist(), strict=True)):
            if k:
                rate, slopes = self._slopes(self.x.tolist(), u)
                G = slopes[:, n:]
                self.F = identity + dt * slopes[:, :n]
                self.Q = dt * (model.Q + G @ model.input_noise @ G.T)
                self.predict(dt * rate)
            for own, read, R in self._sensors:
                if not math.isnan(y[own[0]]):
                    h, C = read(self.x.tolist(), u)
                    self.update(y[own], lambda _, C=C: C, lambda _, h=h: h, R)
            if model.unit:
                self.x[unit] /= np.linalg.norm(self.x[unit])
            out[k] = self.x
        return out


def _unit(model: pysecest.Model) -> slice:
    (members,) = model._unit_vectors or [[0, -1]]
    return slice(members[0], members[-1] + 1)


def _in_python(program: Program) -> Callable[..., tuple[np.ndarray, np.ndarray]]:
    """The same operations as straight-line Python."""
    values = [*map(repr, map(float, program.numbers))]
    values += [f"{ARGUMENTS[array]}[{i}]" for array, i in program.loads]
    for operation, on in program.steps:
        form = _IN_PYTHON.get(operation, f"math.{operation}({', '.join(['{}'] * len(on))})")
        values.append(form.format(*(f"t{k}" for k in on)))
    lines = [f"t{k} = {value}" for k, value in enumerate(values)]
    lines.append(
        f"vector, matrix = np.zeros({program.length}), np.zeros({math.prod(program.shape)})"
    )
    lines += [f"{RESULTS[array]}[{i}] = t{k}" for array, i, k in program.stores]
    lines.append(f"return vector, matrix.reshape{program.shape}")
    names = {"math": math, "np": np}
    exec("\n    ".join(["def function(x, u):", *lines]), names)
    return names["function"]
