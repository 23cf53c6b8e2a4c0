"""`pysecest report` as users call it, and what its page holds."""

import re
import warnings

import numpy as np
import pytest

import pysecest
from pysecest import Attack, InputError
from pysecest._cli import main
from pysecest._tools.page import render
from tests.incident.support import cart, curves, drive, words
from tests.support import EXAMPLES, example, shared, textbook_kalman

MODEL = cart()
RUN = pysecest.simulate(
    MODEL, 300, attacks=Attack("bias", 50, sensors="gps.n", unit="m", start=200)
)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pysecest.save(MODEL, "m.toml")
    RUN.save("log.csv")
    return tmp_path


def test_the_page_names_the_liar_and_holds_the_true_curves(folder, capsys):
    assert main(["report", "m.toml", "log.csv", "--reference", "log.csv", "-o", "r.html"]) == 0
    headline = r"gps was set aside from 20.0\d* s to the end: gps.n read too high by up to 5[01] m"
    assert re.search(headline, capsys.readouterr().out)
    assert re.search(headline, words(folder / "r.html"))
    north = curves(folder / "r.html", "north (m)")
    for role, wanted in (
        ("reference", RUN.x),
        ("kalman", textbook_kalman(MODEL, RUN.y, RUN.u)[0]),
        ("estimate", RUN.estimate(pysecest.design(MODEL)).x),
    ):
        np.testing.assert_allclose(north[role], [RUN.time, wanted[:, 1]], atol=1e-5)
    gps = curves(folder / "r.html", "gps.n (m)")
    np.testing.assert_allclose(gps["reading"][1], RUN.y[:, 1], atol=1e-5)
    np.testing.assert_allclose(gps["aside"][0], RUN.time[200:], atol=1e-5)


def test_a_window_and_a_reference_with_its_own_names_and_clock(folder):
    rows = (f"{1000 * t + 5000:.0f},{n + 2}" for t, n in zip(RUN.time, RUN.x[:, 1], strict=True))
    (folder / "pilot.csv").write_text("\n".join(["millis,N", *rows]))
    chart = '[time]\ncolumn = "millis"\nunit = "ms"\noffset = -5\n[columns]\nnorth = "N"'
    (folder / "map.toml").write_text(chart)
    line = "report m.toml log.csv -o r.html --reference pilot.csv --reference-map map.toml -q"
    assert main([*line.split(), "--start", "5", "--stop", "15", "--method", "kalman"]) == 0
    assert "north The estimate was off by 2 m (RMS)" in words(folder / "r.html")
    assert "101 steps over 10 s" in words(folder / "r.html")


