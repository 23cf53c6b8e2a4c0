"""The C's constants, so that the reference has the same."""

from ..._runtime.native.sources import constants

THRESHOLD = constants("certified/thresholds.h")
WITNESS = constants("certified/witness.h")
