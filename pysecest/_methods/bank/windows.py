"""Algorithms 1 and 2 as published: steady filters, and one decision for each window of a log.

The paper's p sensors and k liars are m and p here. It gives the tests for prediction; those for
filtering compare the same residues, taken after the update, with their own mean.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._analysis import redundancy
from ..._base import validate as valid
from ..._base.errors import DesignError, InputError, ModelError
from ..._base.linalg import Array, Mask
from ..._model import plant
from ..._model.model import Model, require_model
from ..._runtime.arguments import checked_inputs, checked_table
from .blocks import Block, Steady
from .design import probability
from .subsets import subsets

MAX_BLOCK_TESTS = 5000
MAX_VALUES = 50_000_000


@dataclass(frozen=True, eq=False)
class Windows:
    """The result of `windowed_bank`.

    Attributes
    ----------
    x
        The estimate at each row of the log.
    starts, sensors, passed
        For each window: its first row, the sensors that were used, and whether they passed. If no
        set passed, they are the set that came closest.
    bound
        Theorem 1's limit on the mean of ``|x − truth|²`` over a long window.
    """

    x: Array
    starts: tuple[int, ...]
    sensors: tuple[tuple[str, ...], ...]
    passed: tuple[bool, ...]
    bound: float


def windowed_bank(
    model: Model,
    y: ArrayLike,
    u: ArrayLike | None = None,
    *,
    window: int,
    start: int = 0,
    filtering: bool = False,
    false_alarm: float = 1e-3,
    epsilon: float | None = None,
) -> Windows:
    """Estimate a whole log by Mishra et al.'s Algorithm 1 (one state) or 2 (several).

    It looks ahead to the end of each window. ``design(model, "bank")`` is the causal form.

    Parameters
    ----------
    y, u
        As for `Estimator.run`. A missing sample counts as a lie, for its window.
    window, start
        The paper's N and t₁. The last window takes the rows left over. Rows before `start` let the
        filters settle: they are not tested, and follow the first window's decision.
    filtering
        Estimate each state from the readings up to its own row, rather than the row before.
    false_alarm
        The probability that the honest set fails in a window, from which each test's ε follows.
    epsilon
        The paper's ε, for all tests, in place of that.
    """
    theta = _theta(model)
    y = checked_table("y", y, model.channels)
    inputs = checked_inputs(model, u, len(y))
    try:
        window = valid.whole("window", window, len(model.states))
        start = valid.whole("start", start, 0)
        epsilon = valid.optional("epsilon", epsilon, or_zero=True)
    except ModelError as error:
        raise InputError(str(error)) from None
    if len(y) < start + window + len(model.states) - 1:
        raise InputError(
            f"y has {len(y)} rows, but start, one window and its look-ahead take "
            f"{start + window + len(model.states) - 1}"
        )
    members = subsets(model)
    if len(members) * len(y) * len(model.states) > MAX_VALUES:
        raise InputError(f"{len(y):,} rows are too many for {len(members)} filters; split the log")

    limit = plant.READING_LIMIT * plant.deviations(model.R)
    y = (y - model.offset).clip(-limit, limit)
    starts = range(start, len(y) - window - len(model.states) + 2, window)
    spans = list(itertools.pairwise([*starts, len(y)]))
    filters = [Steady(model, row, filtering) for row in members]
    paths = _run(model, filters, y, inputs)
    excess = np.zeros((len(filters), len(spans)))
    for f, steady in enumerate(filters):
        parts = list(itertools.combinations(np.flatnonzero(members[f]), theta))
        rate = probability(false_alarm) / len(parts)
        for block in (Block(steady, np.isin(model.owner, part)) for part in parts):
            found = block.excess(block.squares(paths[f], y, inputs), spans, rate, epsilon)
            excess[f] = np.maximum(excess[f], found)
    gaps = np.array([np.isnan(y[a:b]).any(axis=0) for a, b in spans])
    passing = (excess <= 1) & ~(members[:, model.owner] @ gaps.T)
    return _decide(model, filters, paths, starts, excess, passing)


def _theta(model: Model) -> int:
    """The fewest sensors that always observe the plant, if the published form applies."""
    require_model(model)
    causal = 'use the causal form, design(model, "bank")'
    if model.stamped or model.period > 1:
        raise DesignError(f"the published bank needs constant matrices and one rate; {causal}")
    for key in model._features.keys() & {"trusted", "group"}:
        raise DesignError(f"the published bank does not take the key {key!r}; {causal}")
    m, p = len(model.sensors), model.max_attacked
    index = redundancy(model).observability
    if index.at_least < 2 * p:
        raise DesignError(
            f"the published bank needs a sparse observability index of {2 * p} (its condition 5), "
            f"and this model's is {index}; {causal}"
        )
    theta = m - index.at_least
    if (count := len(subsets(model)) * math.comb(m - p, theta)) > MAX_BLOCK_TESTS:
        raise DesignError(f"the published bank would need {count:,} block tests; {causal}")
    return theta


def _run(model: Model, filters: list[Steady], y: Array, u: Array) -> Array:
    """Equation (3) for every filter: filters × rows × states."""
    A, B, _ = plant.transition(model)
    K, filtering = np.array([steady.K for steady in filters]), filters[0].filtering
    x = np.tile(model.x0, (len(K), 1))
    paths = np.empty((len(K), len(y), len(A)))
    for t, row in enumerate(y):
        if t:
            x = (x @ A.T + B @ u[t]).clip(-plant.STATE_LIMIT, plant.STATE_LIMIT)
        residue = np.where(np.isnan(row), 0.0, row - x @ model.C.T)
        updated = x + (K @ residue[..., None])[..., 0]
        paths[:, t], x = updated if filtering else x, updated
    return paths


def _decide(
    model: Model, filters: list[Steady], paths: Array, starts: range, excess: Array, passing: Mask
) -> Windows:
    """The paper takes any set that passes; this takes the most accurate."""
    errors = np.array([steady.error for steady in filters])
    # Rounded, so that the first of equally good sets wins on every machine.
    rank = np.round(errors / (errors.max() or 1.0), 9)
    best = np.where(passing, rank[:, None], np.inf).argmin(axis=0)
    chosen = np.where(passing.any(axis=0), best, excess.argmin(axis=0))
    rows = np.arange(paths.shape[1])
    names = np.array([sensor.name for sensor in model.sensors], object)
    return Windows(
        x=paths[chosen[np.searchsorted(starts[1:], rows, side="right")], rows],
        starts=tuple(starts),
        sensors=tuple(tuple(names[filters[f].members]) for f in chosen),
        passed=tuple(bool(column.any()) for column in passing.T),
        bound=float(errors.max()),
    )
