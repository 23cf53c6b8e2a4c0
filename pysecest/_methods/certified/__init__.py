"""The default method: a Kalman filter on the sensors it believes, checked by one witness each."""

from .design import CertifiedDesign

__all__ = ["CertifiedDesign"]
