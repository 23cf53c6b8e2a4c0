"""Expressions as straight-line programs: for NumPy, for the extension's tape and for emitted C."""

from . import guards
from .graph import ONE, ZERO, Graph, Sparse, Term
from .limits import with_limits
from .program import ARGUMENTS, LOADED, RESULTS, TUNED, Program

__all__ = [
    "ARGUMENTS",
    "LOADED",
    "ONE",
    "RESULTS",
    "TUNED",
    "ZERO",
    "Graph",
    "Program",
    "Sparse",
    "Term",
    "guards",
    "with_limits",
]
