"""Lay the witnesses out as the tables of csrc/certified/witness.h."""

from typing import Any

import numpy as np

from ...._base.linalg import Array, triangular
from ...._model.axes import Axes
from ...._model.model import Model
from . import information
from .bound import Plan
from .witness import Witness, aids

# As PSE_FEW_STATES and PSE_BLOCK.
FEW_STATES = 4
BLOCK = 4


class _Pool:
    """Matrices end to end. One whose entries are there already, in a run, is not stored again."""

    def __init__(self) -> None:
        self._bytes = bytearray()

    @property
    def values(self) -> Array:
        return np.frombuffer(self._bytes)

    def place(self, M: Array | None) -> int:
        if M is None:
            return -1
        wanted = M.tobytes()
        at = self._bytes.find(wanted)
        if at < 0 or at % M.itemsize:
            at = len(self._bytes)
            self._bytes += wanted
        return at // M.itemsize


def witness_tables(plan: Plan) -> dict[str, Any]:
    """The fields of ``pse_witness_tables``, but for the limits."""
    model, varying = plan.nominal.model, plan.nominal.model._timing.varying
    axes = Axes.of(model)
    ranks = np.array([len(witness.T) for witness in plan.witnesses])
    factors = ranks * (ranks + 1) // 2
    helpers, biases = aids(model), aid_bias(model)
    columns = ranks * (1 + model.bias.any() * np.bincount(model.owner) + len(biases))
    n, outputs = len(model.states), np.bincount(model.owner).max().item()
    framed = varying and n > FEW_STATES and not helpers
    mixed = any(np.count_nonzero(witness.T) > len(witness.T) for witness in plan.witnesses)
    pool = _Pool()
    places: dict[str, list[int]] = {}
    for i, witness in enumerate(plan.witnesses):
        matrices = {
            "start": _packed(witness.start),
            "T": _without_dust(witness.T) if mixed else None,
            "C": None if varying else _rows(model, witness, [i, *helpers]),
            "link": None if varying else _link(plan, witness),
        }
        for name, M in matrices.items():
            places.setdefault(name, []).append(pool.place(M))
    return places | {
        "varying": varying,
        "framed": framed,
        "outputs": outputs,
        "height": -(-max(n, outputs) // BLOCK) * BLOCK,
        # Odd, or the rows would crowd a few sets of the cache.
        "width": (n + columns.max().item() // n) | 1,
        "aids": len(helpers),
        "aid_columns": len(biases),
        "aid": helpers,
        "aid_bias": biases,
        "mixed": mixed or framed,
        "biased": bool(model.bias.any()),
        "factor_size": (factors.max() if framed else factors.sum()).item(),
        "column_size": columns.sum().item(),
        "count": len(ranks),
        "rank": ranks,
        "part": [_starts(axes, w) for w in plan.witnesses if axes.count > 1],
        "U_at": 0 * factors if framed else np.cumsum(factors) - factors,
        "r_at": np.cumsum(columns) - columns,
        "states_at": np.cumsum(ranks) - ranks,
        "states": []
        if framed or (mixed and not model._channel_wrap.any())
        else np.concatenate([w.free for w in plan.witnesses]),
        "bias": model.bias if model.bias.any() else [],
        "floor": plan.floor if varying else [],
        "pool": pool.values,
    }


def aid_bias(model: Model) -> Array:
    """The bias of each channel of the aids; or none, if all are zero."""
    bias = model.bias[np.isin(model.owner, aids(model))]
    return bias if bias.any() else bias[:0]


def _starts(axes: Axes, witness: Witness) -> list[int]:
    """Where each axis's rows of the witness start, and where the last end."""
    return [int(np.sum(axes.of_state[witness.free] < axis)) for axis in range(axes.count + 1)]


def _size(axes: Axes, witness: Witness) -> int:
    """As in pse_witness_shape."""
    return axes.span if axes.count > 1 or axes.span <= FEW_STATES else len(witness.T)


def _rows(model: Model, witness: Witness, sensors: list[int]) -> Array:
    """The rows of C of these sensors, each within its own axis of the witness."""
    axes = Axes.of(model)
    starts = _starts(axes, witness)
    channels = np.concatenate([np.flatnonzero(model.owner == i) for i in sensors])
    rows = np.zeros((len(channels), _size(axes, witness)))
    for row, c, axis in zip(rows, channels, axes.of_channel[channels], strict=True):
        own = witness.free[starts[axis] : starts[axis + 1]]
        row[: len(own)] = model.C[c, own]
    return rows


def _link(plan: Plan, witness: Witness) -> Array:
    """The witness's constant transition on each axis, made triangular."""
    (A, _, Q), axes = plan.nominal.into(1), Axes.of(plan.nominal.model)
    A, Q = witness.dynamics(A, Q, plan.floor)
    size, starts = _size(axes, witness), _starts(axes, witness)
    links = np.zeros((axes.count, size, 2, size))
    for link, own in zip(links, map(slice, starts, starts[1:]), strict=True):
        if count := own.stop - own.start:
            rows = triangular(information.link(A[own, own], Q[own, own]))[:count]
            link[:count, :, :count] = rows.reshape(count, 2, count)
    return _packed(links.reshape(-1, size, 2 * size))


def _packed(U: Array) -> Array:
    """The rows of an upper triangle, or of several, each from its diagonal on."""
    return _without_dust(U)[..., np.triu(np.ones(U.shape[-2:], bool))]


def _without_dust(M: Array) -> Array:
    """Exact zeros where only rounding couples two axes, so that the runtime can skip them."""
    size = np.abs(M)
    nearby = np.minimum(size.max(axis=-1, keepdims=True), size.max(axis=-2, keepdims=True))
    return np.where(size > 1e-13 * nearby, M, 0.0)
