"""Where a step's readings and inputs are, as csrc/core/sensing.h has them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._base.linalg import Mask
from .input_sources import suppliers
from .sensor import Sensor


@dataclass(frozen=True, eq=False)
class Layout:
    """The part of a model that says what a step is given.

    Attributes
    ----------
    extras
        The columns that come with the readings, sensor by sensor.
    row
        All that is given at a step's instant: readings, their extras, and the inputs if `fed`.
    row_owner
        The sensor of each reading and extra.
    fed, fed_by_caller
        Some reading depends on the inputs at its instant; and on one that no source supplies.
    suppliers
        For each input, the channels of its sources, and then −1 up to a common width.
    supplied, given_inputs
        Flags the inputs that come from sources; and the names of the others.
    """

    extras: tuple[str, ...]
    row: tuple[str, ...]
    row_owner: NDArray[np.intp]
    fed: bool
    fed_by_caller: bool
    suppliers: NDArray[np.intp]
    supplied: Mask
    given_inputs: tuple[str, ...]

    def channels_of(self, j: int | np.intp) -> NDArray[np.intp]:
        """Those that supply input j."""
        return np.asarray(self.suppliers[j][self.suppliers[j] >= 0])

    @classmethod
    def of(cls, sensors: Sequence[Sensor], inputs: Sequence[str], read: Mask) -> "Layout":
        """`read` flags the inputs that some reading may depend on."""
        channels = [(name, i) for i, sensor in enumerate(sensors) for name in sensor.channels]
        extras = [(name, i) for i, sensor in enumerate(sensors) for name in sensor._extras]
        table = suppliers(sensors, inputs)
        supplied = np.asarray((table >= 0).any(axis=1))
        return cls(
            extras=tuple(name for name, _ in extras),
            row=(*(name for name, _ in channels + extras), *(inputs if read.any() else ())),
            row_owner=np.array([i for _, i in channels + extras], np.intp),
            fed=bool(read.any()),
            fed_by_caller=bool(np.any(read & ~supplied)),
            suppliers=table,
            supplied=supplied,
            given_inputs=tuple(name for j, name in enumerate(inputs) if not supplied[j]),
        )
