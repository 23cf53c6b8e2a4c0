"""Where there are too many sets of liars for a lane each, the lanes follow the likeliest set."""

import numpy as np

from .contest import Contest
from .lane import Lane, Use
from .track import Outcome


def follow(contest: Contest, former: Lane) -> None:
    """Move the centre to the parent, and on for as long as a lane is still ahead."""
    for _ in range(contest.parameters.units.liars):
        if contest.parent is not former:
            _centre(contest, former)
            former = contest.parent
            contest.parent = min([former, *contest.sets], key=lambda lane: lane.cost)
            contest.best = contest.parent if contest.best is former else contest.best


def _skips(lane: Lane, unit: int) -> bool:
    """Whether it has had readings from a unit at this step, and has skipped them all."""
    outcomes = {track.outcome for track in lane.of(lane.parameters.units.of == unit).values()}
    return Outcome.SKIPPED in outcomes and Outcome.USED not in outcomes


def _centre(contest: Contest, former: Lane) -> None:
    """Centre the lanes on the parent, which has just overtaken the `former`."""
    units, middle = contest.parameters.units, contest.parent
    unit, out = middle.toggles, ~middle.believes
    added = bool(out[units.of == unit].any())
    swapped = added and former.liars() == units.liars
    apart = added and middle.liars() < units.liars and _skips(former, unit)
    for lane in contest.sets if swapped else []:
        lane.toggles = unit if lane.toggles == contest.newest else lane.toggles
    former.toggles, middle.toggles = contest.newest if swapped else unit, -1
    contest.newest = unit if added else contest.newest
    kept = out & (units.of != contest.newest) if middle.liars() == units.liars else out
    for lane in contest.sets:
        own = units.of == lane.toggles
        wanted = out & ~own if out[own].any() else kept | own
        if lane is not middle and np.any(wanted == lane.believes):
            lane.use = wanted * Use.LEFT_OUT
            lane.x = lane.x + (middle.x - former.x)
            lane.cost += middle.cost - former.cost
            if not (apart and _skips(lane, unit)):
                lane.cost = max(lane.cost, middle.cost)
