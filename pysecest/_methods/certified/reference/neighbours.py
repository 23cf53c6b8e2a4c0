"""Where there are too many sets of liars for a lane each, the lanes follow the likeliest set."""

import numpy as np

from .contest import Contest
from .lane import Lane, Use


def centre(contest: Contest, former: Lane) -> None:
    """Centre the lanes on the parent, which has just overtaken the `former`."""
    units, middle = contest.parameters.units, contest.parent
    unit, out = middle.toggles, ~middle.believes
    added = bool(out[units.of == unit].any())
    swapped = added and former.liars() == units.liars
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
            lane.cost = max(lane.cost + middle.cost - former.cost, middle.cost)
