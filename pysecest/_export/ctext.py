"""Numbers and users' text, spelled as C."""

import re
import textwrap
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

WIDTH = 100
_PLAIN = frozenset(range(32, 127)) - frozenset(b'"\\?')


def number(value: np.generic) -> str:
    """The shortest literal that a compiler reads back as exactly `value`, in its own type."""
    if isinstance(value, np.floating):
        if np.isnan(value):
            return "NAN"
        usual = value == 0 or 1e-4 <= abs(value) < 1e7
        text = (np.format_float_positional if usual else np.format_float_scientific)(
            value, unique=True, trim="0"
        )
        return text + "f" * (value.dtype == np.float32)
    return f"{value}{'u' * (value.dtype.kind == 'u' and value.dtype.itemsize >= 4)}"


def numbers(values: NDArray[Any], indent: int = 4) -> str:
    """The inside of an array's initialiser, as full lines."""
    margin = " " * indent
    lines, line = [], ""
    for item in map(number, values.ravel()):
        if line and indent + len(line) + len(item) + 2 > WIDTH:
            lines.append(line)
            line = ""
        line += f"{' ' * bool(line)}{item},"
    return "\n".join(margin + line for line in (*lines, line))


def string(text: str) -> str:
    """A literal that holds `text` as UTF-8, whatever the compiler's character set."""
    return '"' + "".join(chr(b) if b in _PLAIN else f"\\{b:03o}" for b in text.encode()) + '"'


def room(names: Sequence[str]) -> int:
    """The size of a char array that holds any of `names`."""
    return 1 + max(len(name.encode()) for name in names)


def comment(text: str) -> str:
    """Lines inside a block comment. They cannot end it, start another or form a trigraph."""
    text = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)|(?<=\\)", " ", _ascii(text))
    return "\n".join(f" * {line}" for line in textwrap.wrap(text, WIDTH - 3))


def enumerators(names: Sequence[str]) -> list[str]:
    """Upper-case identifiers. Names that would be spelled alike each get their index."""
    words = ["_".join(re.findall("[A-Z0-9]+", _ascii(name).upper())) for name in names]
    while True:
        counts = Counter(words)
        if all(word and count == 1 for word, count in counts.items()):
            return words
        words = [w if w and counts[w] == 1 else f"{w}_{i}".lstrip("_") for i, w in enumerate(words)]


def _ascii(text: str) -> str:
    """Accents are dropped, and Greek letters are spelled out."""
    text = text.translate(str.maketrans({"−": "-", "×": "x", "≤": "<=", "≥": ">=", "·": "*"}))
    letters = []
    for letter in unicodedata.normalize("NFKD", text):
        name = unicodedata.name(letter, "")
        if " " <= letter <= "~":
            letters.append(letter)
        elif name.startswith("GREEK"):
            letters.append(name.split()[-1].lower())
        elif not unicodedata.combining(letter):
            letters.append(" ")
    return "".join(letters)
