"""Models from python-control, SciPy, MATLAB and NumPy, and what `step` takes from their users."""

import control
import numpy as np
import pytest
import scipy.io
import scipy.signal
import scipy.sparse

import pysecest
from pysecest import ModelError
from tests.support import example

A, B = np.array([[0, 1], [-2, -0.5]]), np.array([[0], [1.0]])
C, D = np.array([[1, 0], [1, 0], [1, 1.0]]), np.zeros((3, 1))
REST = {"Q": [0.1, 0.2], "R": [1, 2, 3], "P0": 4, "max_attacked": 1}


@pytest.mark.parametrize(
    ("system", "arguments", "time", "dt"),
    [
        (control.ss(A, B, C, D), {}, "continuous", None),
        (control.ss(A, B, C, D), {"dt": 0.1}, "continuous", 0.1),
        (control.ss(A, B, C, D, 0.5), {}, "discrete", 0.5),
        (control.ss(A, B, C, D, True), {"dt": 2}, "discrete", 2),
        (control.ss(A, B, C, D, None), {"time": "discrete"}, "discrete", 1),
        (scipy.signal.StateSpace(A, B, C, D), {}, "continuous", None),
        (scipy.signal.dlti(A, B, C, D, dt=0.5), {}, "discrete", 0.5),
    ],
)
def test_systems_keep_their_matrices_and_time_base(system, arguments, time, dt):
    model = pysecest.from_system(system, **REST, **arguments)
    assert (model.time, model.dt, model.channels) == (time, dt, ("s1", "s2", "s3"))
    for found, expected in (
        (model.A, A),
        (model.B, B),
        (model.C, C),
        (model.R, np.diag([1, 2, 3])),
    ):
        np.testing.assert_array_equal(found, expected)


def test_signal_names_carry_over():
    system = control.ss(A, B, C, D, states=["q", "v"], inputs="f", outputs=["a", "b", "c"])
    model = pysecest.from_system(system, **REST)
    assert (model.states, model.inputs, model.channels) == (("q", "v"), ("f",), ("a", "b", "c"))
    assert pysecest.from_system(system, sensors=["x", "y", "z"], **REST).channels == ("x", "y", "z")


def test_the_filter_settles_at_python_controls_own_covariance():
    system = control.c2d(control.ss(A, B, C, D), 0.1)
    model = pysecest.from_system(system, **REST)
    out = pysecest.design(model, "kalman").estimator().run(np.zeros((500, 3)), np.zeros(500))
    predicted = control.dlqe(system.A, np.eye(2), C, model.Q, model.R)[1]
    np.testing.assert_allclose(model.A @ out.covariance[-1] @ model.A.T + model.Q, predicted)


@pytest.mark.parametrize(
    ("system", "arguments", "message"),
    [
        (control.tf(1, [1, 1]), REST, "no state-space system"),
        (control.ss(A, B, C, D, None), REST, "no time base"),
        (control.ss(A, B, C, D, 0.5), REST | {"dt": 1}, "the system steps every 0.5 s"),
        (control.ss(A, B, C, D, 0.5), REST | {"time": "continuous"}, "the system is discrete"),
        (control.ss(A, B, C, D, True), REST | {"time": "continuous"}, "the system is discrete"),
        (scipy.signal.lti(A, B, C, D), REST | {"time": "discrete", "dt": 1}, "dt alone samples"),
        (control.ss(A, B, C, D), {"R": 1, "Q": 1}, "missing: P0, max_attacked"),
        (control.ss(A, B, C, D), REST | {"state": ["a"]}, "did you mean 'states'"),
        (control.ss(A, B, C, D), REST | {"sensors": ["a"]}, "1 names, but C has 3 rows"),
    ],
)
def test_systems_that_do_not_fit(system, arguments, message):
    with pytest.raises(ModelError, match=message):
        pysecest.from_system(system, **arguments)


def write(path, **variables):
    if path.suffix == ".mat":
        scipy.io.savemat(path, variables)
    else:
        np.savez(path, **variables)
    return path


