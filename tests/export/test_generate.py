import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pysecest
from pysecest._cli import main
from pysecest._export import ctext, runtime
from pysecest._export.sources import Sources
from pysecest._simulation import simulate
from tests.export.support import STRICT, build_and_run, contents, small_design, small_model, tool
from tests.support import EXAMPLES

GOLDEN = Path(__file__).with_name("golden")


@pytest.mark.parametrize("timing", ["fixed", "stamped"])
def test_the_templates_give_the_golden_text(timing, request, monkeypatch):
    """Refresh with --update-golden. The runtime and recorded numbers are tested elsewhere."""
    monkeypatch.setattr(runtime.Runtime, "text", lambda self: "/* the runtime */\n")
    monkeypatch.setattr(runtime.Runtime, "structs", lambda self: [])
    layout, precision = ("cmake", "float32") if timing == "fixed" else ("arduino", "float64")
    files = Sources(small_design("gated", timing), precision).project(layout)
    text = "".join(f"==> {path} <==\n{text}\n" for path, text in files.items())
    text = re.sub(r"(_selftest_\w+\[\d+\] = \{)[^}]*", r"\1...", text)
    golden = GOLDEN / f"{timing}.txt"
    if request.config.getoption("--update-golden"):
        golden.write_text(text)
    assert text == golden.read_text()


@given(st.floats(allow_nan=False, allow_infinity=False, width=32), st.floats(-1e308, 1e308))
def test_literals_read_back_exactly(single, double):
    assert re.fullmatch(r"-?\d+\.\d+(e[-+]\d+)?f", text := ctext.number(np.float32(single)))
    assert np.float32(text[:-1]).tobytes() == np.float32(single).tobytes()
    assert float(ctext.number(np.float64(double))).hex() == double.hex()


@given(st.lists(st.text("aA_0 1é.θ", min_size=1, max_size=3), min_size=1, max_size=8, unique=True))
def test_enumerators_are_distinct_identifiers(names):
    words = ctext.enumerators(names)
    assert len(set(words)) == len(names)
    assert all(re.fullmatch(r"[A-Z0-9_]+", word) for word in words)


def test_awkward_names_stay_text(tmp_path):
    states = ['*/ "x" \\', "θ ??/ %s"]
    names = ["p", "P", "/*", "温度", "${a};#"]
    sensors = [pysecest.Sensor(name, [1, i], 0.01) for i, name in enumerate(names)]
    model = small_model(states=states, sensors=sensors, edges=[])
    pysecest.design(model, "kalman").generate(tmp_path)
    (tmp_path / "names.c").write_text(
        f'#include <stdio.h>\n#include "rig.h"\n/*\n{ctext.comment(" ".join(states + names))}\n*/\n'
        "int main(void) { for (int i = 0; i < 2; i++) puts(rig_state_names[i]);\n"
        "for (int i = RIG_SENSOR_P_0; i < RIG_SENSORS; i++) puts(rig_sensor_names[i]); }\n"
    )
    assert build_and_run(tmp_path, *STRICT, "names.c", "rig.c").splitlines() == states + names


def test_the_self_test_fails_when_a_table_is_wrong(tmp_path):
    small_design("kalman").generate(tmp_path)
    source = tmp_path / "rig.c"
    source.write_text(source.read_text().replace(" 0.8, -0.5,", " 0.8, -0.4,"))
    with pytest.raises(AssertionError, match="self-test FAILED at step 1\n"):
        build_and_run(tmp_path, "rig.c", "example/main.c")


def test_the_arduino_library_builds_with_its_sketch(tmp_path):
    small_design("gated").generate(tmp_path, "float32", layout="arduino")
    lines = (tmp_path / "library.properties").read_text().splitlines()
    keys = {line.partition("=")[0] for line in lines if not line.startswith("#")}
    assert {"name", "version", "author", "maintainer", "sentence", "paragraph", "url"} <= keys
    (tmp_path / "board.cpp").write_text(
        "#include <iostream>\n"
        "struct { void begin(long) {} template <class T> void print(T v) { std::cout << v; }\n"
        "         template <class T> void println(T v) { std::cout << v << '\\n'; } } Serial;\n"
        "unsigned long micros() { return 0; } void delay(long) {}\n"
        '#include "examples/SelfTest/SelfTest.ino"\nint main() { setup(); loop(); }\n'
    )
    tool(tmp_path, "cc", "-c", "src/rig.c")
    assert "passed" in build_and_run(tmp_path, "-Isrc", "board.cpp", "rig.o", compiler="c++")


def far_from_the_origin(distance):
    """Float32 holds this state to 6e-8 of `distance`, and its deviation is about 0.04."""
    return pysecest.Model(A=1, Q=0.001, x0=distance, P0=1, C=[1, 1, 1], R=0.01, max_attacked=1)


def test_the_stated_loss_is_what_a_user_would_see(tmp_path):
    design = pysecest.design(far_from_the_origin(3000), "kalman")
    loss = design.generate(tmp_path, "float32").float32_loss
    run = simulate(design.model, seed=9)
    exact, rounded = (design.estimator("c", p).run(run.y) for p in ("float64", "float32"))
    seen = (np.abs(rounded.x - exact.x) / np.sqrt(exact.covariance[:, 0])).max()
    assert 0.002 < seen / 2 < loss < 2 * seen < 0.05


def test_float32_is_refused_past_five_percent_unless_forced(tmp_path):
    design = pysecest.design(far_from_the_origin(1e5), "kalman")
    with pytest.raises(pysecest.DesignError, match=r"float32 loses up to \d+% .* limit is 5%"):
        design.generate(tmp_path / "out", "float32")
    assert not (tmp_path / "out").exists()
    assert design.generate(tmp_path / "out", "float32", force=True).float32_loss > 0.05
    assert design.generate(tmp_path / "out", "float64").float32_loss > 0.05


def test_tables_past_the_limit_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(runtime, "MAX_TABLE_ENTRIES", 20)
    with pytest.raises(
        pysecest.DesignError, match=r"tables of rig would hold \d+ .* limited to 20"
    ):
        small_design("kalman").generate(tmp_path)


@pytest.mark.parametrize(
    "wrong",
    [
        {"precision": "half"},
        {"layout": "ardiuno"},
        {"folder": None},
        {"optimise": "sped"},
        {"target": "m4"},
    ],
)
def test_wrong_arguments_are_named(wrong, tmp_path):
    with pytest.raises(pysecest.InputError, match=next(iter(wrong))):
        small_design("kalman").generate(**{"folder": tmp_path} | wrong)


def test_the_command_says_what_float32_loses(tmp_path, capsys):
    model = str(EXAMPLES / "pendulum.toml")
    assert main(["generate", model, "--method", "kalman", "-o", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert re.search(r"float32 loses up to [\d.]+% of a standard deviation", printed)
    assert all(str(tmp_path / path) in printed for path in contents(tmp_path))
