"""Read files that were compressed whole, by gzip, bzip2, xz or Zstandard."""

import contextlib
import importlib
import os
import re
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .._base.errors import LogError, ToolchainError
from .._base.files import PathLike, scratch_folder
from .notes import Notes

SUFFIXES = (".gz", ".bz2", ".xz", ".zst", ".zstd")
# A copy may take this many bytes, or this many times those of the file.
MAX_COPY, MAX_RATIO = 2**30, 1000

_ZSTD = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
# The first bytes, the module that reads them, and any error of its own.
_CODECS = (
    (rb"\x1f\x8b", "gzip", ""),
    (rb"BZh\d1AY&SY", "bz2", ""),
    (rb"\xfd7zXZ\0", "lzma", "LZMAError"),
    (rb"\x28\xb5\x2f\xfd", _ZSTD, "ZstdError"),
)


def is_packed(start: bytes) -> bool:
    """Whether data that starts so is compressed."""
    return any(re.match(magic, start) for magic, _, _ in _CODECS)


@contextlib.contextmanager
def unpacked(raw: Any) -> Iterator[Any]:
    """The contents of a stream that can ``peek``. Damage raises `OSError`, and a cut `EOFError`."""
    start = raw.peek(16)
    for magic, name, error in _CODECS:
        if re.match(magic, start):
            codec = _module(name)
            try:
                with codec.open(raw) as stream:
                    yield stream
            except getattr(codec, error, zlib.error) as damage:
                raise OSError(f"the compressed data is damaged: {damage}") from None
            return
    yield raw


@contextlib.contextmanager
def plain_file(path: PathLike, notes: Notes) -> Iterator[Path]:
    """The file itself, or if it is compressed, a temporary copy of as much as can be unpacked."""
    with open(path, "rb") as raw:
        if not is_packed(raw.peek(16)):
            yield Path(path)
            return
        with scratch_folder() as folder:
            room = max(MAX_COPY, MAX_RATIO * os.path.getsize(path))
            with open(copy := folder / "log", "wb") as file:
                for block in _blocks(raw, notes):
                    if (room := room - file.write(block)) < 0:
                        raise LogError(f"it unpacks to over {MAX_RATIO:,} times its size")
            yield copy


def _blocks(raw: Any, notes: Notes) -> Iterator[bytes]:
    try:
        with unpacked(raw) as stream:
            yield from iter(lambda: stream.read1(2**16), b"")
    except (OSError, EOFError) as error:
        notes.doubt(f"the compressed file is cut short or damaged, and was read that far ({error})")


def _module(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        remedy = "pip install 'pysecest[logs]'" if "backports" in name else "this Python lacks it"
        raise ToolchainError(f"this log needs {name}: {remedy}") from None
