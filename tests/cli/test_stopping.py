"""A full disk and a request to stop leave a message, and no file behind."""

import errno
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import pysecest
from pysecest._cli import main
from tests.logs.support import oven

FULL = os.strerror(errno.ENOSPC)


@pytest.fixture
def model(tmp_path, monkeypatch):
    """In the working folder, beside an empty folder for temporary files."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    pysecest.save(oven(1).replace(name="oven"), "oven.toml")
    return ["oven.toml", "--method", "kalman"]


def files():
    return {str(path): path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def full(*_):
    raise OSError(errno.ENOSPC, FULL)


@pytest.mark.parametrize(
    "words",
    [
        ["generate", "-o", "c", "--target", "cortex-m4"],
        ["bench", "--steps", "10"],
        ["bench", "--steps", "10", "--target", "cortex-m4"],
    ],
)
def test_no_room_for_temporary_files(model, monkeypatch, capsys, words):
    before = files()
    monkeypatch.setattr(Path, "write_text", full)
    assert main([words[0], *model, *words[1:]]) == 2
    assert f"scratch: cannot write temporary files: {FULL}" in capsys.readouterr().err
    assert files() == before


def test_a_disk_that_fills_up_late_changes_no_generated_file(model, monkeypatch, capsys):
    words = ["generate", *model, "-o", "c", "--target", "none"]
    assert main([*words, "--precision", "float32"]) == 0
    before, calls = files(), iter([lambda: None, full])
    monkeypatch.setattr(os, "fsync", lambda _: next(calls)())
    assert main([*words, "--precision", "float64"]) == 2
    assert f"cannot write: {FULL}" in capsys.readouterr().err
    assert files() == before


def test_a_request_to_stop_waits_until_all_generated_files_are_in_place(model, monkeypatch):
    words, replace = ["generate", *model, "-o", "c", "--target", "none"], Path.replace
    assert main([*words, "--precision", "float64"]) == 0
    expected = files()
    assert main([*words, "--precision", "float32"]) == 0
    monkeypatch.setattr(
        Path, "replace", lambda *paths: (replace(*paths), signal.raise_signal(signal.SIGTERM))
    )
    assert main([*words, "--precision", "float64"]) == 143
    assert files() == expected
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_no_room_for_standard_output(model, monkeypatch, capsys):
    with open("/dev/full", "w") as device:
        monkeypatch.setattr(sys, "stdout", device)
        assert main(["generate", *model, "-o", "c", "--target", "none"]) == 2
    assert capsys.readouterr().err == f"pysecest: error: {FULL}\n"


def test_sigterm_removes_the_draft(model):
    Path("map.toml").write_text('columns.x = "x"')
    os.mkfifo("pipe")
    before = files()
    words = [sys.executable, "-m", "pysecest", "convert", "pipe", "--map", "map.toml", "-o", "out"]
    # The pipe opens once the command has begun its draft, and waits for rows.
    with subprocess.Popen(words, stderr=subprocess.PIPE) as command, open("pipe", "w"):
        assert len(files()) == len(before) + 1
        command.terminate()
        assert (command.stderr.read(), command.wait()) == (b"", 143)
    assert files() == before
