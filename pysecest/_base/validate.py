"""Turn what users write into checked values, or say which item is wrong and why."""

import math
import numbers
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .errors import ModelError
from .linalg import Array, frozen, symmetric

# Asymmetry and negative eigenvalues up to this, in a correlation matrix, count as rounding.
ROUNDING = 1e-6
# Products of two such entries still fit a float64 with room to spare.
LARGEST = 1e100
# A is raised to powers, and has to fit a float32.
LARGEST_IN_A = 1e30
# No array of a model is longer along an axis, no matrix has more entries, and no sequence has.
LONGEST, MATRIX_ENTRIES, SEQUENCE_ENTRIES = 100_000, 2048**2, 2**27

# Python counts these as integers.
_NO_NUMBERS = (bool, np.timedelta64)
_C_IDENTIFIER = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
# `<name>_t` or `<name>.h` would collide with the C library or with the runtime's own prefix.
_RESERVED = re.compile(
    r"pse(_.*)?|u?int(_least|_fast)?(8|16|32|64|max|ptr)|s?size|ptrdiff|wchar|wint|float|double"
    r"|time|clock|fpos|l?l?div|max_align|off|mode|pid|key|id|dev|timer"
    r"|std(int|def|io|lib|bool|arg)|math|string|limits|features",
    re.IGNORECASE,
)


def shape_text(shape: Sequence[int]) -> str:
    """A shape as people say it."""
    if len(shape) == 1:
        return f"a list of {shape[0]}"
    return "×".join(map(str, shape)) or "a single number"


def modest(item: str, shape: Sequence[int]) -> None:
    """Refuse a shape that no model has, before anything of that size is made."""
    for size, most, what in (
        (max(shape, default=0), LONGEST, "rows, columns or steps"),
        (math.prod(shape[-2:]), MATRIX_ENTRIES, "entries in a matrix"),
        (math.prod(shape), SEQUENCE_ENTRIES, "entries in a sequence"),
    ):
        if size > most:
            raise ModelError(f"{item} is {shape_text(shape)}, and the limit is {most:,} {what}")


def array(item: str, value: Any, largest: float = LARGEST) -> Array:
    """Finite real numbers, of any shape."""
    if hasattr(value, "toarray"):
        modest(item, value.shape)
        value = value.toarray()
    try:
        raw = np.asarray(value)
    except ValueError:
        raise ModelError(f"{item} has rows of different lengths") from None
    modest(item, raw.shape)
    if raw.dtype.kind not in "iuf":
        raise ModelError(f"{item} must hold real numbers only")
    wrong = ~(np.abs(raw.astype(float)) <= largest)
    if wrong.any():
        place = "".join(f"[{i}]" for i in np.argwhere(wrong)[0])
        raise ModelError(
            f"{item}{place} is {raw[wrong].flat[0]}; entries must be finite and at most {largest:g}"
        )
    return frozen(raw)


def matrix(item: str, value: Any, rows: int | None, columns: int, *, steps: bool = False) -> Array:
    """A matrix, or with `steps` also a sequence of them. `rows` of None takes any number."""
    given = M = array(item, value)
    if M.ndim < 2:
        M = M.reshape((-1, 1) if columns == 1 else (1, -1))
    if M.ndim > 2 + steps or M.shape[-1] != columns or rows not in (None, M.shape[-2]):
        wanted = (
            f"have {columns} columns, one per state" if rows is None else f"be {rows}×{columns}"
        )
        raise ModelError(f"{item} must {wanted}, but is {shape_text(given.shape)}")
    if 0 in M.shape[:-1]:
        raise ModelError(f"{item} is empty")
    return M


def vector(item: str, value: Any, size: int, *, broadcast: bool = False) -> Array:
    """`size` numbers as a list, row or column; with `broadcast`, one number stands for all."""
    v = array(item, value)
    if broadcast and v.ndim == 0:
        return frozen(np.full(size, v))
    if v.size != size or v.squeeze().ndim > 1:
        raise ModelError(f"{item} must be a list of {size}, but is {shape_text(v.shape)}")
    return v.reshape(size)


