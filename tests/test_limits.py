"""What is too large is refused by name, before anything of that size is made."""

import tracemalloc
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.lib import format as npy

import pysecest
from pysecest import ModelError
from tests.support import EXAMPLES

SMALL = {"A": 1.0, "C": [[1.0]] * 3, "Q": 1.0, "R": 1.0, "P0": 1.0, "dt": 1.0, "max_attacked": 1}


def assert_refused_lightly(message, make):
    tracemalloc.start()
    try:
        with pytest.raises(ModelError, match=message):
            make()
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


HUGE = [
    ("A", (0, 10**9)),
    ("A", (25_000, 25_000)),
    ("B", (0, 10**9)),
    ("C", (2_000_000, 1)),
    ("Q", (2_000_000, 1, 1)),
    ("R", (100_000, 100, 100)),
]


@pytest.mark.parametrize(("name", "shape"), HUGE)
def test_an_npz_is_judged_by_its_headers(tmp_path, name, shape):
    path = tmp_path / "plant.npz"
    np.savez(path, **{key: value for key, value in SMALL.items() if key != name})
    with zipfile.ZipFile(path, "a") as archive, archive.open(f"{name}.npy", "w") as member:
        npy.write_array_header_1_0(member, {"descr": "|i1", "fortran_order": False, "shape": shape})
    assert_refused_lightly(f"{name} is .* the limit is", lambda: pysecest.load(path))


@pytest.mark.parametrize(("name", "shape"), HUGE)
def test_so_is_an_array_by_its_shape(name, shape):
    huge = {name: np.broadcast_to(np.int8(1), shape)}
    assert_refused_lightly(f"{name} is .* the limit is", lambda: pysecest.Model(**SMALL | huge))


def test_a_sparse_matrix_is_not_filled_in(tmp_path):
    given = SMALL | {"A": scipy.sparse.identity(25_000, format="csc")}
    assert_refused_lightly("A is 25000×25000", lambda: pysecest.Model(**given))
    scipy.io.savemat(tmp_path / "plant.mat", {"plant": given})
    assert_refused_lightly("A is 25000 by 25000", lambda: pysecest.load(tmp_path / "plant.mat"))


@pytest.mark.parametrize(("sensors", "rows"), [(1, 25_000), (20, 2000)])
def test_the_rows_of_a_files_sensors_are_counted_first(tmp_path, sensors, rows):
    entry = '[[sensors]]\nname = "more{}"\nR = 1\nC = {}\n'
    more = "".join(entry.format(i, [[1]] * rows) for i in range(sensors))
    (path := tmp_path / "plant.toml").write_text(
        (EXAMPLES / "rocket.toml").read_text("utf-8") + more
    )
    assert_refused_lightly("number of channels must be from 1 to 2048", lambda: pysecest.load(path))


@pytest.mark.parametrize("line", ["{} = 1", "[{}]", "x = {{ {} = 1 }}"])
@pytest.mark.parametrize("part", ["a", ' "a.\\"" ', "'#'", "1"])
def test_an_endless_dotted_key_is_not_parsed(tmp_path, line, part):
    (path := tmp_path / "plant.toml").write_text("\n" + line.format(".".join([part] * 50_000)))
    assert_refused_lightly("line 2: a dotted key", lambda: pysecest.load(path))


def test_dots_in_comments_and_names_are_no_key(tmp_path):
    text, dots = (EXAMPLES / "pendulum.toml").read_text("utf-8"), ".".join("0" * 100)
    text = text.replace('"force"', f'"{dots}"') + f"# it's [{'0. ' * 100}]\n"
    (path := tmp_path / "plant.toml").write_text(text, "utf-8")
    assert pysecest.load(path).inputs == (dots,)


@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_a_tick_too_short_to_count_a_run(tmp_path, precision):
    model = pysecest.Model(**SMALL | {"A": -1, "dt": None, "time": "continuous", "tick": 1e-30})
    with pytest.raises(pysecest.PysecestError, match="tick is 1e-30 s"):
        pysecest.design(model).generate(tmp_path, precision)
    pysecest.design(model.replace(tick=1e-12), "kalman").generate(tmp_path, precision)
