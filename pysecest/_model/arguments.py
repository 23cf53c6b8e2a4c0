"""Check the arguments of `Model` that are matrices, sensors and edges."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import scipy.linalg as sl
from numpy.typing import ArrayLike

from .._base import validate as valid
from .._base.errors import ModelError, unknown
from .._base.linalg import Array, frozen
from .sensor import MAX_CHANNELS, MAX_SEQUENCE, Sensor


def numbered(stem: str, count: int) -> list[str]:
    return [f"{stem}{i + 1}" for i in range(count)]


def length(matrices: dict[str, Array]) -> int:
    """The number of steps that all sequences among them have."""
    lengths = {item: len(M) for item, M in matrices.items() if M.ndim == 3}
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{item} has {length}" for item, length in lengths.items())
        raise ModelError(f"sequences must have the same number of steps, but {found}")
    return valid.whole("the number of steps", max(lengths.values(), default=1), 1, MAX_SEQUENCE)


def stacked(item: str, blocks: list[Array], join: Any) -> Array:
    """Join the sensors' blocks, step by step where any of them is a sequence."""
    if all(block.ndim == 2 for block in blocks):
        return frozen(join(blocks))
    steps = length({f"{item} of sensor {i + 1}": block for i, block in enumerate(blocks)})
    return frozen([join([b[k] if b.ndim == 3 else b for b in blocks]) for k in range(steps)])


def sensor_list(
    sensors: Sequence[Sensor] | None, C: ArrayLike | None, D: ArrayLike | None, n: int
) -> tuple[Sensor, ...]:
    """The sensors as given, or one for each row of C."""
    if (sensors is None) == (C is None):
        raise ModelError("give either sensors, or C with one row per sensor")
    if sensors is None:
        rows = valid.matrix("C", C, None, n, steps=True)
        names = numbered(
            "s", valid.whole("the number of channels", rows.shape[-2], 1, MAX_CHANNELS)
        )
        fed = _rows_of(D, len(names))
        sensors = [Sensor(name, rows[..., i : i + 1, :], D=fed[i]) for i, name in enumerate(names)]
    elif D is not None:
        raise ModelError("D goes with C; in a list of sensors, give each its own D")
    if not isinstance(sensors, Sequence) or not all(isinstance(s, Sensor) for s in sensors):
        raise ModelError("sensors must be a list of pysecest.Sensor")
    valid.labels("sensors", [sensor.name for sensor in sensors])
    for sensor in (sensor for sensor in sensors if not sensor.h):
        valid.matrix(f"sensor {sensor.name!r}: C", sensor.C, None, n, steps=True)
    return tuple(sensors)


def _rows_of(D: ArrayLike | None, count: int) -> list[Array | None]:
    """Each sensor's row of a whole model's D, or None where that is zero."""
    given = valid.array("D", 0 if D is None else D)
    if not given.any():
        return [None] * count
    columns = given.shape[-1] if given.ndim > 1 or (given.ndim and count == 1) else 1
    return [row if row.any() else None for row in valid.matrix("D", given, count, columns)]


def feedthrough(sensor: Sensor, inputs: tuple[str, ...]) -> Array:
    """A sensor's D, with a column for each input."""
    shape = len(sensor.channels), len(inputs)
    if sensor.D is None or not sensor.D.any():
        return np.zeros(shape)
    if sensor.D.shape != shape:
        raise ModelError(
            f"sensor {sensor.name!r}: D must be {valid.shape_text(shape)}, with a column per "
            f"input, but is {valid.shape_text(sensor.D.shape)}"
        )
    return sensor.D


def noise(R: ArrayLike | None, sensors: Sequence[Sensor], channels: int) -> Array:
    """R over all channels, from the model's or from the sensors' own."""
    for sensor in sensors:
        if (sensor.R is None) == (R is None):
            problem = "is missing" if R is None else "is also given for the whole model"
            raise ModelError(f"sensor {sensor.name!r}: R {problem}")
    if R is not None:
        return valid.covariance("R", R, channels, definite=True, steps=True)
    blocks = [sensor.R for sensor in sensors if sensor.R is not None]
    return stacked("R", blocks, lambda parts: sl.block_diag(*parts))


def named_inputs(
    names: Sequence[str] | None, B: ArrayLike | None, n: int, taken: Iterable[str]
) -> tuple[tuple[str, ...], Array]:
    """The inputs' names, and B."""
    given = valid.array("B", () if B is None else B)
    if names is None:
        names = numbered("u", given.shape[-1] if given.ndim > 1 else -(-given.size // n))
    names = valid.labels("inputs", names, taken=taken)
    if not given.size:
        if names:
            raise ModelError(f"B is missing, but there are inputs: {', '.join(names)}")
        return (), frozen(np.zeros((n, 0)))
    return names, valid.matrix("B", given, n, len(names), steps=True)


def edge_list(edges: Any, names: list[str]) -> tuple[tuple[str, str], ...]:
    if isinstance(edges, str) or not isinstance(edges, Iterable):
        raise ModelError(f"edges must be a list of pairs of sensor names, not {edges!r}")
    pairs: dict[frozenset[str], tuple[str, str]] = {}
    for k, edge in enumerate(edges):
        ends = valid.labels(f"edges[{k}]", edge)
        if len(ends) != 2:
            raise ModelError(f"edges[{k}] must be a pair of sensor names, not {edge!r}")
        for end in ends:
            if end not in names:
                raise ModelError(f"edges[{k}]: {unknown('sensor', end, names)}")
        pairs.setdefault(frozenset(ends), (ends[0], ends[1]))
    return tuple(pairs.values())
