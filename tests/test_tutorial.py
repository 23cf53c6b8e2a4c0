"""The tutorial works as written."""

import re
import shlex
import shutil
import subprocess

import pytest

from pysecest._cli import main
from tests.support import ROOT


def test_every_command_of_the_tutorial(tmp_path, monkeypatch, capsys):
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    monkeypatch.chdir(tmp_path)
    page, said = (ROOT / "docs" / "tutorial.md").read_text("utf-8"), {}
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", page, re.MULTILINE | re.DOTALL):
        if language == "toml":
            (tmp_path / "cart.toml").write_text(block, "utf-8")
        elif language == "python":
            exec(block, {})
        for program, *words in map(shlex.split, block.splitlines() if language == "sh" else ()):
            if program != "pysecest":
                subprocess.run([program, *words], check=True)
                continue
            # A full benchmark runs the same code, for longer.
            words += ["--steps", "40"] * (words[0] == "bench")
            status, output = main(words), capsys.readouterr()
            assert status == 0, output.err
            assert "warning" not in output.err
            said[words[0]] = output.out

    assert 90 <= int(re.search(r"cart3 +[\d,]+ +(\d+)", said["fit"])[1]) <= 110
    assert re.findall(r"(\w+): a suspect", said["run"]) == ["cart2"]
    assert all((tmp_path / name).exists() for name in ("run.png", "methods.png", "cart_again.toml"))