def covariance(
    item: str, value: Any, size: int, *, definite: bool = False, steps: bool = False
) -> Array:
    """A matrix, its diagonal, or a multiple of the identity; with `steps`, also a sequence."""
    M = array(item, value)
    if M.ndim == 3 and steps and len(M):
        return frozen(
            [covariance(f"{item}[{k}]", Mk, size, definite=definite) for k, Mk in enumerate(M)]
        )
    if M.shape in ((), (size,)):
        M = np.diag(np.broadcast_to(M, size))
    if M.shape != (size, size):
        raise ModelError(
            f"{item} must be {size}×{size}, a list of {size} or a number, "
            f"but is {shape_text(M.shape)}"
        )
    variances = np.diag(M)
    floor = np.finfo(float).eps * np.abs(M).max()
    kind = "positive definite" if definite else "positive semi-definite"
    if variances.min() < -size * floor or (definite and variances.min() <= 0):
        i = variances.argmin()
        raise ModelError(f"{item} is not {kind}: the variance at [{i}][{i}] is {variances[i]:g}")

    spread = np.sqrt(np.where(variances > 0, variances, floor / ROUNDING or 1.0))
    correlation = M / np.outer(spread, spread)
    skew = np.abs(correlation - correlation.T)
    if skew.max() > ROUNDING:
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        raise ModelError(
            f"{item} is not symmetric: [{i}][{j}] is {M[i, j]:g} but [{j}][{i}] is {M[j, i]:g}"
        )
    least = np.linalg.eigvalsh(symmetric(correlation))[0]
    if least < (ROUNDING**2 if definite else -ROUNDING):
        smallest = np.linalg.eigvalsh(symmetric(M))[0]
        raise ModelError(f"{item} is not {kind}: its smallest eigenvalue is {smallest:g}")
    return frozen(symmetric(M))


def whole(item: str, value: Any, least: int, most: int = 2**31 - 1) -> int:
    """An integer within limits."""
    if isinstance(value, _NO_NUMBERS) or not isinstance(value, numbers.Integral):
        raise ModelError(f"{item} must be a whole number, not {value!r}")
    if not least <= int(value) <= most:
        raise ModelError(f"{item} must be from {least} to {most}, not {value}")
    return int(value)


def positive(item: str, value: Any, *, or_zero: bool = False) -> float:
    """A finite number above zero."""
    real = isinstance(value, numbers.Real) and not isinstance(value, _NO_NUMBERS)
    if not (real and 0 <= value <= LARGEST and (or_zero or not math.isclose(value, 0))):
        wanted = "a number, zero or more" if or_zero else "a positive number"
        raise ModelError(f"{item} must be {wanted}, not {value!r}")
    return float(value)


def optional(item: str, value: Any, *, or_zero: bool = False) -> float | None:
    """Like `positive`, but None passes."""
    return None if value is None else positive(item, value, or_zero=or_zero)


def label(item: str, value: Any) -> str:
    """A name that can head a column."""
    if not isinstance(value, str) or not value or not value.isprintable() or value != value.strip():
        raise ModelError(f"{item} must be printable text without spaces around it, not {value!r}")
    return str(value)


def labels(item: str, values: Any, *, taken: Iterable[str] = ()) -> tuple[str, ...]:
    """Distinct names, none of them `taken`."""
    if isinstance(values, str | dict) or not isinstance(values, Iterable):
        raise ModelError(f"{item} must be a list of names, not {values!r}")
    names = tuple(label(f"{item}[{i}]", value) for i, value in enumerate(values))
    for name, count in Counter(names).items():
        if count > 1:
            raise ModelError(f"{item}: {name!r} appears {count} times")
    for name in set(taken).intersection(names):
        raise ModelError(f"{item}: {name!r} is already the name of another column")
    return names


def identifier(item: str, value: Any) -> str:
    """A name that can prefix C symbols."""
    if not isinstance(value, str) or not _C_IDENTIFIER.fullmatch(value):
        raise ModelError(
            f"{item} must be a C identifier (a letter, then letters, digits or _), not {value!r}"
        )
    if _RESERVED.fullmatch(value):
        raise ModelError(f"{item} {value!r} would collide with a name that C code already uses")
    return value
