"""The method's thresholds. They stand in csrc/certified/thresholds.h, each with its reason."""

from ..._runtime.native.sources import constants

THRESHOLD = constants("certified/thresholds.h")
