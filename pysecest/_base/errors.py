"""Everything that pysecest raises or warns about on purpose."""

import difflib
from collections.abc import Iterable


class PysecestError(ValueError):
    """Base of all errors that the caller can mend. The message names the place and the cause."""


class ModelError(PysecestError):
    """A model is malformed, or describes a plant that cannot be estimated."""


class DesignError(PysecestError):
    """A method does not fit the model or its options, or cannot be computed accurately."""


class LogError(PysecestError):
    """A log cannot be read, or does not fit the model."""


class InputError(PysecestError):
    """An argument has the wrong shape, type or value."""


class ToolchainError(PysecestError):
    """A compiler, emulator or optional package is missing or failed."""


class PysecestWarning(UserWarning):
    """The result stands, but something about it deserves a look."""


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, and suggest the nearest one or list them all."""
    choices = {choice.lower(): choice for choice in known}
    nearest = difflib.get_close_matches(str(name).lower(), choices, n=1)
    if nearest:
        return f"unknown {kind} {name!r}; did you mean {choices[nearest[0]]!r}?"
    return f"unknown {kind} {name!r}; known: {', '.join(choices.values()) or 'none'}"
