"""What the search found, and how it reads."""

from dataclasses import dataclass

import numpy as np

from ..._base.wording import listed
from ..._runtime.estimate import Estimates, Status
from ..._simulation import Attack, Simulation
from ..report import wrapped


@dataclass(frozen=True, eq=False, repr=False)
class WorstAttack:
    """What `worst_attack` found. ``print`` gives the text of ``pysecest search``.

    Attributes
    ----------
    attacks, sensors
        The attacks, which act together, and the names of the liars.
    run, estimates
        The attacked run, whose `save` writes the log, and what the design made of it. The bound is
        infinite at steps for which there was no time.
    error
        The mean squared error, in times that of the Kalman filter on the honest sensors.
    caught, blamed, uncertified
        The share of steps, from the first lie on, at which a liar is a suspect, at which an honest
        sensor is, and which have no guarantee.
    checked, past_bound, bound_share
        The certified steps whose bound was computed, how many of them passed it, and their largest
        error as a share of it. The last is None if there are none.
    tries
        How many attacks were tried.
    """

    attacks: tuple[Attack, ...]
    sensors: tuple[str, ...]
    run: Simulation
    estimates: Estimates
    error: float
    caught: float
    blamed: float
    uncertified: float
    checked: int
    past_bound: int
    bound_share: float | None
    tries: int

    def __repr__(self) -> str:
        return f"<WorstAttack on {self.run.model.name}: {self.error:.3g} times the oracle's error>"

    def __str__(self) -> str:
        facts = {
            "liars": ", ".join(self.sensors),
            "attack": "; ".join(" ".join(attack._words()) for attack in self.attacks),
            "damage": self._damage(),
            "noticed": self._noticed(),
            "bound": self._bound(),
        }
        head = (
            f"{self.run.model.name}: the worst of {self.tries:,} attacks on {len(self.run):,} steps"
        )
        return "\n".join([head, *(wrapped(f"{key:9}{text}", 2, 9) for key, text in facts.items())])

    def _damage(self) -> str:
        run, error = self.run, np.abs(self.run._error(self.estimates.x))
        claimed = np.sqrt(np.abs(np.diagonal(self.estimates.covariance, axis1=1, axis2=2)))
        for members in run.model._unit_vectors:  # any one entry may be all but certain
            claimed[:, members] = claimed[:, members].max(axis=1, keepdims=True)
        deviations = error / np.where(claimed > 0, claimed, np.inf)
        k, j = np.unravel_index(deviations.argmax(), error.shape)
        times = f"{self.error:,.0f}" if 100 <= self.error < 1e6 else f"{self.error:.3g}"
        return (
            f"{times} times the oracle's mean squared error; {run.model.states[j]} is "
            f"{error[k, j]:.3g} out at {run.time[k]:g} s, {deviations[k, j]:.3g} of its deviations"
        )

    def _noticed(self) -> str:
        estimates, first = self.estimates, self.run.attacked.any(axis=1).argmax()
        counts = estimates.suspected[first:].sum(axis=0)
        named = [estimates.sensors[i] for i in np.argsort(-counts, kind="stable") if counts[i]]
        honest = listed([name for name in named if name not in self.sensors], 4)
        parts = {
            "a liar is a suspect": self.caught,
            f"an honest sensor is blamed ({honest})": self.blamed,
            "there is no guarantee": self.uncertified,
        }
        said = [f"{text} at {100 * share:.3g}%" for text, share in parts.items() if share]
        if not said:
            return "never: every step is ok"
        return "; ".join([f"{said[0]} of the steps", *said[1:]])

    def _bound(self) -> str:
        if self.estimates.bound is None:
            return "this method gives none"
        if self.bound_share is None:
            return "no certified step was checked"
        certified = np.count_nonzero(self.estimates.status != Status.UNCERTIFIED)
        steps = f"{self.checked:,} certified steps"
        if self.checked < certified:
            steps = (
                f"the {steps} with the largest errors (the time did not allow all {certified:,})"
            )
        verdict = f"PASSED at {self.past_bound:,} of" if self.past_bound else "held at all of"
        return f"{verdict} {steps}; the error reached {100 * self.bound_share:.3g}% of it"
