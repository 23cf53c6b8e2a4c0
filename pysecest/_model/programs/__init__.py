"""Expressions as straight-line programs: for NumPy, for the extension's tape and for emitted C."""

from .graph import ONE, ZERO, Graph, Sparse, Term
from .program import ARGUMENTS, RESULTS, Program

__all__ = ["ARGUMENTS", "ONE", "RESULTS", "ZERO", "Graph", "Program", "Sparse", "Term"]
