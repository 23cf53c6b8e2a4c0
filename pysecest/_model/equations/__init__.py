"""A model's `f` and `h`, from their text to the programs that work them out."""

from . import keys, probes
from .equations import Equations, Motion, Plant, Written
from .scope import Source, definitions, sources

__all__ = [
    "Equations",
    "Motion",
    "Plant",
    "Source",
    "Written",
    "definitions",
    "keys",
    "probes",
    "sources",
]
