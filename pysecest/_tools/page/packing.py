"""The page's numbers and its plotting library, compressed into text."""

import base64
import gzip
import hashlib
from collections.abc import Sequence

import numpy as np

from ..._base.linalg import Array
from ..incident.envelope import thinned

# The largest magnitude that the page holds. An infinite reading becomes this.
LARGEST = 1e38


class Store:
    """Tables of a time and some values, which become one array of float32.

    Each column is kept less a typical value of its own, so that it loses no digits far from zero.
    """

    def __init__(self) -> None:
        self._tables: list[Array] = []

    def add(self, time: Array, *values: Array) -> int:
        """The number by which the page finds this table."""
        self._tables.append(np.column_stack([time, *values]).clip(-LARGEST, LARGEST))
        return len(self._tables) - 1

    def packed(self, numbers: int) -> tuple[list[tuple[int, list[float]]], str]:
        """Each table's length and typical values, and all the columns in turn.

        To hold no more than so many `numbers`, the longest tables keep only their extremes.
        """
        most, index, columns = _longest(self._tables, numbers), [], []
        for whole in self._tables:
            table = whole[thinned(whole[:, 1:], most)]
            typical = np.sort(table, axis=0)[len(table) // 2]
            # Less a huge value, the small ones would be lost.
            typical *= np.abs(typical) <= 1e3 * np.abs(table).min(axis=0)
            index.append((len(table), typical.tolist()))
            columns.append((table - typical).T.astype("<f4").tobytes())
        return index, compressed(b"".join(columns))


def _longest(tables: Sequence[Array], numbers: int) -> int:
    """The most rows that a table may keep."""
    rows, width = np.transpose([table.shape for table in tables])
    most = int(rows.max())
    while most > 8 and np.minimum(rows, most) @ width > numbers:
        most = int(0.95 * most)
    return most


def compressed(data: bytes) -> str:
    """Base64 of gzip, without the date that would make two pages differ."""
    return base64.b64encode(gzip.compress(data, 6, mtime=0)).decode()


def fingerprint(script: str) -> str:
    """How a content security policy names a script that may run."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
