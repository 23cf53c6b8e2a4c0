"""Write files so that each is either complete or untouched."""

import contextlib
import errno
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

from .errors import InputError

PathLike = str | os.PathLike[str]
STANDARD_OUTPUT = ("-", "/dev/stdout")
_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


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


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    """A temporary folder. A failure to write there, as on a full disk, names the place."""
    with (
        scratch_errors(),
        tempfile.TemporaryDirectory(prefix="pysecest-", ignore_cleanup_errors=True) as folder,
    ):
        yield Path(folder)


@contextlib.contextmanager
def scratch_errors() -> Iterator[None]:
    """Blame the folder of temporary files for a lack of space in the block."""
    try:
        yield
    except OSError as error:
        # Python finds no folder at all if it cannot write a few bytes to any.
        if error.errno not in _NO_SPACE and "temporary directory" not in str(error):
            raise
        raise InputError(
            f"{tempfile.tempdir or 'TMPDIR'}: cannot write temporary files: {error.strerror}; "
            "make room there, or name another folder in TMPDIR"
        ) from None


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


def check_outputs(*outputs: str | None, sources: Sequence[str]) -> None:
    """Fail before long work if an output cannot be written, or would replace a file in use."""
    paths = [path for path in outputs if path and path not in STANDARD_OUTPUT]
    for i, path in enumerate(paths):
        if os.path.isdir(path):
            raise InputError(f"{path}: cannot write: it is a folder")
        if not os.path.isdir(os.path.dirname(path) or "."):
            raise InputError(f"{path}: cannot write: its folder does not exist")
        if os.path.realpath(path) in map(os.path.realpath, paths[:i]):
            raise InputError(f"{path}: two outputs have this name")
        for source in filter(os.path.isfile, sources):
            if os.path.isfile(path) and os.path.samefile(path, source):
                raise InputError(f"{path}: the output would replace an input; name another file")
