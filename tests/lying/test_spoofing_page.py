"""The page on spoofing works as written, and says what happens."""

import csv
import re
import shlex

import pysecest
from pysecest._cli import main
from tests.support import ROOT, example


def column(path, name):
    with open(path, encoding="utf-8") as file:
        return [row[name] for row in csv.DictReader(file)]


def test_every_command_of_the_page_on_spoofing(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    page, names = (ROOT / "docs/spoofing.md").read_text("utf-8"), {}
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", page, re.MULTILINE | re.DOTALL):
        if language == "toml":
            (tmp_path / "car.toml").write_text(block, "utf-8")
        elif language == "python":
            exec(block, names)
        for _, *words in map(shlex.split, block.splitlines() if language == "sh" else ()):
            assert main(words) == 0

    said = capsys.readouterr().out
    assert "east and north: detected" in said
    assert "v_east and v_north: outvoted" in said
    for name, model in (("page", pysecest.load("car.toml")), ("example", example("car"))):
        pysecest.save(model, tmp_path / f"{name}.toml")
    assert (tmp_path / "page.toml").read_text("utf-8") == (tmp_path / "example.toml").read_text(
        "utf-8"
    )
    assert column("jump_out.csv", "suspects") == [""] * 300 + ["gnss"] * 700
    assert column("jump_out.csv", "status")[-1] == "suspects"
    assert set(column("drift_out.csv", "status")[1500:]) == {"uncertified"}
    assert not any(column("drift_out.csv", "suspects"))
    assert names["out"].suspected[-1].tolist() == [True, False]
    assert names["out"].bound[-1, 0] < 50
