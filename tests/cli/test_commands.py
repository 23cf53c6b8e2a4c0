"""The commands as users call them: results, exit statuses, and what is left on disk."""

import csv
import os
import re
import subprocess
import sys
import tomllib

import numpy as np
import pytest

import pysecest
from pysecest._base import progress
from pysecest._cli import COMMANDS, main
from tests.support import EXAMPLES, ROOT, example, textbook_kalman

MODEL = example("pendulum")
PNG = b"\x89PNG"


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder that holds m.toml and an attacked log.csv."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.toml").write_bytes((EXAMPLES / "pendulum.toml").read_bytes())
    attack = pysecest.Attack("bias", 100, sensors="cart2", start=250)
    pysecest.simulate(MODEL, 270, attacks=attack).save("log.csv")

    def run(line, status=0):
        assert main(line.split()) == status, capsys.readouterr().err
        return capsys.readouterr()

    return run


def rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def numbers(table, names):
    return np.array([[float(row[name]) for name in names] for row in table])


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help(cli, command):
    assert f"usage: pysecest {command}" in cli(f"{command} --help").out


def test_run_agrees_with_an_independent_filter_on_the_files_own_numbers(cli):
    cli("run m.toml log.csv -o out.csv --method kalman --details")
    log, out = rows("log.csv"), rows("out.csv")
    before = np.roll(numbers(log, MODEL.inputs), 1, axis=0)
    x, P = textbook_kalman(MODEL, numbers(log, MODEL.channels), before)
    assert list(out[0])[:7] == ["time", *MODEL.states, "status", "suspects"]
    assert [row["time"] for row in out] == [row["time"] for row in log]
    np.testing.assert_allclose(numbers(out, MODEL.states), x, atol=1e-10)
    np.testing.assert_allclose(numbers(out, ["angle.std"])[:, 0], np.sqrt(P[:, 2, 2]))


def test_run_names_suspects_and_its_numbers_round_trip(cli):
    said = cli("run m.toml log.csv -o out.csv --bounds")
    assert "cart2: a suspect in 20 rows, first at 5 s, and at the end" in said.out
    out, log = rows("out.csv"), pysecest.read_log("log.csv", MODEL)
    assert [(row["status"], row["suspects"]) for row in out[249:251]] == [
        ("ok", ""),
        ("suspects", "cart2"),
    ]
    expected = pysecest.design(MODEL).estimator().run(log.y, log.u, bound=True)
    np.testing.assert_array_equal(numbers(out, MODEL.states), expected.x)
    np.testing.assert_array_equal(
        numbers(out, [f"{s}.bound" for s in MODEL.states]), expected.bound
    )


def test_run_writes_one_row_for_each_distinct_time(cli, tmp_path):
    lines = (tmp_path / "log.csv").read_text().splitlines(keepends=True)
    (tmp_path / "gaps.csv").write_text("".join([*lines[:4], lines[3], *lines[8:10]]))
    said = cli("run m.toml gaps.csv -o out.csv -q")
    assert [row["time"] for row in rows("out.csv")] == ["0.0", "0.02", "0.04", "0.14", "0.16"]
    assert "pysecest: warning: gaps.csv: line 6: steps are missing" in said.err
    assert not said.out


def test_run_works_in_a_pipe(cli, tmp_path):
    cli("run m.toml log.csv -o out.csv")
    done = subprocess.run(
        [sys.executable, "-m", "pysecest", "run", "m.toml", "-", "-o", "-"],
        input=(tmp_path / "log.csv").read_bytes(),
        capture_output=True,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
    )
    assert (done.returncode, done.stdout) == (0, (tmp_path / "out.csv").read_bytes())


def test_long_runs_show_progress(cli, monkeypatch):
    monkeypatch.setattr(progress, "LINE_EVERY", 0)
    assert "estimating: 100%" in cli("run m.toml log.csv -o out.csv").err
    assert not cli("run m.toml log.csv -o out.csv --quiet").err


