"""`Design.generate`: check the request, measure float32, and write the files."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from .._base.errors import DesignError, InputError, PysecestError, unknown
from .._base.files import PathLike
from .._runtime.blueprint import Blueprint
from .._runtime.native.sources import REAL
from .folder import write
from .hygiene import require_free
from .library import Library
from .rounding import MAX_LOSS, float32_loss
from .sources import GOALS, LAYOUTS, Ceilings, Sources
from .travel import float32_range


@dataclass(frozen=True)
class Generated:
    """What `Design.generate` wrote.

    Attributes
    ----------
    float32_loss
        The most that float32 moved the estimate on simulated runs, in standard deviations. None
        if the design has no float32 form, or some parameters have no typical values.
    float32_range
        For each state that can rest at any value, such as a position: how far from 0 float32 was
        found fit. Empty unless float32 was written for a linear model.
    ceilings
        For each function, such as ``"step"``: the most instructions that it takes on the `target`,
        as the header states them. Empty without a target.
    """

    files: tuple[Path, ...]
    float32_loss: float | None
    float32_range: dict[str, float] = field(default_factory=dict)
    ceilings: dict[str, int] = field(default_factory=dict)


def generate(
    design: Blueprint,
    folder: PathLike,
    precision: str,
    layout: str,
    force: bool,
    optimise: str,
    measure: Callable[[Library], Ceilings] | None,
) -> Generated:
    """See `Design.generate`."""
    if precision not in REAL:
        raise InputError(unknown("precision", precision, REAL))
    if layout not in LAYOUTS:
        raise InputError(unknown("layout", layout, LAYOUTS))
    if optimise not in GOALS:
        raise InputError(unknown("optimise", optimise, GOALS))
    if not isinstance(folder, str | os.PathLike) or not os.fspath(folder):
        raise InputError(f"folder must be a path, not {folder!r}")
    require_free(design.model.name)
    sources = Sources(design, precision, optimise)
    if layout != "cmake" and sources.extras.cmake:
        raise InputError(f"this design links another library, so it has no {layout} layout")
    unsized = [s.name for s in design.model.sensors if s.parameters and s._typical is None]
    if unsized and precision == "float32" and not force:
        raise DesignError(
            f"the parameters of {unsized[0]!r} have no typical values, so what float32 loses "
            "cannot be measured: at a satellite's distance it resolves only 2 m. Give them, as in "
            "parameters = { sx = 2e7 }, use float64, or force it (--force)"
        )
    loss = None if unsized else _loss(design, required=precision == "float32")
    if loss is not None and precision == "float32" and not (loss <= MAX_LOSS or force):
        raise DesignError(
            f"{loss_text(loss)} of {design.model.name}, and the limit is {MAX_LOSS:.0%}; use "
            "float64, move the states' origin closer to their values, or force it (--force)"
        )
    reach = float32_range(design) if precision == "float32" else {}
    ceilings = measure(Library.of(design, precision, optimise)) if measure else None
    if ceilings:
        sources.state(ceilings)
    files = write(Path(folder), sources.project(layout), design.model.name)
    return Generated(tuple(files), loss, reach, ceilings.instructions if ceilings else {})


def loss_text(loss: float) -> str:
    """What float32 loses, for people."""
    share = f"{float(f'{100 * loss:.2g}'):g}%" if loss < 1 else f"{loss:.3g} times"
    return f"float32 loses up to {share}{' of' * (loss < 1)} a standard deviation of the estimate"


def _loss(design: Blueprint, required: bool) -> float | None:
    try:
        return float32_loss(design)
    except PysecestError:
        if required:
            raise
        return None
