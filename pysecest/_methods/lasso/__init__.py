"""Local estimators, one per sensor, fused by the lasso or by their median.

The Kalman filter is split in `decomposition`, put in `coordinates` where each sensor can vote
(`canonical`), and fused as `fusion` states. `tables` does this offline for a fixed rate or a
schedule; `stamped` does it at each step for time stamps.
"""

from .design import LassoDesign, MedianDesign

__all__ = ["LassoDesign", "MedianDesign"]
