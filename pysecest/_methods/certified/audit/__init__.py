"""The bound from witnesses, for a linear model with too many sets of liars for a lane each."""

from .audit import Audit
from .bound import NO_BOUND
from .reference import AuditReference

__all__ = ["NO_BOUND", "Audit", "AuditReference"]
