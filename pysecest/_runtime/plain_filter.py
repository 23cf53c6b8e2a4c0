"""The compiled Kalman filter, for the layers below the methods."""

from .._model import plant
from .._model.model import Model
from .estimator import Estimator
from .native.backend import NativeBackend
from .native.sources import Tables, unit

DEFAULT_GATE = 5.0


def tables(gate: float | None = None, timeout: int = 0) -> Tables:
    """The fields of ``pse_kalman_tables``. Without a gate, the default is the scores' unit."""
    return {
        "kalman": {
            "gated": gate is not None,
            "resets": timeout > 0,
            "gate": gate or DEFAULT_GATE,
            "timeout": timeout,
        }
    }


def plain_filter(model: Model) -> Estimator:
    """A fresh Kalman filter in float64, which believes every reading."""
    constants = plant.tables(model, "float64") | tables()
    backend = NativeBackend(model, unit("kalman"), constants, "float64")
    return Estimator(model, backend, "a Kalman filter gives no error bound")
