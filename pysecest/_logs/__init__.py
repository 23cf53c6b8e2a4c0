"""Logs in, estimates out.

Reading is a pipeline of generators over blocks of rows, so that memory does not grow with the file:
`rows` parses (with `header`, `cells` and `serial`), `order` mends the time column, and `steps` lays
the rows out as an estimator's steps. Whatever they set aside goes into `notes`.
"""

from .log import Log
from .read import read_log, stream_log
from .write import EstimateWriter

__all__ = ["EstimateWriter", "Log", "read_log", "stream_log"]
