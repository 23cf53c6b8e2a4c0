"""Models from other tools: state-space objects, and files of matrices."""

import inspect
import io
import math
import re
import subprocess
import sys
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from .._base import validate as valid
from .._base.errors import ModelError, unknown
from .._base.files import PathLike
from .._base.labelled import seconds
from .model import Model, Sensor

MATRIX_FILES = (".mat", ".npz")
MAX_BYTES = 2**30

_ARGUMENTS = inspect.signature(Model).parameters
# In a file of matrices, a variable with one of these names is the user's own.
_FOREIGN = (
    "units",
    "lookback",
    "alert_limit",
    "tunable",
    "rotation",
    "outputs",
    "input_sources",
    "alignment",
)
_VARIABLES = (*(name for name in _ARGUMENTS if name not in _FOREIGN), "Ts")
_NAMES = ("states", "inputs", "sensors")
_SINGLE = {*_VARIABLES} - {*"ABCDQR", "x0", "P0", "wrap", "edges", *_NAMES}
# python-control's own labels, x[0] and so on, say no more than ours.
_NUMBERED = re.compile(r"[xuy]\[\d+\]")
# MATLAB's sample time for a discrete plant whose step is not known.
_UNSPECIFIED = -1


def from_system(system: Any, **arguments: Any) -> Model:
    """A model from a python-control or SciPy state-space object. Each output becomes a sensor.

    Parameters
    ----------
    system
        Gives ``A``, ``B``, ``C``, ``D``, the time base and any signal names.
    **arguments
        The rest of `Model`'s: at least ``Q``, ``R``, ``P0`` and ``max_attacked``. ``sensors`` may
        be just a name for each output. ``dt`` samples a continuous system at a fixed rate.
    """
    if not all(hasattr(system, item) for item in (*"ABCD", "dt")):
        raise ModelError(
            f"a {type(system).__name__} is no state-space system; convert it with control.ss() or "
            "its to_ss()"
        )
    found = {item: getattr(system, item) for item in "ABCD"}
    for item, signal in zip(_NAMES, ("state", "input", "output"), strict=True):
        labels = getattr(system, f"{signal}_labels", None)
        if labels and not all(map(_NUMBERED.fullmatch, labels)):
            found[item] = labels
    # No dt means continuous in SciPy, but either in python-control. True is discrete in both.
    if system.dt is True:
        found |= _time_base(_UNSPECIFIED, arguments, "the system")
    elif system.dt is not None or not hasattr(system, "state_labels"):
        found |= _time_base(system.dt or 0, arguments, "the system")
    elif "time" not in arguments:
        raise ModelError('the system has no time base; pass time="continuous" or "discrete"')
    return _model(found, arguments)


def from_matrix_file(path: PathLike, arguments: dict[str, Any]) -> Model:
    """A model from variables named as `Model`'s arguments, or ``Ts`` as in MATLAB."""
    read = _read_npz if Path(path).suffix.lower() == ".npz" else _read_mat
    try:
        with open(path, "rb") as file:
            found = {name: _plain(name, value) for name, value in read(file).items()}
    except ModelError:
        raise
    except Exception as error:  # NumPy's reader fails in many ways on a damaged file
        raise ModelError(getattr(error, "strerror", None) or f"cannot be read: {error}") from None
    if "Ts" in found:
        found = _time_base(found.pop("Ts"), found | arguments, "by its Ts the plant") | found
    if "A" in found and not {"time", "dt"} & {*found, *arguments}:
        raise ModelError('there is no time base; give dt (or Ts), or time="continuous"')
    return _model(found, arguments)


