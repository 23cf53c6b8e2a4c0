"""The papers' result figures, redrawn from this package's own code.

A paper is one module here, and one line in `PAPERS`. The first line of its docstring cites it, and
its ``FIGURES`` maps a file's stem to ``draw(figure, quick)``. That function draws on an empty
Matplotlib figure, which it may resize; with `quick` it averages over far fewer runs. A module
imports Matplotlib for type checking only.
"""

import importlib
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

from ..._base.errors import InputError, unknown
from ..._base.files import make_folder
from ..plots.canvas import canvas, require_canvas

PAPERS: tuple[str, ...] = ("li_mo", "xu", "li_nguyen", "mishra", "he")


def paper(name: str) -> ModuleType:
    """A paper's module."""
    if name not in PAPERS:
        raise InputError(unknown("paper", name, PAPERS))
    return importlib.import_module(f"{__name__}.{name}")


def redraw(name: str, folder: Path, kind: str = "png", quick: bool = False) -> Iterator[Path]:
    """Draw one paper's figures into `folder`, and yield each file as it is finished."""
    for stem, draw in paper(name).FIGURES.items():
        path = folder / f"{name}_{stem}.{kind}"
        require_canvas(path)
        make_folder(folder)
        with canvas(path, math=True) as figure:
            draw(figure, quick)
        yield path
