"""All that a report or a picture needs of a run, in memory that does not grow with the log."""

import math

import numpy as np

from ..._base.linalg import Array
from ..._logs import Log
from ..._model import plant
from ..._model.angles import wrapped
from ..._model.model import Model
from ..._runtime.estimate import Estimates, Status
from ..._runtime.verdicts import SensorState
from ..._simulation.pieces import part, pieces
from ..reference_log import ReferenceLog, quaternions
from .envelope import Curve, Envelope
from .expected import Expectation
from .timeline import ASIDE, REFUSED, Timeline

# An envelope has between this many stretches and twice as many; fewer if there are many signals.
STRETCHES, FEWEST, STRETCHES_IN_ALL = 1500, 100, 150_000
# The most moments around which every row is kept. Each is where a sensor is first excluded.
MARKS = 4
# The samples after a sensor is taken back, over which the estimate's corrections are added up.
WATCHED = 10
# A reading that is in use does not fit if it is this many deviations from what was expected.
MISFIT = 6
# The items whose samples are also counted and added up.
SUMMED = ("size", "ratio", "pull", "misfit", "bound", "error", "kalman error")
# Those that a map is drawn from.
PAIRED = ("estimate", "kalman", "reference", "residual")


class Sketch:
    """The envelope of each item, between two times on the log's clock.

    ==========================  =====================================================
    By channel
    ==========================  =====================================================
    reading, expected           An angle's reading is in the turn of what was expected
    residual, tolerance         Their difference, and 3σ plus the sensor's `bias`
    lie, size, ratio            The residual while it is refused; its magnitude; and
                                that, beyond the `bias`, in deviations
    misfit                      The residual's magnitude where a reading in use is far off
    pull                        Corrections of what is expected, once it is taken back
    ==========================  =====================================================
    By state
    ==========================  =====================================================
    estimate, spread, bound     The spread is 3σ
    low, high, below, above     The estimate less and plus each of those
    kalman, reference           Other accounts of the state, if there are any
    kalman gap, reference gap   Each of them less the estimate
    error, kalman error         The two filters' squared distances from the reference
    ==========================  =====================================================

    Each quaternion also has its spread, gaps and errors in degrees, as ``attitude spread`` etc.
    """

    def __init__(
        self,
        model: Model,
        reference: ReferenceLog | None = None,
        start: float = -math.inf,
        stop: float = math.inf,
    ) -> None:
        self.model, self.reference, self.timeline = model, reference, Timeline(model)
        self.rows = 0
        self._window, self._expectation = (start, stop), Expectation(model)
        signals = len(model.states) + len(model.channels)
        self._stretches = int(np.clip(STRETCHES_IN_ALL // signals, FEWEST, STRETCHES))
        self._items: dict[str, Envelope] = {}
        self._marks: dict[int, int] = {}
        self._last_aside = np.full(len(model.sensors), -np.inf)

    def add(self, log: Log, estimates: Estimates, kalman: Array | None = None) -> None:
        """Take the next steps, with the Kalman filter's estimates if they are to be shown."""
        first = int(np.searchsorted(log.time, self._window[0]))
        last = int(np.searchsorted(log.time, self._window[1], "right"))
        if first:
            self._expectation.skip(part(log, slice(first)), estimates[:first])
        for piece in pieces(self.model, last - first):
            rows = slice(first + piece.start, first + piece.stop)
            with np.errstate(invalid="ignore", over="ignore"):
                self._add(
                    part(log, rows), estimates[rows], None if kalman is None else kalman[rows]
                )

    def __contains__(self, item: str) -> bool:
        return item in self._items

    def __getitem__(self, item: str) -> Envelope:
        return self._items[item]

    def curve(self, item: str, column: int, side: int | None = None) -> Curve:
        """It is empty for an item that this run does not have."""
        return self[item].curve(column, side) if item in self else Curve(np.zeros(0), np.zeros(0))

    def _add(self, log: Log, estimates: Estimates, kalman: Array | None) -> None:
        items = self._of_channels(log, estimates) | self._of_states(log.time, estimates, kalman)
        for name, table in items.items():
            if name not in self:
                self._items[name] = Envelope(
                    table.shape[1],
                    self._stretches,
                    name.removeprefix("attitude ") in SUMMED,
                    name in PAIRED,
                )
            self[name].add(log.time, table, list(self._marks.values()))
        self.rows += len(log)

    def _of_channels(self, log: Log, estimates: Estimates) -> dict[str, Array]:
        model = self.model
        states, samples = self.timeline.add(log, estimates)
        for i in np.flatnonzero((excluded := states == SensorState.EXCLUDED).any(axis=0)).tolist():
            if len(self._marks) < MARKS:
                self._marks.setdefault(i, self.rows + int(excluded[:, i].argmax()))
        aside, refused = np.isin(states, ASIDE), np.isin(states, REFUSED)[:, model.owner]
        last = np.maximum.accumulate(
            np.vstack([self._last_aside, np.where(aside, samples, -np.inf)])
        )
        self._last_aside, watched = last[-1], ~aside & (samples - last[1:] <= WATCHED)

        expected, deviation, pull = self._expectation.along(log, estimates, watched[:, model.owner])
        residual = wrapped(log.y - expected, model._channel_wrap)
        ratio = (np.abs(residual) - model.bias).clip(0) / deviation
        lie = np.where(refused, residual, np.nan)
        return {
            "reading": np.where(model._channel_wrap > 0, expected + residual, log.y),
            "expected": expected,
            "residual": residual,
            "tolerance": 3 * deviation + model.bias,
            "lie": lie,
            "size": np.abs(lie),
            "ratio": np.where(refused, ratio, np.nan),
            "misfit": np.where(~aside[:, model.owner] & (ratio > MISFIT), np.abs(residual), np.nan),
            "pull": pull,
        }

    def _of_states(
        self, time: Array, estimates: Estimates, kalman: Array | None
    ) -> dict[str, Array]:
        x, wrap = estimates.x.astype(np.float64), self.model.wrap
        spread = 3 * np.sqrt(np.diagonal(estimates.covariance, 0, 1, 2).clip(0), dtype=np.float64)
        items = {"estimate": x, "spread": spread, "low": x - spread, "high": x + spread}
        if estimates.bound is not None:
            certified = (estimates.status != Status.UNCERTIFIED)[:, None]
            holds = certified & (estimates.bound < plant.STATE_LIMIT)
            bound = np.where(holds, estimates.bound, np.nan).astype(np.float64)
            items |= {"bound": bound, "below": x - bound, "above": x + bound}
        if kalman is not None:
            gap = wrapped(kalman - x, wrap)
            items |= {"kalman": np.where(wrap > 0, x + gap, kalman), "kalman gap": gap}
        if self.reference:
            truth = self.reference.at(time, x)
            items |= {"reference": truth, "reference gap": truth - x, "error": (truth - x) ** 2}
            if kalman is not None:
                items["kalman error"] = wrapped(truth - kalman, wrap) ** 2
        return items | _of_attitudes(self.model, items)


def _of_attitudes(model: Model, items: dict[str, Array]) -> dict[str, Array]:
    """The spread, the gaps and the errors of each quaternion, as angles in degrees."""
    if not (groups := quaternions(model)):
        return {}
    # Unit quaternions that are an angle apart have a chord of 2 sin(angle / 4) between them.
    found = {}
    for item in items.keys() & {"spread", "kalman gap", "reference gap", "error", "kalman error"}:
        power = 2 if item.endswith("error") else 1
        chord = np.sqrt(np.sum(items[item][:, groups] ** (2 // power), axis=2)).clip(0, 2)
        angle = np.degrees(4 * np.arcsin(chord / 2))
        shortest = np.minimum(angle, 180 if item == "spread" else 360 - angle)
        found[f"attitude {item}"] = shortest**power
    return found
