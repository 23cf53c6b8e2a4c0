"""The manual's Python runs, and its links lead somewhere."""

import re

import pytest

import pysecest
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def test_the_python_page_runs_and_lists_every_public_name():
    text = (ROOT / "docs/python.md").read_text("utf-8")
    code = "".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
    exec(code, {})
    assert [name for name in pysecest.__all__ if f"`{name}`" not in text] == []


def test_the_health_page_runs_and_lists_every_word():
    text = (ROOT / "docs/health.md").read_text("utf-8")
    exec("".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})
    words = (*pysecest.Reason, *pysecest.SensorState)
    assert [word for word in words if f"| `{word!s}` |" not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!http)([\w./-]+)(?:#[\w-]*)?\)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
