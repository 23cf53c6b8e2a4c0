"""What the figures of the lasso's three papers share."""

import functools
from importlib import resources

from ..._model.model import Model
from ..._model.reader import load

GREY = "#bbbbbb"


@functools.cache
def example(name: str) -> Model:
    """A bundled model."""
    with resources.as_file(resources.files("pysecest.examples") / f"{name}.toml") as path:
        return load(path)
