"""The offline part of an audit: the witnesses, their limits, and the plan of their bound."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from ...._analysis import Units, protection
from ...._base.linalg import Array, frozen
from ...._model.axes import Axes
from ...._model.model import Model
from ...._runtime.native.sources import Tables
from ..nominal import Nominal
from .bound import NO_BOUND, Plan
from .tables import aid_bias, witness_tables
from .witness import Witness, design_witnesses


@dataclass(frozen=True, eq=False)
class Audit:
    """What the reference and the C tables are both made from."""

    plan: Plan
    scale: Array  # the typical deviation of each state's estimate
    limit: Array  # per sensor, on its witness's ‖z − U T x‖²
    contradiction: Array  # and on that witness's own squared innovation

    @classmethod
    def of(cls, nominal: Nominal, scale: Array, floor: Array, false_alarm: float) -> "Audit":
        model = nominal.model
        reckon = bool(protection(model).exposed.any())
        witnesses = design_witnesses(nominal, scale, floor, reckon=reckon)
        share = false_alarm / 2 / len(witnesses)
        return cls(
            plan=Plan(nominal, witnesses, floor, false_alarm, unit=Units(model).of),
            scale=scale,
            limit=frozen(chdtri([len(witness.T) for witness in witnesses], 0.99 * share)),
            contradiction=frozen(chdtri(np.bincount(model.owner), 0.01 * share)),
        )

    def __deepcopy__(self, memo: object) -> "Audit":
        """Copies of a running estimator share it, since it never changes."""
        return self

    @property
    def model(self) -> Model:
        return self.plan.nominal.model

    @property
    def witnesses(self) -> tuple[Witness, ...]:
        return self.plan.witnesses

    @property
    def mature(self) -> int:
        """The samples after a restart before a witness can certify."""
        return max(10, len(self.scale))

    @property
    def work(self) -> int:
        """The most work space that a start, a step or a bound needs."""
        model, axes, n = self.model, Axes.of(self.model), len(self.scale)
        outputs = np.bincount(model.owner).max().item() + len(aid_bias(model))
        span, width = axes.span, axes.span + (1 + outputs if model.bias.any() else 1)
        block = axes.count * span * width
        step = block + max(2 * span * (span + width), block + outputs * (width + outputs + 1))
        most = max(step, 3 * n * n + 3 * n + outputs * (width + outputs), self.plan.work)
        return len(model.channels) + len(model.sensors) + most

    def tables(self) -> Tables:
        """The fields of the tables of csrc/certified/audit.h, and of the witnesses' headers."""
        found = protection(self.model)
        spare = list(found.spare) if found.disputable else []
        limits = {"limit": self.limit, "contradiction": self.contradiction, "mature": self.mature}
        return {
            "audit": {"audited": 1, "scale": self.scale, "spare": spare},
            "witness": witness_tables(self.plan) | limits,
            **self.plan.tables(),
        }

    def error_bound(self) -> Array:
        """The most that each state's error can be, with settled witnesses, on a certified step."""
        plan, found = self.plan, protection(self.model)
        if found.exposed.any():  # what the witnesses reckon from the prior does not last
            lean = design_witnesses(plan.nominal, self.scale, plan.floor, reckon=False)
            plan = replace(plan, witnesses=lean)
        return frozen(np.where(found.exposed, NO_BOUND, plan.ahead(self.limit, found.spare)))
