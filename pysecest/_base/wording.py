"""Counts and lists as people say them."""

from collections.abc import Sequence


def counted(count: int, noun: str) -> str:
    """``1 sensor``, or ``3 sensors``."""
    return f"{count} {noun}{'s' * (count != 1)}"


def listed(names: Sequence[str], most: int = 6) -> str:
    """``a, b and c``, with a count in place of a long tail."""
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
