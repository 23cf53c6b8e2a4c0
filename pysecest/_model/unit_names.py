"""The key ``units``: what each signal is measured in. It is text for people, never converted."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from .._base import validate as valid
from .._base.errors import ModelError, unknown

LONGEST = 40


def checked(given: Any, names: Sequence[str]) -> dict[str, str]:
    """The unit of each of `names` that has one."""
    if not isinstance(given, Mapping | None):
        raise ModelError(f'units must be a table by name, as in {{ north = "m" }}, not {given!r}')
    found: dict[str, str] = {}
    for name, text in flattened(given or {}):
        if name not in names:
            raise ModelError(f"units: {unknown('state, channel or input', name, names)}")
        if name in found:
            raise ModelError(f"units: {name!r} appears twice")
        found[name] = valid.label(f"units.{name}", text)
        if len(text) > LONGEST:
            raise ModelError(f"units.{name} may have {LONGEST} characters at most")
    return found


def flattened(table: Mapping[Any, Any]) -> Iterator[tuple[str, Any]]:
    """The entries by their whole names, since TOML takes an unquoted ``gps.north`` for a table."""
    waiting = list(table.items())[::-1]
    while waiting:
        name, value = waiting.pop()
        if isinstance(value, Mapping):
            waiting += [(f"{name}.{key}", inner) for key, inner in value.items()][::-1]
        else:
            yield str(name), value
