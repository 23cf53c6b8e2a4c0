"""Time-stamped packets that arrive late, out of order or forged."""

from .queues import PacketOutcome
from .receiver import Receiver

__all__ = ["PacketOutcome", "Receiver"]
