"""Which values a model's tunables may take, and the tables by which csrc/core/tuning.h follows."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._base.errors import ModelError
from .._base.linalg import Array
from .equations import OF_PLANT
from .model import Model

# As in csrc/core/tuning.h.
SETTING_LIMIT = 1e30
DELAY_TOLERANCE = 1e-3


def defaults(model: Model) -> dict[str, float]:
    """Each tunable value, as the model defines it."""
    values = model._settings.program.tuned if model._settings else ()
    return dict(zip(model.tunable, values, strict=True))


def check(model: Model, values: Mapping[str, float]) -> None:
    """Raise `ModelError` with the cause, unless the model is valid with these values."""
    assert model._settings is not None
    program = dataclasses.replace(model._settings.program, tuned=tuple(values.values()))
    *settings, faults = program(np.zeros(0))[0].tolist()
    if faults:
        raise ModelError("some expression would have no value, or one past 1e30")
    places = [(key, j) for key, entries in model._settings.places.items() for j in entries]
    for (key, j), value in zip(places, settings, strict=True):
        if key == "delay":
            _check_delay(model, j, value)
        elif key != "offset" and value < (key == "R") / SETTING_LIMIT:
            name = {"R": model.channels, "Q": model.states, "input_noise": model.inputs}[key][j]
            raise ModelError(f"the variance {key} of {name!r} would be {value:g}")


def _check_delay(model: Model, i: int, count: float) -> None:
    unit, room = model.dt or model.tick, model._timing.delay_room[i]
    at = f"the delay of {model.sensors[i].name!r} would be {count * unit:g} s"
    if count < 0 or round(count) > room:
        raise ModelError(f"{at}, and there is room for 0 to {room * unit:g} s (longest_delay)")
    if model.dt and abs(count - round(count)) > DELAY_TOLERANCE:
        raise ModelError(f"{at}, which is not a whole number of steps of {unit:g} s")


def retuned(model: Model, values: Mapping[str, float]) -> Model:
    """The model that has these values as its own."""
    return model.replace(define={**model.define, **values})


def tables(model: Model, noise_table: Callable[[Array], Array]) -> dict[str, Any]:
    """The fields of ``pse_tuning_tables``. `noise_table` is linear in a linear plant's noise."""
    places = model._settings.places if model._settings else {}
    Q, entries = places.get("Q", []), places.get("input_noise", [])
    parts = []
    if (Q or entries) and not model._motion:
        own, fed = np.array(model.Q), np.array(model.input_noise)
        own[Q, Q], fed[entries, entries] = 0, 0
        columns = *np.eye(len(own))[Q], *model.B.T[entries]
        parts = [own + model.B @ fed @ model.B.T, *(np.outer(v, v) for v in columns)]
    terms = np.array([noise_table(part) for part in parts])
    return {
        "count": len(model.tunable),
        "noises": len(places.get("R", ())),
        "offsets": len(places.get("offset", ())),
        "delays": len(places.get("delay", ())),
        "weights": sum(len(places.get(key, ())) for key in OF_PLANT),
        "size": terms[0].size if parts else 0,
        "whole": not model.stamped,
        "defaults": [*defaults(model).values()],
        "room": model._timing.delay_room if places.get("delay") else [],
        "Q": terms,
    }
