"""State estimation that survives lying sensors.

The names in ``__all__`` are the public interface; every module is private.
"""

from ._base.errors import (
    DesignError,
    InputError,
    LogError,
    ModelError,
    PysecestError,
    PysecestWarning,
    ToolchainError,
)
from ._export.generate import Generated
from ._logs import Log, read_log
from ._methods import design
from ._methods.bank import Windows, windowed_bank
from ._methods.base import Design
from ._model.adapters import from_system
from ._model.input_sources import InputSource
from ._model.model import Model, Sensor
from ._model.reader import load
from ._model.writer import save
from ._runtime.estimate import Estimate, Estimates, Status
from ._runtime.estimator import Estimator
from ._runtime.packets import PacketOutcome, Receiver
from ._runtime.verdicts import Reason, SensorState
from ._simulation import Attack, Simulation, inject, simulate
from ._tools.check import ModeReport, Report, check
from ._tools.compare import Comparison, compare
from ._tools.fit import Fit, fit
from ._tools.geometry import Geometry
from ._tools.lookalikes import Lookalike
from ._tools.page import write_report
from ._tools.search import WorstAttack, worst_attack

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
    "Geometry",
    "InputError",
    "InputSource",
    "Log",
    "LogError",
    "Lookalike",
    "ModeReport",
    "Model",
    "ModelError",
    "PacketOutcome",
    "PysecestError",
    "PysecestWarning",
    "Reason",
    "Receiver",
    "Report",
    "Sensor",
    "SensorState",
    "Simulation",
    "Status",
    "ToolchainError",
    "Windows",
    "WorstAttack",
    "check",
    "compare",
    "design",
    "fit",
    "from_system",
    "inject",
    "load",
    "read_log",
    "save",
    "simulate",
    "windowed_bank",
    "worst_attack",
    "write_report",
]
