"""A device's samples, as a run through the map will get them."""

from collections.abc import Sequence

import numpy as np

from ..._base.linalg import Array
from ..._logs.recorded import Recording, Signal
from .vehicle import Device


class Samples:
    """Positions count from `origin`."""

    def __init__(self, recording: Recording, origin: tuple[float, ...] | None) -> None:
        self.recording, self.origin = recording, origin

    def of(self, device: Device, names: Sequence[str] = ()) -> Signal:
        """Some channels or all, at the times of the first; none if any has no samples."""
        origin = self.origin or (0, 0, 0)
        signals = [
            self.recording.signal(device.channels[name].value, origin)
            for name in names or device.channels
        ]
        if not all(len(signal.time) for signal in signals):
            return Signal(np.zeros(0), np.zeros((0, len(signals))))
        time = signals[0].time
        return Signal(time, np.column_stack([np.interp(time, *signal) for signal in signals]))


def between(signal: Signal, start: float, stop: float) -> Signal:
    """The samples within these times."""
    rows = (start <= signal.time) & (signal.time <= stop)
    return Signal(signal.time[rows], signal.values[rows])


def opening(signal: Signal, start: float, length: float) -> Signal:
    """The samples of so many seconds from `start`, or else the nearest one."""
    if len((within := between(signal, start, start + length)).time):
        return within
    k = int(np.abs(signal.time - start).argmin())
    return Signal(signal.time[k : k + 1], signal.values[k : k + 1])


def at(signal: Signal, time: Array | float) -> Array:
    """The rows at other times, by interpolation."""
    return np.stack([np.interp(time, signal.time, column) for column in signal.values.T], axis=-1)
