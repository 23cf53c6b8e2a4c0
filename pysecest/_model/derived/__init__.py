"""What is worked out from a finished estimate: a model's outputs, and its rotations' errors.

Each is a program, which NumPy evaluates and the generator writes as C. None feeds back.
"""

from . import outputs
from .derived import Derived

__all__ = ["Derived", "outputs"]
