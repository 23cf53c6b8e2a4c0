"""Noise levels and each sensor's calibration, from mostly healthy logs."""

from .fit import fit
from .result import Fit

__all__ = ["Fit", "fit"]
