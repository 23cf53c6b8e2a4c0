"""One look for every picture, and one way to save it."""

import contextlib
import importlib.util
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..._base.errors import InputError, PysecestWarning, ToolchainError
from ..._base.files import PathLike, atomic_write
from ..._base.wording import listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay distinct under colour blindness.
BLUE, RED, GREEN, ORANGE = "#0072b2", "#d55e00", "#009e73", "#e69f00"
COLOURS = (BLUE, RED, GREEN, ORANGE, "#cc79a7", "#56b4e9", "#666666", "#8c6d31", "#5e3c99")

# For each format, the metadata that keeps the date out of the file.
_FORMATS: dict[str, dict[str, None]] = {
    "png": {},
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
}
_NO_GLYPH = re.compile(r"Glyph (\d+) .*missing from")
_STYLE: dict[Any, Any] = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": "medium",
    "font.size": 9,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "savefig.dpi": 130,
    "svg.hashsalt": "pysecest",
}


def require_canvas(path: PathLike) -> str:
    """The format of a picture at `path`. Call it before long work, to fail early."""
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in _FORMATS:
        raise InputError(f"{path}: a picture's name must end in .png, .svg or .pdf")
    if importlib.util.find_spec("matplotlib") is None:
        raise ToolchainError("pictures need Matplotlib: pip install 'pysecest[plot]'")
    return kind


@contextlib.contextmanager
def canvas(path: PathLike, *, math: bool = False) -> Iterator["Figure"]:
    """An empty figure, saved when the block ends. Without `math`, a ``$`` in a name stays text."""
    kind = require_canvas(path)
    import matplotlib as mpl
    from matplotlib.figure import Figure
    from matplotlib.rcsetup import cycler

    style: dict[Any, Any] = _STYLE | {
        "axes.prop_cycle": cycler(color=COLOURS),
        "text.parse_math": math,
    }
    with _glyphs_named(path), atomic_write(path, binary=True) as file, mpl.rc_context(style):
        figure = Figure(figsize=(8, 4.5), layout="constrained")
        yield figure
        figure.savefig(file, format=kind, metadata=_FORMATS[kind])


@contextlib.contextmanager
def _glyphs_named(path: PathLike) -> Iterator[None]:
    """One warning for all that the font lacks, where Matplotlib has one for each character."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", _NO_GLYPH.pattern)
        warnings.filterwarnings("ignore", "Matplotlib currently does not support .* natively")
        yield
    lacking = {}
    for warning in caught:
        if glyph := _NO_GLYPH.match(str(warning.message)):
            lacking[chr(int(glyph[1]))] = True
        else:
            warnings.warn(warning.message, stacklevel=1)
    if lacking:
        warnings.warn(
            f"{path}: the font has no {listed(list(lacking))}, so boxes stand in those names; "
            "name a font that has them as font.family in your matplotlibrc",
            PysecestWarning,
            stacklevel=1,
        )
