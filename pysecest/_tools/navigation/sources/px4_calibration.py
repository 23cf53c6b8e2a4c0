"""What PX4 does to a compass between `sensor_mag` and its filter, from the log's parameters."""

import numpy as np
from scipy.spatial.transform import Rotation

from ...._base.linalg import Array
from .common import MICROTESLA_PER_GAUSS, Fields, Parameters, transformed

# Roll, pitch and yaw in degrees, by the numbers of MAVLink's MAV_SENSOR_ORIENTATION.
_ORIENTATIONS = [
    *((roll, 0, yaw) for roll in (0, 180) for yaw in range(0, 360, 45)),
    *((roll, 0, yaw) for roll in (90, 270) for yaw in range(0, 180, 45)),
    *((0, 90, 0), (0, 270, 0), (0, 180, 90), (0, 180, 270)),
    *((90, 90, 0), (180, 90, 0), (270, 90, 0), (90, 180, 0), (270, 180, 0)),
    *((90, 270, 0), (180, 270, 0), (270, 270, 0), (90, 180, 90), (90, 0, 270)),
    *((90, 68, 293), (0, 315, 0), (90, 315, 0)),
]
_CUSTOM = 100
_SLOTS = 4


class Calibration:
    """That of the compass with this device id. `objection` is a reason not to use it, if any."""

    def __init__(self, settings: Parameters, identity: float) -> None:
        slots = [f"CAL_MAG{k}_" for k in range(_SLOTS)]
        slot = next((s for s in slots if settings.get(f"{s}ID") == identity != 0), "")
        self.objection = ""
        if not slot and f"{slots[0]}ID" in settings:
            self.objection = "it was never calibrated"
        elif not settings.get(f"{slot}PRIO", f"{slot}EN", otherwise=1):
            self.objection = "the autopilot has it turned off"

        # A compass on the board has no orientation of its own.
        number = settings.get(f"{slot}ROT", otherwise=-1)
        if number == _CUSTOM:
            self._matrix = _matrix([settings.get(slot + a) for a in ("ROLL", "PITCH", "YAW")])
        else:
            self._matrix = board_rotation(settings) if number < 0 else _numbered(number)

        # Before compasses had priorities, their drivers applied the offsets and the scales.
        self._offset = np.zeros(3)
        if f"{slot}PRIO" in settings:
            xy, xz, yz = settings.vector(f"{slot}*ODIAG")
            scale = np.diag(settings.vector(f"{slot}*SCALE", otherwise=1))
            self._matrix = self._matrix @ (
                scale + np.array([[0, xy, xz], [xy, 0, yz], [xz, yz, 0]])
            )
            self._offset = np.array(settings.vector(f"{slot}*OFF"))

    def microtesla(self, raw: Fields) -> list[str]:
        """The field in the body's axes, from the raw gauss."""
        matrix = MICROTESLA_PER_GAUSS * self._matrix
        rows = zip(transformed(matrix, raw), matrix @ self._offset, strict=True)
        return [row + f" {'-' if c > 0 else '+'} {abs(c):.5g}" * bool(c) for row, c in rows]


def board_rotation(settings: Parameters) -> Array:
    """From the autopilot's axes to the body's."""
    return _matrix(settings.vector("SENS_BOARD_*_OFF")) @ _numbered(settings.get("SENS_BOARD_ROT"))


def _numbered(number: float) -> Array:
    """An unknown orientation counts as none. A compass that it spoils then fails at the start."""
    return _matrix(_ORIENTATIONS[int(number) if 0 <= number < len(_ORIENTATIONS) else 0])


def _matrix(degrees: object) -> Array:
    return np.asarray(Rotation.from_euler("xyz", degrees, degrees=True).as_matrix())
