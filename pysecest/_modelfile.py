"""Read a model file."""

import os
import tomllib
from pathlib import Path
from typing import Any

from ._errors import ModelError, unknown
from ._model import Model, Sensor

FORMAT = 1

# The required and the optional keys of each table.
_TOP = ("format", "name", "max_attacked", "plant", "sensors"), ("network", "packets")
_PLANT = (
    ("time", "states", "A", "Q", "P0"),
    ("dt", "inputs", "B", "x0", "noise_bound", "initial_bound"),
)
_SENSOR = ("name", "C", "R"), ("outputs", "every", "bias", "offset", "max_rate", "noise_bound")
_NETWORK = ("edges",), ()
_PACKETS = (), ("tick", "max_delay", "max_input_rate")


def load(path: str | os.PathLike[str]) -> Model:
    """Read a model from a TOML file.

    Raises
    ------
    ModelError
        With the file, the item and the cause.
    """
    try:
        return parse(Path(path).read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise ModelError(f"{path}: {error.strerror}") from None
    except (ModelError, UnicodeError) as error:
        raise ModelError(f"{path}: {error}") from None


def parse(text: str) -> Model:
    """The model that a file's text describes."""
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ModelError(f"not valid TOML: {error}") from None
    if document.get("format", FORMAT) != FORMAT:
        raise ModelError(f"format is {document['format']!r}, but this release reads {FORMAT}")
    top = _table("the top level", document, *_TOP)
    plant = _table("[plant]", top["plant"], *_PLANT)
    if plant["time"] == "discrete" and "dt" not in plant:
        raise ModelError("[plant]: a discrete plant needs dt, the seconds per step")
    if not isinstance(top["sensors"], list):
        raise ModelError("sensors must be a list of tables, each headed [[sensors]]")
    sensors = [
        Sensor(**_table(f"[[sensors]] number {i + 1}", entry, *_SENSOR))
        for i, entry in enumerate(top["sensors"])
    ]
    return Model(
        name=top["name"],
        max_attacked=top["max_attacked"],
        sensors=sensors,
        **plant,
        **_table("[network]", top.get("network", {"edges": []}), *_NETWORK),
        **_table("[packets]", top.get("packets", {}), *_PACKETS),
    )


def _table(
    place: str, value: Any, required: tuple[str, ...], optional: tuple[str, ...]
) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ModelError(f"{place} must be a table")
    for key in value:
        if key not in required + optional:
            raise ModelError(f"{place}: {unknown('key', key, required + optional)}")
    for key in required:
        if key not in value:
            raise ModelError(f"{place}: the key {key!r} is missing")
    return value
