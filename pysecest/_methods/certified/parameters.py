"""Everything that the certified method works out offline."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, ndtri

from ..._analysis import Protection, Units, protection
from ..._base.linalg import Array, Mask, frozen
from ..._model import plant
from ..._model.model import Model
from ..._runtime.textbook import output_variance
from .audit import NO_BOUND, Audit
from .lineup import Lineup
from .nominal import Nominal
from .thresholds import THRESHOLD

# A prior is of no use if it leaves all readings of a state open by this many of their deviations.
VAGUE = 100
# The θ at which E exp θ(z² − MISFIT) = 1. Page's sum then passes h with probability exp(−θh).
MISFIT_EXPONENT = 0.3984


@dataclass(frozen=True)
class Limits:
    """The thresholds that follow from the false-alarm probability, which they share."""

    gate: float  # on a reading's squared normalised innovation
    entry: float  # on −2 log of a likelihood ratio
    refuted: float  # on a lane's own test
    onset: float  # on the roughness that the sensors share
    quantile: float  # on each state's error in a clean lane, in deviations

    @classmethod
    def of(cls, model: Model, false_alarm: float, sheltered: bool) -> "Limits":
        """The tests of `sheltered` lanes keep the noise level from rising by chance."""
        units, channels = Units(model), len(model.channels)
        together = min(units.liars + 1, channels)
        each = (false_alarm / 10 / math.comb(channels, together)) ** (1 / together)
        chance = chdtri(THRESHOLD.NOISE_MEMORY, each) / THRESHOLD.NOISE_MEMORY
        entry = -2 * math.log(false_alarm / 4 / max(units.total, 1))
        return cls(
            # Two outliers at once must cost more than calling a third sensor a liar.
            gate=max(chdtri(1, false_alarm / 2 / channels), (THRESHOLD.LIE_CAP + entry) / 2 + 1),
            entry=entry,
            refuted=-math.log(false_alarm / 10 / channels) / MISFIT_EXPONENT,
            onset=THRESHOLD.MISFIT if sheltered else chance,
            quantile=-ndtri(false_alarm / 4 / len(model.states)),
        )


@dataclass(frozen=True, eq=False)
class Parameters:
    """What the reference and the C tables are both made from."""

    model: Model
    units: Units
    protection: Protection
    nominal: Nominal
    limits: Limits
    lineup: Lineup
    scale: Array  # the typical deviation of each state's estimate
    floor: Array  # deviations of process noise that are too small to matter
    allowance: Array  # per channel: what honest biases can add to an innovation
    audit: Audit | None  # if the bound needs witnesses

    @classmethod
    def of(cls, model: Model, false_alarm: float) -> "Parameters":
        nominal, lineup = Nominal(model), Lineup.of(model)
        gains = nominal.settled(biased=bool(model.bias.any()))
        scale = nominal.scale(gains[-1].U)
        floor = 1e-2 * np.sqrt(scale**2 + np.maximum(np.diag(nominal.into(1).Q), 0))
        # Biases also move the estimate. How far depends on the run if the model is nonlinear.
        allowance = model.bias
        if model.bias.any() and not model.nonlinear:
            moved = plant.at_step(model.C, len(gains) - 1) @ nominal.bias_response(gains)
            allowance = model.bias + np.abs(moved) @ model.bias
        audited = lineup.neighbours and not (model.nonlinear or model.input_sources)
        return cls(
            model=model,
            units=Units(model),
            protection=protection(model),
            nominal=nominal,
            limits=Limits.of(model, false_alarm, not lineup.neighbours),
            lineup=lineup,
            scale=frozen(scale),
            floor=frozen(floor),
            allowance=frozen(allowance),
            audit=Audit.of(nominal, scale, floor, false_alarm) if audited else None,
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
    def contested(self) -> Mask:
        """The sensors that have rivals, but too few to be outvoted."""
        return self.protection.contested & ~self.units.trusted & ~self.lineup.sole

    @functools.cached_property
    def correlated(self) -> bool:
        """Whether the noises of any two channels are."""
        return bool(np.any(self.model.R * ~np.eye(len(self.model.channels), dtype=bool)))

    @property
    def follows_biases(self) -> bool:
        """Whether the lanes follow the effect of a bias on each channel, or of its curvature."""
        return bool(self.model.bias.any() or self.model._readouts) and not self.lineup.neighbours

    @property
    def hears_alibis(self) -> bool:
        """Whether alibi.h runs. Its regression needs what an audit does, and independent noises."""
        return self.audit is not None and not self.correlated

    @property
    def widest(self) -> int:
        """The most states from the first that a channel sees to the last."""
        model, n = self.model, len(self.scale)
        if model._readouts or self.correlated:
            return n
        seen = (model.C != 0).reshape(-1, len(model.channels), n).any(axis=0)
        return int(np.max(n - seen[:, ::-1].argmax(axis=1) - seen.argmax(axis=1)))

    @property
    def lookback(self) -> float:
        """In steps, or in ticks if the model is time-stamped."""
        model = self.model
        return (model.lookback or 0) / (model.tick if model.stamped else model.dt or 1)

    @property
    def opening(self) -> int:
        """The samples that each sensor needs before it can check the others.

        It is 0 unless the prior is of no use, and the sensors report at different times.
        """
        model = self.model
        C, R, _ = plant.observation(model)
        useful = output_variance(C, model.P0) <= VAGUE**2 * np.diag(R)
        vague = np.any(C.any(axis=0) & ~C[useful].any(axis=0))
        apart = model.stamped or any(sensor.every > 1 for sensor in model.sensors)
        return len(model.states) + 1 if vague and apart else 0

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

    @functools.cached_property
    def leeway(self) -> Array:
        """Per state: how many of the widest lane's reaches a lane may be from the estimate.

        Two clean lanes can be two apart. Where sensors are outvoted, a lane that hears liars may
        pass its own test as far out as the sensors that it shares with the clean one allow, with a
        deviation of misfit on each. Any leeway keeps `error_bound` true; this one keeps liars from
        voiding the certificate.
        """
        leeway = np.full(len(self.scale), 2.0)
        if self.model.defence != "outvote" or self.lineup.neighbours:
            return leeway
        if self.model.nonlinear:  # which has no `error_bound`
            return leeway * plant.STATE_LIMIT
        sets = self.lineup.out[self.lineup.full : self.lineup.sets]
        weakest = sets[np.unique(self._reaches.argmax(axis=0))]
        unnoticed = self.model.bias + plant.deviations(plant.at_step(self.model.R, 0))
        both = np.unique([one | other for one in weakest for other in sets], axis=0)
        shared = np.max([self._reach(out, unnoticed) for out in both], axis=0)
        return np.maximum(leeway * shared / self._reaches.max(axis=0), leeway)

    def error_bound(self) -> Array:
        """The most that each state's error can be on a certified step, once all has settled."""
        if self.audit:
            return self.audit.error_bound()
        if self.lineup.neighbours:
            return frozen(np.full(len(self.scale), NO_BOUND))
        bound = (1 + self.leeway) * self._reaches.max(axis=0)
        return frozen(np.where(self.protection.exposed, NO_BOUND, bound))

    @functools.cached_property
    def _reaches(self) -> Array:
        sets = self.lineup.out[self.lineup.full : self.lineup.sets]
        return np.array([self._reach(out, self.model.bias) for out in sets])

    def _reach(self, out: Mask, bias: Array) -> Array:
        """How far the truth can be from a settled filter that leaves out these sensors."""
        model, gains = self.model, self.nominal.settled(~out[self.model.owner], bool(bias.any()))
        spread = np.max([np.linalg.norm(gain.U, axis=0) for gain in gains[-model.period :]], axis=0)
        biased = np.abs(self.nominal.bias_response(gains)) @ bias
        return np.asarray(self.limits.quantile * spread + biased + self.floor)
