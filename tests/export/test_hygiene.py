"""Generated code beside other people's macros, headers and warnings."""

import json
import re

import pytest

import pysecest
from pysecest._base.validate import identifier
from pysecest._export import hygiene
from pysecest._export.library import Library
from pysecest._mcu.toolchain import lay_out
from tests.export.support import STRICT, build_and_run, cases, small_design, small_model, tool

STANDARD = """assert complex ctype errno fenv float inttypes limits locale math setjmp signal stdarg
stdatomic stdbool stddef stdint stdio stdlib string time wchar wctype dirent fcntl glob poll pthread
regex sched semaphore termios unistd sys/select sys/socket sys/stat sys/types""".split()  # noqa: SIM905


def words(text):
    return set(
        re.findall(r"\b[A-Za-z]\w*", re.sub(r'/\*.*?\*/|".*?"|#inc.*?\n', "", text, flags=re.S))
    )


@pytest.mark.parametrize("case", cases())
def test_a_macro_may_have_any_name_that_is_not_public(case, tmp_path):
    method, timing, precision = case
    small_design(method, timing).generate(tmp_path, precision)
    header, source = ((tmp_path / f"rig.{kind}").read_text() for kind in "hc")
    capitals = {"Q", "A", "U", "P0", *(w for w in words(source) if w[0].isupper() and len(w) < 3)}
    capitals |= {w for w in words(header) if w[0].isupper() and not w.startswith("RIG_")}
    example = "".join(path.read_text() for path in tmp_path.glob("example/*.[ch]"))
    members = set(re.findall(r"RIG_OWN\((\w+)\)[\[;]", header))
    private = members - words(re.sub(r"RIG_OWN\(\w+\)|defined\(\w+\)", "", header) + example)
    assert "plant" in private
    flags = [f"-D{name}=0.5f" for name in capitals]
    tool(tmp_path, "cc", *STRICT, *flags, "-c", "rig.c")
    (tmp_path / "user.c").write_text(
        "#include <math.h>\n#include <stdio.h>\n"
        + "".join(f"#define {name} 0.5f\n" for name in private | capitals)
        + '#include "example/main.c"\nconst float kept = Q + plant;\n'
    )
    assert build_and_run(tmp_path, *STRICT, "user.c", "rig.o").endswith("passed\n")


def test_the_header_may_come_before_the_source_in_one_unit(tmp_path):
    small_design("kalman").generate(tmp_path)
    (tmp_path / "unity.c").write_text('#include "example/main.c"\n#include "rig.c"\n')
    assert build_and_run(tmp_path, *STRICT, "unity.c").endswith("passed\n")


@pytest.mark.slow
def test_the_optimiser_has_no_warning_about_tables_that_are_absent(tmp_path):
    cart = pysecest.Model(
        A=[[0, 1], [0, 0]],
        Q=[0, 0.1],
        P0=1,
        C=[[1, 0]] * 3,
        R=0.01,
        time="continuous",
        max_attacked=1,
    )
    sources = lay_out(tmp_path, Library.of(pysecest.design(cart), "float32").files)
    tool(tmp_path, "cc", *STRICT, "-O3", "-c", *sources)


def refused(name):
    try:
        hygiene.require_free(identifier("name", name))
    except pysecest.PysecestError:
        return True
    return False


def test_every_name_that_the_standard_headers_use_is_refused(tmp_path):
    (tmp_path / "all.c").write_text("".join(f"#include <{name}.h>\n" for name in STANDARD))
    text = tool(tmp_path, "cc", "-E", "all.c")
    headers = set(re.findall(r'/include/([a-z]\w*)\.h"', text))
    stems = set(re.findall(r"\b([a-z]\w*)_(?:t|init|step)\b", re.sub(r"#.*", "", text)))
    assert {"signal", "errno"} <= headers
    assert "speed" in stems
    assert [name for name in sorted(headers | stems) if not refused(name)] == []
    assert not any(map(refused, ("cart", "speedometer", "signals", "quadrotor", "model")))


@pytest.mark.parametrize(("name", "cause"), [("Signal", "Signal.h"), ("speed", "speed_t")])
def test_such_a_model_runs_but_is_not_generated(name, cause, tmp_path):
    design = pysecest.design(small_model(name=name), "kalman")
    assert design.estimator().step(None).x.tolist() == [0.3, -0.1]
    with pytest.raises(pysecest.DesignError, match=cause):
        design.generate(tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_platformio_takes_the_library_under_any_framework(tmp_path):
    for precision in ("float64", "float32"):
        small_design("kalman").generate(tmp_path, precision, layout="arduino")
    manifest = json.loads((tmp_path / "library.json").read_text())
    assert (manifest["name"], manifest["frameworks"], manifest["platforms"]) == ("rig", "*", "*")
    assert "float32" in manifest["description"]
    (tmp_path / "library.json").write_text(json.dumps(manifest | {"version": "2.0.0"}))
    with pytest.raises(pysecest.InputError, match="edited since"):
        small_design("kalman").generate(tmp_path, layout="arduino")
