"""The pages on nonlinear models work as written."""

import re
import shlex
import subprocess

import pytest

from pysecest._cli import main
from tests.export.support import need
from tests.support import EXAMPLES, ROOT


def blocks(page):
    text = (ROOT / "docs" / page).read_text("utf-8")
    return re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def test_the_python_of_the_reference_page():
    (code,) = (block for language, block in blocks("nonlinear.md") if language == "python")
    exec(code, {})


@pytest.mark.slow
def test_every_command_of_the_robot_tutorial(tmp_path, monkeypatch, capsys):
    need("cc")
    monkeypatch.chdir(tmp_path)
    files, said = {"toml": "robot.toml", "c": "navigate.c"}, {}
    for language, block in blocks("robot-tutorial.md"):
        if language in files:
            (tmp_path / files[language]).write_text(block, "utf-8")
        for program, *words in map(shlex.split, block.splitlines() if language == "sh" else ()):
            if program != "pysecest":
                said[program] = subprocess.check_output([program, *words], text=True)
                continue
            # A full benchmark runs the same code, for longer.
            words += ["--steps", "20"] * (words[0] == "bench")
            status, output = main(words), capsys.readouterr()
            assert status == 0, output.err
            assert "warning" not in output.err
            said[words[0]] = output.out

    assert (EXAMPLES / "robot.toml").read_text().endswith((tmp_path / "robot.toml").read_text())
    assert re.findall(r"(\w+): a suspect", said["run"]) == ["ne"]
    rows = dict(re.findall(r"^(bias|ramp)\S* +(.+)", said["compare"], re.MULTILINE))
    (_, gated_bias, _), (certified, gated, _) = (
        map(float, rows[k].split()) for k in ("bias", "ramp")
    )
    assert gated_bias < 1.1
    assert 3 * certified < gated
    assert said["./navigate"] == "at 5.0, 2.0\nne is lying\n"
