"""A model's `f` and `h`, from their text to the programs that work them out."""

from . import keys, probes
from .equations import Equations, Guard, Motion, Plant, Written
from .scope import Source, constants, definitions, sources
from .settings import OF_PLANT, Settings

__all__ = [
    "OF_PLANT",
    "Equations",
    "Guard",
    "Motion",
    "Plant",
    "Settings",
    "Source",
    "Written",
    "constants",
    "definitions",
    "keys",
    "probes",
    "sources",
]
