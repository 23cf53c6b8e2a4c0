"""Try plots in rounds, on an executor, until the time is up."""

import contextlib
import math
import numbers
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor

import numpy as np

from ..._base.errors import InputError, unknown
from ..._methods.base import Design
from ..._runtime.estimate import Status
from ..._simulation.liars import members, names_of, units
from .arena import Arena, Target, arena_for, bound_shares, trial
from .breeder import Breeder, Plot
from .result import WorstAttack
from .workers import Submit, cores, workers

AIMS = ("error", "bound")
LEAST_BATCH = 16
# Seconds of work in one task, and between two looks at the clock.
TASK, GLANCE = 0.05, 0.2
# The share of the time that may go into the worst attack's bounds, and the steps that price them.
CHECKING, SAMPLE = 0.25, 8


def worst_attack(
    design: Design,
    seconds: float = 30.0,
    *,
    aim: str = "error",
    tries: int | None = None,
    steps: int | None = None,
    seed: int = 0,
    precision: str = "float64",
    executor: Executor | None = None,
    batch: int | None = None,
    progress: Callable[[int], None] | None = None,
) -> WorstAttack:
    """Search for the attack by one set of `max_attacked` sensors that does a design most harm.

    All attacks are tried on the run that `simulate` gives for `steps` and `seed`.

    Parameters
    ----------
    seconds, tries
        It ends at whichever limit comes first, but tries one attack at least. If `tries` ends it,
        the result depends on `seed` and `batch`, and not on where it runs.
    aim
        To raise the mean squared ``"error"``, or the error of a certified step as a share of its
        ``"bound"``.
    executor
        Any `concurrent.futures.Executor`, or a Dask client. By default, all local cores.
    batch
        How many attacks are tried side by side: by default 16, or two for each local core.
    progress
        Called with the whole seconds that have passed.
    """
    _check(design, seconds, aim, tries, batch)
    clock = _Clock(seconds, progress)
    design.estimator("c", precision)
    target = Target(design, precision, steps, seed, aim)
    try:
        arena = arena_for(target)
        checks, checking = _affordable_checks(target, arena, seconds)
        world = arena.rehearsal.world
        breeder = Breeder(
            design.model, len(world.ticks), world.interval, np.random.default_rng(seed)
        )
        with workers(executor, clock.left() - checking) as submit:
            rounds = _Rounds(target, submit, clock, checking)
            rounds.play(breeder, tries or math.inf, batch or max(LEAST_BATCH, 2 * cores()))
        return _examine(target, arena, rounds.worst, checks, rounds.tries)
    finally:
        arena_for.cache_clear()


class _Clock:
    def __init__(self, seconds: float, progress: Callable[[int], None] | None) -> None:
        self._began, self._seconds, self._progress = time.monotonic(), seconds, progress

    def left(self) -> float:
        """The seconds that remain. Whoever watches is told."""
        passed = time.monotonic() - self._began
        if self._progress:
            self._progress(int(min(passed, self._seconds)))
        return self._seconds - passed


