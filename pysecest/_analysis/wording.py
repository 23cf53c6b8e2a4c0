"""Modes and states as people say them."""

import numpy as np

from .spectrum import Complex
from .structure import Structure
from .visibility import Mode, system_of


def eigenvalue_text(value: complex) -> str:
    """With enough digits to tell it from 1."""
    gap = abs(abs(value) - 1)
    digits = 4 if not 1e-12 < gap < 1e-2 else 2 - int(np.log10(gap))
    return f"{value.real:.{digits}g}" + (f" ± {abs(value.imag):.4g}j" if value.imag else "")


def mode_name(model: Structure, mode: Mode) -> str:
    """Its eigenvalue, and what that is per."""
    system = system_of(model)
    assert not isinstance(system, str)
    unit = " /s" if system.continuous else f" per {system.steps} steps" * (system.steps > 1)
    return eigenvalue_text(mode.eigenvalue) + unit + " (aliased by sampling)" * mode.aliased


def moved_states(model: Structure, direction: Complex) -> tuple[str, ...]:
    """The states that carry most of a direction in balanced units, largest first."""
    share = np.abs(direction) / np.abs(direction).max()
    order = np.argsort(-share.round(6), kind="stable")
    return tuple(model.states[j] for j in order if share[j] >= 0.1)
