"""The earth's gravity and magnetic field at a place."""

import math

import numpy as np

from ..._base.errors import ToolchainError
from ..._base.linalg import Array

STANDARD_GRAVITY = 9.80665
# Microtesla: the field is nowhere weaker or stronger.
WEAKEST, STRONGEST = 22, 67
# The years that the World Magnetic Models in pygeomag 1.1 cover.
_FIRST_YEAR, _LAST_YEAR = 2010.0, 2029.99
UNDATED = 2025.0


def gravity(latitude: float, height: float) -> float:
    """In m/s², by the series for WGS 84's normal gravity."""
    once, twice = (math.sin(math.radians(k * latitude)) ** 2 for k in (1, 2))
    return 9.780327 * (1 + 0.0053024 * once - 0.0000058 * twice) - 3.086e-6 * height


def year_of(date: float | None) -> float:
    """The year, from Unix time, or the nearest for which there is a model."""
    year = UNDATED if date is None else 1970 + date / (365.2425 * 86400)
    return min(max(year, _FIRST_YEAR), _LAST_YEAR)


def magnetic_field(latitude: float, longitude: float, height: float, year: float) -> Array:
    """North, east and down in microtesla, by the World Magnetic Model."""
    try:
        from pygeomag import GeoMag
    except ImportError:
        raise ToolchainError(
            "the earth's field needs pygeomag: pip install 'pysecest[logs]'"
        ) from None
    found = GeoMag(base_year=int(year)).calculate(latitude, longitude, height / 1000, year)
    return np.array([found.x, found.y, found.z]) / 1000
