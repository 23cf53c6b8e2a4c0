"""The `lasso` and `median` methods: their options, and what each back end gets."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..._base import validate as valid
from ..._base.errors import DesignError, InputError, ModelError
from ..._base.wording import counted, listed
from ..._model.model import Model
from ..._runtime.blueprint import Extras
from ..._runtime.estimator import Backend
from ..._runtime.native.sources import Tables, Unit, unit
from ..._runtime.reference import Reference
from ..base import Design, Option
from . import runtime
from .bounds import state_bound
from .coordinates import KINDS
from .ecos_export import ecos_extras
from .fusion import ALARM
from .reference import LassoReference
from .stamped import StampedPlan, stamped_plan
from .stamped_reference import StampedReference
from .tables import Plan, plan
from .weights import Tuning

DEFAULT = Tuning()

_COORDINATES = Option(
    "coordinates",
    str,
    "vote on the states, on the modes, or with the stable modes anchored (default auto)",
    KINDS,
)


@dataclass(frozen=True, eq=False, repr=False)
class MedianDesign(Design):
    """The median of the local estimators, coordinate by coordinate."""

    _plan: Plan | StampedPlan
    _solver: str | None = None

    method = "median"
    _takes = frozenset({"phase", "D", "delay"})
    _options: ClassVar[tuple[Option, ...]] = (_COORDINATES,)

    @classmethod
    def _build(cls, model: Model, **options: Any) -> Design:
        return cls(model, _offline(model, options, None))

    def _unit(self) -> Unit:
        return unit("lasso_stamped" if self.model.stamped else "lasso")

    def _tables(self, precision: str) -> Tables:
        if isinstance(self._plan, StampedPlan):
            if self._solver not in (None, "native"):
                raise InputError(f"the solver {self._solver} runs on the reference back end only")
            return runtime.stamped_tables(self.model, self._plan, self._solver, precision)
        return runtime.plan_tables(self.model, self._plan, self._solver)

    def _reference(self) -> Reference:
        solver = "ecos" if self._solver == "native" else self._solver
        if isinstance(self._plan, StampedPlan):
            return StampedReference(self.model, self._plan, solver)
        return LassoReference(self.model, self._plan, solver)

    def _describe(self) -> list[str]:
        if isinstance(self._plan, StampedPlan):
            if self._plan.obstacle:
                return [f"no guarantee, and every step is uncertified: {self._plan.obstacle}"]
            lines = [
                f"votes on the {self._plan.coordinates.kind}",
                "the error is bounded whatever the attack, at steps that are not uncertified",
            ]
        else:
            bound = state_bound(self._plan, self._solver is not None)
            errors = [f"{name} {b:.3g}" for name, b in zip(self.model.states, bound, strict=True)]
            lines = [
                _timing(self._plan),
                f"error bound under any attack, with honest noise within {ALARM:g}σ: "
                + listed(errors),
            ]
        if anchored := self._plan.coordinates.anchored:
            lines.append(
                f"{counted(anchored, 'stable coordinate')} pulled towards the model's own "
                "prediction: a large offset that the model does not explain will be missed"
            )
        return lines


@dataclass(frozen=True, eq=False, repr=False)
class LassoDesign(MedianDesign):
    """The Kalman estimate while the local estimators agree, and nearer their median otherwise."""

    _tuning: Tuning = DEFAULT

    method = "lasso"
    _options = (
        Option("gamma", float, "the papers' γ: larger is nearer Kalman, smaller nearer the median"),
        Option(
            "probability",
            float,
            "choose γ so that honest sensors give the Kalman estimate at least this often "
            f"(default {DEFAULT.probability})",
        ),
        Option("solver", str, "for the fusion (default native)", ("native", "ecos", "osqp")),
        _COORDINATES,
    )

    @classmethod
    def _build(cls, model: Model, **options: Any) -> Design:
        tuning = _tuning(options.get("gamma"), options.get("probability"))
        return cls(model, _offline(model, options, tuning), options.get("solver", "native"), tuning)

    def _default_backend(self) -> str:
        return "c" if self._solver == "native" else "reference"

    def _backend(self, name: str, precision: str) -> Backend:
        if self._solver != "native" and name != "reference":
            raise InputError(f"the solver {self._solver} runs on the reference back end only")
        return super()._backend(name, precision)

    def _extras(self, precision: str) -> Extras:
        if self._solver == "native":
            return Extras()
        if self._solver != "ecos" or isinstance(self._plan, StampedPlan):
            kind = "time-stamped " * (self._solver == "ecos")
            raise DesignError(f"{kind}code cannot be generated for {self._solver}; use native")
        if precision != "float64":
            raise DesignError("ECOS works in float64 only; use the solver native for float32")
        return ecos_extras(self.model.name, self._plan)

    def _describe(self) -> list[str]:
        gamma, chance = self._tuning
        choice = "γ is chosen for each coordinate" if gamma is None else f"γ = {gamma:g}"
        if gamma is not None and isinstance(self._plan, Plan):
            chance = min(phase.chance for phase in self._plan.phases)
        if gamma is None or isinstance(self._plan, Plan):
            unbiased = ", unbiased" * bool(self.model.bias.any())
            choice += (
                f": honest{unbiased} sensors give the Kalman estimate with probability "
                f"{np.floor(1e4 * chance + 1e-6) / 1e4:g} or more"
            )
        return [choice, *super()._describe()]


def _tuning(gamma: Any, probability: Any) -> Tuning:
    if gamma is not None and probability is not None:
        raise DesignError("give gamma or probability, not both: each decides the other")
    try:
        gamma = valid.optional("gamma", gamma)
        probability = valid.optional("probability", probability) or DEFAULT.probability
    except ModelError as error:
        raise DesignError(str(error)) from None
    if probability >= 1:
        raise DesignError(f"probability must be below 1, not {probability:g}")
    if gamma is not None and not 1e-12 <= gamma <= 1e12:
        raise DesignError(f"gamma must be from 1e-12 to 1e12, not {gamma:g}")
    return Tuning(gamma, probability)


def _offline(model: Model, options: dict[str, Any], tuning: Tuning | None) -> Plan | StampedPlan:
    if "delay" in model._features and not model.stamped:
        raise DesignError(
            "local estimators take the key 'delay' only with time stamps, since their tables need "
            "each sample on time; leave dt out, or use certified"
        )
    design = stamped_plan if model.stamped else plan
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            return design(model, options.get("coordinates", "auto"), tuning)
    except (DesignError, FloatingPointError, np.linalg.LinAlgError) as error:
        cause = error if isinstance(error, DesignError) else f"its numbers break down ({error})"
        raise DesignError(
            f"local estimators cannot be designed for {model.name}: {cause}; use certified"
        ) from None


def _timing(made: Plan) -> str:
    votes = f"votes on the {made.coordinates.kind}"
    if made.steady:
        return f"{votes}, with the steady Kalman gain from the first step"
    if not made.loop:
        return f"{votes}, from a table of {counted(len(made.phases), 'step')}"
    period = len(made.phases) - made.loop
    return f"{votes}, from a start-up table of {made.loop} steps and a period of {period}"
