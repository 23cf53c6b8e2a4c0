"""The C of each solver for one case: its own sources, the problems as data.h, and the driver."""

import functools
import itertools
import re
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path

import numpy as np

from pysecest import ToolchainError
from pysecest._base.linalg import Array
from pysecest._export import ctext
from pysecest._export.library import Library
from pysecest._mcu.toolchain import execute
from pysecest._methods.lasso import solvers
from pysecest._runtime.native import sources

from ..common import ROOT, MissingError
from .problems import Case

Files = dict[str, str]
DOWNLOADS = ROOT / "build" / "peers"


@functools.cache
def _distribution(package: str) -> Files:
    """The C files in the source distribution of an installed package."""
    release = metadata.version(package)
    archive = DOWNLOADS / f"{package}-{release}.tar.gz"
    if not archive.exists():
        pip = [sys.executable, "-m", "pip", "download", "--no-deps", "--no-binary", package]
        try:
            execute([*pip, "--dest", str(DOWNLOADS), f"{package}=={release}"])
        except ToolchainError as error:
            cause = str(error).splitlines()[-1]
            raise MissingError(f"pip could not fetch the sources of {package}: {cause}") from None
    with tarfile.open(archive) as tar:
        members = [m for m in tar if m.isfile() and m.name.endswith((".c", ".h"))]
        return {m.name: tar.extractfile(m).read().decode("latin-1") for m in members}


def _flat(files: Files, pattern: str) -> Files:
    chosen = {path: text for path, text in files.items() if re.search(pattern, path)}
    return {Path(path).name: text.replace("../../include/", "") for path, text in chosen.items()}


def _driver(case: Case, solver: str, precision: str, text: str, **arrays: Array) -> Files:
    rows, free = case.phases[0].free.shape
    sizes = {solver: 1, "ROWS": rows, "EQUALITIES": free, "PHASES": len(case.phases)}
    lines = [f"typedef {sources.REAL[precision]} real;", text]
    lines += [f"#define {name} {value}" for name, value in sizes.items()]
    for name, value in arrays.items():
        values = np.ravel(value)
        kind, values = (
            ("int", values) if values.dtype.kind == "i" else ("real", values.astype(precision))
        )
        lines.append(f"static {kind} {name}[] = {{\n{ctext.numbers(values, 4)}\n}};")
    driver = Path(__file__).with_name("drivers.c").read_text("utf-8")
    return {"data.h": "\n".join(lines) + "\n", "drivers.c": driver}


def native(case: Case, precision: str) -> Iterator[Files]:
    """The design's own generated code."""
    name, files = case.design.model.name, Library.of(case.design, precision).files
    ours = {"native.h": files[f"{name}.c"], f"{name}.h": files[f"{name}.h"]}
    arrays = {"S": [p.S for p in case.phases], "limits": [p.gamma for p in case.phases]}
    yield ours | _driver(case, "NATIVE", precision, "", **arrays)


def ecos(case: Case, precision: str) -> Iterator[Files]:
    """On the conic form, without its clocks and its printing."""
    files = _flat(_distribution("ecos"), r"/ecos/(include|src|external)/(?!runecos|.*main)")
    files["glblopts.h"] = re.sub(
        r"(#define (PRINTLEVEL|PROFILING)) \(\d\)", r"\1 (0)", files["glblopts.h"]
    )
    cones = [solvers.conic(problem) for problem in case.phases]
    c, G, h, A = cones[0]
    yield files | _driver(
        case,
        "ECOS",
        precision,
        f"#define VARIABLES {len(c)}",
        c=[cone.c for cone in cones],
        G=[cone.G.data for cone in cones],
        A=[cone.A.data for cone in cones],
        h=h,
        G_starts=G.indptr,
        G_rows=G.indices,
        A_starts=A.indptr,
        A_rows=A.indices,
    )


def daqp(case: Case, precision: str) -> Iterator[Files]:
    """With and without its elimination of the equalities."""
    duals = [solvers.dual(problem) for problem in case.phases]
    upper = np.array([np.r_[d.gamma, np.zeros(d.H.shape[1])] for d in duals])
    arrays = {"W": [d.W for d in duals], "H": [d.H.T for d in duals], "upper": upper}
    for eliminate in (0, 1):
        text = f"#define ELIMINATE {eliminate}"
        driver = _driver(case, "DAQP", precision, text, lower=-upper, **arrays)
        yield _flat(_distribution("daqp"), "/csrc/") | driver


def _osqp_settings(case: Case) -> dict[str, float]:
    """The step size and scaling that need the fewest iterations on these very problems."""
    fixed = {"adaptive_rho": False, "check_termination": 5, "eps_abs": 1e-4, "eps_rel": 1e-4}

    def iterations(settings: dict[str, float]) -> int:
        work, total = [solvers.osqp_for(p, max_iter=1000, **settings) for p in case.phases], 0
        for solver, Y in zip(itertools.cycle(work), case.Y[:40]):
            solver.update(q=-Y)
            total += solver.solve(raise_error=False).info.iter
        return total

    grid = itertools.product(np.geomspace(0.01, 100, 13), (0, 10))
    return min((fixed | {"rho": rho, "scaling": scaling} for rho, scaling in grid), key=iterations)


def osqp(case: Case, precision: str) -> Iterator[Files]:
    """Its generated code, which has the matrices already factorised."""
    settings, names = _osqp_settings(case), [f"p{k}_" for k in range(len(case.phases))]
    with tempfile.TemporaryDirectory() as folder:
        for name, problem in zip(names, case.phases, strict=True):
            solvers.osqp_for(problem, **settings).codegen(
                folder,
                prefix=name,
                use_float=precision == "float32",
                extension_name=None,
                force_rewrite=True,
            )
        files = {p.name: p.read_text("utf-8") for p in Path(folder).rglob("*.[ch]")}
    del files["emosqp.c"]
    text = '#include "osqp.h"\n' + "".join(f'#include "{name}workspace.h"\n' for name in names)
    text += f"static OSQPSolver *work[] = {{{', '.join(f'&{name}solver' for name in names)}}};"
    yield files | _driver(case, "OSQP", precision, text)


SOLVERS = {"native": native, "ECOS": ecos, "OSQP": osqp, "DAQP": daqp}
