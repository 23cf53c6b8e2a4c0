"""ArduPilot's DataFlash logs, binary or as text, with pymavlink's formats and messages.

pymavlink's own readers index a whole file first, and can loop or stop without a word at damage. So
the records are found here. A topic is ``NAME``, or ``NAME[instance]``, and time counts from boot.
"""

from .binary import batches, matches
from .text import batches as text_batches
from .text import matches as matches_text

__all__ = ["batches", "matches", "matches_text", "text_batches"]
