"""Find the definition of each type of message, and decode by it.

The bag's own comes first. Bags from Humble and before have none, so their types come from the
user's ``.msg`` files and from the ROS release that fits.
"""

import io
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

from ....._base.errors import InputError
from ....._base.text import decoded
from ....packed import is_packed, unpacked
from ..messages import cause_of
from .records import Channel

Decode = Callable[[bytes], Any]

# In the order in which they are tried, after the one that the bag names.
_RELEASES = ("humble", "foxy", "dashing", "jazzy")
_IDL_PART = re.compile(r"^=+\nIDL: .*\n", re.MULTILINE)
MAX_MESSAGE = 2**28


class Decoders:
    """`sources` are ``.msg`` files, and folders that have some at any depth."""

    def __init__(self, sources: Sequence[Path]) -> None:
        self._files: dict[str, list[Path]] = defaultdict(list)
        for source in sources:
            for path in sorted(source.rglob("*.msg")) if source.is_dir() else [source]:
                self._files[path.stem].append(path)
        self._chosen: dict[Channel, Decode] = {}
        self._candidates = cache(self._find)

    def decode(self, channel: Channel, data: bytes) -> Any:
        """The message, by the first definition that has fitted one of the channel's."""
        if channel.encoding == "cdr" and data[:1] != b"\0" and is_packed(data):
            with unpacked(io.BufferedReader(io.BytesIO(data))) as stream:
                data = b"".join(stream.read1(2**16) for _ in _until_end(stream))
        if decode := self._chosen.get(channel):
            return decode(data)
        failures = []
        for release in dict.fromkeys([channel.distribution, *_RELEASES]):
            if isinstance(decode := self._candidates(channel, release), str):
                failures.append(decode)
                continue
            try:
                message = decode(data)
            except Exception as error:
                failures.insert(0, cause_of(error))
                continue
            self._chosen[channel] = decode
            return message
        raise ValueError(failures[0] or failures[-1])

    def _find(self, channel: Channel, release: str) -> Any:
        """A function that decodes, or why there is none."""
        from rosbags.typesys import Stores, get_typestore
        from rosbags.typesys.msg import normalize_msgtype

        if channel.encoding not in ("cdr", "ros1") or not channel.kind:
            return f"they are {channel.encoding}, without a ROS message definition"
        kind = normalize_msgtype(channel.kind)
        if channel.definition.strip() and release != channel.distribution:
            return self._candidates(channel, channel.distribution)
        try:
            if channel.definition.strip():
                types = _parsed(channel.definition, kind)
            elif name := getattr(Stores, f"ROS2_{release.upper()}", None):
                types = self._gathered(kind, _standard(name))
            else:
                return ""
            store = get_typestore(Stores.EMPTY)
            store.register(types)
        except InputError:
            raise
        except KeyError as error:
            return (
                f"the bag does not define {error.args[0]}; name its .msg file, or a folder that "
                "has it, as `definitions` in a map"
            )
        except Exception as error:
            return f"their definition is damaged: {cause_of(error)}"
        decode = store.deserialize_ros1 if channel.encoding == "ros1" else store.deserialize_cdr
        return partial(decode, typename=kind)

    def _gathered(self, kind: str, standard: dict[str, Any]) -> dict[str, Any]:
        """A type and all that it uses. It raises `KeyError` for one that is defined nowhere."""
        types, pending = dict[str, Any](), [kind]
        while pending:
            if (name := pending.pop()) not in types:
                path = self._file(name, name in standard)
                types[name] = _from_file(path, name) if path else standard[name]
                pending += (used for _, field in types[name][1] for used in _used(field))
        return types

    def _file(self, kind: str, is_standard: bool) -> Path | None:
        """``package/msg/Name.msg``, or for a type of the user's own, the only ``Name.msg``."""
        package, files = kind.partition("/")[0], self._files.get(kind.rpartition("/")[2], [])
        own = [path for path in files if package in path.absolute().parts[-3:-1]]
        if not own and not is_standard and len({path.read_bytes() for path in files}) > 1:
            raise InputError(f"{files[0]} and {files[1]} could both define {kind}; name only one")
        return next(iter(own if own or is_standard else files), None)


def _until_end(stream: Any) -> Iterator[None]:
    while stream.peek(1) and stream.tell() < MAX_MESSAGE:
        yield


@cache
def _standard(release: Any) -> dict[str, Any]:
    from rosbags.typesys import get_typestore

    return dict(get_typestore(release).fielddefs)


def _parsed(text: str, kind: str) -> dict[str, Any]:
    from rosbags.typesys import get_types_from_idl, get_types_from_msg

    if not re.search(r"^\s*module\s+\w+\s*\{", text, re.MULTILINE):
        return dict(get_types_from_msg(text, kind))
    parts = filter(str.strip, _IDL_PART.split(text))
    return {name: fields for part in parts for name, fields in get_types_from_idl(part).items()}


def _from_file(path: Path, kind: str) -> Any:
    try:
        with path.open("rb") as raw, decoded(raw) as text:
            return _parsed("\n".join(text.read().splitlines()), kind)[kind]
    except Exception as error:
        raise InputError(f"{path}: it is no message definition: {cause_of(error)}") from None


def _used(field: Any) -> Iterator[str]:
    """The type that a field has, or has an array of, unless it is a primitive."""
    from rosbags.interfaces import Nodetype

    node, details = field
    if node == Nodetype.NAME:
        yield details
    elif node != Nodetype.BASE:
        yield from _used(details[0])
