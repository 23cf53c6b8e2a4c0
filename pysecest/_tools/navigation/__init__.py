"""From a flight log to an inertial navigation model, and the map that feeds it.

`sources` describe the `Vehicle` that made the log, `selection` says which of its devices serve,
`alignment` finds where the run starts, and `text` writes all that out through the templates.
"""

from .draft import Draft, draft

__all__ = ["Draft", "draft"]
