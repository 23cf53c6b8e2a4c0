"""What making a nonlinear model linear leaves out, and what the witnesses pay for it."""

import numpy as np

from ...._base.linalg import Array
from ...._model.plant import SPREAD_LIMIT, STATE_LIMIT, Curves, Step
from ..bound import NO_BOUND
from ..parameters import Parameters
from ..thresholds import THRESHOLD
from ..witness import aids
from .screened_filter import Update
from .witness import Witness


def watch_curvature(
    parameters: Parameters,
    witnesses: list[Witness],
    levels: tuple[float, float],
    step: Step,
    x: Array,
    update: Update,
) -> None:
    """Charge each witness with this step's remainders about the prediction x.

    They are probed at the correction, and at the error that goes with one deviation of each state.
    """
    assert step.curves
    model, P, (level, motion) = parameters.model, update.P, levels
    typical = P / np.sqrt(np.diag(P).clip(0) + np.finfo(float).tiny)[:, None]
    probes = [(THRESHOLD.KURTOSIS, error) for error in typical] + [(1, update.correction)]
    noise = motion * (np.diag(step.Q) + parameters.floor**2)
    sound, squares = step.seen & ~step.absurd & bool(model._readouts), []
    with np.errstate(all="ignore"):
        for times, error in probes:
            of_states = step.curves.remainder(x, error)
            turn = step.curves.slopes(x + error, sound) - step.C
            of_channels = np.where(sound, turn @ error / 2, 0)
            own = np.bincount(model.owner, of_channels**2 / np.diag(step.R)) / level
            squares.append(times * np.r_[np.sum(of_states**2 / noise), own])
    shared, own = np.split(np.fmin(squares, STATE_LIMIT).max(axis=0), [1])
    shared, own[aids(model)] = shared[0] + own[aids(model)].sum(), 0
    for witness, square, reported in zip(
        witnesses, own, np.bincount(model.owner, step.seen), strict=True
    ):
        witness.bend(shared, square if reported else None)


def curved_bound(parameters: Parameters, curves: Curves, x: Array, bound: Array) -> Array:
    """A bound about x, widened by what it takes to reach each sensor's level sets that far out."""
    sizes, every = np.minimum(bound, SPREAD_LIMIT), np.ones(len(parameters.model.owner), bool)
    with np.errstate(all="ignore"):
        C = curves.slopes(x, every)
        further = [curves.slopes(x + move, every)[:, j] for j, move in enumerate(np.diag(sizes))]
        rest = np.abs(np.transpose(further) - C) @ sizes / 2
        unit = parameters.floor
        effects = np.abs(C) * unit
        moves = rest[:, None] * effects * unit / np.sum(effects**2, axis=1, keepdims=True)
        more = np.where(effects > 0, moves, 0).max(axis=0)
        return np.where(more < SPREAD_LIMIT, bound + more, NO_BOUND)
