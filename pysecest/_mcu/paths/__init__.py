"""The longest path through compiled code, whatever its data.

The code is run on integers that may be unknown, and with no floating-point values at all. A branch
that they do not decide is taken both ways, and where two paths meet, the longer one counts. So
loops unroll as they would on the processor, and no bound has to be declared.
"""

from .walk import Path, Walker

__all__ = ["Path", "Walker"]
