"""Match the names in a map to the fields of a log."""

import difflib
from collections.abc import Mapping, Sequence

import numpy as np

from ..._base.errors import LogError
from ..._base.linalg import Array
from ..._base.text import quoted
from ..._base.wording import listed
from ..header import Names, folded
from .fix_status import fix_field, least_for_fix
from .readers.batch import Batch, full_name

# Fields remembered for suggestions. A table's ids can be many.
MAX_KNOWN = 20_000


class Wanted:
    """Picks the fields of one file that have the given names, as loosely as a header is read.

    `fixes` has, for the place of each latitude among the names, a further place. That gets the
    receiver's own word on whether it has a fix, where the log has one: below 0 if it has not.
    """

    def __init__(self, names: Sequence[str], stem: str, fixes: Mapping[int, int]) -> None:
        self._names, self._stem, self._fixes = Names(names), stem, fixes
        self._text = "\n".join(map(folded, names))
        self._matches: dict[tuple[str, tuple[str, ...]], dict[int, int]] = {}
        self.known: dict[str, None] = {}

    def mentions(self, topic: str) -> bool:
        return folded(topic) in self._text

    def needs(self, topic: str, field: str) -> bool:
        return bool(self.match(topic, (field,)))

    def values(self, batch: Batch) -> tuple[list[int], Array]:
        """The places that a batch supplies, and their values."""
        match = self.match(batch.topic, batch.fields)
        values = np.ascontiguousarray(batch.values[:, list(match.values())])
        for k, (place, j) in enumerate(match.items()):
            if place >= len(self._names.names):
                values[:, k] -= least_for_fix(batch.topic, batch.fields[j])
        return list(match), values

    def pick(self, topic: str, fields: tuple[str, ...]) -> list[int]:
        if len(self.known) < MAX_KNOWN and (topic, fields) not in self._matches:
            self.known.update(dict.fromkeys(full_name(topic, field) for field in fields))
        return sorted(set(self.match(topic, fields).values()))

    def match(self, topic: str, fields: tuple[str, ...]) -> dict[int, int]:
        """For each name that is here, its place among the names and among `fields`."""
        if len(self._matches) > MAX_KNOWN:
            self._matches.clear()
        if (topic, fields) not in self._matches:
            self._matches[topic, fields] = self._match(topic, fields)
        return self._matches[topic, fields]

    def _match(self, topic: str, fields: tuple[str, ...]) -> dict[int, int]:
        owners = [
            (j, alias) for j, field in enumerate(fields) for alias in self._aliases(topic, field)
        ]
        matches = {}
        for i, found in enumerate(self._names.columns([alias for _, alias in owners])):
            if len(places := sorted({owners[k][0] for k in found})) > 1:
                both = listed([quoted(fields[j]) for j in places])
                raise LogError(f"{self._names.names[i]!r} could be any of the fields {both}")
            if places:
                matches[i] = places[0]
        for i in sorted(matches.keys() & self._fixes.keys()):
            if (status := fix_field(topic, fields, fields[matches[i]])) is not None:
                matches[self._fixes[i]] = status
        return matches

    def _aliases(self, topic: str, field: str) -> list[str]:
        """Instance 0 goes without saying, and so does the one column of a long log."""
        bare = topic.removesuffix("[0]")
        names = [f"{bare}.{field}", f"{bare}[0].{field}"] if topic and field else [topic or field]
        names += [topic] * (bool(topic) and folded(field) == "value")
        return [*names, *(f"{self._stem}.{name}" for name in names)]


def nearest(name: str, known: Sequence[str]) -> str:
    """Suggest the fields that `name` may have been meant for."""
    plain = {folded(field[:200].replace("`", "")): field for field in known}
    if close := difflib.get_close_matches(folded(name[:200]), plain, n=3, cutoff=0.5):
        return f"the nearest {'are' if close[1:] else 'is'} {listed([plain[c] for c in close])}"
    return f"`pysecest inspect` lists them: {listed(known)}" if known else "it has none"
