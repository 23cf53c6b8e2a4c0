"""Each promise about generated C, for every method. test_loops.py has the bounds on loops."""

import datetime
import re
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import pysecest
from pysecest._export.library import Library
from pysecest._mcu.toolchain import lay_out
from pysecest._methods import METHODS
from pysecest._runtime.native.backend import field_value
from pysecest._simulation import Attack, simulate
from pysecest._tools.bench.host import HostProgram
from tests.export.support import (
    STRICT,
    build_and_run,
    cases,
    contents,
    need,
    small_design,
    small_model,
    tool,
)
from tests.support import ROOT

# What a C compiler may call on its own, and the one function of libm.
ALLOWED_CALLS = re.compile(r"mem(cpy|set|move)|sqrtf?|__stack_chk_fail|_GLOBAL_OFFSET_TABLE_")


@pytest.fixture(scope="module", params=cases())
def case(request, tmp_path_factory):
    """A generated folder, and its sources compiled with no flags in a folder of their own."""
    method, timing, precision = request.param
    design = small_design(method, timing)
    folder, built = tmp_path_factory.mktemp("generated"), tmp_path_factory.mktemp("built")
    design.generate(folder, precision)
    sources = sorted(folder.glob("*.c"))
    tool(built, "cc", "-c", *sources)
    objects = sorted(built.glob("*.o"))
    rows = [line.split() for line in tool(built, "nm", "-P", *objects).splitlines()]
    symbols = {row[0]: row[1] for row in rows if len(row) > 1}
    return SimpleNamespace(**locals())


def test_the_folder_has_a_header_sources_and_a_build_file(case):
    files = contents(case.folder)
    top = {path for path in files if "/" not in path}
    assert {"rig.h", "rig.c", "CMakeLists.txt"} <= top
    assert all(re.fullmatch(r"rig.*\.[ch]|CMakeLists.txt", path) for path in top)
    assert all(path.startswith("example/") for path in files.keys() - top)
    assert "example/README.md" in files
    assert "main" not in case.symbols


def test_the_example_passes_its_self_test(case, tmp_path):
    printed = build_and_run(tmp_path, *STRICT, case.folder / "example/main.c", *case.objects)
    assert printed.endswith("self-test passed\n")


def test_strict_c99_from_uninitialised_memory_equals_the_extension(case, tmp_path):
    need("cc")
    library = Library.of(case.design, case.precision)
    program = HostProgram(library, tmp_path, *STRICT, "-Wvla", "-O0")
    for attack in (Attack("ramp", 1), Attack("bias", np.inf, stop=70)):
        run = simulate(case.design.model, 120, attacks=attack, missing=0.1)
        expected = case.design.estimator("c", case.precision).run(run.y, run.u, dt=run.dt)
        got = program.replay(run).estimates
        for member in ("x", "covariance", "status", "suspected", "scores"):
            assert_array_equal(getattr(got, member), getattr(expected, member), member)


def test_there_is_no_heap_and_no_io(case):
    called = [name for name, kind in case.symbols.items() if kind == "U"]
    assert [name for name in called if not ALLOWED_CALLS.fullmatch(name)] == []


def test_there_are_no_mutable_globals_and_tables_are_read_only(case):
    assert set(case.symbols.values()) <= set("TtRrU")
    assert case.symbols["pse_plant_constants"] == "r"


def test_there_is_no_recursion_and_every_frame_is_fixed(case, tmp_path):
    tool(tmp_path, "arm-none-eabi-gcc", "-c", "-fcallgraph-info=su", *case.sources)
    graph = "".join(path.read_text() for path in tmp_path.glob("*.ci"))
    assert "(static)" in graph
    assert "dynamic" not in graph
    assert "__indirect_call" not in graph
    calls = set(re.findall(r'sourcename: "(.+?)" targetname: "(.+?)"', graph))
    assert calls
    while calls:
        callers = {caller for caller, _ in calls}
        leaves = {call for call in calls if call[1] not in callers}
        assert leaves, f"these calls form a cycle: {calls}"
        calls -= leaves


def test_external_symbols_and_header_macros_carry_the_prefix(case):
    external = [name for name, kind in case.symbols.items() if kind in "TR"]
    assert {"rig_init", "rig_step"} <= set(external)
    assert all(name.startswith("rig_") for name in external)
    assert ("rig_bound" in external) == case.design._unit().has("bound")
    header = (case.folder / "rig.h").read_text()
    assert all(name.startswith("RIG_") for name in re.findall(r"#\s*define\s+(\w+)", header))
    assert "pse_" not in re.sub(r"/\*.*?\*/", "", header, flags=re.DOTALL).lower()


@pytest.fixture(scope="module")
def other(tmp_path_factory):
    folder = tmp_path_factory.mktemp("other")
    pysecest.design(small_model("stamped", name="other")).generate(folder)
    tool(folder, "cc", "-c", "other.c")
    return folder


