"""Simulated runs of a model, honest or under attack."""

from .attacks import Attack
from .runs import Simulation, simulate

__all__ = ["Attack", "Simulation", "simulate"]
