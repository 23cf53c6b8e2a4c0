"""The arithmetic that models and maps are written in. It is parsed, and never executed."""

from .expression import Expression
from .parser import constant, parse, spelling
from .tree import FUNCTIONS, Call, Name, Node, Number, fold

__all__ = [
    "FUNCTIONS",
    "Call",
    "Expression",
    "Name",
    "Node",
    "Number",
    "constant",
    "fold",
    "parse",
    "spelling",
]
