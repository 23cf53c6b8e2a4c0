"""The text of every generated file."""

import functools
import re
from dataclasses import dataclass, field
from typing import Any

import jinja2
import numpy as np

from .._model import nonlinear
from .._model.model import Model
from .._model.programs import tape
from .._runtime import health, history
from .._runtime.blueprint import Blueprint
from .._runtime.native.sources import REAL, Tables, Unit
from .._runtime.packets import queues
from .._runtime.verdicts import Reason, SensorState
from . import ctext, hygiene, programs
from .runtime import Runtime
from .selftest import record

GOALS = ("speed", "size")
# For each layout: where the sources go, and the template of each other file.
LAYOUTS = {
    "cmake": (
        "",
        {
            "CMakeLists.txt": "CMakeLists.txt",
            "example/README.md": "README.md",
            "example/main.c": "main.c",
            "example/{name}_selftest.h": "selftest.h",
        },
    ),
    "arduino": (
        "src/",
        {
            "library.json": "library.json",
            "library.properties": "library.properties",
            "README.md": "README.md",
            "examples/SelfTest/SelfTest.ino": "SelfTest.ino",
            "examples/SelfTest/{name}_selftest.h": "selftest.h",
        },
    ),
}


@dataclass(frozen=True)
class Ceilings:
    """The most that each public function takes on one core, by its name without the prefix."""

    core: str
    compiler: str
    flags: str
    instructions: dict[str, int] = field(default_factory=dict)
    cycles: dict[str, int] = field(default_factory=dict)  # an estimate, along the same path
    unknown: dict[str, str] = field(default_factory=dict)  # why none was found


def unit_and_tables(design: Blueprint, precision: str) -> tuple[Unit, Tables]:
    """What goes into the source file: the method, and what time stamps or delays need."""
    model = design.model
    more = {"health": health.tables(model)}
    if model.stamped:
        more["packets"] = queues.tables(model)
    if any(model._timing.delay_room):
        more["history"] = history.tables(model)
    modules = [*more, *["geodetic"] * _on_the_earth(model)]
    unit = design._unit().including(*(f"core/{module}.h" for module in modules))
    tables = design._all_tables(precision)
    return unit, tables | more | {"program": tables["program"] | tape.tables([])}


def _on_the_earth(model: Model) -> bool:
    """Whether it gives a latitude and a longitude, so that there are such places to convert."""
    texts = map(str, (*model.outputs.values(), *model.define.values()))
    return any(re.search(r"\bgeodetic\s*\(", text) for text in texts)


class Sources:
    """One design's files in one precision, by their paths inside the output folder."""

    def __init__(self, design: Blueprint, precision: str, optimise: str = "speed") -> None:
        model, (unit, tables) = design.model, unit_and_tables(design, precision)
        self._design, self._precision = design, precision
        self.extras = design._extras(precision)
        self._context: dict[str, Any] = {
            "name": model.name,
            "NAME": model.name.upper(),
            "model": model,
            "sensors": [sensor.name for sensor in model.sensors],
            "method": design.method,
            "description": design._describe(),
            "precision": precision,
            "optimise": optimise,
            "real": REAL[precision],
            "seconds": ctext.number(np.dtype(precision).type(model.dt or model.tick)),
            "unit": unit.name,
            "has_bound": unit.has("bound"),
            "macros": unit.macros,
            "sensor_states": [state.name for state in SensorState],
            "reasons": {reason.name: reason.value for reason in Reason},
            "has_start": unit.has("start"),
            "extra_names": model._layout.row[len(model.channels) :],
            "history": tables.get("history"),
            "runtime": Runtime(model.name, unit, tables, precision),
            "functions": [programs.functions(kind, precision) for kind in nonlinear.kinds(model)],
            "derived": programs.derived(model, precision),
            "on_the_earth": _on_the_earth(model),
            "packets": tables.get("packets"),
            "extras": self.extras,
            "ceilings": None,
        }

    def state(self, ceilings: Ceilings) -> None:
        """Have the header state these."""
        self._context["ceilings"] = ceilings

    def library(self) -> dict[str, str]:
        """The header and the sources, which are all that a build needs."""
        name = self._design.model.name
        return {
            f"{name}.h": self.render("estimator.h"),
            f"{name}.c": self.render("estimator.c"),
            **self.extras.files,
        }

    def project(self, layout: str) -> dict[str, str]:
        """The library, with its build file, its example and its self-test."""
        folder, templates = LAYOUTS[layout]
        more = {"layout": layout, "test": record(self._design, self._precision)}
        files = {folder + path: text for path, text in self.library().items()}
        for path, template in templates.items():
            files[path.format(name=self._design.model.name)] = self.render(template, **more)
        return files

    def render(self, template: str, **more: Any) -> str:
        """One of the templates, filled in for this design."""
        return _environment().get_template(f"{template}.j2").render(self._context | more)


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    for spell in (ctext.comment, ctext.enumerators, ctext.numbers, ctext.room, ctext.string):
        environment.filters[spell.__name__] = spell
    for guard in (hygiene.own_capitals, hygiene.private_members):
        environment.filters[guard.__name__] = guard
    return environment