def _time_base(step: Any, given: dict[str, Any], plant: str) -> dict[str, Any]:
    """The `time` and `dt` of matrices with that sample time. What is `given` must agree."""
    base: dict[str, Any] = {"time": "discrete"}
    if step != _UNSPECIFIED:
        step = valid.positive("the sample time", step, or_zero=True)
        base = base | {"dt": step} if step else {"time": "continuous"}
    if given.get("time", base["time"]) != base["time"]:
        advice = "; dt alone samples it at a fixed rate" * (base["time"] == "continuous")
        raise ModelError(f"time is {given['time']!r}, but {plant} is {base['time']}{advice}")
    if "dt" in base and "dt" in given:
        dt = valid.optional("dt", seconds(given["dt"]))
        # Either may have been kept in single precision.
        if dt is None or not math.isclose(dt, base["dt"], rel_tol=1e-7):
            raise ModelError(f"dt is {dt}, but {plant} steps every {base['dt']} s")
    return base


def _model(found: dict[str, Any], arguments: dict[str, Any]) -> Model:
    for name in arguments.keys() - _ARGUMENTS.keys():
        raise ModelError(unknown("argument", name, _ARGUMENTS))
    given = found | arguments
    if missing := [item for item in ("A", "Q", "P0", "max_attacked") if item not in given]:
        raise ModelError(f"missing: {', '.join(missing)}")
    sensors = given.get("sensors")
    if isinstance(sensors, list | tuple) and all(isinstance(name, str) for name in sensors):
        unnamed: dict[str, Any] = given | {"sensors": None, "edges": ()}
        rows = Model(**unnamed).sensors
        if len(rows) != len(sensors):
            raise ModelError(f"sensors has {len(sensors)} names, but C has {len(rows)} rows")
        given["sensors"] = [
            Sensor(name, row.C, D=row.D) for name, row in zip(sensors, rows, strict=True)
        ]
        given.pop("D", None)
    if sensors is not None:
        D = valid.array("D", given.pop("D", 0))
        if D.any() and all(getattr(sensor, "D", None) is None for sensor in given["sensors"]):
            raise ModelError("D is not zero, so each Sensor needs its rows of it")
        given.pop("C", None)
    return Model(**given)


def _read_npz(file: Any) -> dict[str, Any]:
    if not zipfile.is_zipfile(file):
        raise ModelError("this is no .npz archive; write one with numpy.savez")
    file.seek(0)
    with np.load(file, allow_pickle=False) as archive:
        names = [name for name in archive.files if name in _VARIABLES]
        if sum(_bytes_needed(archive.zip, name) for name in names) > MAX_BYTES:
            raise ModelError(f"cannot be read: its matrices take over {MAX_BYTES:,} bytes")
        return {name: archive[name] for name in names}


def _bytes_needed(archive: zipfile.ZipFile, name: str) -> int:
    """From an array's header alone, since a small file can unpack to any size."""
    with archive.open(f"{name}.npy") as member:
        first = npy.read_magic(member) == (1, 0)
        shape, _, kind = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(member)
    valid.modest(name, shape)
    return math.prod(shape) * max(kind.itemsize, 8)


def _read_mat(file: Any) -> dict[str, Any]:
    script = Path(__file__).with_name("matfile.py")
    limits = str(MAX_BYTES), str(valid.MATRIX_ENTRIES)
    command = [sys.executable, "-P", "-W", "ignore", str(script), *limits, *_VARIABLES]
    done = subprocess.run(command, stdin=file, capture_output=True, check=False)
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip() if done.returncode == 1 else ""
        raise ModelError(f"cannot be read: {cause[-200:] or 'it is damaged'}")
    return _read_npz(io.BytesIO(done.stdout))


def _plain(name: str, value: Any) -> Any:
    """Text and single numbers as Python's own."""
    if name in _NAMES:
        return [str(label).strip() for label in value.flat]
    if name in _SINGLE:
        if value.size != 1:
            raise ModelError(f"{name} must be one value, but is {valid.shape_text(value.shape)}")
        item = value.item()
        return int(item) if isinstance(item, float) and item.is_integer() else item
    return value.tolist() if name == "edges" else value
