"""Write files so that each is either complete or untouched."""

import contextlib
import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from ._errors import InputError

PathLike = str | os.PathLike[str]
STANDARD_OUTPUT = ("-", "/dev/stdout")


@contextlib.contextmanager
def atomic_write(path: PathLike, *, binary: bool = False) -> Iterator[IO[Any]]:
    """Open a file that takes the place of `path` only if the block ends without an error.

    Text is UTF-8, with line ends as written. A link is followed. A device, a pipe and ``-``, which
    is standard output, are written to directly.
    """
    mode = "b" if binary else "t"
    options: dict[str, Any] = {} if binary else {"encoding": "utf-8", "newline": ""}
    try:
        if path in STANDARD_OUTPUT:
            if hasattr(sys.stdout, "reconfigure"):
                sys.stdout.reconfigure(encoding="utf-8")
            yield sys.stdout.buffer if binary else sys.stdout
            return
        if os.path.exists(path) and not os.path.isfile(path):
            with open(path, f"w{mode}", **options) as file:
                yield file
            return
        target = Path(os.path.realpath(path))
        draft = target.with_name(f".{target.name[:64]}.{os.urandom(4).hex()}.tmp")
        try:
            with open(draft, f"x{mode}", **options) as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror or error}") from None


def write_text(path: PathLike, text: str) -> None:
    """Replace a file's contents, all or nothing."""
    with atomic_write(path) as file:
        file.write(text)


def make_folder(folder: Path) -> None:
    """Make a folder and its parents, unless it is there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot make the folder: {error.strerror}") from None


def require_writable(path: PathLike) -> None:
    """Fail before long work, rather than after it, if `path` clearly cannot be written."""
    if os.path.isdir(path):
        raise InputError(f"{path}: cannot write: it is a folder")
    if not os.path.isdir(os.path.dirname(path) or "."):
        raise InputError(f"{path}: cannot write: its folder does not exist")


def refuse_overwrite(output: PathLike | None, *sources: PathLike) -> None:
    """Stop a command from writing its result over one of the files that it reads."""
    for source in sources:
        with contextlib.suppress(OSError):
            if output and os.path.isfile(output) and os.path.samefile(output, source):
                raise InputError(f"{output}: the output would replace an input; name another file")