def test_two_estimators_link_into_one_cpp_program(case, other, tmp_path):
    (tmp_path / "both.cpp").write_text(
        f'#include "{case.folder}/example/rig_selftest.h"\n'
        f'#include "{other}/example/other_selftest.h"\n'
        "static rig_t a; static rig_output_t p; static other_t b; static other_output_t q;\n"
        "int main() { return rig_selftest(&a, &p) || other_selftest(&b, &q); }\n"
    )
    flags = ("-std=c++11", *STRICT[1:])
    build_and_run(tmp_path, *flags, "both.cpp", other / "other.o", *case.objects, compiler="c++")


def test_the_caller_owns_all_state_so_a_copy_is_independent(case, tmp_path):
    elapsed = "30000, " * case.design.model.stamped
    (tmp_path / "copy.c").write_text(f"""
        #include <string.h>
        #include "{case.folder}/rig.h"
        int main(void) {{
            static rig_t first, copy;
            static rig_output_t expected, got;
            const rig_real_t y[5] = {{0.25, 0.25, 9, 0, -0.25}}, u[1] = {{1}};
            rig_init(&first);
            for (int k = 0; k < 5; k++) rig_step(&first, y, u, {elapsed}&got);
            copy = first;
            rig_step(&first, y, u, {elapsed}&expected);
            memset(&first, 0xFF, sizeof first);
            const rig_status_t status = rig_step(&copy, y, u, {elapsed}&got);
            return status > RIG_STATUS_UNCERTIFIED || memcmp(&expected, &got, sizeof got);
        }}""")
    build_and_run(tmp_path, "copy.c", *case.objects)


@pytest.mark.parametrize("method", METHODS)
def test_float32_does_no_double_arithmetic(method, tmp_path):
    design = small_design(method, "stamped") or small_design(method)
    sources = lay_out(tmp_path, Library.of(design, "float32").files)
    # Without an FPU, each operation on a double is a call that shows by name.
    soft = ("-mthumb", "-mcpu=cortex-m0", "-mfloat-abi=soft")
    tool(tmp_path, "arm-none-eabi-gcc", *soft, "-c", *sources)
    called = tool(tmp_path, "arm-none-eabi-nm", "-u", *tmp_path.glob("*.o")).split()
    assert "__aeabi_fmul" in called
    assert [name for name in called if re.fullmatch(r"__aeabi_(c?d.*|.*2d)|sqrt", name)] == []


def test_constants_round_trip_exactly(case, tmp_path):
    expected, lines = b"", []
    for module, values in case.design._all_tables(case.precision).items():
        for field in case.design._unit().structs[f"{module}_tables"].fields:
            if (value := field_value(field, values[field.name], case.precision)).size:
                expected += value.tobytes()
                member = f"pse_{module}_constants.{field.name}" + "[i]" * field.pointer
                write = f"{field.type} wide = {member}; fwrite(&wide, sizeof wide, 1, file);"
                lines.append(f"for (int i = 0; i < {value.size}; i++) {{ {write} }}")
    (tmp_path / "dump.c").write_text(
        f'#include "{case.folder}/rig.c"\n#include <stdio.h>\nint main(void) {{'
        f'FILE *file = fopen("tables", "wb"); {" ".join(lines)} return fclose(file); }}'
    )
    build_and_run(tmp_path, "dump.c", *(o for o in case.objects if o.name != "rig.o"))
    assert (tmp_path / "tables").read_bytes() == expected


def test_there_are_no_dates_or_paths(case):
    text = b"".join(contents(case.folder).values()).decode("ascii")
    today = datetime.date.today()
    for absent in (str(case.folder), str(ROOT), today.isoformat(), "__DATE__", "__FILE__"):
        assert absent not in text
    assert not re.search(rf"(?<![\w.]){today.year}(?![\w.\]])", text)


def test_another_process_writes_the_same_bytes(tmp_path, monkeypatch):
    script = (
        "import sys; from tests.export.support import METHODS, small_design\n"
        "for method in METHODS: small_design(method).generate(f'{sys.argv[1]}/{method}')"
    )
    monkeypatch.setenv("PYTHONHASHSEED", "1")
    tool(ROOT, sys.executable, "-c", script, tmp_path / "there")
    for method in METHODS:
        small_design(method).generate(tmp_path / "here" / method)
    assert contents(tmp_path / "here") == contents(tmp_path / "there")


def test_cmake_builds_it_alone_and_as_a_subdirectory(tmp_path):
    # "install" is also a name that CMake reserves.
    pysecest.design(small_model(name="install"), "gated").generate(tmp_path / "estimator")
    (tmp_path / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.13)\nproject(app C)\nadd_subdirectory(estimator)\n"
        "add_executable(app estimator/example/main.c)\n"
        "target_link_libraries(app pysecest::install)\n"
    )
    for source, program in (("estimator", "install_example"), (".", "app")):
        tool(tmp_path, "cmake", "-S", source, "-B", program)
        tool(tmp_path, "cmake", "--build", program)
        assert "passed" in tool(tmp_path, str(tmp_path / program / program))
