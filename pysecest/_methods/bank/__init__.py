"""A Kalman filter for each subset of the sensors (Mishra, Shoukry, Karamchandani, Diggavi and
Tabuada: Secure State Estimation: Optimal Guarantees against Sensor Attacks in the Presence of
Noise)."""

from .design import BankDesign
from .windows import Windows, windowed_bank

__all__ = ["BankDesign", "Windows", "windowed_bank"]
