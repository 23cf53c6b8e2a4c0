"""The methods by name. Nothing else in the package branches on a method's name."""

from typing import Any

from .._analysis import require_redundancy
from .._base.errors import DesignError, unknown
from .._model.model import Model, require_model
from .._model.nonlinear import require_watchers
from .bank import BankDesign
from .base import Design
from .certified import CertifiedDesign
from .consensus import ConsensusDesign
from .kalman import GatedDesign, KalmanDesign
from .lasso import LassoDesign, MedianDesign

DEFAULT = "certified"
METHODS: dict[str, type[Design]] = {
    "certified": CertifiedDesign,
    "lasso": LassoDesign,
    "median": MedianDesign,
    "bank": BankDesign,
    "consensus": ConsensusDesign,
    "kalman": KalmanDesign,
    "gated": GatedDesign,
}


def design(model: Model, method: str = DEFAULT, **options: Any) -> Design:
    """Do a method's offline work for a model.

    Parameters
    ----------
    method
        ``"certified"``, ``"lasso"``, ``"median"``, ``"bank"`` or ``"consensus"``, or one of the
        baselines ``"kalman"`` and ``"gated"``.
    **options
        The method's own. None selects an option's default.

    Raises
    ------
    DesignError
        If the method does not fit the model, or cannot be computed accurately for it.
    """
    require_model(model)
    if method not in METHODS:
        raise DesignError(unknown("method", method, METHODS))
    kind = METHODS[method]
    given = {name: value for name, value in options.items() if value is not None}
    known = {option.name: option for option in kind._options}
    for name, value in given.items():
        if name not in known:
            raise DesignError(f"{method}: {unknown('option', name, known)}")
        if (choices := known[name].choices) and value not in choices:
            raise DesignError(f"{method}: {unknown(name, value, choices)}")
    for key, place in model._features.items():
        if key not in kind._takes:
            others = ", ".join(name for name, other in METHODS.items() if key in other._takes)
            hint = f"; these methods do: {others}" if others else ""
            raise DesignError(f"{method} does not take the key {key!r}, which {place} has{hint}")
    if kind._secure:
        require_redundancy(model)
        require_watchers(model)
    return kind._build(model, **given)
