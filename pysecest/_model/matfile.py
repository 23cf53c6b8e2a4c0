"""A script that turns a .mat file on standard input into an .npz file on standard output.

SciPy's reader can crash the interpreter on a damaged file, so it gets a process of its own. The
arguments are the most bytes to take, the most entries in a matrix, and the names of the
variables wanted.
"""

import io
import math
import sys
from typing import Any

import numpy as np
import scipy.io


def variables(file: Any, most_bytes: int, most_entries: int, wanted: list[str]) -> dict[str, Any]:
    """The wanted variables, at the top level or in the file's only struct."""
    if scipy.io.matlab.matfile_version(file)[0] == 2:
        raise ValueError("it is of version 7.3; in MATLAB, save with the option -v7")
    listed = {name: (shape, kind) for name, shape, kind in scipy.io.whosmat(file)}
    structs = [name for name, (_, kind) in listed.items() if kind == "struct" and "A" not in listed]
    if "A" not in listed and len(structs) != 1:
        raise ValueError("there is no A; for an ss object, save [A, B, C, D, Ts] = ssdata(sys)")
    names = [name for name in listed if name in wanted] + structs
    _check_sizes({name: listed[name][0] for name in names}, most_bytes, most_entries)
    found = scipy.io.loadmat(file, variable_names=names)
    for struct in [found[name].flat[0] for name in structs]:
        found |= {name: struct[name] for name in struct.dtype.names}
    found = {name: found[name] for name in wanted if name in found}
    # A struct's fields are not listed, and a sparse one is still small.
    _check_sizes({name: value.shape for name, value in found.items()}, most_bytes, most_entries)
    return {name: _array(name, value) for name, value in found.items()}


def _check_sizes(shapes: dict[str, tuple[int, ...]], most_bytes: int, most_entries: int) -> None:
    for name, shape in shapes.items():
        if math.prod(shape[:2]) > most_entries:
            size = " by ".join(map(str, shape))
            raise ValueError(f"{name} is {size}, and the limit is {most_entries:,} entries")
    if 8 * sum(map(math.prod, shapes.values())) > most_bytes:
        raise ValueError(f"its matrices take over {most_bytes:,} bytes")


def _array(name: str, value: Any) -> Any:
    """MATLAB has no lists or bare numbers, and counts a sequence's steps along the last axis."""
    value = value.toarray() if hasattr(value, "toarray") else value
    if value.dtype == object:
        return np.array([cell.item() for cell in value.flat]).reshape(value.shape)
    if value.ndim == 3:
        return np.moveaxis(value, -1, 0)
    return value.squeeze() if name in ("Q", "R", "P0") else value


if __name__ == "__main__":
    archive = io.BytesIO()
    try:
        found = variables(sys.stdin.buffer, int(sys.argv[1]), int(sys.argv[2]), sys.argv[3:])
        np.savez(archive, **found)
    except Exception as error:  # the reader fails in many ways
        sys.exit(str(error) or type(error).__name__)
    sys.stdout.buffer.write(archive.getvalue())
