"""What happened along a log, as sentences and as curves. `page` and `plots` draw it.

A `Sketch` takes a log and its estimates piece by piece. It keeps each sensor's `timeline`, and the
`envelope` of every signal, including what was `expected` of each channel. From those, `episodes`
finds when a sensor was set aside and by how much it was off, `findings` puts that into words, and
`panels` and `tracks` say what to draw.
"""
