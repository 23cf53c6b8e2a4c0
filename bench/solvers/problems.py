"""The fusion problems that the lasso meets under its papers' attacks, and their solutions."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import pysecest
from pysecest._base.linalg import Array
from pysecest._methods.lasso import fusion
from pysecest._methods.lasso.solvers import GeneralSolver
from pysecest._runtime.reference import ReferenceBackend
from pysecest._simulation import simulate

from ..common import models


class Case(NamedTuple):
    """Row k of `Y` belongs to ``phases[k % len(phases)]``."""

    name: str
    design: pysecest.Design
    phases: list[fusion.Problem]
    Y: Array
    z: Array
    influence: Array  # phases × n × rows: of z on the estimate, in standard deviations

    def error(self, z: Array) -> float:
        """The most that answers `z` to the first problems put the estimate out, in deviations."""
        influence = np.resize(self.influence, (len(z), *self.influence.shape[1:]))
        return float(np.abs(influence @ (z - self.z[: len(z)])[..., None]).max())


def _case(name: str, design: pysecest.Design, runs: list[tuple[Array, Array]]) -> Case:
    """The steps after the start-up table, so that each peer can keep a workspace per phase."""
    plan, rows, answers = design._plan, [], []
    phases = plan.phases[plan.loop :]
    solvers = [GeneralSolver(phase.problem, "osqp") for phase in phases]
    for y, u in runs:
        backend = ReferenceBackend(design.model, design._reference)
        for k in range(len(y)):
            backend.run(y[k : k + 1], u[k : k + 1], np.zeros(1, np.uint64), False)
            if k >= plan.loop:
                rows.append(backend.reference.residual)
                answers.append(solvers[plan.place(k) - plan.loop](rows[-1]))
    influence = [p.problem.F / np.sqrt(np.diag(p.covariance))[:, None] for p in phases]
    return Case(
        name, design, [p.problem for p in phases], *map(np.array, (rows, answers, influence))
    )


def cases() -> Iterator[Case]:
    pendulum, two_rate = models("pendulum", "two_rate")
    run = simulate(pendulum, 300)
    y = run.y + np.outer(np.random.default_rng(0).uniform(-1, 1, len(run)), [0, 0, 1, 0])
    yield _case("pendulum", pysecest.design(pendulum, "lasso"), [(y, run.u)])
    yield _case("pendulum, γ = 10", pysecest.design(pendulum, "lasso", gamma=10), [(y, run.u)])
    runs = [simulate(two_rate, 50, seed=seed) for seed in range(8)]
    design = pysecest.design(two_rate, "lasso", gamma=0.8)
    yield _case("two_rate, γ = 0.8", design, [(r.y + np.array([10, 0, 0]), r.u) for r in runs])