def test_names_stay_text_in_csv_and_in_pictures(cli, tmp_path):
    text = (tmp_path / "m.toml").read_text().replace("cart2", '=A1,\\"$x^$')
    (tmp_path / "m.toml").write_text(text.replace('"rate"', '"+$\\\\frac$"'))
    attack = pysecest.Attack("bias", 1e6, sensors='=A1,"$x^$')
    pysecest.simulate(pysecest.load("m.toml"), 50, attacks=attack).save("log.csv")
    cli("run m.toml log.csv -o out.csv --plot run.svg")
    last = rows("out.csv")[-1]
    assert last["suspects"] == "'=A1,\"$x^$"
    assert "'+$\\frac$" in last


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("rnu", "did you mean 'run'"),
        ("--vers", "see pysecest --help"),
        ("run m.toml log.csv", "required: -o"),
        ("run absent.toml log.csv -o out.csv", "absent.toml: No such file"),
        ("run log.csv m.toml -o out.csv", "log.csv: not valid TOML"),
        ("run m.toml broken.csv -o out.csv", "broken.csv: line 272, column 'cart1'"),
        ("run m.toml log.csv -o log.csv", "would replace an input"),
        ("run m.toml log.csv -o absent/out.csv", "absent/out.csv: cannot write"),
        ("run m.toml log.csv -o out.csv --gate 3", "--gate is an option of gated"),
        ("run m.toml log.csv -o out.csv --method gated --gate wide", "--gate cannot be 'wide'"),
        ("run m.toml log.csv -o - --method kalman --bounds", "no error bound"),
        ("run m.toml log.csv -o out.csv --plot run.jpg", "must end in .png"),
        ("run m.toml log.csv -o out.csv --plot run.png --states angel", "did you mean 'angle'"),
        ("simulate m.toml -o out.csv --attack bias:large", "'large' is not a number"),
        ("simulate m.toml -o out.csv --method kalman", "need --feedback estimate"),
        ("simulate m.toml -o out.csv --stop 50", "need an --attack"),
        ("simulate m.toml -o out.csv --attack bias --start 5000", "the run ends at 1000"),
        ("compare m.toml -o out.png --plot ./out.png", "two outputs have this name"),
        ("compare m.toml --sweep gaet=1", "did you mean 'gate'"),
        ("fit m.toml log.csv -o m.toml", "would replace an input"),
        ("figures nobody", "unknown paper"),
    ],
)
def test_bad_input_exits_with_2_and_one_message_and_changes_nothing(cli, tmp_path, line, message):
    (tmp_path / "broken.csv").write_text((tmp_path / "log.csv").read_text() + "9,x,1,1,1,1\n")
    (tmp_path / "out.csv").write_text("earlier results")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    said = cli(line, status=2)
    assert said.err.startswith("pysecest: error: ")
    assert said.err.count("\n") == 1
    assert message in said.err
    assert not said.out
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_an_output_keeps_its_link_and_its_permissions(cli, tmp_path):
    (tmp_path / "real.csv").touch(0o600)
    (tmp_path / "out.csv").symlink_to("real.csv")
    cli("run m.toml log.csv -o out.csv")
    assert (tmp_path / "out.csv").is_symlink()
    assert (tmp_path / "real.csv").stat().st_mode & 0o777 == 0o600
    assert len(rows("real.csv")) == 270


def test_simulate_with_the_estimate_in_the_loop(cli):
    line = "simulate m.toml -o loop.csv --steps 300 --attack bias:3000@cart1 --feedback estimate"
    swing = {}
    for method in ("kalman", "certified"):
        assert "cart1: attacked from 0.6 to 5.98 s" in cli(f"{line} --method {method}").out
        swing[method] = np.abs(numbers(rows("loop.csv")[200:], ["true.position"])).max()
    assert swing["certified"] < swing["kalman"] / 5


def test_fit_takes_a_model_without_noise_levels_and_keeps_its_comments(cli, tmp_path):
    lines = (tmp_path / "m.toml").read_text().splitlines()
    kept = [f"{line}  # remark {i}" for i, line in enumerate(lines) if line[:2] not in ("Q ", "R ")]
    (tmp_path / "rough.toml").write_text("\n".join(kept))
    assert "Wrote rough_fitted.toml" in cli("fit rough.toml log.csv").out
    text = (tmp_path / "rough_fitted.toml").read_text()
    assert [line for line in text.splitlines() if "# remark" in line] == kept
    assert [s["R"] for s in tomllib.loads(text)["sensors"][:3]] == pytest.approx(
        [4e-5] * 3, rel=0.3
    )
    cli("run rough_fitted.toml log.csv -o out.csv")
    assert rows("out.csv")[-1]["suspects"] == "cart2"


def test_fit_takes_each_log_as_a_run(cli):
    cli("simulate m.toml --steps 300 --seed 5 -o second.csv")
    said = cli("fit m.toml second.csv log.csv --no-latency").out
    assert re.search(r"cart1 +570 ", said)
    assert "held out" in said


def test_compare_shows_the_trade_off_that_gamma_makes(cli, tmp_path):
    (tmp_path / "m.toml").write_bytes((EXAMPLES / "two_rate.toml").read_bytes())
    words = "--attack none --attack bias:100@s1 --seeds 2 --steps 50 -o out.csv --plot g.png"
    assert "gamma=1000" in cli(f"compare m.toml --sweep gamma=1,1000 {words}").out
    honest, attacked = numbers(rows("out.csv"), ["error"]).reshape(2, 2, 2).mean(axis=2).T
    assert honest[0] > honest[1] == pytest.approx(1)
    assert attacked[0] < attacked[1] / 10
    assert (tmp_path / "g.png").read_bytes().startswith(PNG)


def test_demo(cli, tmp_path):
    said = cli("demo").out
    assert next(line for line in said.splitlines() if line.startswith("cert")).endswith("cart2")
    folder = tmp_path / "pysecest-demo"
    assert (folder / "firmware" / "pendulum.h").exists()
    assert (folder / "attack.png").read_bytes().startswith(PNG)
    cli(f"run {folder}/pendulum.toml {folder}/pendulum_log.csv -o out.csv")
    assert rows("out.csv") == rows(folder / "pendulum_estimates.csv")
    (folder / "pendulum.toml").write_text("my own")
    assert "is not the demo's own" in cli("demo", status=2).err
