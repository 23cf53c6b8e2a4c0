"""The C runtime in csrc/, as Python sees it."""