@pytest.mark.parametrize("suffix", [".mat", ".npz"])
def test_files_of_matrices(tmp_path, suffix):
    path = tmp_path / f"plant{suffix}"
    names = {"name": "cart", "states": ["q", "speed"], "sensors": ["a", "b", "c"]}
    write(
        path,
        A=A,
        B=B,
        C=C,
        D=D,
        Ts=0.5,
        x0=[1, 2],
        other=[7],
        **names,
        **REST | {"max_attacked": 1.0},
    )
    model = pysecest.load(path)
    assert (model.name, model.time, model.dt) == ("cart", "discrete", 0.5)
    assert (model.states, model.channels) == (("q", "speed"), ("a", "b", "c"))
    np.testing.assert_array_equal(model.Q, np.diag([0.1, 0.2]))
    np.testing.assert_array_equal(model.P0, 4 * np.eye(2))
    assert pysecest.load(path, Q=9).Q[0, 0] == 9

    write(path, A=A, C=C)
    with pytest.raises(ModelError, match="there is no time base"):
        pysecest.load(path, **REST)
    assert pysecest.load(path, time="continuous", **REST).stamped
    whole = path.read_bytes()
    # In a .mat file, the last is a type code that crashes SciPy's reader.
    for content in (b"plain text", whole[:200], whole[:176] + b"\xff" + whole[177:]):
        path.write_bytes(content)
        with pytest.raises(ModelError, match="plant"):
            pysecest.load(path, time="continuous", **REST)


@pytest.mark.parametrize("in_the_file", [False, True])
@pytest.mark.parametrize(
    ("Ts", "more", "outcome"),
    [
        (0.5, {"dt": 0.1}, "dt is 0.1, but by its Ts the plant steps every 0.5 s"),
        (0.5, {"time": "continuous"}, "the plant is discrete"),
        (0, {"time": "discrete", "dt": 0.1}, "the plant is continuous"),
        (np.float32(0.1), {"dt": 0.1}, ("discrete", 0.1)),
        (0, {"dt": 0.1}, ("continuous", 0.1)),
        (-1, {"dt": 0.1}, ("discrete", 0.1)),
    ],
)
def test_a_sample_time_must_agree_with_the_rest(tmp_path, Ts, more, outcome, in_the_file):
    path = write(tmp_path / "plant.npz", A=A, C=C, Ts=Ts, **REST, **(more if in_the_file else {}))
    arguments = {} if in_the_file else more
    if isinstance(outcome, str):
        with pytest.raises(ModelError, match=outcome):
            pysecest.load(path, **arguments)
    else:
        model = pysecest.load(path, **arguments)
        assert (model.time, model.dt) == outcome


def test_matlabs_structs_cells_sparse_matrices_and_sequences(tmp_path):
    fields = {"A": np.dstack([A, A / 2, A / 4]), "C": scipy.sparse.csc_matrix(C), "dt": 1}
    fields["states"] = np.array(["q", "speed"], object)
    model = pysecest.load(write(tmp_path / "plant.mat", sys=fields), **REST)
    np.testing.assert_array_equal(model.A, [A, A / 2, A / 4])
    assert model.states == ("q", "speed")


def test_an_npz_file_cannot_run_code(tmp_path):
    with pytest.raises(ModelError, match="pickle"):
        pysecest.load(write(tmp_path / "plant.npz", A=np.array([print], object)))


@pytest.mark.parametrize("backend", ["c", "reference"])
@pytest.mark.parametrize(
    "y",
    [
        [1, None, 3, 4],
        (1, float("nan"), 3, 4),
        np.array([[1], [np.nan], [3], [4]]),
        [[1], [None], [3], [4]],
        np.array([4, 0, 3, 0, np.nan, 0, 1])[::-2],
        np.array([1, np.nan, 3, 4], ">f4"),
        np.ma.masked_equal([1, 2, 3, 4], 2),
        np.ma.masked_equal([[1, 0], [2, 0], [3, 0], [4, 0]], 2)[:, :1],
    ],
)
def test_step_takes_lists_columns_strides_masks_and_none(backend, y):
    design = pysecest.design(example("pendulum"), "kalman")
    plain, other = design.estimator(backend), design.estimator(backend)
    missing = plain.step(np.full(4, np.nan), np.zeros(1))
    np.testing.assert_array_equal(other.step(None).x, missing.x)
    expected = plain.step(np.array([1, np.nan, 3, 4]), np.array([2.0]))
    np.testing.assert_array_equal(other.step(y, 2).x, expected.x)
