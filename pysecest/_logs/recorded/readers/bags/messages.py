"""From a bag's records to messages, with each element of a keyed array as a topic of its own."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ....._base.errors import PysecestError
from ....._base.files import PathLike
from ....._base.wording import counted
from ....equipment import Equipment, Mount
from ....notes import Notes
from ..batch import MAX_KEYS, Batch, Layout, Picker
from ..messages import Message, cause_of, gathered, key_of
from ..series import Batcher
from .definitions import Decoders
from .fields import FRAME, Fields, keys_of
from .records import Channel, Selection
from .storage import records


def batches(path: PathLike, layout: Layout, picker: Picker, notes: Notes) -> Iterator[Batch]:
    """A message's time is its header's stamp, or else when it was recorded."""
    messages = _messages(Path(path), layout, picker, notes)
    return gathered(messages, Batcher(layout, picker, notes, "header.stamp"), notes)


def _messages(path: Path, layout: Layout, picker: Picker, notes: Notes) -> Iterator[Message]:
    decoders = Decoders([*layout.definitions, *[path] * path.is_dir()])
    selection, splitter = Selection(picker, notes), _Splitter(layout.browsing, picker, notes)
    failures, causes = Counter[str](), dict[str, str]()
    try:
        for channel, time, data in records(path, selection, notes):
            try:
                message = decoders.decode(channel, data)
            except (ImportError, PysecestError):
                raise
            except Exception as error:
                failures[channel.topic] += 1
                causes.setdefault(channel.topic, cause_of(error))
                continue
            _note_equipment(notes.equipment, channel, message)
            yield from splitter.messages(channel.topic, time, message, keys_of(message), {})
    finally:
        for topic in filter(selection.wants, failures):
            lost = f"{counted(failures[topic], 'message')} on {topic}"
            notes.doubt(f"{lost} cannot be decoded; skipped, since {causes[topic]}")


def _note_equipment(equipment: Equipment, channel: Channel, message: Any) -> None:
    if channel.topic not in equipment.types:
        equipment.types[channel.topic] = channel.kind.replace("/msg/", "/")
        frame = getattr(getattr(message, "header", None), "frame_id", "")
        equipment.frames[channel.topic] = key_of(FRAME, frame)
    if channel.topic.endswith("tf_static") and channel.kind.lower().endswith("/tfmessage"):
        for link in message.transforms:
            shift, turn = link.transform.translation, link.transform.rotation
            parent = key_of(FRAME, link.header.frame_id)
            mount = Mount(parent, (shift.x, shift.y, shift.z), (turn.x, turn.y, turn.z, turn.w))
            equipment.mounts.setdefault(key_of(FRAME, link.child_frame_id), mount)


class _Splitter:
    """Passes on the elements that a map names, and the first of some others to show their keys."""

    def __init__(self, browsing: bool, picker: Picker, notes: Notes) -> None:
        self._browsing, self._picker, self._notes = browsing, picker, notes
        self._due: dict[str, dict[str, bool]] = defaultdict(dict)

    def messages(
        self, topic: str, time: int, message: Any, keys: dict[str, str], outer: Mapping[str, float]
    ) -> Iterator[Message]:
        fields = Fields(message)
        yield Message(topic, time, fields.values, keys, fields.places, outer)
        for array, key, element in fields.elements:
            if self._is_due(f"{topic}.{array}", key):
                around = {**outer, **fields.values} if outer else fields.values
                yield from self.messages(f"{topic}.{array}.{key}", time, element, {}, around)

    def _is_due(self, array: str, key: str) -> bool:
        due = self._due[array]
        if key in due:
            return due[key]
        if len(due) < MAX_KEYS:
            due[key] = self._picker.mentions(f"{array}.{key}")
            return True
        if self._browsing:
            self._notes.remark(f"only the first {MAX_KEYS} keys of {array} are listed")
        return not self._browsing and self._picker.mentions(f"{array}.{key}")
