"""The search for the worst attack on a design."""

from .result import WorstAttack
from .search import AIMS, worst_attack

__all__ = ["AIMS", "WorstAttack", "worst_attack"]
