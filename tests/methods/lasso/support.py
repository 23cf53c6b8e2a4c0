"""What the tests of the lasso and the median share."""

import functools

import numpy as np
import scipy.linalg as sl

import pysecest
from pysecest._methods.lasso.fusion import median
from pysecest._methods.lasso.runtime import max_iterations
from pysecest._runtime.native.backend import Binding
from pysecest._runtime.native.sources import unit
from pysecest._runtime.reference import ReferenceBackend
from tests.support import example, matrices


@functools.cache
def designed(name, method="lasso", **options):
    return pysecest.design(example(name), method, **options)


def stepped(design, y, u, dt=None):
    """Yield the reference after each step."""
    backend = ReferenceBackend(design.model, design._reference)
    ticks = np.zeros(len(y)) if dt is None else np.rint(dt / design.model.tick)
    for k in range(len(y)):
        backend.run(y[k : k + 1], u[k : k + 1], ticks[k : k + 1].astype(np.uint64), False)
        yield backend.reference


def local_estimates(design, y, u):
    """Y at each step, from the tables alone."""
    plan, model, Y, rows = design._plan, design.model, 0, []
    for k, reading in enumerate(np.nan_to_num(y - model.offset)):
        (Phi, L, _), problem, form, *_ = plan.phase(k)
        known = matrices(model, k - 1)[1] @ u[k] if k else model.x0
        carried = np.einsum("ijk,ik->ij", Phi, Y.reshape(len(Phi), -1)).ravel() if k else 0
        Y = carried + L @ reading + (problem.H - L @ form.stage.gain.C) @ known
        rows.append(Y)
    return np.array(rows)


def centred(design, y, u):
    """The sensors' rows of Y at each step, from the median, as a solver gets them."""
    plan, rows = design._plan, []
    for k, Y in enumerate(local_estimates(design, y, u)):
        problem = plan.phase(k).problem
        x = median(problem, plan.coordinates.T, plan.coordinates.voted, Y)
        rows.append((Y - problem.H @ x)[: len(problem.S)])
    return np.array(rows)


def steady_kalman(model, y, u):
    """The filter with the steady gain from step 0, from SciPy's Riccati solver."""
    A, B, Q = matrices(model, 0)
    P = sl.solve_discrete_are(A.T, model.C.T, Q, model.R)
    K = np.linalg.solve(model.C @ P @ model.C.T + model.R, model.C @ P).T
    x, rows = model.x0, []
    for k, reading in enumerate(y - model.offset):
        x = A @ x + B @ u[k] if k else x
        x = x + K @ (reading - model.C @ x)
        rows.append(x)
    return np.array(rows)


def squared_error(design, run, y=None, precision="float64"):
    x = design.estimator("c", precision).run(run.y if y is None else y, run.u, dt=run.dt).x
    return np.mean(np.sum((x - run.x) ** 2, axis=1))


def deviations_out(out, run):
    """Each step's largest error, in the deviations of the Kalman filter on the honest run."""
    kalman = pysecest.design(run.model, "kalman").estimator().run(run.y, run.u, dt=run.dt)
    return np.abs((out.x - run.x) / np.sqrt(np.einsum("kii->ki", kalman.covariance))).max(axis=1)


def attacked(run, sensor, signal, start=0):
    y = run.y.copy()
    y[start:, sensor] += signal
    return y


class NativeSolver:
    """The C solver on its own. It keeps its warm start from call to call."""

    def __init__(self, rows, precision="float64", iterations=None):
        iterations = max_iterations(rows) if iterations is None else iterations
        tables = {"active": {"rows": rows, "iterations": iterations}}
        self._binding = Binding(unit("lasso"), tables, precision)
        self._binding._tables = tables | {"plant": {}}
        self.state, self._precision = self._binding.new_state("active"), precision

    def __call__(self, S, gamma, Y, same_S=False):
        """z, or None if the iterations run out."""
        binding = self._binding
        arrays = [np.ascontiguousarray(a, self._precision) for a in (S, gamma, Y, 0 * Y)]
        pointers = [binding.pointer(array) for array in arrays]
        problem = binding.ffi.new("pse_active_problem *", pointers)
        return arrays[-1] if binding.lib.pse_active_solve(self.state, problem, same_S) else None