def test_the_logs_warnings_are_on_the_page_and_still_on_the_terminal(folder, capsys):
    lines = (folder / "log.csv").read_text().splitlines()
    (folder / "log.csv").write_text("\n".join(lines[:50] + lines[60:]))
    assert main(["report", "m.toml", "log.csv", "-o", "r.html", "--method", "gated"]) == 0
    assert capsys.readouterr().err.count("steps are missing") == 1
    assert "line 51: steps are missing" in words(folder / "r.html")


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("-o log.csv", "would replace an input"),
        ("--reference far.csv -o far.csv", "would replace an input"),
        ("--states nort", "did you mean 'north'"),
        ("--plane east east", "two different states"),
        ("--start 99", "its clock runs from 0 to 29.9 s"),
        ("--start 9 --stop 3", "cannot start at 9 s and stop at 3 s"),
        ("--reference far.csv", "far.csv: the reference runs from 500 to 501 s"),
        ("--reference other.csv", "other.csv: a reference needs values under the name of a state"),
        ("--reference absent.csv", "absent.csv: No such file"),
        ("--reference-map m.toml", "needs a --reference"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(folder, capsys, more, message):
    (folder / "far.csv").write_text("time,north\n500,1\n501,2\n")
    (folder / "other.csv").write_text("time,height\n0,1\n1,2\n")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert main(f"report m.toml log.csv --method kalman -o r.html {more}".split()) == 2
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_python_is_told_what_it_got_wrong(tmp_path):
    design, path = pysecest.design(MODEL, "kalman"), tmp_path / "r.html"
    for arguments, message in (
        ((MODEL, RUN), "design must be"),
        ((design, "log.csv"), "log must be what read_log returns"),
        ((design, pysecest.simulate(example("lab"), 3)), "was read for lab"),
    ):
        with pytest.raises(InputError, match=message):
            pysecest.write_report(*arguments, path)


@pytest.mark.parametrize(("steps", "size", "missing"), [(1, 0, 0), (9, 0, 1), (40, np.inf, 0.3)])
def test_awkward_runs_give_a_page_without_a_warning(tmp_path, steps, size, missing):
    run = pysecest.simulate(
        MODEL, steps, attacks=Attack("bias", size, sensors="gps"), missing=missing
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        pysecest.write_report(pysecest.design(MODEL), run, tmp_path / "r.html")
    assert not re.search(r"\b(nan|inf)\b", words(tmp_path / "r.html"))
    assert ("by up to ∞ m" in words(tmp_path / "r.html")) == bool(size)


def test_a_page_that_would_be_too_large_is_thinned_around_its_spikes(tmp_path, monkeypatch):
    _, log = drive(MODEL, 3000)
    log.y[:] += np.random.default_rng(0).normal(0, 0.1, log.y.shape) + 6e6
    log.y[1234, 3] += 500
    monkeypatch.setattr(render, "MOST_BYTES", len(render._packed_plotly()) + 200_000)
    model = MODEL.replace(x0=MODEL.x0 + np.r_[6e6, 6e6, 0, 0])
    pysecest.write_report(pysecest.design(model, "gated"), log, tmp_path / "r.html")
    assert (tmp_path / "r.html").stat().st_size <= render.MOST_BYTES
    time, value = curves(tmp_path / "r.html", "radio.n (m)")["reading"]
    assert len(time) < 1000
    assert (time[value.argmax()], value.max()) == pytest.approx((123.4, log.y[1234, 3]), abs=1e-3)


@pytest.mark.slow
def test_an_hour_at_200_hz_stays_under_8_mb_and_loses_no_spike(tmp_path):
    sensors = [pysecest.Sensor(name, 1, 1) for name in "abc"]
    model = pysecest.Model(A=1, Q=1e-4, P0=1, dt=0.005, sensors=sensors, max_attacked=1)
    rng, time = np.random.default_rng(0), np.arange(720_000) * 0.005
    y, spikes = rng.normal(size=(len(time), 3)), np.arange(1000, 720_000, 7001)
    y[spikes, 1] = 30 * (-1.0) ** spikes
    log = pysecest.Log(model, time, y, y[:, :0], None, time >= 0)
    pysecest.write_report(pysecest.design(model, "gated"), log, tmp_path / "r.html")
    assert (tmp_path / "r.html").stat().st_size < 8e6
    when, value = curves(tmp_path / "r.html", "b")["reading"]
    np.testing.assert_allclose(when[np.abs(value) > 29], time[spikes], atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "liar", "start", "size"),
    [("spoofed", "gnss", (116.9, 119), (5, 15)), ("fast", "mag1", (0, 20), (30, 120))],
)
def test_real_flights(tmp_path, name, liar, start, size):
    model = pysecest.load(shared(f"data/flights/{name}/model.toml"))
    log = pysecest.read_log(shared(f"data/flights/{name}/log.csv"), model)
    said = "\n".join(pysecest.write_report(pysecest.design(model), log, tmp_path / "r.html"))
    found = re.search(rf"{liar} was set aside from ([\d.]+) s .* by up to (\d+\.?\d*)", said)
    assert start[0] <= float(found[1]) <= start[1]
    assert size[0] <= float(found[2]) <= size[1]
    assert (tmp_path / "r.html").stat().st_size < 8e6


@pytest.mark.slow
def test_the_real_thermometers(tmp_path, capsys):
    log, page = shared("data/lab_failing.csv"), tmp_path / "r.html"
    assert main(["report", str(EXAMPLES / "lab.toml"), str(log), "-o", str(page)]) == 0
    pattern = r"(\w+) was set aside from ([\d,]+) s to the end: it read too high"
    found = {n: int(t.replace(",", "")) for n, t in re.findall(pattern, capsys.readouterr().out)}
    # When each is 5 °C out.
    assert found == pytest.approx({"m19": 59_400, "m6": 82_200, "m4": 253_800}, abs=15_000)
