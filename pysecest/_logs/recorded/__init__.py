"""Logs as they were recorded, turned into the lines of a wide CSV log.

`readers` decode the `fields` that a map names, `spool` keeps each topic's samples on disk, `merge`
puts them in order of time, and `columns` evaluates the map. An estimator reads the same lines that
``convert`` writes, so the two cannot disagree.
"""

from .convert import csv_lines
from .maps import Map, MapSource, read_map
from .readers import CSV, format_of
from .survey import survey

__all__ = ["CSV", "Map", "MapSource", "csv_lines", "format_of", "read_map", "survey"]
