"""The baselines: a Kalman filter, plain or with a gate on each innovation."""

from .design import GatedDesign, KalmanDesign

__all__ = ["GatedDesign", "KalmanDesign"]
