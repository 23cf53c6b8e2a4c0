"""What generated code gains for running as one node: the public functions, and their messages."""

import json
import zlib
from importlib import resources
from typing import Any

import jinja2
import numpy as np

from ..._model.model import Model
from ..._runtime.blueprint import Extras

# The version of the layout that csrc/consensus/node.h describes, and the bytes around the estimate.
LAYOUT, HEADER_BYTES, CHECKSUM_BYTES = 1, 12, 4


def message_bytes(model: Model, precision: str) -> int:
    """The size of every message."""
    return HEADER_BYTES + len(model.states) * np.dtype(precision).itemsize + CHECKSUM_BYTES


def tag(model: Model, beta: float, rounds: int, precision: str) -> int:
    """Heads each message, so that nodes of different designs ignore each other."""
    sensors, edges = [sensor.name for sensor in model.sensors], sorted(map(sorted, model.edges))
    facts = [LAYOUT, model.name, model.states, sensors, edges, f"{beta:.6g}", rounds, precision]
    return zlib.crc32(json.dumps(facts).encode())


def node_extras(model: Model, tables: dict[str, Any]) -> Extras:
    """The texts hold only numbers and the model's name, which is a C identifier."""
    values = tables | {"name": model.name, "NAME": model.name.upper()}

    def filled(file: str) -> str:
        text = (resources.files(__package__) / file).read_text("utf-8")
        return jinja2.Template(text, undefined=jinja2.StrictUndefined).render(values)

    return Extras(
        declarations=filled("node.h.j2"),
        definitions=filled("node.c.j2"),
        notes=filled("node.md.j2"),
    )
