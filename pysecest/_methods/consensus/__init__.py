"""One estimator per sensor, on a network (He, Ren, Sandberg and Johansson: Secure Distributed
Filtering for Unstable Dynamics Under Compromised Observations)."""

from .design import ConsensusDesign

__all__ = ["ConsensusDesign"]
