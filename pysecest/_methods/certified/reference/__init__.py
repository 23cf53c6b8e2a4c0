"""The certified method in NumPy. Each module here has the job of the C header of the same name."""

from .certified import CertifiedReference

__all__ = ["CertifiedReference"]
