"""Read a model file."""

import re
import tomllib
from pathlib import Path
from typing import Any

from .._base.errors import InputError, ModelError, unknown
from .._base.files import PathLike
from .._base.text import UNDECODED, decoded, quoted
from .._base.validate import whole
from .adapters import MATRIX_FILES, from_matrix_file
from .input_sources import InputSource
from .model import MAX_CHANNELS, MAX_STATES, Model, Sensor

MAX_CHARACTERS = 32_000_000
FORMAT = 1

# The required and the optional keys of each table.
_TOP = (
    ("format", "name", "max_attacked", "plant", "sensors"),
    (
        *("defence", "define", "network", "packets", "units", "lookback", "tunable", "outputs"),
        *("input_sources", "alignment"),
    ),
)
_PLANT = (
    ("time", "states", "A", "Q", "P0"),
    (
        *("dt", "inputs", "B", "x0", "wrap", "noise_bound", "initial_bound"),
        *("f", "input_noise", "unit", "rotation", "drive", "max_substeps", "alert_limit"),
    ),
)
_SENSOR = (
    ("name", "C", "R"),
    (
        *("outputs", "D", "offset", "bias", "noise_bound", "wrap", "reports_std"),
        *("every", "phase", "delay", "max_rate", "trusted", "group", "skew"),
        *("h", "define", "parameters", "longest_delay"),
    ),
)
_SOURCE = ("name", "inputs"), ("R", "offset", "bias", "max_rate", "trusted", "group")
_NETWORK = ("edges",), ()
_PACKETS = (), ("tick", "max_delay", "max_input_rate")
# Keys that may stand in the place of a required one.
_INSTEAD = {"A": "f", "C": "h"}


# The parser's time and memory grow with the square of the number of parts in a dotted key.
MAX_KEY_PARTS = 32
# Strings of each kind, and comments. One that is left open runs on, as far as it may.
_TEXT = re.compile(
    r'"{3}(?:\\[\s\S]|[^\\"]|"(?!""))*+"{0,5}|"(?:\\.|[^"\\\n])*+"?'
    r"|'{3}(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#.*"
)
_LONG_KEY = re.compile(rf"\.(?:[ \t]*+[\w-]++[ \t]*+\.){{{MAX_KEY_PARTS - 1}}}")

# What people type that TOML does not take.
_SLIPS = {
    UNDECODED.pattern: "save the file as UTF-8",
    "[“”‘’„]": 'quotes must be straight (")',
    "[−–]": "a minus sign must be a hyphen (-)",
    r"=\s*-?\d+,\d": "decimals take a point, not a comma",
    r"(?<![\w.])\.\d|\d\.(?!\d)": "a decimal point needs a digit on each side",
    r"=.*;|[\d\]] +[-\d\[]": "a matrix is written [[1, 0], [0, 1]]",
    r"=\s*\[?\s*[A-Za-z]": "text needs quotes",
}


def load(path: PathLike, **arguments: Any) -> Model:
    """Read a model from a TOML file, or from the matrices in a ``.mat`` or ``.npz`` file.

    Parameters
    ----------
    **arguments
        For a file of matrices: the arguments of `Model` that it lacks, or that replace its own.

    Raises
    ------
    ModelError
        With the file, the item and the cause.
    """
    matrices = Path(path).suffix.lower() in MATRIX_FILES
    if arguments and not matrices:
        raise InputError("a TOML file is a whole model; change one with Model.replace")
    text = "" if matrices else read_text(path)
    try:
        return from_matrix_file(path, arguments) if matrices else parse(text)
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None


def read_text(path: PathLike) -> str:
    """A model file's text, whichever way it was saved."""
    try:
        with open(path, "rb") as raw, decoded(raw) as file:
            text = file.read(MAX_CHARACTERS + 1)
    except (OSError, UnicodeError) as error:
        raise ModelError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    if len(text) > MAX_CHARACTERS:
        raise ModelError(f"{path}: a model file may have {MAX_CHARACTERS:,} characters at most")
    # Old Macintosh line ends, and what pasting from a web page or a DOS editor leaves behind.
    return re.sub("\r+(?!\n)", "\n", text).replace("\xa0", " ").rstrip("\x1a")


