"""Estimate noise levels, and each sensor's offset, scale and delay, from mostly healthy logs.

MODEL may be rough, and may leave out Q, R and P0. The new file keeps its comments and layout, with
fitted values for Q and for each sensor's R, offset, bias, C and delay.

Each LOG is a run of its own. With --map, they are merged by time into one.
"""

import argparse
from pathlib import Path
from typing import Any

from .._base.errors import LogError, ModelError
from .._base.files import STANDARD_OUTPUT, check_outputs
from .._base.progress import progress_bar
from .._base.wording import listed
from .._model.adapters import MATRIX_FILES
from .._model.model import Model
from .._model.reader import document_of, load, model_of, read_text
from .._model.writer import save_over
from .._tools.fit.fit import fit, max_steps
from .common import add_model_argument
from .logs import add_log_arguments, log_files, runs_from, start_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_argument(parser)
    add_log_arguments(parser)
    parser.add_argument(
        "-o", "--output", metavar="OUT.toml", help="default: MODEL's name with _fitted added"
    )
    parser.add_argument(
        "--no-latency",
        dest="latency",
        action="store_false",
        help="keep each sensor's delay as it is, and count any other as noise",
    )


def run(args: argparse.Namespace) -> None:
    source = Path(args.model)
    text, model = _rough_model(args.model)
    output = args.output or str(source.with_name(f"{source.stem}_fitted.toml"))
    check_outputs(output, sources=(args.model, *log_files(args)))
    logs = [start_of(pieces, max_steps(model)) for pieces in runs_from(args, model)]
    try:
        with progress_bar("fitting", 100, "%") as progress:
            result = fit(model, logs, latency=args.latency, progress=progress)
    except LogError as error:
        raise LogError(f"{listed(args.logs)}: {error}") from None
    save_over(text, result.model, output)
    if output not in STANDARD_OUTPUT:
        print(f"{result}\n\nWrote {output}")


def _rough_model(path: str) -> tuple[str, Model]:
    """The file's text, and its model with 1 in place of each covariance that it lacks."""
    if Path(path).suffix.lower() in MATRIX_FILES:
        return "", load(path)
    text = read_text(path)
    try:
        document = document_of(text)
        sensors: Any = document.get("sensors")
        blanks = [(sensor, "R") for sensor in sensors] if isinstance(sensors, list) else []
        for table, key in [*blanks, *((document.get("plant"), key) for key in ("Q", "P0"))]:
            if isinstance(table, dict):
                table.setdefault(key, 1.0)
        return text, model_of(document)
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None
