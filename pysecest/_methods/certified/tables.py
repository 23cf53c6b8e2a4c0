"""Lay a certified design out as the tables of csrc/certified/certified.c."""

from typing import Any

from ..._base.linalg import Array, Mask
from ..._runtime.native.sources import Tables, unit
from .parameters import Parameters

# The modules that only an audit needs.
AUDIT_MODULES = ("audit", "witness", "bound", "routes")


def tables(parameters: Parameters, precision: str) -> Tables:
    """The fields of each module's tables."""
    model, limits, lineup = parameters.model, parameters.limits, parameters.lineup
    audit, follows = parameters.audit, parameters.follows_biases
    responses = len(model.channels) if follows else 0
    states, size = len(model.states), len(model.channels) if parameters.hears_alibis else 0
    return {
        "certified": {
            "responses": responses,
            "audit_work": audit.work if audit else 0,
            "alibi_work": size and states + (max(states, 2 * size) + 1) * (size + 1),
            "opening": parameters.opening,
            "largest": parameters.largest(precision),
        },
        "lane": {
            "count": len(lineup.out),
            "sets": lineup.sets,
            "full": lineup.full,
            "recent": lineup.recent,
            "lookback": parameters.lookback,
            "floor": parameters.floor,
            "neighbours": lineup.neighbours,
            "widest": parameters.widest,
            "biased": bool(model.bias.any()),
            "responses": responses,
            "gate": limits.gate,
            "entry": limits.entry,
            "refuted": limits.refuted,
            "out": lineup.out,
            "blind": _if_any(lineup.blind),
            "sole": _if_any(lineup.sole),
            "contested": _if_any(parameters.contested),
            "skew": _if_any(parameters.skew),
            "bias": model.bias if follows else [],
            "allowance": _if_any(parameters.allowance),
        },
        "alibi": {"size": size},
        "levels": {"onset": limits.onset},
        "protection": {"quantile": limits.quantile, "leeway": parameters.leeway},
        "curvature": {
            "row_size": len(model._layout.row) * any(len(s.parameters) for s in model.sensors),
        },
        **(audit.tables() if audit else {module: _empty(module) for module in AUDIT_MODULES}),
    }


def _if_any(values: Array | Mask) -> Any:
    """A table that is null where it would hold only zeros, so that generated code drops its use."""
    return values if values.any() else []


def _empty(module: str) -> dict[str, Any]:
    fields = unit("certified").structs[f"{module}_tables"].fields
    return {field.name: [] if field.pointer else 0 for field in fields}