def document_of(text: str) -> dict[str, Any]:
    """The tables in a model file's text."""
    _refuse_huge(text)
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise ModelError("not valid TOML: brackets are nested too deeply") from None
    except ValueError as error:
        raise ModelError(f"not valid TOML: {error}{_slip(text, str(error))}") from None
    for number, line in enumerate(text.split("\n") if UNDECODED.search(text) else (), 1):
        if UNDECODED.search(line.partition("#")[0]):
            raise ModelError(f"line {number}: {quoted(line.strip())} is not UTF-8; save it as that")
    return document


def _refuse_huge(text: str) -> None:
    """Look first for what takes long to parse: an endless key, or far too many states."""
    bare = _TEXT.sub(lambda found: "_" + "\n" * found[0].count("\n"), text)
    if key := _LONG_KEY.search(bare):
        number = bare.count("\n", 0, key.start()) + 1
        raise ModelError(f"line {number}: a dotted key may have {MAX_KEY_PARTS} parts at most")
    if line := re.search(r"^[ \t]*states[ \t]*=[ \t]*\[[^][]*\]", text, re.MULTILINE):
        try:
            count = len(tomllib.loads(line[0])["states"])
        except (ValueError, RecursionError):
            return
        whole("the number of states", count, 1, MAX_STATES)


def _slip(text: str, message: str) -> str:
    """The line that TOML refused, and its likely fault."""
    if not (place := re.search(r"at line (\d+)", message)):
        return ""
    line = text.split("\n")[int(place[1]) - 1].strip()[:500]
    hints = [hint for slip, hint in _SLIPS.items() if re.search(slip, line.partition("#")[0])]
    return "; ".join([f" in {quoted(line)}", *hints[:1]])


def parse(text: str) -> Model:
    """The model that a file's text describes."""
    return model_of(document_of(text))


def model_of(document: dict[str, Any]) -> Model:
    """The model that a file's tables describe."""
    if not document:
        raise ModelError("the file is empty")
    if document.get("format", FORMAT) != FORMAT:
        raise ModelError(
            f"format is {document['format']!r}, but this release reads format = {FORMAT}"
        )
    top = _table("the top level", document, *_TOP)
    plant = _table("[plant]", top["plant"], *_PLANT)
    if plant["time"] == "discrete" and "dt" not in plant:
        raise ModelError("[plant]: a discrete plant needs dt, the seconds per step")
    for key in ("sensors", "input_sources"):
        if not isinstance(entries := top.get(key, []), list):
            raise ModelError(f"{key} must be a list of tables, each headed [[{key}]]")
        if len(entries) > MAX_CHANNELS:
            raise ModelError(f"there are {len(entries)} {key}; the limit is {MAX_CHANNELS}")
    whole("the number of channels", sum(map(_rows, top["sensors"])) or 1, 1, MAX_CHANNELS)
    sensors = [
        Sensor(**_table(f"[[sensors]] number {i + 1}", entry, *_SENSOR))
        for i, entry in enumerate(top["sensors"])
    ]
    return Model(
        name=top["name"],
        max_attacked=top["max_attacked"],
        defence=top.get("defence", "outvote"),
        define=top.get("define"),
        units=top.get("units"),
        lookback=top.get("lookback"),
        tunable=top.get("tunable", ()),
        outputs=top.get("outputs"),
        alignment=top.get("alignment"),
        sensors=sensors,
        input_sources=[
            InputSource(**_table(f"[[input_sources]] number {i + 1}", entry, *_SOURCE))
            for i, entry in enumerate(top.get("input_sources", []))
        ],
        **plant,
        **_table("[network]", top.get("network", {"edges": []}), *_NETWORK),
        **_table("[packets]", top.get("packets", {}), *_PACKETS),
    )


def _rows(sensor: Any) -> int:
    """How many channels a sensor's table has, as far as that shows before it is checked."""
    C = sensor.get("C") if isinstance(sensor, dict) else None
    rows = 1
    while isinstance(C, list) and C and isinstance(C[0], list):
        rows, C = len(C), C[0]
    return rows


def _table(
    place: str, value: Any, required: tuple[str, ...], optional: tuple[str, ...]
) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ModelError(f"{place} must be a table")
    for key in value:
        if key not in required + optional:
            raise ModelError(f"{place}: {unknown('key', key, required + optional)}")
    for key in required:
        if key not in value and _INSTEAD.get(key) not in value:
            hint = "; `pysecest fit` can find it from a log" * (key in ("Q", "R"))
            hint += f"; a nonlinear model has {_INSTEAD[key]!r} instead" if key in _INSTEAD else ""
            raise ModelError(f"{place}: the key {key!r} is missing{hint}")
    return value
