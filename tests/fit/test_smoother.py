"""The vectorised smoother against least squares over the whole trajectory."""

import numpy as np
import pytest
import scipy.linalg as sl
from hypothesis import given
from hypothesis import strategies as st

import pysecest
from pysecest._tools.fit.smoother import Levels, Smoothed, backward
from pysecest._tools.fit.timeline import Timeline
from tests.support import matrices, varied_models


@given(st.integers(1, 40), st.integers(0, 100))
def test_halving_solves_the_recursion(steps, seed):
    L, g = np.random.default_rng(seed).normal(size=(2, steps, 2, 2)) / 2
    z, Z = [np.zeros((2, 2))], [np.zeros((2, 2))]
    for k in reversed(range(steps)):
        z.append(g[k] + L[k].T @ z[-1])
        Z.append(g[k] + L[k].T @ Z[-1] @ L[k])
    np.testing.assert_allclose(backward(L, g), z[:0:-1], atol=1e-12)
    np.testing.assert_allclose(backward(L, g, both_sides=True), Z[:0:-1], atol=1e-12)


@pytest.mark.parametrize("name", ["every", "continuous", "stamped"])
def test_against_the_joint_gaussian(name):
    model, steps = varied_models()[name], 13
    run = pysecest.simulate(model, steps, missing=0.3)
    use, n = ~np.isnan(run.y), len(model.states)
    D, mean, noise = np.eye(steps * n), [model.x0], [model.P0]
    for k in range(1, steps):
        A, B, Q = matrices(model, k - 1, None if run.dt is None else run.dt[k])
        D[k * n : (k + 1) * n, (k - 1) * n : k * n] = -A
        mean.append(B @ run.u[k])
        noise.append(Q)
    prior, spread = np.linalg.solve(D, np.ravel(mean)), np.linalg.inv(D)
    P = spread @ sl.block_diag(*noise) @ spread.T
    C, R = np.kron(np.eye(steps), model.C)[use.ravel()], np.tile(np.diag(model.R), steps)
    precision = np.linalg.inv(C @ P @ C.T + np.diag(R[use.ravel()]))
    channel = np.tile(np.eye(len(model.C)), (steps, 1))[use.ravel()]

    channels, delay = len(model.C), np.zeros(len(model.sensors))
    sensors = np.diag(model.R), model.offset, np.ones(channels), delay
    levels = Levels(model.Q, *sensors, model.x0[None], model.P0, model.input_noise)
    found = Smoothed(Timeline([run], delay), levels, use)
    expected = prior + P @ C.T @ precision @ (run.y[use] - C @ prior)
    np.testing.assert_allclose(found.x.ravel(), expected, atol=1e-7)
    np.testing.assert_allclose(found.freedom[use], np.diag(precision) * R[use.ravel()], atol=1e-7)
    shapes = np.random.default_rng(0).normal(size=use.shape)
    errors = channel * shapes[use][:, None]
    np.testing.assert_allclose(
        found.information(shapes, np.arange(channels)), errors.T @ precision @ errors, atol=1e-4
    )
