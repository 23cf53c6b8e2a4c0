"""Logs as they were recorded, turned into the lines of a wide CSV log.

`readers` decode the `fields` that a map names, `spool` keeps each topic's samples on disk, `merge`
puts them in order of time, and `columns` evaluates the map. An estimator reads the same lines that
``convert`` writes, so the two cannot disagree.
"""

from .convert import csv_lines
from .maps import Map, MapSource, read_map
from .readers import CSV, format_of
from .readers.batch import full_name
from .recording import Recording, Signal
from .survey import survey

__all__ = [
    "CSV",
    "Map",
    "MapSource",
    "Recording",
    "Signal",
    "csv_lines",
    "format_of",
    "full_name",
    "read_map",
    "survey",
]
