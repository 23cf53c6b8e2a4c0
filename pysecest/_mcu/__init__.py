"""Generated code on an emulated Cortex-M. All but `toolchain` need the ``mcu`` extra."""

from typing import TYPE_CHECKING

from .._export.library import Library
from .toolchain import require_extra

if TYPE_CHECKING:
    from .backend import EmulatedBackend


def emulate(library: Library, core: str, *, with_bound: bool) -> "EmulatedBackend":
    """A back end on that core. Its module needs the ``mcu`` extra, so it loads only now."""
    require_extra(core)
    from .backend import EmulatedBackend

    return EmulatedBackend(library, core, with_bound=with_bound)
