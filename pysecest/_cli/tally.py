"""What `run` says of a log once it has been through it."""

import shlex

import numpy as np

from .._base.wording import counted
from .._logs import Log
from .._model.model import Model
from .._runtime.estimate import Estimates, Status

# A sensor that is named in fewer rows than either of these has had outliers, not the blame.
BLAMED_SHARE, BLAMED_ROWS = 0.01, 10


class Tally:
    """Counts the statuses, the rows in which each sensor is a suspect, and the raised levels."""

    def __init__(self, model: Model) -> None:
        self._model, self._names = model, [sensor.name for sensor in model.sensors]
        self._statuses = np.zeros(len(Status), int)
        self._suspected = np.zeros(len(self._names), int)
        self._since = np.full(len(self._names), np.nan)
        self._at_end = np.zeros(len(self._names), bool)
        self._raised, self._highest = np.zeros(2, int), np.ones(2)

    def add(self, log: Log, estimates: Estimates) -> None:
        suspected, levels = estimates.suspected[log.listed], estimates.levels[log.listed]
        if len(suspected):
            self._statuses += np.bincount(estimates.status[log.listed], minlength=len(Status))
            new = suspected.any(axis=0) & (self._suspected == 0)
            self._since[new] = log.time[log.listed][suspected.argmax(axis=0)[new]]
            self._suspected += suspected.sum(axis=0)
            self._at_end = suspected[-1]
            self._raised += np.sum(levels > 1, axis=0)
            self._highest = np.maximum(self._highest, levels.max(axis=0))

    def advice(self, path: str) -> str | None:
        """What to do, if the blame has gone round so many sensors that the model is in doubt."""
        model, rows = self._model, self._statuses.sum()
        blamed = self._suspected >= max(BLAMED_SHARE * rows, BLAMED_ROWS)
        units, liars = model._units[model._units >= 0], model.max_attacked
        count, everyone = len(set(model._units[blamed])), len(set(units))
        if count <= liars or count < min(everyone, 2 * liars + 1) or 2 * count <= everyone:
            return None
        return (
            f"the blame goes round {counted(int(blamed.sum()), 'sensor')} of {len(blamed)}, so the "
            "model is a likelier culprit than they are. Check its units, signs and time base; then "
            "fit its noise, offsets and delays to a healthy log with "
            f"`pysecest fit {shlex.quote(path)} LOG -o fitted.toml`"
        )

    def __str__(self) -> str:
        counts = [f"{self._statuses[s]:,} {s}" for s in Status if self._statuses[s]]
        lines = [f"{self._statuses.sum():,} rows ({', '.join(counts)})"]
        for i in np.flatnonzero(self._suspected):
            lines.append(
                f"  {self._names[i]}: a suspect in {self._suspected[i]:,} rows, "
                f"first at {self._since[i]:.13g} s{', and at the end' * int(self._at_end[i])}"
            )
        causes = ("shared noise raised R", "manoeuvres raised Q")
        for cause, rows, highest in zip(causes, self._raised, self._highest, strict=True):
            lines += [f"  {cause} in {rows:,} rows, up to {highest:,.0f} times"] * bool(rows)
        return "\n".join(lines)
