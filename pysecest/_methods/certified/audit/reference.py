"""The audit in NumPy, as csrc/certified/audit.h."""

import numpy as np

from ...._analysis import Units, protection
from ...._base.linalg import Array
from ...._model.plant import STATE_LIMIT, Step
from ...._runtime.textbook import is_lost
from ...._runtime.verdicts import Reason
from ..thresholds import WITNESS
from .audit import Audit
from .reference_bound import step_bound
from .reference_witness import EPSILON, Witness
from .witness import aids


class AuditReference:
    """Shows each estimate to the witnesses."""

    def __init__(self, audit: Audit) -> None:
        self._audit, self._units, self._x = audit, Units(audit.model), audit.model.x0
        self.witnesses = [Witness(audit, i) for i in range(len(audit.witnesses))]

    def start(self, x0: Array, P0: Array | None) -> None:
        self._x = x0
        for witness in self.witnesses:
            witness.reset(x0, P0)

    def step(self, step: Step, x: Array, levels: tuple[float, float]) -> Reason:
        """Whether they certify x. The step's angles are beside the prediction from the last x."""
        audit, witnesses = self._audit, self.witnesses
        predicted = (step.A @ self._x + step.B @ step.u).clip(-STATE_LIMIT, STATE_LIMIT)
        surprises = np.array([witness.step(step, *levels) for witness in witnesses])
        jolted = self._judge(step, surprises)
        move = np.abs(x - predicted)
        if np.any(move * EPSILON > WITNESS.NEGLIGIBLE * audit.scale):
            for witness in witnesses:
                witness.blur(np.abs(predicted) + move)
        self._x = x
        dissent = np.array([w.age < audit.mature or w.disagreement(x) > 1 for w in witnesses])
        spare = protection(audit.model).spare[dissent].min(initial=self._units.liars)
        if jolted or is_lost(predicted, step):
            return Reason.MODEL
        return Reason(0) if self._units.count(dissent) <= spare else Reason.DISPUTED

    def bound(self) -> Array:
        return step_bound(self._audit.plan, [w.testimony(self._x) for w in self.witnesses])

    def _judge(self, step: Step, surprises: Array) -> bool:
        """Returns whether more witnesses have refused their latest samples than can be lying."""
        audit, witnesses, owner = self._audit, self.witnesses, self._audit.model.owner
        refuses = surprises > audit.contradiction
        latest = np.where(
            np.bincount(owner, step.seen) > 0, refuses, [w.skipped for w in witnesses]
        )
        jolted = self._units.exceed(latest & [w.age == audit.mature for w in witnesses])
        if jolted and aids(audit.model):
            share = WITNESS.FADE / max(self._units.shared(surprises), 1) ** 0.5
            for i in np.flatnonzero(~refuses):
                witnesses[i].fade(share)
        for i in np.flatnonzero(np.bincount(owner, step.seen & ~step.absurd)):
            witnesses[i].judge(surprises[i], jolted)
        return jolted
