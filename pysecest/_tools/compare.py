"""Methods side by side, over attacks and seeds, on simulated runs or on a recorded log."""

import csv
import functools
import itertools
import math
import numbers
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.errors import DesignError, InputError, PysecestWarning, ToolchainError
from .._base.files import PathLike, atomic_write
from .._base.linalg import Array
from .._base.table import table
from .._logs import Log
from .._logs.write import as_text
from .._methods import METHODS, design
from .._methods.base import Design
from .._methods.kalman import KalmanDesign
from .._model.model import Model, require_model
from .._simulation.attacks import KINDS, Attack
from .._simulation.runs import Simulation, require_same_plant, simulate
from .recorded_trials import RecordedTrial, in_turn, usual_lies
from .reference_log import ReferenceSource, read_reference

MAX_RUNS = 1_000_000

Scenario = Attack | Sequence[Attack]
# From attacks and a seed to each design's error, caught and blamed.
Trial = Callable[[tuple[Attack, ...], int], Array]
# Those two, and the number of seeds that the run stands for.
Task = tuple[tuple[Attack, ...], int, int]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` measured. Each array is methods × attacks × seeds. ``print`` shows a table.

    Attributes
    ----------
    error
        The mean squared error, in times that of the oracle: the Kalman filter that is told which
        readings are false. States are weighted by the inverse of the oracle's covariance. On a
        recorded log it is an RMS distance instead, as `compare` describes.
    caught, blamed
        The share of steps at which an attacked sensor, or an honest one, is a suspect. `caught` is
        NaN where there is no attack. On a recorded log they are shares of those sensors' samples.
    """

    methods: tuple[str, ...]
    attacks: tuple[str, ...]
    seeds: tuple[int, ...]
    error: Array
    caught: Array
    blamed: Array
    _distance: str | None = None  # what `error` is, on a recorded log

    def __str__(self) -> str:
        corner, down, across, mean = "attack", self.attacks, self.methods, self.error.mean(axis=2).T
        if len(across) > max(7, len(down)):
            corner, down, across, mean = "method", across, down, mean.T
        return table(
            (corner, *across), ([name, *row] for name, row in zip(down, mean, strict=True))
        )

    def _ranking(self) -> str:
        """The methods from the best down, by their mean error under attack."""
        lies = [j for j, attack in enumerate(self.attacks) if attack != "none"] or [0]
        error = np.nan_to_num(self.error[:, lies].mean(axis=2), nan=np.inf, posinf=np.inf)
        rows = [
            [
                *(self.methods[i], error[i].mean(), error[i].max()),
                self.attacks[lies[error[i].argmax()]],
                *(_percent(shares[i, lies]) for shares in (self.caught, self.blamed)),
            ]
            for i in np.argsort(error.mean(axis=1), kind="stable")
        ]
        return table(("best first", "mean", "worst", "under", "caught", "blamed"), rows)

    def save(self, path: PathLike) -> None:
        """Write a CSV file with a row for each method, attack and seed."""
        keys = itertools.product(map(as_text, self.methods), map(as_text, self.attacks), self.seeds)
        figures = np.stack([self.error, self.caught, self.blamed], axis=-1).reshape(-1, 3)
        with atomic_write(path) as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(["method", "attack", "seed", "error", "caught", "blamed"])
            for key, row in zip(keys, figures.tolist(), strict=True):
                writer.writerow([*key, *("" if math.isnan(value) else value for value in row)])


def compare(
    model: Model,
    methods: Iterable[str | Design] | Mapping[str, str | Design] | None = None,
    attacks: Iterable[Scenario] | None = None,
    *,
    seeds: int | Iterable[int] = 4,
    steps: int | None = None,
    precision: str = "float64",
    executor: Executor | None = None,
    progress: Callable[[int], None] | None = None,
    log: Log | None = None,
    reference: ReferenceSource | None = None,
    states: Sequence[str] | None = None,
) -> Comparison:
    """Give every method the same runs. The result does not depend on where they run.

    Parameters
    ----------
    methods
        Names or designs, or a mapping from labels to them. By default, all that fit the model.
    attacks
        Each is an `Attack`, or several at once; ``()`` is the honest run. By default, the honest
        run and one attack of each kind but ``coordinated``, ``framing`` and ``moving``.
    seeds
        The seeds, or how many from 0 up.
    executor
        Any `concurrent.futures.Executor`, or a Dask client. By default, all local cores.
    progress
        Called with the number of runs done, of attacks × seeds.
    log
        A recorded log to `inject` the attacks into, in place of simulated runs. An attack that
        names no sensors is then made by each in turn. By default there are two biases, a ramp, a
        frozen reading and an outage.
    reference
        What the estimates on `log` are measured from: a log's path or a table, with ``time`` and
        some of the states. By default, the Kalman filter's estimate on the untouched log.
    states
        On `log`, the error is the RMS distance in these states, in their own unit. By default it
        is the RMS over all states, each in the oracle's standard deviations.
    """
    require_model(model)
    designs = _designs(model, methods)
    _check_source(model, log, steps, reference is not None or states is not None)
    if attacks is None:
        attacks = usual_attacks(model) if log is None else usual_lies(log)
    scenarios = [(s,) if isinstance(s, Attack) else tuple(_several(s)) for s in _several(attacks)]
    for attack in (a for scenario in scenarios for a in scenario if not isinstance(a, Attack)):
        raise InputError(f"attacks must be pysecest.Attack, not {attack!r}")
    scenarios = scenarios if log is None else in_turn(log, scenarios)
    chosen = range(int(seeds)) if isinstance(seeds, numbers.Integral) else tuple(_several(seeds))
    if not 0 < len(scenarios) * len(chosen) <= MAX_RUNS or not designs:
        raise InputError(f"a comparison needs a method, and from 1 to {MAX_RUNS:,} runs")
    trial: Trial = functools.partial(_trial, model, list(designs.values()), steps, precision)
    distance, tasks = None, [(scenario, seed, 1) for scenario in scenarios for seed in chosen]
    if log is not None:
        truth = None if reference is None else read_reference(reference, model)
        scored = None if states is None else list(_several(states))
        trial = recorded = RecordedTrial(log, list(designs.values()), precision, truth, scored)
        distance, tasks = recorded.measure, list(_distinct_runs(scenarios, chosen))
    results: list[Array] = []
    try:
        for result, (*_, copies) in zip(_results(trial, tasks, executor), tasks, strict=True):
            results += [result] * copies
            if progress:
                progress(len(results))
    except BrokenExecutor as failure:
        raise ToolchainError(f"a worker failed: {' '.join(str(failure).split())}") from failure
    figures = np.reshape(results, (len(scenarios), len(chosen), len(designs), 3))
    labels = tuple(" ".join(map(str, scenario)) or "none" for scenario in scenarios)
    error, caught, blamed = figures.transpose(3, 2, 0, 1)
    return Comparison(tuple(designs), labels, tuple(chosen), error, caught, blamed, distance)


def usual_attacks(model: Model) -> list[Scenario]:
    """The honest run, and every simple kind of attack that the model is open to."""
    simple = {name: kind for name, kind in KINDS.items() if not kind.settings}
    kinds = [name for name, kind in simple.items() if model.stamped or not kind.plan]
    biases = [Attack("bias", size) for size in (3, 10, 100, 1e9)]
    return [(), *biases, *(Attack(name) for name in kinds if name != "bias")]


def fitting(model: Model, options: Mapping[str, dict[str, Any]]) -> dict[str, Design]:
    """A design for each method that fits the model, and a warning for each that does not."""
    designs = {}
    for method in METHODS:
        try:
            designs[method] = design(model, method, **options.get(method, {}))
        except DesignError as error:
            if options.get(method):
                raise
            warnings.warn(f"{method} is left out: {error}", PysecestWarning, stacklevel=4)
    return designs


def _check_source(model: Model, log: Log | None, steps: int | None, measured: bool) -> None:
    if log is None:
        if measured:
            raise InputError("a reference and states are for a comparison on a recorded log")
    elif not isinstance(log, Log):
        raise InputError(f"log must be what read_log returns, not {type(log).__name__}")
    elif steps is not None:
        raise InputError("steps is the length of a simulated run; a recorded log has its own")
    elif not model._reads_like(log.model):
        raise InputError(f"the log was read for {log.model.name}, which is not {model.name}")


def _distinct_runs(scenarios: list[tuple[Attack, ...]], seeds: Sequence[int]) -> Iterator[Task]:
    """A log has its noise in it, so one run serves all seeds unless an attack is random."""
    for scenario in scenarios:
        if any(attack._random for attack in scenario):
            yield from ((scenario, seed, 1) for seed in seeds)
        else:
            yield scenario, seeds[0], len(seeds)


def _percent(shares: Array) -> str:
    return "-" if np.isnan(shares).all() else f"{np.nanmean(shares):.0%}"


def _several(value: Any) -> Iterable[Any]:
    return value if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _designs(model: Model, methods: Any) -> dict[str, Design]:
    if methods is None:
        return fitting(model, {})
    named = isinstance(methods, Mapping)
    designs: dict[str, Design] = {}
    for label, entry in methods.items() if named else ((None, m) for m in _several(methods)):
        built = entry if isinstance(entry, Design) else design(model, entry)
        require_same_plant(model, built)
        if (label := str(label) if named else built.method) in designs:
            raise InputError(f"{label} is listed twice; to label designs, pass a dictionary")
        designs[label] = built
    return designs


def _results(trial: Trial, tasks: list[Task], executor: Executor | None) -> Iterator[Array]:
    if executor is None:
        # Unlike multiprocessing, joblib does not run the caller's script again in each worker.
        from joblib import Parallel, cpu_count, delayed

        pool = Parallel(min(cpu_count(), len(tasks)), return_as="generator")
        yield from pool(delayed(trial)(*task[:2]) for task in tasks)
        return
    futures = [executor.submit(trial, *task[:2]) for task in tasks]
    try:
        yield from (future.result() for future in futures)
    except BaseException:
        for future in futures:
            future.cancel()
        raise


def _trial(
    model: Model,
    designs: list[Design],
    steps: int | None,
    precision: str,
    attacks: tuple[Attack, ...],
    seed: int,
) -> Array:
    """Each design's error, caught and blamed on one run."""
    run = simulate(model, steps, attacks=attacks, seed=seed)
    error, scored = error_measure(run), slice(len(run) // 10, None)
    attacked, figures = run.attacked[scored], []
    for each in designs:
        estimates = run.estimate(each, precision)
        suspected = estimates.suspected[scored]
        shares = [
            suspected[rows].mean() if rows.any() else np.nan for rows in (attacked, ~attacked)
        ]
        figures.append([error(estimates.x), *shares])
    return np.array(figures)


def error_measure(run: Simulation) -> Callable[[Array], float]:
    """From estimates to their error in times the oracle's, after the run's first tenth."""
    model, scored = run.model, slice(len(run) // 10, None)
    honest = np.where(run.attacked[:, model.owner], np.nan, run.y)
    oracle = KalmanDesign(model).estimator().run(honest, run.u, dt=run.dt, extras=run.extras)
    # As correlations, so that the pseudo-inverse drops no state for its units.
    P = oracle.covariance[scored]
    spread = np.sqrt(np.diagonal(P, axis1=1, axis2=2))
    spread = np.where(spread > 1e-12 * spread.max(axis=1, keepdims=True), spread, np.inf)
    weight = np.linalg.pinv(P / spread[:, :, None] / spread[:, None, :], 1e-10, hermitian=True)

    def total(x: Array) -> float:
        e = run._error(x)[scored] / spread
        return float(np.einsum("ki,kij,kj->", e, weight, e))

    least = total(oracle.x)
    return lambda x: total(x) / least if least else math.nan
