"""Whatever a release offered, in the interface.txt of its folder, is still offered."""

import re
from pathlib import Path

import pytest

HERE = Path(__file__).parent


def offers(path):
    """The words of each line, by what the line is about."""
    found, command = {}, ""
    for line in path.read_text("utf-8").splitlines():
        if line.startswith("pysecest"):
            subject = command = line.partition(" -")[0]
        elif line.startswith(" "):
            subject = f"{command} {line.split()[0]}"
        else:
            subject = re.match(r"[^(:]*? (has|is a)|[^(:]*", line)[0]
        found[subject] = re.findall(r"[^\s,|()\[\]]+", line)
    return found


RELEASED = {path.parent.name: offers(path) for path in sorted(HERE.glob("*/interface.txt"))}
TODAY = offers(HERE / "interface.txt")


@pytest.mark.parametrize(("release", "subject"), [(r, s) for r in RELEASED for s in RELEASED[r]])
def test_it_is_there_with_the_same_defaults_and_in_the_same_order(release, subject):
    """A required argument may have gained a default."""
    rest = iter(TODAY[subject])
    for word in RELEASED[release][subject]:
        assert any(new == word or new.startswith(f"{word}=") for new in rest), word
