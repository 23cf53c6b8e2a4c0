"""Which sensors see which modes of a plant, and so how many liars it can survive."""

from .indices import Index, Redundancy, redundancy, require_detectable, require_redundancy
from .protection import Protection, protection
from .units import Units
from .visibility import Mode, hidden_subspace, modes

__all__ = [
    "Index",
    "Mode",
    "Protection",
    "Redundancy",
    "Units",
    "hidden_subspace",
    "modes",
    "protection",
    "redundancy",
    "require_detectable",
    "require_redundancy",
]
