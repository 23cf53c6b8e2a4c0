"""Everything that the certified method works out offline: thresholds, witnesses and gains."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri, ndtri

from ..._analysis import Protection, Units, protection
from ..._base.linalg import Array, frozen
from ..._model import plant
from ..._model.axes import Axes
from ..._model.model import Model
from ..._runtime.textbook import output_variance
from .bound import NO_BOUND, Plan
from .nominal import Gain, Nominal
from .thresholds import THRESHOLD
from .witness import Witness, design_witnesses, noise_floor

MEMORIES = (THRESHOLD.SHORT_MEMORY, THRESHOLD.LONG_MEMORY)
# The most numbers in the filter's tables.
MAX_GAIN_ENTRIES = 1_000_000
# A prior is of no use if it leaves all readings of a state open by this many of their deviations.
VAGUE = 100


@dataclass(frozen=True, eq=False)
class Limits:
    """Thresholds. The first three share the false-alarm probability between them."""

    residual: float  # on a squared normalised residual, or its running sum
    witness: Array  # per sensor, on ‖z − U T x‖²
    contradiction: Array  # per sensor, on its witness's own squared innovation
    usual: Array  # a lower one on the same
    significant: float  # evidence that honest sensors seldom reach
    innocent: Array  # per sensor: evidence below this is no sign of fault

    @classmethod
    def of(cls, model: Model, witnesses: tuple[Witness, ...], false_alarm: float) -> "Limits":
        share = false_alarm / 2 / len(model.sensors)
        outputs = np.bincount(model.owner)
        tests = (2 + len(MEMORIES)) * len(model.channels)
        return cls(
            residual=chdtri(1, false_alarm / 2 / tests),
            witness=frozen(chdtri([len(witness.T) for witness in witnesses], 0.99 * share)),
            contradiction=frozen(chdtri(outputs, 0.01 * share)),
            usual=frozen(chdtri(outputs, 0.01)),
            significant=len(MEMORIES) * (chdtri(outputs.max(), 1e-4) - outputs.max()),
            innocent=frozen(len(MEMORIES) * (chdtri(outputs, 0.01) - outputs)),
        )


@dataclass(frozen=True, eq=False)
class Parameters:
    """What the reference and the C tables are both made from."""

    model: Model
    units: Units
    axes: Axes
    protection: Protection
    nominal: Nominal
    limits: Limits
    gains: list[Gain]  # one period of the steady state with all sensors, if it has tables
    witnesses: tuple[Witness, ...]
    scale: Array  # the typical deviation of each state's estimate
    floor: Array  # deviations of the process noise that witnesses add
    allowance: Array  # per channel: what honest biases can add to a residual
    mean_allowance: Array  # and to its mean
    doubt: Array  # the variance that stands for its bias when sets are compared
    keep: Array  # per memory: the share of a sum that outlasts a round
    mature: int  # samples after a restart before a witness can certify
    search_budget: int
    bound: Plan

    @classmethod
    def of(cls, model: Model, false_alarm: float) -> "Parameters":
        n, units, protected = len(model.states), Units(model), protection(model)
        nominal = Nominal(model)
        gains = _steady_gains(nominal)
        start = nominal.start() if model.bias.any() or not gains else []
        scale = nominal.scale((gains or start)[-1].U)
        floor = noise_floor(nominal, scale)
        reckon = bool(protected.exposed.any()) and units.exceed(np.ones(len(units.of), bool))
        witnesses = design_witnesses(nominal, scale, floor, reckon=reckon)
        response = np.zeros((len(model.bias),) * 2)
        if model.bias.any():
            response = nominal.bias_response(start)
        stretch = min(max(sensor.every for sensor in model.sensors), 4)
        return cls(
            model=model,
            units=units,
            axes=Axes.of(model),
            protection=protected,
            nominal=nominal,
            limits=Limits.of(model, witnesses, false_alarm),
            gains=gains,
            witnesses=witnesses,
            scale=frozen(scale),
            floor=frozen(floor),
            allowance=frozen(model.bias + np.abs(response) @ model.bias),
            mean_allowance=frozen(np.abs(np.eye(len(response)) - response) @ model.bias),
            doubt=frozen((model.bias / 2) ** 2),
            keep=frozen(np.exp(-THRESHOLD.ROUND / (stretch * np.array(MEMORIES)))),
            mature=max(10, n),
            search_budget=min(THRESHOLD.SEARCH_BUDGET, math.comb(units.total, units.liars)),
            bound=Plan(nominal, witnesses, floor, false_alarm, unit=units.of),
        )

    def __deepcopy__(self, memo: object) -> "Parameters":
        """Copies of a running estimator share it, since it never changes."""
        return self

    @property
    def skew(self) -> Array:
        """Per channel: the sign of most of its faults, or 0."""
        signs = [{"high": 1, "low": -1, None: 0}[sensor.skew] for sensor in self.model.sensors]
        return np.array(signs)[self.model.owner]

    @property
    def opens(self) -> bool:
        """Whether it starts without a useful prior, from sensors that report at different times."""
        model = self.model
        C, R, _ = plant.observation(model)
        useful = output_variance(C, model.P0) <= VAGUE**2 * np.diag(R)
        vague = np.any(C.any(axis=0) & ~C[useful].any(axis=0))
        return bool(vague and (model.stamped or any(s.every > 1 for s in model.sensors)))

    @property
    def coasts(self) -> bool:
        """Whether every sensor may be lying, so that only the model and the inputs give a bound."""
        return not self.units.exceed(np.ones(len(self.witnesses), bool))

    @property
    def coast_quantile(self) -> float:
        """The deviations that no state then strays beyond, but with probability `false_alarm`."""
        return float(-ndtri(self.bound.false_alarm / 2 / len(self.scale)))

    def largest(self, precision: str) -> Array:
        """For each state, the size past which its rounding matters beside the noise.

        It is rounded in each product with C, where half a reading's deviation may be lost. In a
        product with A the error can repeat at every step, so it must be small beside what the
        filter forgets in one. float32 adds each step's change to a state of twice its length, so a
        diagonal entry of exactly 1 costs it nearly nothing.
        """
        model, n, eps = self.model, len(self.scale), np.finfo(precision).eps
        steps = [self.nominal.into(k + 1) for k in range(min(model.length, 64))]
        A = np.max([np.abs(step.A) for step in steps], axis=0)
        if precision == "float32":
            exact = np.all([np.diag(step.A) == 1 for step in steps], axis=0)
            A[exact, exact] = eps
        noise = np.mean([np.diag(step.Q) for step in steps], axis=0) + self.floor**2
        forgotten = np.minimum(noise / self.scale, np.sqrt(noise))
        C = (np.abs(model.C) / plant.deviations(model.R)[..., None]).reshape(-1, n)
        harm = eps * np.vstack([A / forgotten[:, None], 2 * C]).max(axis=0)
        return 1 / np.maximum(harm, 1 / plant.STATE_LIMIT)

    def error_bound(self) -> Array:
        """The most that each state's error can be, with settled witnesses, on a certified step."""
        plan, exposed = self.bound, self.protection.exposed
        if exposed.any():  # what the witnesses reckon from the prior does not last
            lean = design_witnesses(self.nominal, self.scale, self.floor, reckon=False)
            plan = replace(plan, witnesses=lean)
        bound = plan.ahead(self.limits.witness, self.protection.spare)
        return frozen(np.where(exposed, NO_BOUND, bound))


def _steady_gains(nominal: Nominal) -> list[Gain]:
    """One period of the filter's steady state, or nothing if it has none or that is too large."""
    model = nominal.model
    n, channels = len(model.states), len(model.channels)
    entries = model.period * (2 * n * n + (n + 1) * channels)
    repeats = not (model.stamped or model._finite or model.nonlinear)
    return (nominal.steady() if repeats and entries <= MAX_GAIN_ENTRIES else None) or []
