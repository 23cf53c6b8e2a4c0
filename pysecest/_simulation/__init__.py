"""Simulated runs of a model, honest or under attack."""

from .attacks import Attack
from .campaign import Comparison, compare
from .runs import Simulation, simulate

__all__ = ["Attack", "Comparison", "Simulation", "compare", "simulate"]
