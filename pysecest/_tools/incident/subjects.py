"""What a finding says of the estimate is about a state, or about a whole attitude."""

import functools
from collections.abc import Callable
from typing import NamedTuple

from ..._model.model import Model
from ..reference_log import quaternions
from .phrases import amount, number


class Subject(NamedTuple):
    """The sketch has it in `column` of the items that begin with `prefix`."""

    name: str
    states: tuple[int, ...]
    prefix: str
    column: int
    worded: Callable[[float], str]


def subject_of(model: Model, j: int) -> Subject:
    """State j, or the attitude of which it is a part."""
    for k, members in enumerate(quaternions(model)):
        if j in members:
            return Subject("the attitude", tuple(members), "attitude ", k, _degrees)
    return Subject(model.states[j], (j,), "", j, functools.partial(amount, model, model.states[j]))


def _degrees(angle: float) -> str:
    return f"{number(angle)}°"
