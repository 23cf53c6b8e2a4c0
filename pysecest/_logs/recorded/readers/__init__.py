"""A reader for each format. Libraries do the decoding, and are imported only when needed."""

from .formats import CSV, format_of
from .passes import batches

__all__ = ["CSV", "batches", "format_of"]
