"""Which sensors see which modes of a plant, and so how many liars it can survive."""

from .indices import Index, Redundancy, redundancy, require_detectable, require_redundancy
from .visibility import Mode, hidden_subspace, modes

__all__ = [
    "Index",
    "Mode",
    "Redundancy",
    "hidden_subspace",
    "modes",
    "redundancy",
    "require_detectable",
    "require_redundancy",
]
