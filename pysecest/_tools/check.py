"""How many liars a model survives, why, and which methods fit it."""

import functools
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from .._analysis import modes, redundancy, require_redundancy
from .._base.errors import DesignError, InputError, LogError, PysecestWarning, unknown
from .._logs import Log
from .._methods import DEFAULT, METHODS, design
from .._methods.base import Design
from .._model.model import Model, require_model
from .._simulation import simulate
from . import rest
from .geometry import Geometry, geometry
from .lookalikes import Lookalike, lookalikes
from .pulls import fastest_pulls
from .report import analysis_lines, protection_lines, wrapped


@dataclass(frozen=True)
class ModeReport:
    """One eigenvalue of A, with its conjugate, and who sees it.

    Attributes
    ----------
    multiplicity
        How often the eigenvalue is repeated.
    margins
        By sensor, from 0 (blind) to 1 (aligned with an eigenvector).
    """

    eigenvalue: complex
    multiplicity: int
    stable: bool
    margins: dict[str, float]


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """What `check` found. ``print(report)`` gives the text of ``pysecest check``.

    Attributes
    ----------
    observability, detectability
        The sparse indices: how many sensors can be removed, whichever they are, with the property
        kept; −1 if it fails with all of them. None if the model's sequences cannot be analysed.
    survives
        The largest `max_attacked` that some estimator can survive, or None likewise.
    exact
        If false, the three figures above are lower bounds.
    designs, refusals
        By method: the design of each that fits, and the reason for each that does not.
    lookalikes
        Sets of liars that can pass for each other, the likest first.
    classes
        By state: ``"outvoted"``, ``"detected"`` or ``"exposed"``. If that depends on the
        motion, it is what the state gets at rest.
    pulls
        By state that is not outvoted: the fastest steady pull that the default method does not
        notice, in the state's units per second.
    geometry
        Along the run given to `check`. Without one, that of a nonlinear model is along a simulated
        run, and that of a linear model is None.
    """

    model: Model
    observability: int | None
    detectability: int | None
    survives: int | None
    exact: bool
    modes: tuple[ModeReport, ...]
    designs: dict[str, Design] = field(default_factory=dict)
    refusals: dict[str, str] = field(default_factory=dict)
    _method_lines: tuple[str, ...] = ()
    geometry: Geometry | None = None

    @property
    def lookalikes(self) -> tuple[Lookalike, ...]:
        return lookalikes(self.model)

    @property
    def classes(self) -> dict[str, str]:
        return rest.classes(self.model)

    @functools.cached_property
    def pulls(self) -> dict[str, float]:
        return fastest_pulls(self.designs[DEFAULT]) if DEFAULT in self.designs else {}

    def __str__(self) -> str:
        states = protection_lines(self.model, self.pulls)
        along = ["", str(self.geometry)] if self.geometry else []
        return "\n".join([*analysis_lines(self.model, states), *along, *self._method_lines])

    def __repr__(self) -> str:
        return f"<Report on {self.model.name}: survives {self.survives}>"


def check(
    model: Model,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    *,
    along: Log | None = None,
) -> Report:
    """Analyse a model's redundancy, and try every method on it.

    Parameters
    ----------
    options
        Keywords of `design` by method, such as ``{"consensus": {"rounds": 4}}``.
    along
        A run from `read_log` or `simulate`, along which to look for weak geometry.

    Raises
    ------
    DesignError
        If no estimator could survive the model's `max_attacked`.
    """
    require_model(model)
    options = options or {}
    for method in options.keys() - METHODS.keys():
        raise InputError(f"options: {unknown('method', method, METHODS)}")
    require_redundancy(model)
    report, lines = _analysis(model), ["", "Methods"]
    if along is not None:
        report = replace(report, geometry=geometry(model, along))
    elif model.nonlinear:
        try:
            report = replace(report, geometry=geometry(model, simulate(model)))
        except (InputError, LogError) as error:
            lines[:0] = ["", wrapped(f"Check the geometry along a log, since {error}.", 0, 0)]
    for method in sorted(METHODS, key=lambda name: (name != DEFAULT, not METHODS[name]._secure)):
        lines += _try_method(report, method, options.get(method, {}))
    return replace(report, _method_lines=tuple(lines))


def _analysis(model: Model) -> Report:
    found, names = redundancy(model), [sensor.name for sensor in model.sensors]
    if found.unknown:
        return Report(model, None, None, None, False, ())
    return Report(
        model,
        found.observability.at_least,
        found.detectability.at_least,
        found.survives,
        found.observability.exact and found.detectability.exact,
        tuple(
            ModeReport(
                mode.eigenvalue,
                mode.multiplicity,
                mode.stable,
                dict(zip(names, mode.margins.tolist(), strict=True)),
            )
            for mode in modes(model)
        ),
    )


def _try_method(report: Report, method: str, options: Mapping[str, Any]) -> list[str]:
    """Enter the method's design or refusal in the report, and return its lines."""
    head = f"  {method}{' (the default)' * (method == DEFAULT)}"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PysecestWarning)
        try:
            report.designs[method] = design(report.model, method, **options)
        except DesignError as error:
            report.refusals[method] = str(error)
            return [f"{head}: does not fit", wrapped(str(error).removeprefix(f"{method}: "), 4)]
        lines = report.designs[method].describe().splitlines()
    lines += [f"warning: {w.message}" for w in caught if issubclass(w.category, PysecestWarning)]
    return [f"{head}: fits", *(wrapped(line, 4) for line in lines)]
