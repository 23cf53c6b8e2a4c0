"""The public Python names and the command line are those in interface.txt.

Record an addition with --update-golden. Anything that the file then loses is a break for users.
"""

import argparse
import dataclasses
import enum
import inspect
from abc import ABC
from pathlib import Path

import pysecest
from pysecest._cli import COMMANDS, _parser
from pysecest._methods import METHODS
from pysecest._runtime.controls import Controls
from pysecest._simulation.attacks import KINDS

RECORD = Path(__file__).with_name("interface.txt")
# Users construct these. Other classes are only returned to them.
CONSTRUCTED = ("Attack", "Model", "Sensor")


def call(name, function):
    """Without annotations, whose text depends on the versions of Python and NumPy."""
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return f"{name}{inspect.Signature(bare)}"


def class_lines(name, kind):
    if issubclass(kind, enum.Enum):
        return [f"{name}: " + ", ".join(f"{m.name}={m.value} '{m!s}'" for m in kind)]
    lines = [call(name, kind)] if name in CONSTRUCTED else []
    bases = [base for base in kind.__bases__ if base not in (object, ABC, Controls)]
    lines += [f"{name} is a {base.__name__}" for base in bases]
    own = {**(vars(Controls) if issubclass(kind, Controls) else {}), **vars(kind)}
    members = {key: value for key, value in own.items() if not key.startswith("_")}
    methods = {key: value for key, value in members.items() if inspect.isfunction(value)}
    fields = kind.__annotations__ if dataclasses.is_dataclass(kind) else ()
    if attributes := sorted(key for key in {*members, *fields} - {*methods} if key[0] != "_"):
        lines.append(f"{name} has {', '.join(attributes)}")
    return lines + [call(f"{name}.{key}", methods[key]) for key in sorted(methods)]


def python_lines():
    for name in sorted(pysecest.__all__):
        value = getattr(pysecest, name)
        yield from class_lines(name, value) if inspect.isclass(value) else [call(name, value)]
    for method, kind in sorted(METHODS.items()):
        yield f"method {method}: {[(o.name, *(o.choices or ())) for o in kind._options]}"
    yield "attacks: " + ", ".join(f"{name}:{kind.size:g}" for name, kind in KINDS.items())


def command_lines():
    """Flags are sorted, and positional arguments keep their order. Methods' options are above."""
    top = _parser(COMMANDS)
    (commands,) = (a.choices for a in top._actions if isinstance(a, argparse._SubParsersAction))
    for name, parser in {"": top, **commands}.items():
        actions = [a for a in parser._actions if a.choices is not commands and a.dest != "help"]
        options = sorted(a.option_strings[0] for a in actions if a.dest.startswith("option_"))
        yield " ".join(filter(None, ["pysecest", name, *options]))
        for action in sorted(actions, key=lambda action: action.option_strings[::-1]):
            if not action.dest.startswith("option_"):
                facts = {"nargs": action.nargs, "default": action.default}
                words = [f"{key}={value!r}" for key, value in facts.items() if value is not None]
                words += ["|".join(action.choices)] if action.choices else []
                words += ["required"] * (action.required and bool(action.option_strings))
                yield "  " + " ".join([*(action.option_strings or [action.metavar]), *words])


def test_the_interface_is_as_recorded(request):
    lines = [*python_lines(), *command_lines()]
    if request.config.getoption("--update-golden"):
        RECORD.write_text("\n".join(lines) + "\n", "utf-8")
    assert lines == RECORD.read_text("utf-8").splitlines()


def test_nothing_else_in_the_package_looks_public():
    names = {name for name in vars(pysecest) if not name.startswith("_")}
    assert names - {"examples"} == set(pysecest.__all__)
