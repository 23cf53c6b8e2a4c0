"""The default method: a Kalman filter on the trusted sensors, checked by one witness each."""

from .design import CertifiedDesign

__all__ = ["CertifiedDesign"]
