"""State estimation that survives lying sensors.

The names in ``__all__`` are the public interface; every module is private.
"""

from ._adapters import from_system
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
from ._fit import Fit, fit
from ._logs import Log, read_log
from ._methods import design
from ._methods.bank import Windows, windowed_bank
from ._model import Model, Sensor
from ._modelfile import load
from ._modelwriter import save
from ._packets import PacketOutcome, Receiver
from ._simulation import Attack, Comparison, Simulation, compare, simulate

__all__ = [
    "Attack",
    "Comparison",
    "Design",
    "DesignError",
    "Estimate",
    "Estimates",
    "Estimator",
    "Fit",
    "Generated",
    "InputError",
    "Log",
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
    "Simulation",
    "Status",
    "ToolchainError",
    "Windows",
    "check",
    "compare",
    "design",
    "fit",
    "from_system",
    "load",
    "read_log",
    "save",
    "simulate",
    "windowed_bank",
]
