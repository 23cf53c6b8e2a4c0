"""What an estimator can say of each sensor, and of itself, as in csrc/core/verdicts.h."""

import enum


class SensorState(enum.IntEnum):
    """What is being done with a sensor. ``str(state)`` is the word that logs use."""

    IN_USE = 0
    OUTLIER = 1
    """This sample is set aside."""
    EXCLUDED = 2
    """Its readings are not used, by the method's decision or the operator's."""
    RECOVERING = 3
    """It is still not used, but agrees with the estimate again."""
    SILENT = 4
    """Its next sample is long overdue."""

    def __str__(self) -> str:
        return self.name.lower()


class Reason(enum.IntFlag):
    """All that is amiss at a step. ``str(reasons)`` gives the words, with spaces between."""

    MODEL = 1
    """The plant or its inputs are not as modelled."""
    DISPUTED = 2
    """Sensors disagree, and nothing settles who is right."""
    AMBIGUOUS = 4
    """The sensors that are believed leave a second solution."""
    TOO_MANY_LIARS = 8
    """More are set aside than ``max_attacked``."""
    STARTING = 16
    """The sensors have hardly been heard yet."""
    PRECISION = 32
    """Rounding matters beside the noise."""
    CURVATURE = 64
    """The model is far from linear over the error."""
    COASTING = 128
    """No sensor in use sees some state."""
    NO_BOUND = 256
    """The method has no guarantee to give."""
    INPUT = 512
    """An input is missing or not finite."""
    OVERRUN = 1024
    """The step is beyond what was provided for: too long to integrate, or without room."""
    UNDEFINED = 2048
    """An expression has no value or no slope at the estimate."""
    SILENT = 4096
    """Some sensor is overdue."""

    def __str__(self) -> str:
        return " ".join(str(reason.name).lower() for reason in self)
