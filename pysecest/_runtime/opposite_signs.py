"""Notice a quaternion that comes with the other sign, in a model that has it as a unit vector."""

import numpy as np

from .._base.linalg import Array
from .._model import along
from .._model.model import Model

# A reading is opposite if its negative is this many times nearer to what the estimate would read.
NEARER = 3
_ROWS_AT_ONCE = 1024


def warning(model: Model, rows: Array, u: Array, x: Array) -> str | None:
    """What to say of these steps and their estimates, if anything."""
    quaternions = np.array(model._rotations.signed)
    steps = np.flatnonzero(np.any(np.isfinite(rows[:, quaternions]).all(axis=2), axis=1))
    for start in range(0, len(steps), _ROWS_AT_ONCE):
        k = steps[start : start + _ROWS_AT_ONCE]
        with np.errstate(all="ignore"):
            h = along.readings(model, x[k], along.with_inputs(model, rows[k], u[k]))[0]
            y = rows[k, : len(model.channels)] - model.offset
            apart, negated = (np.linalg.norm(e[:, quaternions], axis=2) for e in (y - h, y + h))
            opposite = (NEARER * negated < apart).any(axis=0)
        for c in quaternions[opposite, 0]:
            return (
                f"{model.sensors[model.owner[c]].name} reports a quaternion with the opposite sign "
                "to the estimate's, which `unit` takes for an error; if q and -q are the same "
                "attitude, list its states under `rotation` instead"
            )
    return None
