"""A starting state that is known only at run time."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base import validate as valid
from .._base.errors import InputError, ModelError
from .._base.labelled import in_order
from .._base.linalg import Array
from .._base.wording import listed
from .._model.flow import normalised
from .._model.model import Model
from .._model.plant import SPREAD_LIMIT, STATE_LIMIT


class Prior(NamedTuple):
    """None stands for the model's own."""

    x0: Array | None
    P0: Array | None


def aligned(model: Model, y: Array, u: Array) -> Array:
    """The start that a model's alignment makes of some readings and inputs."""
    if not (found := model._alignment):
        raise InputError(f"{model.name} has no alignment; give reset the start instead")
    needed = {model.channels[c]: y[c] for c in found.channels}
    needed |= {model.inputs[j]: u[j] for j in found.inputs}
    if lacking := [name for name, value in needed.items() if not abs(value) <= STATE_LIMIT]:
        raise InputError(f"the alignment needs a finite value of {listed(lacking)}")
    return np.asarray(found.program(model.x0, u, y)[0])


def checked_prior(
    model: Model, x0: ArrayLike | None, P0: ArrayLike | None, refusal: str | None
) -> Prior | None:
    """None if neither is given. `refusal` says why the method takes none, if that is so."""
    if x0 is None and P0 is None:
        return None
    if refusal:
        raise InputError(refusal)
    n = len(model.states)
    x0, P0 = in_order(x0, model.states), in_order(P0, model.states, model.states)
    try:
        if x0 is not None:
            x0 = normalised(model, valid.vector("x0", valid.array("x0", x0, STATE_LIMIT), n))
        if P0 is not None:
            P0 = valid.covariance("P0", valid.array("P0", P0, SPREAD_LIMIT**2), n)
            P0 = np.where(np.eye(n, dtype=bool), P0.clip(0), P0)
    except ModelError as error:
        raise InputError(str(error)) from None
    return Prior(x0, P0)
