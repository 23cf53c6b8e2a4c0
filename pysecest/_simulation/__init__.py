"""Simulated runs of a model, honest or under attack, and attacks on recorded ones."""

from .attacks import Attack
from .injection import inject
from .runs import Simulation, simulate

__all__ = ["Attack", "Simulation", "inject", "simulate"]
