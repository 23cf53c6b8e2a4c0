"""The report of an incident, as one HTML file that opens without a network."""

from .write import require_plotly, write_report

__all__ = ["require_plotly", "write_report"]
