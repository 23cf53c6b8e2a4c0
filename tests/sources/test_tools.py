"""Input sources in model files, logs, generated C and the tools."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pysecest
from pysecest import Attack, InputSource, ModelError, design, simulate
from pysecest._cli import main
from tests.sources.support import cart, estimate, rover


@pytest.mark.parametrize("make", [cart, rover])
def test_a_model_survives_a_file_a_pickle_and_a_replace(make, tmp_path):
    model = make()
    pysecest.save(model, tmp_path / "m.toml")
    assert (tmp_path / "m.toml").read_text().count("[[input_sources]]") == 3
    twins = [pysecest.load(tmp_path / "m.toml"), pickle.loads(pickle.dumps(model))]
    for twin in (*twins, model.replace(), model.replace(sensors=model.sensors)):
        assert twin.channels == model.channels
        assert [s.name for s in twin.input_sources] == [s.name for s in model.input_sources]
        assert_array_equal(twin.R, model.R)


def test_the_noise_of_the_inputs_and_of_their_sources_follow_from_each_other():
    bare = [InputSource(f"imu{i}", ["a"]) for i in range(3)]
    assert_allclose(np.diag(cart(input_sources=bare).R)[3:], 0.1**2)
    assert_allclose(np.diag(cart(dt=None, input_sources=bare, max_input_rate=50).R)[3:], 0.1**2)
    assert_allclose(cart(input_noise=None).input_noise, 0.1**2 * 0.02)
    with pytest.raises(ModelError, match="give it an R, or give the plant an input_noise"):
        cart(input_sources=bare, input_noise=None)


@pytest.mark.parametrize(
    ("sources", "message"),
    [
        ([InputSource("a", ["b"])], "input source 'a': .*input 'b'"),
        ([InputSource("a", [])], "at least one"),
        ([InputSource("s0", ["a"])], "s0"),
        ([InputSource("imu", ["a"])], "needs 3 sources .* has 1; .* mark one as trusted"),
        ([InputSource(n, ["a"]) for n in "bc"], 'has 2; .* set defence = "detect"'),
        ([InputSource(n, ["a"], group="bus") for n in "bcd"], "in one group"),
        (["imu"], "list of pysecest.InputSource"),
    ],
)
def test_bad_sources_are_refused(sources, message):
    with pytest.raises(ModelError, match=message):
        cart(input_sources=sources)


@pytest.mark.parametrize("method", ["lasso", "median", "bank"])
def test_other_methods_refuse_them(method):
    with pytest.raises(pysecest.DesignError, match="input_sources"):
        design(cart(), method)


def test_a_log_has_the_sources_columns_and_tools_get_their_median(tmp_path):
    run = simulate(rover(), 40, attacks=Attack("bias", 1e6, sensors=["gyro1"]))
    run.save(tmp_path / "log.csv")
    names = (tmp_path / "log.csv").read_text().split("\n")[0].split(",")
    assert ("gyro1.w" in names, "v" in names, "w" in names) == (True, True, False)
    log = pysecest.read_log(tmp_path / "log.csv", run.model)
    assert_allclose(log.u[1:, 1], np.median(run.y[:-1, -3:], axis=1))
    made = design(run.model)
    assert_array_equal(estimate(made, log).x, estimate(made, run).x)


def test_the_commands_cover_them(tmp_path, capsys):
    model, log, hit = (str(tmp_path / name) for name in ("m.toml", "log.csv", "hit.csv"))
    pysecest.save(cart(), model)
    simulate(cart(), 300).save(log)
    assert main(["check", model]) == 0
    assert "a: outvoted, among imu0, imu1 and imu2." in capsys.readouterr().out
    assert main(["inject", model, log, "--attack", "bias:30@imu1", "-o", hit]) == 0
    assert main(["run", model, hit, "-o", str(tmp_path / "out.csv")]) == 0
    assert "imu1: excluded" in capsys.readouterr().out
    assert main(["report", model, hit, "-o", str(tmp_path / "page.html")]) == 0
    assert "imu1" in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.slow
def test_the_search_lets_a_source_lie():
    trusted = [pysecest.Sensor("place", [1, 0], 0.04, every=25, trusted=True)]
    with ThreadPoolExecutor(1) as executor:
        found = pysecest.worst_attack(
            design(cart(sensors=trusted)), 600, tries=100, steps=300, executor=executor
        )
    assert found.sensors[0].startswith("imu")
    assert found.checked > found.past_bound == 0


def test_fit_finds_their_noise_and_offsets():
    true = [InputSource(f"imu{i}", ["a"], 0.1**2, offset=(i - 1) * 0.2) for i in range(3)]
    run = simulate(cart(input_sources=true), 2000)
    guess = cart(input_sources=[InputSource(f"imu{i}", ["a"], 1.0) for i in range(3)])
    found = pysecest.fit(guess, run, latency=False)
    assert_allclose(found.model.offset[3:], [-0.2, 0, 0.2], atol=0.02)
    assert_allclose(np.diag(found.model.R)[3:], 0.1**2, rtol=0.35)
    assert found.flagged < 0.01
    assert "imu2.a" in str(found)


@pytest.mark.slow
@pytest.mark.parametrize("make", [cart, rover])
def test_generated_c_has_a_ceiling_and_the_same_bits(make, tmp_path):
    pytest.importorskip("unicorn")
    made = design(make())
    run = simulate(made.model, 60, attacks=Attack("bias", 30, sensors=[made.model.sensors[4].name]))
    host, core = (
        made.estimator(backend, "float32").run(run.y, run.u, extras=run.extras)
        for backend in ("c", "cortex-m4")
    )
    assert_array_equal(host.x, core.x)
    assert host.suspected[-1, 4]
    assert made.generate(tmp_path, precision="float32", target="cortex-m4").ceilings["step"] > 0
