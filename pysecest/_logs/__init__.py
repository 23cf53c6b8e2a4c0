"""Logs in, estimates out.

Reading is a pipeline of generators over blocks of rows, so that memory does not grow with the file.
`table` splits the text into cells, `rows` parses them (with `header`, `cells` and `times`), `order`
mends the time column, and `steps` lays the rows out on a model's `clocks`. Whatever they set aside
goes into `notes`. Logs in other formats, or with other names, first pass through `recorded`.
"""

from .log import Log
from .read import read_log, stream_log
from .write import EstimateWriter

__all__ = ["EstimateWriter", "Log", "read_log", "stream_log"]