class _Rounds:
    """A round's plots depend only on the rounds before it, however they are dealt into tasks."""

    def __init__(self, target: Target, submit: Submit, clock: _Clock, checking: float) -> None:
        self._target, self._submit, self._clock, self._checking = target, submit, clock, checking
        self._ready = submit(trial, target, [])
        self._cost, self._score = TASK, -math.inf
        self.worst, self.tries = Plot((), ()), 0

    def play(self, breeder: Breeder, tries: float, batch: int) -> None:
        while self.tries < tries and not self._over():
            for plot, score in self._scored(breeder.propose(int(min(batch, tries - self.tries)))):
                breeder.record(plot, score)
                if score > self._score or not self.tries:
                    self.worst, self._score = plot, score
                self.tries += 1

    def _over(self) -> bool:
        """Whether what remains is needed to run the worst attack again, twice."""
        return self._clock.left() < self._checking + 2 * self._cost + GLANCE and self.tries > 0

    def _scored(self, plots: list[Plot]) -> Iterator[tuple[Plot, float]]:
        """Those that finish in time, in their order."""
        # Workers take seconds to start, and a short search would be over by then.
        while plots and not (self.tries and self._ready.done()):
            if self._over():
                return
            yield from self._paired(plots[:1], *trial(self._target, plots[:1]))
            plots = plots[1:]
        if self._over():
            return
        size = max(1, min(int(TASK / self._cost), len(plots) // cores()))
        tasks = [plots[first : first + size] for first in range(0, len(plots), size)]
        futures = [self._submit(trial, self._target, task) for task in tasks]
        for task, future in zip(tasks, futures, strict=True):
            while not future.done() and not self._over():
                with contextlib.suppress(TimeoutError):
                    future.result(GLANCE)
            if future.done() and (result := future.result()):
                yield from self._paired(task, *result)

    def _paired(
        self, plots: list[Plot], scores: list[float], cost: float
    ) -> list[tuple[Plot, float]]:
        self._cost = (self._cost + cost) / 2 if self.tries else max(cost, 1e-6)
        return list(zip(plots, scores, strict=True))


def _affordable_checks(target: Target, arena: Arena, seconds: float) -> tuple[int, float]:
    """At how many steps the worst attack gets its bound, and the seconds to keep for that."""
    run = arena.honest
    if target.design._no_bound():
        return 0, 0.0
    if target.aim == "bound":
        return len(run), 0.0
    estimator, began = target.design.estimator("c", target.precision), time.monotonic()
    run._replay(estimator, True, slice(SAMPLE))
    cost = max(time.monotonic() - began, 1e-6) / SAMPLE
    checks = int(min(len(run), max(CHECKING * seconds / cost, 1)))
    return checks, checks * cost


def _examine(target: Target, arena: Arena, plot: Plot, checks: int, tries: int) -> WorstAttack:
    """Run the worst attack again, with the bound at the `checks` steps where it is most at risk."""
    design, run = target.design, arena.rehearsal.run(plot.attacks)
    bounded = np.full(len(run), checks == len(run))
    estimates = run._estimate(design, target.precision, bounded)
    certified = estimates.status != Status.UNCERTIFIED
    if 0 < checks < len(run):
        error = np.abs(run._error(estimates.x))
        # Each state's worst steps come first, whatever its units.
        peril = (error / np.maximum(error.max(axis=0), 1e-300)).max(axis=1) * certified
        bounded[np.argsort(-peril, kind="stable")[:checks]] = True
        estimates = run._estimate(design, target.precision, bounded)
    shares = bound_shares(run, estimates)[bounded & certified] if checks else np.zeros(0)
    liars = members(design.model, plot.units)
    lying = np.isin(np.arange(len(design.model.sensors)), liars)
    since = slice(run.attacked.any(axis=1).argmax(), None)
    return WorstAttack(
        attacks=plot.attacks,
        sensors=names_of(design.model, liars),
        run=run,
        estimates=estimates,
        error=arena.error(plot, estimates),
        caught=float(estimates.suspected[since, lying].any(axis=1).mean()),
        blamed=float(estimates.suspected[since, ~lying].any(axis=1).mean()),
        uncertified=float(np.mean(~certified[since])),
        checked=len(shares),
        past_bound=int(np.count_nonzero(shares > 1)),
        bound_share=float(shares.max()) if len(shares) else None,
        tries=tries,
    )


def _check(design: Design, seconds: float, aim: str, tries: int | None, batch: int | None) -> None:
    if not isinstance(design, Design):
        raise InputError(
            f"design must come from pysecest.design(model), and not be a {type(design).__name__}"
        )
    if not units(design.model):
        raise InputError(f"every sensor of {design.model.name} is trusted, so none can lie")
    if aim not in AIMS:
        raise InputError(unknown("aim", aim, AIMS))
    if aim == "bound" and (reason := design._no_bound()):
        raise InputError(f"{reason}, so the search cannot aim at it")
    for item, count in (("tries", tries), ("batch", batch)):
        if count is not None and not (isinstance(count, numbers.Integral) and int(count) >= 1):
            raise InputError(f"{item} must be a whole number from 1 up, not {count!r}")
    if batch is not None and batch > 100_000:
        raise InputError(f"batch must be 100,000 at most, not {batch:,}")
    if not (isinstance(seconds, numbers.Real) and float(seconds) > 0):
        raise InputError(f"seconds must be a number above 0, not {seconds!r}")
    if seconds == math.inf and tries is None:
        raise InputError("without a limit on seconds, the search needs one on tries")
