"""State estimation that survives lying sensors.

The names in ``__all__`` are the public interface; every module is private.
"""

from ._check import ModeReport, Report, check
from ._design import Design, Generated
from ._errors import (
    DesignError,
    InputError,
    LogError,
    ModelError,
    PysecestError,
    PysecestWarning,
    ToolchainError,
)
from ._estimate import Estimate, Estimates, Status
from ._estimator import Estimator
from ._methods import design
from ._model import Model, Sensor
from ._modelfile import load
from ._packets import PacketOutcome, Receiver

__all__ = [
    "Design",
    "DesignError",
    "Estimate",
    "Estimates",
    "Estimator",
    "Generated",
    "InputError",
    "LogError",
    "ModeReport",
    "Model",
    "ModelError",
    "PacketOutcome",
    "PysecestError",
    "PysecestWarning",
    "Receiver",
    "Report",
    "Sensor",
    "Status",
    "ToolchainError",
    "check",
    "design",
    "load",
]
