"""How sensors report: their schedules, and what comes with a sample beside its readings."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.linalg import Mask
from .model import Model


def stamped_at(model: Model, steps: ArrayLike) -> Mask:
    """For each of `steps`, the sensors whose samples are due to arrive then."""
    every, phase = np.array([(sensor.every, sensor.phase) for sensor in model.sensors]).T
    return np.asarray(np.asarray(steps)[..., None] % every == phase)


def std_places(model: Model) -> NDArray[np.intp]:
    """Where each channel's reported deviation is in a row; 0 if it has none."""
    place = {name: j for j, name in enumerate(model._layout.extras, len(model.channels))}
    return np.array([place.get(f"{channel}.std", 0) for channel in model.channels], np.intp)


def parameter_places(model: Model) -> list[int]:
    """Where each sensor's parameters begin in a row; 0 if it has none."""
    ends = len(model.channels) + np.cumsum([len(sensor._extras) for sensor in model.sensors])
    counts = (len(sensor.parameters) for sensor in model.sensors)
    return [end - count if count else 0 for end, count in zip(ends.tolist(), counts, strict=True)]


def angles_read(model: Model) -> NDArray[np.intp]:
    """A number from 1 up for the angle that each channel reads, or 0 if it does not wrap.

    Channels read the same angle if they agree in turns. The sign is that of the direction.
    """
    found, known = np.zeros(len(model.channels), np.intp), np.empty((0, model.C[..., 0, :].size))
    for c in np.flatnonzero(model._channel_wrap):
        turns = model.C[..., c, :].ravel() / model._channel_wrap[c]
        for sign in (1, -1):
            for j in np.flatnonzero(np.isclose(known, sign * turns, 1e-6, 0).all(axis=1)):
                found[c] = sign * (j + 1)
        if not found[c]:
            known = np.vstack([known, turns])
            found[c] = len(known)
    return found


def tables(model: Model) -> dict[str, Any]:
    """The fields of ``pse_sensing_tables``. An array that says nothing is left empty."""
    channels = len(model.channels)
    arrays: dict[str, ArrayLike] = {
        "std": std_places(model),
        "phase": model._timing.phases,
        "delay": model._timing.delays,
        "angle": angles_read(model),
        "wrap": model._channel_wrap,
        "turn": model.wrap,
        "D": model.D,
        "parameters": parameter_places(model),
    }
    first = channels + np.cumsum([0, *(len(sensor._extras) for sensor in model.sensors)])
    return {
        "width": len(model._layout.row),
        "extras": len(model._layout.extras),
        "fed": model._layout.fed,
        "longest": max(model._timing.delays),
        "first_source": len(model.sensors) - len(model.input_sources),
        "supplier": model._layout.suppliers,
        "first": first if model._layout.extras else [],
        **{name: values if np.any(values) else [] for name, values in arrays.items()},
    }
