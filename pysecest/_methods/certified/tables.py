"""Lay a certified design out as the tables of csrc/certified/certified.c."""

import itertools
from typing import Any

import numpy as np

from ..._base.linalg import Array, triangular
from ..._model import plant
from ..._runtime.native.sources import Tables
from ..._runtime.textbook import output_variance
from . import information
from .nominal import residual_variance
from .parameters import Parameters
from .witness import Witness, aids

# Each costs some 10 to 20 bytes of flash.
MAX_UNROLLED_PRODUCTS = 1000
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


def tables(parameters: Parameters, precision: str) -> Tables:
    """The fields of each module's tables."""
    model = parameters.model
    biased = model.bias.any()
    outputs = np.bincount(model.owner).max().item() + len(_aid_bias(parameters))
    protection = parameters.protection
    return {
        "certified": {
            "outputs": outputs,
            "columns": 1 + outputs if biased else 1,
            "bound_work": parameters.bound.work,
            "opens": parameters.opens,
            "spare": protection.spare if protection.disputable else [],
        },
        "screen": _screen(parameters, precision),
        "evidence": {
            "varying": model._varying,
            "keep": parameters.keep,
            "drift": [] if model._varying else parameters.nominal.into(1).A - np.eye(len(model.x0)),
            "Q": [] if model._varying else parameters.nominal.into(1).Q,
            "allowance": parameters.mean_allowance if biased else [],
        },
        "suspects": {
            "innocent": parameters.limits.innocent,
            "significant": parameters.limits.significant,
        },
        "witness": _witness(parameters),
        "steady": _steady(parameters),
        "coast": {
            "coasts": parameters.coasts,
            "quantile": parameters.coast_quantile,
            "floor": parameters.floor if parameters.coasts else [],
        },
        "search": {"budget": parameters.search_budget},
        **parameters.bound.tables(),
    }


def is_small(parameters: Parameters) -> bool:
    """Whether generated code should unroll its routine step: it is short, and never changes."""
    model = parameters.model
    tabled = [witness.steady for witness in parameters.witnesses]
    if model.period > 1 or not parameters.gains or len(model.channels) > 32:
        return False
    products = sum(
        2 * np.count_nonzero(_without_dust(steady.carry)) if steady else np.inf for steady in tabled
    )
    columns = 2 if model.bias.any() else 1
    return len(model.states) <= 16 and bool(products * columns <= MAX_UNROLLED_PRODUCTS)


def _screen(parameters: Parameters, precision: str) -> dict[str, Any]:
    model, gains = parameters.model, parameters.gains
    protection = parameters.protection
    spreads, variances, reaches = [], [], []
    for k, gain in enumerate(gains):
        C, R, _ = plant.observation(model, k)
        spreads.append(np.sum((C @ gain.U.T) ** 2, axis=1))
        variances.append(residual_variance(np.diag(R), spreads[-1], gain.use))
        A, _, Q = parameters.nominal.into(k + len(gains))
        S = output_variance(C, A @ gains[k - 1].P @ A.T + Q) + np.diag(R)
        reach = parameters.allowance + np.sqrt(parameters.limits.residual * S)
        reaches.append(np.where(gain.use, reach, np.finfo(precision).max))
    return {
        "period": len(gains),
        "limit": parameters.limits.residual,
        "skewed": bool(parameters.skew.any()),
        "skew": parameters.skew if parameters.skew.any() else [],
        "contests": protection.disputable,
        "contested": protection.contested.astype(int) if protection.disputable else [],
        "allowance": parameters.allowance if model.bias.any() else [],
        "doubt": parameters.doubt if model.bias.any() else [],
        "scale": parameters.scale,
        "largest": parameters.largest(precision),
        "gain": [_without_dust(gain.K) for gain in gains],
        "P": [gain.P for gain in gains],
        "variance": variances,
        "reach": reaches,
        "U": [_without_dust(gain.U) for gain in gains] if len(gains) > 1 else [],
        "spread": spreads if len(gains) > 1 else [],
    }


def _steady(parameters: Parameters) -> dict[str, Any]:
    pool = _Pool()
    twins: list[int] = []
    for witness, run in itertools.groupby(parameters.witnesses):
        length = len(list(run))
        twins += [length if witness.steady else 0] + [0] * (length - 1)
    places: dict[str, list[int]] = {"gain": [], "carry": [], "UT": []}
    for witness in parameters.witnesses:
        steady = witness.steady
        matrices = (steady.gain, steady.carry, steady.U @ witness.T) if steady else (None,) * 3
        for name, M in zip(places, matrices, strict=True):
            places[name].append(pool.place(M if M is None else _without_dust(M)))
    return places | {"twins": twins, "pool": pool.values}


