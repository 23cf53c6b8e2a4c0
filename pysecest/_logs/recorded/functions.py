"""The functions that a map has beyond those of a model."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._base.errors import ToolchainError
from ..._base.linalg import Array, Mask

LOCAL = ("east", "north", "up")
ARITIES = {"radians": 1, "degrees": 1, "when": 4, "at": 2, **dict.fromkeys(LOCAL, 3)}
# Those that leave a sample out on purpose.
SELECTIVE = {"when", *LOCAL}

Local = Callable[..., Array]


def functions(local: Local) -> dict[str, Callable[..., Any]]:
    """All of them, given ``local(axis, latitude, longitude, height)``."""
    return {
        "radians": np.radians,
        "degrees": np.degrees,
        "when": lambda value, test, low, high: np.where(
            (low <= test) & (test <= high), value, np.nan
        ),
        "at": lambda clock, value: np.where(np.isnan(clock), np.nan, value),
        **{name: partial(local, axis) for axis, name in enumerate(LOCAL)},
    }


def on_earth(latitude: Array, longitude: Array) -> Mask:
    """Whether these can be degrees."""
    return (np.abs(latitude) <= 90) & (np.abs(longitude) <= 360)


def is_fix(latitude: Array, longitude: Array) -> Mask:
    """A receiver without a fix reports a latitude and a longitude of zero."""
    return on_earth(latitude, longitude) & ((latitude != 0) | (longitude != 0))


def east_north_up(origin: tuple[float, ...], *position: Array) -> Array:
    """Metres in the tangent plane at `origin`, on the WGS 84 ellipsoid; NaN without a fix."""
    try:
        import pymap3d
    except ImportError:
        raise ToolchainError(
            "east, north and up need pymap3d: pip install 'pysecest[logs]'"
        ) from None
    fix = is_fix(*position[:2])
    metres = pymap3d.geodetic2enu(*(np.where(fix, part, 0.0) for part in position), *origin)
    return np.where(fix, metres, np.nan)
