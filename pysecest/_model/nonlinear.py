"""A nonlinear model's programs as a whole, and what a design can check without a run."""

from typing import Any

import numpy as np

from .._base.errors import DesignError
from .._base.linalg import Array
from .._base.wording import counted, listed
from . import flow
from .model import Model
from .programs import Graph, Program, tape


def programs(model: Model) -> list[Program]:
    """In the order that csrc/core/motion.h gives. A linear model has none."""
    if not model.nonlinear:
        return []
    motion, unused = model._motion, Program.of(Graph(), [])
    rate = motion.rate if motion and model.time == "continuous" else unused
    return [motion.transition if motion else unused, rate, *model._readouts]


def kinds(model: Model) -> list[list[Program | None]]:
    """All programs, kind by kind as csrc/core/program.h has them. None is never run."""
    values, settings = programs(model), model._settings
    guards = [None, *model._equations.guards][: len(values)] if model._equations else []
    domains, sizes = [g and g.domain for g in guards], [g and g.sizes for g in guards]
    return [[*values], domains, sizes, [settings.program] if settings else []]


def readings(model: Model, x: Array, u: Array) -> Array:
    """h for each row of `x` and `u`, with the typical parameters, if some sensor is nonlinear."""
    assert model._equations is not None
    pairs = zip(model._readouts, model._equations.parameters, strict=True)
    return np.vstack([h(x.T, u.T, typical)[0] for h, typical in pairs]).T


def tables(model: Model) -> dict[str, dict[str, Any]]:
    """The fields of ``pse_motion_tables`` and ``pse_program_tables``."""
    values, domains, *_ = everything = kinds(model)
    nothing, partial = Program.of(Graph(), []), [p.length - 1 if p else 0 for p in domains]
    program = {
        "programs": len(values),
        "entries": max((p.length for p in values if p), default=0),
        "tunables": len(model.tunable),
        "partial": partial if any(partial) else [],
        **tape.tables([p or nothing for kind in everything for p in kind]),
    }
    return {"motion": flow.tables(model), "program": program}


def require_watchers(model: Model) -> None:
    """Raise `DesignError` if some state reaches too few sensors for liars to be outvoted.

    That is necessary, and no more: whether the geometry is good enough depends on the run.
    """
    p, units = model.max_attacked, model._units
    for state, seers in model._watchers.items():
        if model.defence == "outvote" and -1 not in units[seers] and len({*units[seers]}) <= 2 * p:
            names = [model.sensors[i].name for i in np.flatnonzero(seers)]
            raise DesignError(
                f"no estimator can survive max_attacked = {p}: {state} does not decay, and reaches "
                f"only {listed(names)}. Outvoting {counted(p, 'liar')} takes {2 * p + 1} sensors "
                'that fail apart; add some, lower max_attacked, or set defence = "detect"'
            )
