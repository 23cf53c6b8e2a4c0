"""Noise levels, offsets and bias bounds from a mostly healthy log."""

from .fit import Fit, fit

__all__ = ["Fit", "fit"]
