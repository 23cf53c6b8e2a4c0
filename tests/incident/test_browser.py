"""The page in a real browser: it draws without a network, zooms as one, and runs no name."""

import numpy as np
import pytest

import pysecest
from pysecest import Attack
from tests.incident.browser import chromium
from tests.incident.support import cart

pytestmark = pytest.mark.slow

DRAWN = "[...document.querySelectorAll('.plot, #timeline')].filter((e) => e.layout)"
SPANS = f"{DRAWN}.map((e) => e.layout.xaxis.range)"
FIRST = "document.querySelector('.plot')"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as opened:
        yield opened


def page(path, model, *attacks, **arguments):
    run = pysecest.simulate(model, 600, attacks=attacks)
    pysecest.write_report(pysecest.design(model), run, path, **arguments)
    return path


@pytest.fixture(scope="module")
def jump(tmp_path_factory):
    attack = Attack("bias", 50, unit="m", sensors="gps.n", start=400, stop=450)
    return page(tmp_path_factory.mktemp("page") / "jump.html", cart(), attack)


def test_it_draws_the_whole_jump_and_the_false_track_from_its_own_file(browser, jump):
    browser.open(jump)
    assert (browser.errors, browser.requests) == ([], [jump.as_uri()])
    assert browser.value(f"{FIRST}.querySelectorAll('.point').length") >= 600
    top = browser.value("document.querySelector('[data-plot=\"1\"]').layout.yaxis.range[1]")
    assert 50 < top < 60
    tracks = browser.value(
        "document.getElementById('map').data.map((t) => [t.name, Math.max(...t.y)])"
    )
    north = {name: max(y for n, y in tracks if n == name) for name, _ in tracks}
    assert north["gps"] > 90 > 70 > north["estimate"] == pytest.approx(north["radio"], abs=1)


def test_all_plots_zoom_together_and_fit_what_is_in_view(browser, jump):
    browser.open(jump)
    browser.drag("#timeline .nsewdrag", 0.1, 0.2, 0.3)
    spans = browser.value(SPANS)
    assert len(spans) > 4
    np.testing.assert_allclose(spans, [[5.7, 17.8]] * len(spans), atol=0.3)
    assert browser.value("document.querySelector('[data-plot=\"1\"]').layout.yaxis.range[1]") < 1
    assert browser.value("Math.max(...document.getElementById('map').data[0].x)") < 40

    browser.click("#channels details:not([open]) summary")
    assert (
        browser.value("document.querySelector('[data-plot=\"4\"]').layout.xaxis.range") == spans[0]
    )
    browser.click("article [data-start]")
    start, stop = browser.value(f"{FIRST}.layout.xaxis.range")
    assert 30 < start < 40 < 45 < stop
    browser.click("#wider")
    assert browser.value(f"{FIRST}.layout.xaxis.range[0]") < start - 5
    browser.click("#timeline .nsewdrag", clicks=2)
    np.testing.assert_allclose(browser.value(f"{FIRST}.layout.xaxis.range"), [0, 59.9], atol=0.5)
    assert browser.value("document.getElementById('whole').disabled")
    browser.click("[data-role=expected]")
    assert "expected" not in browser.value(f"{FIRST}.data.map((t) => t.name)")
    assert browser.errors == []


def test_names_stay_text(browser, tmp_path):
    names = [
        "</script><script>window.ran=1</script>",
        "<b>&amp;%{x}$a$</b>",
        "<img/src=x/onerror=ran=1>",
    ]
    states = ['<a href="x">e</a>', "<i>n</i>", "{{ 1/0 }}", "<!--"]
    model = cart(names, states=states, units={states[0]: "<sup>m</sup>"})
    attack = Attack("bias", np.inf, sensors=names[0], start=300)
    path = page(tmp_path / "r.html", model, attack, plane=states[:2], title="</title><h6>")
    browser.open(path)
    assert (browser.errors, browser.requests, browser.value("window.ran")) == (
        [],
        [path.as_uri()],
        None,
    )
    assert browser.value("document.querySelectorAll('img, b, a, sup, h6, tspan').length") == 0
    texts = browser.value(
        "[...document.querySelectorAll('svg text')].map((e) => e.textContent.trim())"
    )
    assert {*names, f"{states[0]} (<sup>m</sup>)", states[1]} <= set(texts)
    assert browser.value("document.querySelector('h1').textContent").startswith(names[0])
    assert browser.value("document.title") == "</title><h6>"
    assert "Infinity" in browser.value(f"{FIRST}.data.flatMap((t) => t.text ?? [])")
