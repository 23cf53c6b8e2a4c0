"""Numbers, as people and their programs spell them."""

import math
import re
from collections.abc import Sequence

import numpy as np

from .._base.linalg import Array
from .._base.text import quoted, readings

_MISSING = re.compile(
    r"|[-–—?.]|--+|#?n/?a|<na>|null|none|nil|\\n|[-+]?(nan(\(\w*\))?|1\.#(qnan|ind)0*)"
)
_INFINITE = re.compile(r"([-+]?)(∞|1\.#inf0*|ovf)")
_SPACED = re.compile(r"[-+]?\d{1,3}([ '’]\d{3})+([.,]\d*)?")
# By decimal mark, a number with the other mark between its thousands.
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_PLAIN = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?")
_OTHER = {".": ",", ",": "."}

# Full-width forms, the typographic minus, and what is invisible.
_LOOKALIKES = {0xFF00 + i: 0x20 + i for i in range(1, 95)} | {0x2212: ord("-")}
_LOOKALIKES |= dict.fromkeys((0, 0x200B, 0xFEFF), ord(" "))


class CellError(ValueError):
    """The cell at `index` cannot be read."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(cause)
        self.index = index


def tidy(cell: str) -> str:
    """A cell in lower case, without stray spaces, look-alikes or a spreadsheet's guard."""
    text = " ".join(next(readings(cell)).translate(_LOOKALIKES).split())
    return text.lower().lstrip("'=").strip('"')


def is_blank(cell: str) -> bool:
    """Whether a cell is empty, or one of the usual words for no value."""
    return bool(_MISSING.fullmatch(tidy(cell)))


class Numbers:
    """Reads one file's numbers, and learns from them what its commas and points mean."""

    def __init__(self, delimiter: str) -> None:
        self._delimiter = delimiter
        self._decimal: set[str] = set()
        self._grouping: set[str] = set()
        self._commas = False

    def learn(self, columns: Sequence[Sequence[str]]) -> None:
        """Look for cells that can be read in only one way. Call it before `column`."""
        text = "\n".join(map("\n".join, columns))
        self._commas |= "," in text
        if not self._commas or ("," in self._decimal and "." not in text):
            return
        for cell in map(tidy, set(text.split("\n"))):
            if _EITHER_WAY.fullmatch(cell):
                continue
            if _PLAIN.fullmatch(cell) or _SPACED.fullmatch(cell):
                self._decimal.update(mark for mark in _OTHER if mark in cell)
            for mark, pattern in _GROUPED.items():
                if _OTHER[mark] in cell and pattern.fullmatch(cell):
                    self._decimal.add(mark)
                    self._grouping.add(_OTHER[mark])

    def column(self, cells: Sequence[str]) -> Array:
        """The cells' values; NaN for those that are blank."""
        try:
            return np.array([float(cell) if cell else math.nan for cell in self.quick(cells)])
        except ValueError:
            values = np.empty(len(cells))
        for i, cell in enumerate(cells):
            try:
                values[i] = float(self.plain(cell))
            except ValueError as error:
                raise CellError(i, str(error)) from None
        return values

    def quick(self, cells: Sequence[str]) -> Sequence[str]:
        """The cells with decimal points, or `ValueError` if each needs a look of its own."""
        if not self._commas:
            return cells
        if self._decimal == {","} and "." not in "".join(cells):
            return [cell.replace(",", ".") for cell in cells]
        raise ValueError

    def plain(self, cell: str) -> str:
        """A cell as Python spells a float."""
        text = tidy(cell)
        if _MISSING.fullmatch(text):
            return "nan"
        if infinite := _INFINITE.fullmatch(text):
            return f"{infinite[1]}inf"
        if _SPACED.fullmatch(text):
            text = re.sub("[ '’]", "", text)
        elif either := _EITHER_WAY.fullmatch(text):
            text = text if self._is_decimal(either[1], cell) else text.replace(either[1], "")
        elif mark := next((m for m, pattern in _GROUPED.items() if pattern.fullmatch(text)), None):
            text = text.replace(_OTHER[mark], "")
        try:
            float(text.replace(",", "."))
        except ValueError:
            raise ValueError(f"{quoted(cell)} is not a number") from None
        return text.replace(",", ".")

    def _is_decimal(self, mark: str, cell: str) -> bool:
        """What `mark` means in a cell such as 1,234."""
        if (mark in self._decimal) != (mark in self._grouping):
            return mark in self._decimal
        usual = not self._commas if mark == "." else self._delimiter == ";"
        if usual and not self._decimal:
            return True
        raise ValueError(
            f"in {quoted(cell)}, {mark!r} could be a decimal mark or a thousands separator; "
            "save the file with decimal points and no separators"
        )
