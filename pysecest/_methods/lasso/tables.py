"""The offline design for a fixed rate (Li and Mo) or a schedule (Xu et al.): a list of phases."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from ..._analysis import modes
from ..._base.errors import DesignError
from ..._base.linalg import Array, factor
from ..._model.model import Model
from . import fusion, weights
from .canonical import Canonical, Recursion, canonical_form, recursion
from .coordinates import Coordinates, coordinates_of, preference
from .decomposition import Stage, by_blocks, decay, from_the_prior, repeating, start_up
from .fusion import Problem
from .weights import Tuning

MAX_ROWS = 1024
MAX_ENTRIES = 4_000_000
MAX_PHASES = 2000
MAX_DOUBT = 1000
# The share of a disturbance that may remain in a local estimator that has forgotten it.
FORGOTTEN = 1e-3


class Phase(NamedTuple):
    """All that one step needs, in rows that are `scale` times those of `form`."""

    recursion: Recursion
    problem: Problem
    form: Canonical
    scale: Array
    bias: Array  # the most that the sensors' `bias` moves each row of `form`
    covariance: Array  # of the estimate, without attack

    @property
    def chance(self) -> float:
        """A lower bound on the probability that honest sensors give the Kalman estimate."""
        rows = (self.scale[:, None] * self.form.spread)[: len(self.problem.S)]
        spread = np.linalg.norm(self.problem.S @ rows, axis=1)
        return fusion.chance_within(self.problem.gamma / np.maximum(spread, 1e-100))


class Plan(NamedTuple):
    """The phases run in order, and then again from `loop`."""

    coordinates: Coordinates
    phases: tuple[Phase, ...]
    loop: int
    steady: bool  # the gain is the steady one from step 0
    settling: int  # steps until a local estimator has forgotten a missed sample
    doubt: Array  # for the first steps of a steady gain: factors on the covariance and the alarms

    def place(self, k: int) -> int:
        """The index of step `k`'s phase."""
        return k if k < self.loop else self.loop + (k - self.loop) % (len(self.phases) - self.loop)

    def phase(self, k: int) -> Phase:
        """The phase of step `k`."""
        return self.phases[self.place(k)]