def _witness(parameters: Parameters) -> dict[str, Any]:
    model, varying = parameters.model, parameters.model._varying
    ranks = np.array([len(witness.T) for witness in parameters.witnesses])
    factors = ranks * (ranks + 1) // 2
    helpers, aid_bias = aids(model), _aid_bias(parameters)
    columns = ranks * (1 + model.bias.any() * np.bincount(model.owner) + len(aid_bias))
    n, outputs = len(model.states), np.bincount(model.owner).max().item()
    # A frame needs the inverse of A, which a unit vector makes singular.
    framed = varying and n > FEW_STATES and not (helpers or model.unit)
    mixed = any(np.count_nonzero(witness.T) > len(witness.T) for witness in parameters.witnesses)
    pool = _Pool()
    places: dict[str, list[int]] = {}
    for i, witness in enumerate(parameters.witnesses):
        steady, heard = witness.steady, [i, *helpers]
        matrices = {
            "start": _packed(witness.start),
            "T": _without_dust(witness.T) if mixed else None,
            "C": None if varying else _rows(parameters, witness, heard),
            "link": None if varying else _link(parameters, witness),
            "U": _packed(steady.U) if steady else None,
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
        "aid_columns": len(aid_bias),
        "aid": helpers,
        "aid_bias": aid_bias,
        "mixed": mixed or framed,
        "biased": bool(model.bias.any()),
        "factor_size": (factors.max() if framed else factors.sum()).item(),
        "column_size": columns.sum().item(),
        "row_size": len(model._row) * any(len(s.parameters) for s in model.sensors),
        "mature": parameters.mature,
        "rank": ranks,
        "part": [_starts(parameters, w) for w in parameters.witnesses if parameters.axes.count > 1],
        "U_at": 0 * factors if framed else np.cumsum(factors) - factors,
        "r_at": np.cumsum(columns) - columns,
        "states_at": np.cumsum(ranks) - ranks,
        "states": []
        if framed or (mixed and not model._channel_wrap.any())
        else np.concatenate([w.free for w in parameters.witnesses]),
        "limit": parameters.limits.witness,
        "usual": parameters.limits.usual,
        "contradiction": parameters.limits.contradiction,
        "bias": model.bias if model.bias.any() else [],
        "floor": parameters.floor if varying else [],
        "pool": pool.values,
    }


def _aid_bias(parameters: Parameters) -> Array:
    """The bias of each channel of the aids; or none, if all are zero."""
    model = parameters.model
    bias = model.bias[np.isin(model.owner, aids(model))]
    return bias if bias.any() else bias[:0]


def _starts(parameters: Parameters, witness: Witness) -> list[int]:
    """Where each axis's rows of the witness start, and where the last end."""
    axes = parameters.axes
    return [int(np.sum(axes.of_state[witness.free] < axis)) for axis in range(axes.count + 1)]


def _size(parameters: Parameters, witness: Witness) -> int:
    """As in pse_witness_shape."""
    axes = parameters.axes
    return axes.span if axes.count > 1 or axes.span <= FEW_STATES else len(witness.T)


def _rows(parameters: Parameters, witness: Witness, sensors: list[int]) -> Array:
    """The rows of C of these sensors, each within its own axis of the witness."""
    model, starts = parameters.model, _starts(parameters, witness)
    channels = np.concatenate([np.flatnonzero(model.owner == i) for i in sensors])
    rows = np.zeros((len(channels), _size(parameters, witness)))
    for row, c, axis in zip(rows, channels, parameters.axes.of_channel[channels], strict=True):
        own = witness.free[starts[axis] : starts[axis + 1]]
        row[: len(own)] = model.C[c, own]
    return rows


def _link(parameters: Parameters, witness: Witness) -> Array:
    """The witness's constant transition on each axis, made triangular."""
    A, _, Q = parameters.nominal.into(1)
    A, Q = witness.dynamics(A, Q, parameters.floor)
    size, starts = _size(parameters, witness), _starts(parameters, witness)
    links = np.zeros((parameters.axes.count, size, 2, size))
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
