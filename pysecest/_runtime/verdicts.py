"""What an estimator can say of each sensor, and of itself, as in csrc/core/verdicts.h."""

import enum


class SensorState(enum.IntEnum):
    """What is being done with a sensor."""

    IN_USE = 0
    OUTLIER = 1
    EXCLUDED = 2
    RECOVERING = 3
    SILENT = 4


class Reason(enum.IntFlag):
    """What is amiss."""

    MODEL = 1
    DISPUTED = 2
    AMBIGUOUS = 4
    TOO_MANY_LIARS = 8
    STARTING = 16
    PRECISION = 32
    CURVATURE = 64
    COASTING = 128
    NO_BOUND = 256
