"""The key ``alert_limit``: the largest error of each state that its user can tolerate."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._base import validate as valid
from .._base.errors import ModelError, unknown
from .._base.linalg import Array, frozen


def checked(given: Any, states: Sequence[str]) -> Array:
    """Each state's limit, from a table by name or from a list. Infinity stands for none."""
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if isinstance(given, list | tuple) and len(given) == len(states):
        given = dict(zip(states, given, strict=True))
    if not isinstance(given, Mapping | None):
        raise ModelError(f"alert_limit must name its states, as in {{ north = 25 }}, not {given!r}")
    limits = dict.fromkeys(states, math.inf)
    for name, limit in (given or {}).items():
        if name not in states:
            raise ModelError(f"alert_limit: {unknown('state', name, states)}")
        if not (isinstance(limit, float) and limit == math.inf):
            limits[name] = valid.positive(f"alert_limit.{name}", limit)
    return frozen(list(limits.values()))


def by_name(limits: Array, states: Sequence[str]) -> dict[str, float]:
    """The table that gives these limits."""
    pairs = zip(states, limits.tolist(), strict=True)
    return {name: limit for name, limit in pairs if limit < math.inf}
