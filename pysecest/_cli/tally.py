"""What `run` says of a log once it has been through it."""

import shlex

import numpy as np

from .._base.wording import counted, listed
from .._logs import Log
from .._model.model import Model
from .._runtime.estimate import Estimates, Status
from .._runtime.verdicts import Reason, SensorState
from .spells import Spells

# A sensor that is named in fewer rows than either of these has had outliers, not the blame.
BLAMED_SHARE, BLAMED_ROWS = 0.01, 10


class Tally:
    """Follows the statuses, who is out and when, the reasons, the levels and what is valid."""

    def __init__(self, model: Model) -> None:
        self._model, self._names = model, [sensor.name for sensor in model.sensors]
        self._statuses = np.zeros(len(Status), int)
        self._suspected = np.zeros(len(self._names), int)
        self._since = np.full(len(self._names), np.nan)
        self._at_end = np.zeros(len(self._names), bool)
        self._raised, self._highest = np.zeros(2, int), np.ones(2)
        self._out, self._silent = ([Spells() for _ in self._names] for _ in range(2))
        self._invalid = {j: Spells() for j in np.flatnonzero(np.isfinite(model.alert_limit))}
        self._coasting, self._misfit, self._alarm = Spells(), Spells(), Spells()
        self._why, self._resets = dict.fromkeys(Reason, 0), 0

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
            self._follow_health(log, estimates)

    def _follow_health(self, log: Log, estimates: Estimates) -> None:
        rows = log.listed
        time, states, reasons = (
            log.time[rows],
            estimates.sensor_states[rows],
            estimates.reasons[rows],
        )
        for i, own in enumerate(states.T):
            self._out[i].add(time, (own == SensorState.EXCLUDED) | (own == SensorState.RECOVERING))
            self._silent[i].add(time, own == SensorState.SILENT)
        for j, spells in self._invalid.items():
            spells.add(time, ~estimates.valid[rows, j])
        self._coasting.add(time, reasons & int(Reason.COASTING) > 0)
        self._misfit.add(time, reasons & int(Reason.MODEL) > 0)
        self._alarm.add(time, estimates.alarm[rows])
        uncertified = reasons[estimates.status[rows] == Status.UNCERTIFIED]
        for reason in self._why if len(uncertified) else ():
            self._why[reason] += int(np.count_nonzero(uncertified & int(reason)))
        self._resets = int(estimates.resets[-1])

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
        if why := [f"{reason!s} in {rows:,}" for reason, rows in self._why.items() if rows]:
            lines.append(f"  the reasons of the uncertified rows: {listed(why, len(why))}")
        for i, name in enumerate(self._names):
            if self._suspected[i]:
                lines.append(
                    f"  {name}: a suspect in {self._suspected[i]:,} rows, "
                    f"first at {self._since[i]:.13g} s{', and at the end' * int(self._at_end[i])}"
                )
            lines += [f"  {name}: excluded {self._out[i]}"] * bool(self._out[i])
            lines += [f"  {name}: silent {self._silent[i]}"] * bool(self._silent[i])
        story = [
            ("the alarm was on", self._alarm),
            ("the estimate coasted", self._coasting),
            *((f"{self._model.states[j]} was not valid", s) for j, s in self._invalid.items()),
            ("the model was a likelier culprit than any sensor", self._misfit),
        ]
        lines += [f"  {what} {spells}" for what, spells in story if spells]
        lines += [f"  the estimate had {counted(self._resets, 'reset')}"] * bool(self._resets)
        causes = ("shared noise raised R", "manoeuvres raised Q")
        for cause, rows, highest in zip(causes, self._raised, self._highest, strict=True):
            lines += [f"  {cause} in {rows:,} rows, up to {highest:,.0f} times"] * bool(rows)
        return "\n".join(lines)
