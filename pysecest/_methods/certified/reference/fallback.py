"""A sole sensor that lies: coast from before the lie, and then use it shifted or take it back."""

import math

import numpy as np

from ...._base.linalg import Array, Mask
from ..thresholds import THRESHOLD
from .contest import Contest
from .lane import Lane, Role, Use
from .track import Outcome


def resume(contest: Contest, noise: Array) -> None:
    """End the coasting of the best lane, once it knows less than a reading would tell it."""
    lane, parent, gate = contest.best, contest.parent, contest.parameters.limits.gate
    tracks = lane.of(lane.use == Use.COASTED)
    vague = any(k.spread > noise[c] for c, k in tracks.items())
    steady = all(
        k.age >= THRESHOLD.SHORT_MEMORY and (k.offset - k.onset) ** 2 < gate * (k.spread + noise[c])
        for c, k in tracks.items()
    )
    if vague and steady and any(k.onset for k in tracks.values()):
        _use(lane, Use.SHIFTED)
    elif vague and steady:
        if not parent.sheltered:
            parent.restart(lane)
        for track in parent.tracks:
            track.misfit = track.excess = 0
        parent.failures[:], parent.refuted, parent.disproved = 0, False, False
        parent.cost, lane.cost, contest.best = lane.cost, math.inf, parent
    for other in contest.fallbacks:
        other.use = np.where(other.own, other.use, parent.use)


def base(contest: Contest) -> Lane:
    """The lane that the probes should vary."""
    if _is_shifted(contest.best):
        return contest.best
    coasting = contest.best.role is Role.FALLBACK
    return contest.base if coasting and _is_shifted(contest.base) else contest.parent


def renew(contest: Contest, pair: list[Lane], reported: Mask) -> None:
    """Start one of a pair afresh: the less likely once both are stale, else the younger."""
    best, (a, b) = contest.best, pair
    for lane in pair:
        _age(lane, contest.base)
    onset = best is contest.base and bool(np.any(a.own & reported & (best.failures == 1)))
    if contest.base in pair:
        fresh = b if contest.base is a else a
    elif onset:
        fresh = min(pair, key=lambda lane: lane.staleness)
    else:
        fresh = max(pair, key=lambda lane: (lane.cost, lane.staleness))
    if fresh is best or not (onset or min(a.staleness, b.staleness) > THRESHOLD.STALE):
        return
    fresh.cost = min(a.cost, b.cost) if onset else fresh.cost
    fresh.restart(best)
    _use(fresh, Use.COASTED)
    for c, track in fresh.of(fresh.own).items():
        track.offset, track.age = best.tracks[c].offset, min(best.tracks[c].age, 1)


def _is_shifted(lane: Lane) -> bool:
    return bool(np.any(lane.use == Use.SHIFTED))


def _use(lane: Lane, use: Use) -> None:
    lane.use = np.where(lane.own, use, lane.use)
    for track in lane.of(lane.own).values():
        track.shift, track.onset = track.onset if use is Use.SHIFTED else 0, 0


def _age(lane: Lane, base: Lane) -> None:
    """Note how many times vaguer than the base a lane has grown."""
    ratios = [
        k.spread / (base.tracks[c].spread + float(np.finfo(float).tiny))
        for c, k in lane.of(lane.use == Use.COASTED).items()
        if k.outcome is not Outcome.ABSENT
    ]
    lane.staleness = math.inf if _is_shifted(lane) else max(ratios, default=0) or lane.staleness
