import pytest
from numpy.testing import assert_allclose

from bench import __main__ as runner
from bench import extended, gate, textbook
from pysecest import design, simulate
from pysecest._tools.bench.host import HostProgram
from tests.export.support import need
from tests.support import ROOT, example, textbook_kalman


def test_the_gate_passes_five_percent_and_no_more():
    baseline = {"a": {"median": 1000, "flash": 200}, "gone": {}}
    found = {"a": {"median": 1050, "flash": 211}, "new": {}}
    assert gate.regressions(baseline, found) == [
        "gone is no longer measured",
        "new has no baseline",
        "a: flash rose from 200 to 211",
    ]


@pytest.mark.parametrize("peer", [textbook.UPDATING, textbook.FIXED_GAIN])
def test_the_peers_are_kalman_filters(peer, tmp_path):
    need("cc")
    model, updating = example("pendulum"), peer == textbook.UPDATING
    run = simulate(model, 1000, missing=0.2 * updating)
    x = HostProgram(textbook.peers(model, "float64")[peer], tmp_path).replay(run).estimates.x
    start = 0 if updating else 950
    assert_allclose(x[start:], textbook_kalman(model, run.y, run.u)[0][start:], atol=1e-8)


def test_the_extended_peers_are_extended_kalman_filters(tmp_path):
    need("cc")
    model = example("robot").replace(dt=None, wrap=None)
    run = simulate(model, 100)
    ours = run.estimate(design(model, "kalman")).x
    in_c = HostProgram(extended.in_c(model), tmp_path).replay(run).estimates.x
    assert_allclose(in_c, ours, atol=1e-4)
    assert_allclose(extended.Filterpy(model).run(run), ours, atol=0.01)


def test_figures_replace_only_their_own_section(tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "HERE", tmp_path / "bench")
    page = "top\n<!-- bench/a.py -->\n{}<!-- end -->\n<!-- bench/b.py -->\nkept\n<!-- end -->\n"
    (tmp_path / "README.md").write_text(page.format("old\n"))
    runner.write("bench/a.py", "new \\1\n")
    assert (tmp_path / "README.md").read_text() == page.format("new \\1\n")


def test_each_section_of_figures_in_the_docs_has_its_script():
    lines = [line for page in ROOT.glob("docs/*.md") for line in page.read_text().splitlines()]
    sections = {line.split()[1] for line in lines if line.startswith("<!-- bench/")}
    assert "bench/cores.py" in sections
    assert sections <= runner.scripts().keys()


def test_a_section_without_its_logs_says_so_and_writes_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PYSECEST_DATA", str(tmp_path))
    monkeypatch.setattr("sys.argv", ["bench", "vehicles", "--write"])
    monkeypatch.setattr(runner, "write", lambda *_: pytest.fail("it wrote"))
    assert not runner.main()
    assert "Left out: what needs $PYSECEST_DATA/data/vehicles/car_wheels" in capsys.readouterr().out
