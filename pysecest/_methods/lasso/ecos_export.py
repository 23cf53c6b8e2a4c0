"""What generated code needs to solve the fusion with ECOS: conic data, glue and a build rule."""

import math
from typing import NamedTuple

import numpy as np

from ..._export import ctext
from ..._runtime.blueprint import Extras
from ..._runtime.native import sources
from . import solvers
from .tables import Plan

# Bytes for its structs, and for what malloc adds to each of about a hundred blocks.
_STRUCTS_AND_HEADERS = 4096

CMAKE = """\
# ECOS is under the GPL, version 3, and so is any program that links it.
set(ECOS_SOURCE_DIR "" CACHE PATH "The folder of ECOS's sources, which holds include/ecos.h")
set(ecos "${{ECOS_SOURCE_DIR}}")
if(EXISTS "${{ecos}}/ecos/include/ecos.h")
    set(ecos "${{ecos}}/ecos")  # as in the source distribution of its Python package
endif()
if(NOT ecos OR NOT EXISTS "${{ecos}}/include/ecos.h")
    message(FATAL_ERROR "{name} needs the sources of ECOS: pass -DECOS_SOURCE_DIR=<folder>")
endif()
if(NOT TARGET pysecest_ecos)
    file(GLOB ecos_sources
        "${{ecos}}/src/*.c" "${{ecos}}/external/amd/src/*.c" "${{ecos}}/external/ldl/src/ldl.c")
    list(FILTER ecos_sources EXCLUDE REGEX "/runecos[^/]*$")
    add_library(pysecest_ecos STATIC ${{ecos_sources}})
    # Firmware has no console or POSIX clock, and only a header can turn their use off.
    set(headers "${{CMAKE_CURRENT_BINARY_DIR}}/ecos")
    file(COPY "${{ecos}}/include/" DESTINATION "${{headers}}" NO_SOURCE_PERMISSIONS)
    file(READ "${{ecos}}/include/glblopts.h" options)
    string(REGEX REPLACE "#define (PRINTLEVEL|PROFILING) [(][0-9][)]" "#define \\\\1 (0)"
        options "${{options}}")
    file(WRITE "${{headers}}/glblopts.h" "${{options}}")
    target_include_directories(pysecest_ecos SYSTEM PUBLIC "${{headers}}"
        "${{ecos}}/external/amd/include" "${{ecos}}/external/ldl/include"
        "${{ecos}}/external/SuiteSparse_config")
    target_compile_definitions(pysecest_ecos PUBLIC CTRLC=0 DLONG LDL_LONG)
endif()
target_link_libraries({name}_estimator PRIVATE pysecest_ecos)
"""

NOTES = """\
## ECOS

This estimator solves each fusion with ECOS, whose sources are not included. Name their folder with
`cmake -DECOS_SOURCE_DIR=<folder>`. ECOS is under the GPL, version 3, so **firmware that links it
falls under the GPL too**. Code generated without `--solver ecos` has no third-party code and no
heap.

ECOS needs {heap}.
Call `{name}_heap_suffices()` at start-up. A step that finds too little is uncertified.
"""

DECLARATIONS = """\
/* The most that ECOS takes from the heap during a step. It gives all of it back. */
#define {NAME}_HEAP_BYTES ({heap.fixed}u + {heap.indices}u * sizeof(void *))

/* Whether malloc has that much in one piece now. Ask at start-up: a step that finds too little
 * does without ECOS, and is uncertified. */
int {name}_heap_suffices(void);
"""


class Heap(NamedTuple):
    """The most that one solve allocates: `fixed` bytes, and `indices` of a pointer's size."""

    fixed: int
    indices: int

    @classmethod
    def of(cls, plan: Plan) -> "Heap":
        """Counted from the allocations of ECOS_setup in ECOS 2.0, which all phases share."""
        _, G, _, A = solvers.conic(plan.phases[0].problem)
        (rows, variables), height, data = A.shape, G.shape[0], G.nnz + A.nnz
        order = variables + rows + height + 2
        system = data + variables + 6 * rows + 7
        # The ordering takes ν₊, ν₋ and their bounds first, with no fill. The rest may all fill in.
        factor = 4 * rows + math.comb(order - 4 * rows, 2)
        # The ordering's workspace is freed just before the factor is made.
        ordering = 9 * order + 3 * system
        reals = 6 * variables + 13 * rows + 15 * height + 9 * order + data + 2 * system + factor
        indices = 4 * data + 15 * order + 3 * system + max(factor, ordering - factor)
        return cls(8 * reals + _STRUCTS_AND_HEADERS, indices)

    def __str__(self) -> str:
        small, large = (math.ceil((self.fixed + size * self.indices) / 1000) for size in (4, 8))
        return f"up to {small:,} KB of heap on a 32-bit target, and {large:,} KB on a 64-bit one"


def ecos_extras(name: str, plan: Plan) -> Extras:
    """The glue is a file of its own, so that ECOS's macros meet nothing else."""
    head = f"int {name}_ecos_solve(int phase, const double *Y, double *z);"
    call = f"#define PSE_SOLVE(s, problem, q) {name}_ecos_solve((problem)->phase, (q)->Y, (q)->z)"
    heap = Heap.of(plan)
    return Extras(
        declarations=DECLARATIONS.format(name=name, NAME=name.upper(), heap=heap),
        preamble=f"{head}\n{call}\n",
        files={f"{name}_ecos.c": _source(name, head, plan)},
        cmake=CMAKE.format(name=name),
        notes=NOTES.format(name=name, heap=heap),
    )


def _source(name: str, head: str, plan: Plan) -> str:
    cones = [solvers.conic(phase.problem) for phase in plan.phases]
    c, G, h, A = cones[0]
    sizes = {
        "FUNCTION": f"{name}_ecos_solve",
        "HEAP_SUFFICES": f"{name}_heap_suffices",
        "HEAP_BYTES": f"{name.upper()}_HEAP_BYTES",
        "VARIABLES": len(c),
        "HEIGHT": len(h),
        "ROWS": A.shape[0],
        "G_ENTRIES": G.nnz,
        "A_ENTRIES": A.nnz,
        "TOLERANCE": solvers.ECOS_TOLERANCE,
        "FIRST_CUT": solvers.FIRST_CUT,
        "GROWTH": solvers.GROWTH,
        "CUTS": solvers.CUTS,
    }
    arrays = {
        "idxint pse_cone_G_starts": G.indptr,
        "idxint pse_cone_G_rows": G.indices,
        "idxint pse_cone_A_starts": A.indptr,
        "idxint pse_cone_A_rows": A.indices,
        "pfloat pse_cone_h": h,
        "pfloat pse_cone_c": np.concatenate([cone.c for cone in cones]),
        "pfloat pse_cone_G": np.concatenate([cone.G.data for cone in cones]),
        "pfloat pse_cone_A": np.concatenate([cone.A.data for cone in cones]),
    }
    return "\n".join(
        [
            f"/* The conic data of {name}, with the values of each phase in turn. */",
            "#include <math.h>\n#include <stdlib.h>\n#include <string.h>\n",
            f'#include "{name}.h"\n\n#include "ecos.h"\n',
            *(f"#define PSE_CONE_{key} {value}" for key, value in sizes.items()),
            f"\n{head}\n",
            *(
                f"static const {key}[] = {{\n{ctext.numbers(v, 4)}\n}};"
                for key, v in arrays.items()
            ),
            "",
            (sources.folder() / "lasso/ecos_glue.h").read_text("utf-8"),
        ]
    )
