"""The Kalman filters of textbook.c, behind the generated interface, to run wherever that does."""

from pathlib import Path

import numpy as np
import scipy.linalg as sl

import pysecest
from pysecest._export import ctext
from pysecest._export.library import Library
from pysecest._model import plant
from pysecest._runtime.native.sources import REAL
from pysecest._simulation import Simulation

UPDATING, FIXED_GAIN = "textbook Kalman", "fixed-gain Kalman"

_HEADER = """\
#include <stdint.h>
#define {NAME}_STATES {n}
#define {NAME}_INPUTS {d}
#define {NAME}_CHANNELS {m}
typedef {real} {name}_real_t;
typedef struct {{ {real} x[{n}]; {covariance} int started; }} {name}_t;
typedef struct {{
    {real} x[{n}], covariance[{n} * {n}], scores[{sensors}];
    uint8_t suspected[{sensors}];
    {real} levels[2];
}} {name}_output_t;
void {name}_init({name}_t *);
int {name}_step({name}_t *, const {real} *, const {real} *, {ticks}{name}_output_t *);
"""
_TABLES = """\
#include "{name}.h"
#define FIXED_GAIN {fixed_gain:d}
#define INIT {name}_init
#define STEP {name}_step
enum {{ N = {n}, D = {d}, M = {m} }};
typedef {real} real;
typedef {name}_t filter;
typedef {name}_output_t output;
"""


def peers(model: pysecest.Model, precision: str) -> dict[str, Library]:
    """Both filters, for a plant with inputs, one fixed rate and independent noises."""
    A, B, Q = plant.transition(model)
    C, R = model.C, model.R
    P = sl.solve_discrete_are(A.T, C.T, Q, R)
    K = np.linalg.solve(C @ P @ C.T + R, C @ P).T
    J = np.eye(len(A)) - K @ C
    updating = {"X0": model.x0, "P0": model.P0, "A": A, "B": B, "Q": Q, "C": C, "R": np.diag(R)}
    return {
        UPDATING: _library(model, precision, updating),
        FIXED_GAIN: _library(model, precision, {"X0": model.x0, "F": J @ A, "G": J @ B, "K": K}),
    }


def require_accuracy(x: np.ndarray, run: Simulation) -> None:
    """Stop unless estimates of an honest run end within 5% of a deviation of the Kalman filter."""
    exact = pysecest.design(run.model, "kalman").estimator().run(run.y, run.u)
    error = np.abs(x - exact.x) / plant.deviations(exact.covariance)
    if not error[-10:].max() < 0.05:
        raise SystemExit(f"a filter is {error[-10:].max():.2g} deviations from Kalman's")


def header(model: pysecest.Model, precision: str, *, with_covariance: bool) -> str:
    """The generated interface, as far as a peer has it."""
    words = _words(model, precision)
    covariance = "{real} P[{n}][{n}];".format_map(words) * with_covariance
    return _HEADER.format(covariance=covariance, ticks="uint64_t, " * model.stamped, **words)


def constants(tables: dict[str, np.ndarray], precision: str) -> str:
    return "".join(
        f"static const real {name}{''.join(f'[{size}]' for size in values.shape)} = "
        f"{{\n{ctext.numbers(values.astype(precision))}\n}};\n"
        for name, values in tables.items()
    )


def _words(model: pysecest.Model, precision: str) -> dict[str, object]:
    n, d = model.B.shape
    words = {"name": model.name, "NAME": model.name.upper(), "real": REAL[precision]}
    return words | {"n": n, "d": d, "m": len(model.channels), "sensors": len(model.sensors)}


def _library(model: pysecest.Model, precision: str, tables: dict[str, np.ndarray]) -> Library:
    fixed_gain = "K" in tables
    sizes = _TABLES.format(fixed_gain=fixed_gain, **_words(model, precision))
    files = {
        f"{model.name}.h": header(model, precision, with_covariance=not fixed_gain),
        "tables.h": sizes + constants(tables, precision),
        "textbook.c": Path(__file__).with_name("textbook.c").read_text("utf-8"),
    }
    return Library(model, precision, files)
