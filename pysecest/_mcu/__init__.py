"""Generated code on an emulated Cortex-M. All but `toolchain` need the ``mcu`` extra."""

from collections.abc import Collection
from typing import TYPE_CHECKING

from .._export.library import Library
from .._export.sources import Ceilings
from .toolchain import require_extra

if TYPE_CHECKING:
    from .backend import EmulatedBackend


def emulate(library: Library, core: str, *, with_bound: bool) -> "EmulatedBackend":
    """A back end on that core. Its module needs the ``mcu`` extra, so it loads only now."""
    require_extra(core)
    from .backend import EmulatedBackend

    return EmulatedBackend(library, core, with_bound=with_bound)


def find_ceilings(library: Library, core: str, only: Collection[str] | None = None) -> Ceilings:
    """The most that each of its calls takes on that core. This too loads only now."""
    require_extra(core, "capstone")
    from .ceilings import ceilings

    return ceilings(library, core, only)


def count_cycles(backend: "EmulatedBackend", core: str) -> None:
    """Have a back end estimate the cycles of its steps."""
    require_extra(core, "capstone")
    from .cycles import TIMINGS, prices
    from .decode import Code

    backend.machine.set_prices(prices(Code(backend.image), core), TIMINGS[core].refill)
