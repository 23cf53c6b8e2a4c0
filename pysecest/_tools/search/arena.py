"""One run of a plant, on which plots are tried against a design."""

import dataclasses
import functools
import math
import threading
import time
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..._base.linalg import Array
from ..._methods.base import Design
from ..._runtime.estimate import Estimates, Status
from ..._simulation.liars import members
from ..._simulation.runs import Rehearsal, Simulation
from ..compare import error_measure
from .breeder import Plot

# Numbers that the oracles of one arena may hold.
ORACLE_ENTRIES = 20_000_000


@dataclass(frozen=True)
class Target:
    """What is attacked. Copies are equal, so that a worker sets up its arena only once."""

    design: Design = field(compare=False)
    precision: str
    steps: int | None
    seed: int
    aim: str
    token: uuid.UUID = field(default_factory=uuid.uuid4)


class Arena:
    """The truth and the noise are drawn once, and each oracle runs once."""

    def __init__(self, target: Target) -> None:
        self._target, model = target, target.design.model
        self.rehearsal = Rehearsal(model, target.steps, target.seed)
        self.honest = self.rehearsal.run(())
        room = ORACLE_ENTRIES // (len(self.honest) * len(model.states) ** 2)
        self._oracle = functools.lru_cache(max(room, 1))(self._measure)
        self._thread = threading.local()

    def score(self, plot: Plot) -> float:
        """What the search aims to raise."""
        run = self.rehearsal.run(plot.attacks)
        estimates = self._estimate(run)
        if self._target.aim == "bound":
            return float(bound_shares(run, estimates).max())
        return self.error(plot, estimates)

    def error(self, plot: Plot, estimates: Estimates) -> float:
        """In times that of an oracle which has done without the liars from the first tenth on, so
        that a lie cannot gain by pausing."""
        early = any(attack.start == 0 for attack in plot.attacks)
        return self._oracle(plot.units, 0 if early else len(self.honest) // 10)(estimates.x)

    def _estimate(self, run: Simulation) -> Estimates:
        """Each thread keeps its estimator: making one can cost as much as a run."""
        design, precision = self._target.design, self._target.precision
        bound = self._target.aim == "bound"
        if run.forged:
            return run.estimate(design, precision, bound=bound)
        if not hasattr(self._thread, "estimator"):
            self._thread.estimator = design.estimator("c", precision)
        return run._replay(self._thread.estimator, bound)

    def _measure(self, units: tuple[int, ...], start: int) -> Callable[[Array], float]:
        attacked = np.zeros_like(self.honest.attacked)
        attacked[start:, members(self.honest.model, units)] = True
        return error_measure(dataclasses.replace(self.honest, attacked=attacked))


arena_for = functools.lru_cache(maxsize=1)(Arena)


def bound_shares(run: Simulation, estimates: Estimates) -> Array:
    """Each step's largest error as a share of its bound; 0 where it is not certified."""
    assert estimates.bound is not None
    error = np.abs(run._error(estimates.x))
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = np.where(error == 0, 0, error / estimates.bound).max(axis=1)
    return np.where(estimates.status == Status.UNCERTIFIED, 0, np.nan_to_num(shares, nan=math.inf))


def trial(target: Target, plots: Sequence[Plot]) -> tuple[list[float], float]:
    """A worker's task: the plots' scores, and the seconds that each took."""
    arena = arena_for(target)
    began = time.monotonic()
    return [arena.score(plot) for plot in plots], (time.monotonic() - began) / (len(plots) or 1)
