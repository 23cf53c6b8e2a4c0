"""Check the arguments of `Model` that go with expressions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._base import validate as valid
from ..._base.errors import ModelError, unknown
from ..._base.linalg import Array, frozen
from ..expressions.symbolic import name_of
from .scope import Source, sources

# Lists of states.
Vectors = tuple[tuple[str, ...], ...]


def names_of(given: Any) -> Any:
    """SymPy's symbols stand for their names."""
    listed = isinstance(given, list | tuple) or getattr(given, "is_Matrix", False)
    return [name_of(name) for name in given] if listed else given


def one_each(item: str, value: Any, names: Sequence[str], kind: str) -> tuple[Source, ...] | None:
    if value is None:
        return None
    if len(found := sources(item, value)) != len(names):
        raise ModelError(
            f"{item} must have an expression for each {kind} ({', '.join(names) or 'none'}), "
            f"but has {len(found)}"
        )
    return found


def input_noise(value: ArrayLike | None, inputs: Sequence[str]) -> Array:
    if inputs:
        return valid.covariance("input_noise", 0 if value is None else value, len(inputs))
    if value is not None and valid.array("input_noise", value).any():
        raise ModelError("input_noise is given, but there are no inputs")
    return frozen(np.zeros((0, 0)))


def unit(value: Any, states: Sequence[str]) -> Vectors:
    vectors = _vectors("unit", value, states, '[["c", "s"]]')
    if any(len(names) < 2 for names in vectors):
        raise ModelError("unit: a vector needs at least two states")
    return vectors


def rotation(value: Any, states: Sequence[str], units: Vectors) -> Vectors:
    vectors = _vectors("rotation", value, states, '[["qw", "qx", "qy", "qz"]]')
    for names in vectors:
        if len(names) != 4:
            raise ModelError(f"rotation: a quaternion has four states, not {len(names)}")
        for name in (name for others in units for name in others if name in names):
            raise ModelError(f"rotation: {name!r} is also in unit; a rotation keeps its own length")
    return vectors


def _vectors(key: str, value: Any, states: Sequence[str], example: str) -> Vectors:
    if not isinstance(value, list | tuple) or any(isinstance(name_of(v), str) for v in value):
        raise ModelError(f"{key} must be lists of states, as in {example}, not {value!r}")
    vectors = tuple(valid.labels(f"{key}[{k}]", names_of(names)) for k, names in enumerate(value))
    for name in valid.labels(key, [name for names in vectors for name in names]):
        if name not in states:
            raise ModelError(f"{key}: {unknown('state', name, states)}")
    return vectors


def unit_start(key: str, x0: Array, vectors: Vectors, states: Sequence[str], wrap: Array) -> Array:
    """x0 with its unit vectors, which a file gives to a few digits, brought to their length."""
    x0 = np.array(x0)
    for names in vectors:
        members = [states.index(name) for name in names]
        length = np.linalg.norm(x0[members])
        if abs(length - 1) > 0.1:
            raise ModelError(f"x0: {', '.join(names)} must have length 1, not {length:.3g}")
        if wrap[members].any():
            raise ModelError(f"{key}: {', '.join(names)} keep their length, so none can wrap")
        x0[members] /= length if abs(length - 1) > 1e-15 else 1
    return frozen(x0)
