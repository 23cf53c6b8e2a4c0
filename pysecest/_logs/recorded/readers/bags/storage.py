"""The records of a bag: a file, or a ROS 2 folder of them."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ....._base.errors import LogError, PysecestError
from ....._base.wording import listed
from ....notes import Notes
from ....packed import SUFFIXES, plain_file
from ..messages import cause_of
from . import mcap, ros1, sqlite
from .records import Record, Selection

_READERS = {ros1.MAGIC: ros1.records, mcap.MAGIC: mcap.records, sqlite.MAGIC: sqlite.records}


class _Metadata(NamedTuple):
    files: list[str]
    counts: Counter[str]
    distribution: str


def matches(start: bytes) -> bool:
    """Whether a file that starts so is a bag."""
    return start.startswith(tuple(_READERS))


def records(path: Path, selection: Selection, notes: Notes) -> Iterator[Record]:
    """File by file. One that cannot be read does not cost the others."""
    if not path.is_dir():
        yield from _of_file(path, selection, notes)
        return
    metadata = _metadata(path, notes)
    for part in _parts(path, metadata.files, notes):
        try:
            for record in _of_file(part, selection, notes):
                if metadata.distribution and not record.channel.distribution:
                    channel = record.channel._replace(distribution=metadata.distribution)
                    record = record._replace(channel=channel)
                yield record
        except Exception as error:
            if isinstance(error, ImportError | PysecestError) and not isinstance(error, LogError):
                raise
            notes.doubt(f"{part.name} is cut short or damaged: {cause_of(error)}")
    selection.compare(metadata.counts, {}, "metadata.yaml")


def _of_file(path: Path, selection: Selection, notes: Notes) -> Iterator[Record]:
    with plain_file(path, notes) as plain:
        with plain.open("rb") as file:
            start = file.read(16)
        for magic, read in _READERS.items():
            if start.startswith(magic):
                yield from read(plain, selection, notes)
                return
    raise LogError("it does not start as a bag does")


def _metadata(folder: Path, notes: Notes) -> _Metadata:
    """A recorder that is interrupted writes none."""
    from ruamel.yaml import YAML

    try:
        about = YAML(typ="safe").load(folder / "metadata.yaml")["rosbag2_bagfile_information"]
        counts = Counter[str]()
        for entry in about["topics_with_message_count"]:
            counts[str(entry["topic_metadata"]["name"])] += int(entry["message_count"])
        files = [Path(name).name for name in about["relative_file_paths"]]
        return _Metadata(files, counts, str(about.get("ros_distro") or ""))
    except Exception as error:
        lack = "is missing" if isinstance(error, FileNotFoundError) else "cannot be read"
        notes.remark(f"its files were read one by one, since metadata.yaml {lack}")
        return _Metadata([], Counter(), "")


def _parts(folder: Path, named: list[str], notes: Notes) -> list[Path]:
    """In the order of their numbers. Playing a compressed bag leaves a plain copy beside it."""
    found: dict[str, Path] = {}
    for path in sorted(folder.iterdir(), key=lambda path: _natural(path.name)):
        if _plain(path.name).endswith((".db3", ".mcap")) and not path.name.startswith("."):
            found.setdefault(_plain(path.name), path)
    found |= {_plain(name): folder / name for name in named if (folder / name).is_file()}
    if not found:
        raise LogError("it is a folder, but no ROS 2 bag; for several logs, name each file")
    expected = dict.fromkeys(map(_plain, named))
    if missing := [name for name in expected if name not in found]:
        notes.doubt(f"its files were read one by one, since it lacks {listed(missing)}")
    if missing or not expected:
        return list(found.values())
    if others := [path.name for name, path in found.items() if name not in expected]:
        notes.remark(f"metadata.yaml does not list {listed(others)}; left out")
    return [found[name] for name in expected]


def _plain(name: str) -> str:
    return Path(name).stem if name.endswith(SUFFIXES) else name


def _natural(name: str) -> list[str]:
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]
