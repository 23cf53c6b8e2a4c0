"""Write a model file, afresh or as an edit of the user's own."""

import math
from typing import Any

import numpy as np

from .._base.errors import ModelError
from .._base.files import PathLike, atomic_write
from .._base.linalg import Array
from . import alert_limits, formulas
from .expressions import constant
from .model import Model, Sensor, require_model
from .reader import FORMAT, document_of
from .unit_names import flattened

# Optional keys are written only where they differ from these.
_DEFAULTS = {
    "every": 1,
    "tick": 1e-6,
    "defence": "outvote",
    **dict.fromkeys(("bias", "offset", "max_delay", "phase", "delay", "wrap", "input_noise"), 0),
    **dict.fromkeys(("reports_std", "trusted"), False),
}
# Lists that are replaced whole, since their entries may be text.
_WHOLE = ("wrap", "f", "h", "drive", "parameters", "unit", "rotation", "tunable", "inputs")


def save(model: Model, path: PathLike) -> None:
    """Write a model as a TOML file, which `load` reads back exactly.

    Raises
    ------
    ModelError
        If it has sequences of matrices or noise correlated across sensors, which files cannot hold.
    """
    require_model(model)
    save_over("", model, path)


def save_over(text: str, model: Model, path: PathLike) -> None:
    """Write `text` with only the values changed in which `model` differs. Comments stay."""
    import tomlkit

    document, old = tomlkit.parse(text), document_of(text)
    for key, new in _tables(model).items():
        if key in ("sensors", "input_sources"):
            entries = document.setdefault(key, tomlkit.aot()) if new else []
            for i, sensor in enumerate(new):
                if i == len(entries):
                    entries.append(tomlkit.table())
                _update(entries[i], old[key][i] if key in old else {}, sensor)
        elif key in ("units", "outputs", "alignment"):
            if new != dict(flattened(old.get(key, {}))):
                document.pop(key, None)
                document[key] = new
        elif not isinstance(new, dict):
            _update(document, old, {key: new})
        elif key in old or any(_is_given(*item) for item in new.items()):
            _update(document.setdefault(key, tomlkit.table()), old.get(key, {}), new)
    written = document.as_string()
    if "\r\n" in text:
        written = written.replace("\r\n", "\n").replace("\n", "\r\n")
    with atomic_write(path, binary=True) as file:
        file.write(written.encode("utf-8", "surrogateescape"))


def _is_given(key: str, value: Any) -> bool:
    return value not in (None, [], {}, _DEFAULTS.get(key))


def _update(table: Any, old: dict[str, Any], new: dict[str, Any]) -> None:
    for key in ("h", "define") if "C" in new else ():
        table.pop(key, None)
    for key, value in new.items():
        if key in old and not _same(key, old[key], value):
            _replace(table, key, value)
        elif key not in old and _is_given(key, value):
            table[key] = _item(value)


def _same(key: str, old: Any, new: Any) -> bool:
    """Whether only the spelling differs, such as a covariance as a matrix or as its diagonal."""
    exact = "f", "h", "drive", "define", "parameters", "unit", "rotation", "alert_limit", "tunable"
    if key in exact or _is_formula(key, old) or _is_formula(key, new):
        return bool(old == new or [old] == new or old == [new])
    if key in ("Q", "R", "P0", "input_noise") and np.ndim(old) == 2:
        old = _covariance(np.array(old, float))
    if key == "edges" or new is None:
        return True
    if key == "wrap":
        old, new = _evaluated(old), _evaluated(new)
        if isinstance(new, dict):
            return bool(old == new)
    sizes = np.size(old), np.size(new)
    return (sizes[0] == sizes[1] or 1 in sizes) and bool(np.all(np.ravel(old) == np.ravel(new)))


def _is_formula(key: Any, value: Any) -> bool:
    return key in ("Q", "input_noise", "R", "offset", "delay") and formulas.has_text(value)


def _evaluated(periods: Any) -> Any:
    if isinstance(periods, dict):
        return {name: value for name, given in periods.items() if (value := _evaluated(given))}
    if isinstance(periods, list):
        return [_evaluated(period) for period in periods]
    return constant(periods, "wrap")


def _replace(table: Any, key: str | int, value: Any) -> None:
    """A list is edited entry by entry, since comments may stand between its entries."""
    item = table[key]
    whole = key in _WHOLE or _is_formula(key, item) or _is_formula(key, value)
    if isinstance(item, list) and not whole and np.ndim(item) >= np.ndim(value):
        if np.ndim(item) > max(np.ndim(value), 1):
            value = np.diag(np.broadcast_to(value, len(item)))
        for i, entry in enumerate(np.broadcast_to(value, np.shape(item)).tolist()):
            if item[i] != entry:
                _replace(item, i, entry)
    else:
        table[key] = _item(value)


