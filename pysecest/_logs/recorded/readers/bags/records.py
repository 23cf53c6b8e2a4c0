"""What each way of storing a bag yields."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from ....._base.wording import counted
from ....notes import Notes
from ..batch import Picker


class Channel(NamedTuple):
    """A topic, and how its messages are encoded.

    Attributes
    ----------
    kind, definition
        The type's name, and its text as ``.msg`` or IDL if the bag has it.
    encoding
        ``cdr``, ``ros1``, or another that cannot be read.
    distribution
        The ROS 2 release that wrote the bag, if it says.
    """

    topic: str
    kind: str
    definition: str = ""
    encoding: str = "cdr"
    distribution: str = ""


class Record(NamedTuple):
    """A message that is still encoded, and when it was recorded, in nanoseconds."""

    channel: Channel
    time: int
    data: bytes


class Selection:
    """Chooses every message of the topics that are mentioned, and one of each other."""

    def __init__(self, picker: Picker, notes: Notes) -> None:
        self._picker, self._notes = picker, notes
        self._wanted: dict[str, bool] = {}
        self.counts: Counter[str] = Counter()

    def wants(self, topic: str) -> bool:
        """Whether all of a topic's messages are needed."""
        if topic not in self._wanted:
            self._wanted[topic] = self._picker.mentions(topic)
        return self._wanted[topic]

    def takes(self, topic: str) -> bool:
        """Count a message, and say whether it is needed."""
        self.counts[topic] += 1
        return self.wants(topic) or self.counts[topic] == 1

    def compare(self, expected: Mapping[str, int], before: Mapping[str, int], source: str) -> None:
        """Warn where the messages since the counts were `before` are not those `expected`."""
        for topic, count in expected.items():
            found = self.counts[topic] - before.get(topic, 0)
            if self.wants(topic) and found != count:
                claim = f"{source} counts {counted(count, 'message')} on {topic}"
                self._notes.doubt(f"{claim}, but {found} could be read")
