"""Lay a certified design out as the tables of csrc/certified.c."""

import math
from typing import Any

import numpy as np

from ... import _plant
from ..._linalg import Array, triangular
from ..._native.sources import Tables
from . import information
from .nominal import residual_variance
from .parameters import Parameters
from .witness import Witness

# Each costs some 10 to 20 bytes of flash.
MAX_UNROLLED_PRODUCTS = 1000


class _Pool:
    """Matrices end to end, each stored once."""

    def __init__(self) -> None:
        self.values: list[float] = []
        self._places: dict[bytes, int] = {}

    def place(self, M: Array | None) -> int:
        if M is None:
            return -1
        flat = _without_dust(M).ravel()
        if flat.tobytes() not in self._places:
            self._places[flat.tobytes()] = len(self.values)
            self.values += flat.tolist()
        return self._places[flat.tobytes()]


def tables(parameters: Parameters) -> Tables:
    """The fields of each module's tables."""
    model = parameters.model
    biased, groups = model.bias.any(), parameters.groups.max().item() + 1
    return {
        "certified": {"outputs": np.bincount(model.owner).max().item()},
        "trusted": _trusted(parameters),
        "evidence": {
            "varying": model._varying,
            "keep": parameters.keep,
            "allowance": parameters.mean_allowance if biased else [],
            "doubt": parameters.doubt if biased else [],
        },
        "suspects": {
            "innocent": parameters.limits.innocent,
            "significant": parameters.limits.significant,
        },
        "witness": _witness(parameters),
        "agreement": {
            "budget": parameters.search_budget,
            "groups": groups,
            "cases": math.comb(groups, model.max_attacked),
            "group": parameters.groups,
            "slack": parameters.slack,
        },
    }


def is_small(parameters: Parameters) -> bool:
    """Whether generated code should unroll its regular step: it is short, and never changes."""
    model = parameters.model
    tabled = [witness.steady for witness in parameters.witnesses]
    if model.period > 1 or not parameters.gains or len(model.channels) > 32:
        return False
    products = sum(
        2 * np.count_nonzero(_without_dust(steady.carry)) if steady else np.inf for steady in tabled
    )
    columns = 2 if model.bias.any() else 1
    return len(model.states) <= 16 and bool(products * columns <= MAX_UNROLLED_PRODUCTS)


def _trusted(parameters: Parameters) -> dict[str, Any]:
    model = parameters.model
    steps = [(k, gain) for pattern in parameters.gains for k, gain in enumerate(pattern)]
    spreads, variances = [], []
    periodic = steps if model.period > 1 else []
    for k, gain in periodic:
        C, R, _ = _plant.observation(model, k)
        spreads.append(np.sum((C @ gain.U.T) ** 2, axis=1))
        variances.append(residual_variance(np.diag(R), spreads[-1], gain.use))
    return {
        "period": model.period if steps else 1,
        "patterns": len(parameters.gains),
        "limit": parameters.limits.residual,
        "allowance": parameters.allowance if model.bias.any() else [],
        "scale": parameters.scale,
        "gain": [_without_dust(gain.K) for _, gain in steps],
        "U": [_without_dust(gain.U) for _, gain in periodic],
        "P": [gain.U.T @ gain.U for _, gain in steps],
        "spread": spreads,
        "variance": variances,
    }


def _witness(parameters: Parameters) -> dict[str, Any]:
    model, varying = parameters.model, parameters.model._varying
    ranks = np.array([len(witness.T) for witness in parameters.witnesses])
    columns = ranks * (1 + model.bias.any() * np.bincount(model.owner))
    pool = _Pool()
    places: dict[str, list[int]] = {}
    for sensor, witness in zip(model.sensors, parameters.witnesses, strict=True):
        steady = witness.steady
        matrices = {
            "start": witness.start,
            "T": None if varying else witness.T,
            "C": None if varying else sensor.C[:, witness.free],
            "link": None if varying else _link(parameters, witness),
            "gain": steady.gain if steady else None,
            "carry": steady.carry if steady else None,
            "UT": steady.U @ witness.T if steady else None,
            "U": steady.U if steady else None,
        }
        for name, M in matrices.items():
            places.setdefault(name, []).append(pool.place(M))
    return places | {
        "varying": varying,
        "biased": bool(model.bias.any()),
        "factor_size": np.sum(ranks**2).item(),
        "column_size": columns.sum().item(),
        "mature": parameters.mature,
        "rank": ranks,
        "U_at": np.cumsum(ranks**2) - ranks**2,
        "r_at": np.cumsum(columns) - columns,
        "limit": parameters.limits.witness,
        "usual": parameters.limits.usual,
        "contradiction": parameters.limits.contradiction,
        "bias": model.bias if model.bias.any() else [],
        "floor": parameters.floor if varying else [],
        "pool": pool.values,
    }


def _link(parameters: Parameters, witness: Witness) -> Array:
    """The witness's constant transition, made triangular."""
    A, _, Q = parameters.nominal.into(1)
    rows = information.link(*witness.dynamics(A, Q, parameters.floor))
    return triangular(rows)[: len(rows)]


def _without_dust(M: Array) -> Array:
    """Exact zeros where only rounding couples two axes, so that the runtime can skip them."""
    size = np.abs(M)
    nearby = np.minimum(size.max(axis=-1, keepdims=True), size.max(axis=-2, keepdims=True))
    return np.where(size > 1e-13 * nearby, M, 0.0)
