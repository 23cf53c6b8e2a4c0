"""The most instructions that each public function of generated code can take."""

import re
from collections.abc import Collection

from .._base.errors import ToolchainError
from .._export.library import Library
from .._export.sources import Ceilings
from . import cycles, toolchain
from .image import Image
from .paths import Walker

# Where the state lies makes no difference to any path.
_STATE = 0x2000_0000
# These only start an estimator, or report on one.
_UNTIMED = re.compile(r"(^|_)init(_from)?$|^packet_count$")
# These are called often, and write nothing on their callers' stack.
_STEPS = re.compile(r"pse_(estimator_step|active_settle|active_advance)(\.|$)")
_KERNELS = re.compile(r"pse_(reflect_strips|lane_(predict|update|copy|restart|widen))(\.|$)")
_ARITHMETIC = re.compile(r"(__\w*(add|sub|mul|div)\w*|\w*sqrtf?)$")


def ceilings(library: Library, core: str, only: Collection[str] | None = None) -> Ceilings:
    """From the longest path through the compiled code of each, or of `only` some."""
    name = library.model.name
    declared = re.findall(rf"^\w+ {name}_(\w+)\(", library.files[f"{name}.h"], re.MULTILINE)
    calls = [call for call in declared if not _UNTIMED.search(call)]
    image = Image(toolchain.link(core, library.files, [f"{name}_{call}" for call in calls]))
    found = Ceilings(core, toolchain.version(), " ".join(toolchain.FLAGS))
    arithmetic = set(filter(_ARITHMETIC.match, image.functions.values()))
    apart = dict.fromkeys(filter(_STEPS.match, image.functions.values()), (_STATE,))
    kernels = set(filter(_KERNELS.match, image.functions.values()))
    walker = Walker(image, {**apart, **dict.fromkeys(arithmetic, ())}, kernels, arithmetic)
    for call in calls if only is None else only:
        try:
            path = walker.longest(f"{name}_{call}", _STATE)
        except ToolchainError as error:
            found.unknown[call] = str(error)
        else:
            found.instructions[call] = path.length
            found.cycles[call] = cycles.along(walker.code, core, path.executions)
    return found