def _item(value: Any) -> Any:
    import tomlkit

    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update(value)
        return table
    item: Any = tomlkit.item(value)
    nested = isinstance(value, list) and any(isinstance(entry, list) for entry in value)
    return item.multiline(True) if nested else item


def _tables(model: Model) -> dict[str, Any]:
    if max(M.ndim for M in (model.A, model.B, model.Q, model.C, model.R)) > 2:
        raise ModelError("a model file cannot hold sequences of matrices")
    if model.R[model.owner[:, None] != model.owner].any():
        raise ModelError("a model file cannot hold noise that is correlated across sensors")
    return {
        "format": FORMAT,
        "name": model.name,
        "max_attacked": model.max_attacked,
        "defence": model.defence,
        "lookback": model.lookback,
        "tunable": list(model.tunable),
        "define": dict(model.define),
        "outputs": dict(model.outputs),
        "alignment": dict(model.alignment),
        "units": dict(model.units),
        "plant": {
            "time": model.time,
            "dt": model.dt,
            "states": list(model.states),
            "inputs": list(model.inputs),
            "unit": [list(names) for names in model.unit],
            "rotation": [list(names) for names in model.rotation],
            "f": model.f and list(model.f),
            "A": None if model.f else model.A.tolist(),
            "B": model.B.tolist() if model.inputs and not model.f else None,
            "Q": _covariance(model.Q),
            "input_noise": _covariance(model.input_noise) if model.inputs else None,
            "x0": model.x0.tolist(),
            "P0": _covariance(model.P0),
            "wrap": {s: _period(p) for s, p in zip(model.states, model.wrap, strict=True) if p},
            "alert_limit": alert_limits.by_name(model.alert_limit, model.states),
            "drive": model.drive and list(model.drive),
            "max_substeps": model.max_substeps,
            "noise_bound": model.noise_bound,
            "initial_bound": model.initial_bound,
            **formulas.as_given(model._formulas),
        },
        "sensors": [
            _sensor(sensor, model.R[np.ix_(model.owner == i, model.owner == i)])
            for i, sensor in enumerate(model.sensors)
            if not sensor._supplies
        ],
        "input_sources": [_source(sensor) for sensor in model.sensors if sensor._supplies],
        "network": {"edges": [list(edge) for edge in model.edges]},
        "packets": {
            "tick": model.tick,
            "max_delay": model.max_delay,
            "max_input_rate": model.max_input_rate,
        },
    }


def _sensor(sensor: Sensor, R: Array) -> dict[str, Any]:
    wrap = [_period(period) for period in sensor.wrap]
    return {
        "name": sensor.name,
        "outputs": list(sensor.outputs),
        **(_expressions(sensor) if sensor.h else _matrices(sensor)),
        "R": _covariance(R),
        "reports_std": sensor.reports_std,
        "wrap": wrap if len(set(wrap)) > 1 else wrap[0],
        "every": sensor.every,
        "phase": sensor.phase,
        "delay": sensor.delay,
        "offset": _list(sensor.offset),
        "bias": _list(sensor.bias),
        "max_rate": sensor.max_rate,
        "noise_bound": sensor.noise_bound,
        "trusted": sensor.trusted,
        "group": sensor.group,
        "skew": sensor.skew,
        "longest_delay": sensor.longest_delay,
        **formulas.as_given(sensor._formulas),
    }


def _source(sensor: Sensor) -> dict[str, Any]:
    assert sensor.R is not None
    every = _sensor(sensor, sensor.R)
    kept = {key: every[key] for key in ("R", "offset", "bias", "max_rate", "trusted", "group")}
    return {"name": sensor.name, "inputs": list(sensor.outputs), **kept}


def _matrices(sensor: Sensor) -> dict[str, Any]:
    return {
        "C": (sensor.C if sensor.outputs else sensor.C[0]).tolist(),
        "D": None if sensor.D is None else (sensor.D if sensor.outputs else sensor.D[0]).tolist(),
    }


def _expressions(sensor: Sensor) -> dict[str, Any]:
    names, typical, h = list(sensor.parameters), sensor._typical, list(sensor.h or ())
    return {
        "define": dict(sensor.define),
        "parameters": names if typical is None else dict(zip(names, typical.tolist(), strict=True)),
        "h": h if sensor.outputs else h[0],
    }


def _period(value: float) -> float | str:
    return {2 * math.pi: "2*pi", math.pi: "pi"}.get(value, float(value))


def _list(values: Array) -> Any:
    return values[0].item() if (values == values[0]).all() else values.tolist()


def _covariance(M: Array) -> Any:
    return M.tolist() if (M - np.diag(np.diag(M))).any() else _list(np.diag(M))