def plan(model: Model, kind: str, tuning: Tuning | None) -> Plan:
    """The first design that can be computed accurately. The median has no `tuning`."""
    rows = (len(model.sensors) + 1) * len(model.states)
    most = min(MAX_PHASES, MAX_ENTRIES // rows**2)
    steps = model.length if model._timing.finite else model.period
    if rows > MAX_ROWS or steps > most:
        raise DesignError(f"its tables would be too large: {rows} rows at each of {steps} steps")
    causes = {}
    for name, steady in _attempts(model, kind, tuning):
        try:
            coordinates = coordinates_of(model, name)
            if model._timing.finite:
                head = list(from_the_prior(model, coordinates, steps))
                return _assemble(model, coordinates, head, [], tuning)
            cycle = repeating(model, coordinates)
            head = [] if steady else start_up(model, coordinates, cycle, most - steps)
            return _assemble(model, coordinates, head, cycle, tuning)
        except DesignError as error:
            causes[name] = str(error)
        except (FloatingPointError, np.linalg.LinAlgError) as error:
            causes[name] = f"its numbers break down ({error})"
    # The most lenient kind that could apply has the most telling cause.
    raise DesignError(causes.get("states" if model.length > 1 else "anchored") or causes[kind])


def _attempts(model: Model, kind: str, tuning: Tuning | None) -> list[tuple[str, bool]]:
    """Kinds of coordinates, and whether to use the steady gain from step 0; best first.

    A schedule gets the time-varying gain wherever its local estimators settle. At a steady gain
    the lasso does best in Li and Mo's own form, unless that would leave nothing to vote on.
    """
    voting = preference(kind, tuning is None or tuning.gamma is not None)
    exact = [(name, False) for name in voting if model.period > 1 and name != "anchored"]
    if model._timing.finite:
        return exact or [(kind, False)]
    if kind == "auto":
        published = tuning is not None and not all(mode.stable for mode in modes(model))
        voting = ("anchored", *voting) if published else (*voting, "anchored")
    return exact + [(name, True) for name in voting]


def _assemble(
    model: Model,
    coordinates: Coordinates,
    head: list[Stage],
    cycle: list[Stage],
    tuning: Tuning | None,
) -> Plan:
    if tuning is None and not coordinates.voted:
        raise DesignError("no mode has enough sensors for a vote")
    forms = [canonical_form(model, coordinates, stage) for stage in head + cycle]
    if tuning is not None:
        forms = [weights.decoupled(coordinates, form) for form in forms]
    befores = [None if head else forms[-1], *forms[:-1]]
    steps = [recursion(model, before, now) for before, now in zip(befores, forms, strict=True)]
    biases = [np.abs(response) @ model.bias for response in _bias_responses(steps, len(head))]
    posed = [
        weights.pose(model, coordinates, form, bias, tuning or Tuning())
        for form, bias in zip(forms, biases, strict=True)
    ]
    phases = []
    for k, (form, (problem, scale)) in enumerate(zip(forms, posed, strict=True)):
        P, voting = form.stage.gain.P, weights.roles(coordinates.seen, problem.vote)[0]
        if tuning is None:
            P = fusion.median_covariance(coordinates.T, voting, form.spread @ form.spread.T)
        step = _rescaled(steps[k], posed[k - 1][1], scale)
        phases.append(Phase(step, problem, form, scale, biases[k], P))
    settling = _settling(cycle) if cycle else len(head)
    loop = len(head) if cycle else 0
    made = Plan(coordinates, tuple(phases), loop, not head, settling, np.zeros((0, 2)))
    return made if head else made._replace(doubt=_doubt(model, made))


def _rescaled(step: Recursion, before: Array, now: Array) -> Recursion:
    n = step.Phi.shape[1]
    Phi = step.Phi * now.reshape(-1, n, 1) / before.reshape(-1, 1, n)
    return Recursion(Phi, step.L * now[:, None], step.guess / before)


def _bias_responses(steps: list[Recursion], head: int) -> list[Array]:
    """How far a constant unit error in each channel has moved each row, at each phase."""

    def through(part: list[Recursion], start: Array) -> list[Array]:
        after = itertools.accumulate(part, lambda r, s: by_blocks(s.Phi, r) + s.L, initial=start)
        return list(after)[1:]

    nothing, cycle = np.zeros_like(steps[0].L), steps[head:]
    if not cycle:
        return through(steps, nothing)
    eye = np.eye(steps[0].Phi.shape[1])
    carry = functools.reduce(lambda product, step: step.Phi @ product, cycle, eye)
    settled = by_blocks(np.linalg.inv(eye - carry).astype(float), through(cycle, nothing)[-1])
    return through(steps[:head], nothing) + through(cycle, settled)


def _settling(cycle: list[Stage]) -> int:
    periods = len(cycle[0].gain.A) + np.log(FORGOTTEN) / np.log(decay(cycle) + 1e-300)
    return len(cycle) * int(periods)


def _doubt(model: Model, made: Plan) -> Array:
    """How much vaguer than in its steady state a steady gain is, while it still remembers P0."""
    (_, T, voted, seen), first = made.coordinates, made.phases[0]
    n, gain = len(T), first.form.stage.gain
    excess = model.P0 - gain.A @ made.phases[-1].form.stage.gain.P @ gain.A.T - gain.Q
    root, factors, last = factor(model.P0).T, [], 0
    response = first.problem.H - first.recursion.L @ gain.C  # of the rows, to the prior's error
    for k in range(MAX_DOUBT):
        step, problem, form, scale, _, P = made.phase(k)
        response = by_blocks(step.Phi, response) if k else response
        carried, variance = form.F / scale @ response, np.diag(P)
        vaguer = np.diag(carried @ excess @ carried.T) / np.where(variance > 0, variance, np.inf)
        rows = response @ root / scale[:, None]
        if voted < n:
            rows = rows - form.H @ T[:, voted:] @ rows[seen.size + voted :]
        apart = fusion.disagreement(weights.grams(rows, n), *weights.roles(seen, problem.vote))
        alarms = fusion.ALARM * (apart.ravel() * scale)[: seen.size] * problem.alarm
        factors.append([1 + max(vaguer.max(), 0), np.hypot(1, alarms.max())])
        last = k + 1 if max(factors[-1]) > 1.1 else last
        if k > last + 2 * n * len(made.phases):
            break
    return np.minimum(np.array(factors)[:last], 1e15)
