"""Generated code that solves the fusion with ECOS, built against ECOS's own sources."""

import os
import subprocess

import numpy as np
import pytest

import pysecest
from pysecest._cli import main
from tests.export.support import STRICT, contents, need, tool
from tests.methods.lasso.support import attacked, designed
from tests.support import EXAMPLES, honest_run

PROJECT = """
cmake_minimum_required(VERSION 3.13)
project(both C)
foreach(name pendulum two_rate)
    add_subdirectory(${name})
    add_executable(replay_${name} ${name}.c)
    add_executable(heap_${name} ${name}_heap.c)
    target_link_libraries(heap_${name} pysecest::${name}
        -Wl,--wrap=malloc,--wrap=calloc,--wrap=free)
    add_executable(selftest_${name} ${name}/example/main.c)
    target_link_libraries(replay_${name} pysecest::${name})
    target_link_libraries(selftest_${name} pysecest::${name})
    target_compile_options(${name}_estimator PRIVATE STRICT)
endforeach()
"""
REPLAY = """
#include <stdio.h>
#include "name.h"
int main(void)
{
    static name_t est;
    name_output_t out;
    double row[NAME_CHANNELS + NAME_INPUTS];
    name_init(&est);
    while (fread(row, sizeof row, 1, stdin) == 1) {
        const double status = name_step(&est, row, row + NAME_CHANNELS, &out);
        fwrite(out.x, sizeof out.x, 1, stdout);
        fwrite(&status, sizeof status, 1, stdout);
    }
    return 0;
}
"""
# A heap of as many bytes as the argument says, where each block costs 16 more. The largest request
# is the estimator's own question, so the peak leaves that out.
HEAP = """
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include "name/example/name_selftest.h"
void *__real_malloc(size_t);
void __real_free(void *);
static size_t room, used, peak;
void *__wrap_malloc(size_t bytes)
{
    if (used + bytes > room) return NULL;
    size_t *block = __real_malloc(bytes + 16);
    used += *block = bytes + 16;
    if (bytes != NAME_HEAP_BYTES && used > peak) peak = used;
    return block + 2;
}
void *__wrap_calloc(size_t count, size_t size)
{
    return memset(__wrap_malloc(count * size), 0, count * size);
}
void __wrap_free(size_t *block)
{
    if (block) used -= block[-2], __real_free(block - 2);
}
int main(int count, char **words)
{
    static name_t est;
    name_output_t out;
    room = count > 1 ? strtoul(words[1], NULL, 10) : NAME_HEAP_BYTES;
    const int suffices = name_heap_suffices(), failed = name_selftest(&est, &out);
    printf("%d %d %zu %zu %zu", suffices, failed, peak, used, NAME_HEAP_BYTES);
    return 0;
}
"""
OPTIONS = {"pendulum": {}, "two_rate": {"gamma": 0.8}}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """Both models in one project, which shares one ECOS."""
    need("cmake", "cc")
    if not (source := os.environ.get("ECOS_SOURCE")):
        pytest.skip("needs ECOS_SOURCE, a folder with the sources of ECOS")
    folder = tmp_path_factory.mktemp("ecos")
    for name, options in OPTIONS.items():
        designed(name, solver="ecos", **options).generate(folder / name)
        for path, text in ((f"{name}.c", REPLAY), (f"{name}_heap.c", HEAP)):
            (folder / path).write_text(text.replace("name", name).replace("NAME", name.upper()))
    (folder / "CMakeLists.txt").write_text(PROJECT.replace("STRICT", " ".join(STRICT)))
    options = f"-DECOS_SOURCE_DIR={os.path.abspath(source)}", "-DCMAKE_RULE_MESSAGES=OFF"
    tool(folder, "cmake", "-B", "build", *options)
    tool(folder, "cmake", "--build", "build")
    return folder / "build"


@pytest.mark.parametrize("name", OPTIONS)
def test_it_passes_its_self_test(built, name):
    tool(built, str(built / f"selftest_{name}"))


@pytest.mark.parametrize("name", OPTIONS)
def test_the_stated_heap_is_enough_and_too_little_is_found_out(built, name):
    program = str(built / f"heap_{name}")
    suffices, failed, peak, kept, stated = map(int, tool(built, program).split())
    assert (suffices, failed, kept) == (1, 0, 0)
    assert peak <= stated < 1.4 * peak
    suffices, failed, *_ = map(int, tool(built, program, peak // 2).split())
    assert not suffices
    assert failed


@pytest.mark.parametrize("size", [0, 1, 1e9, np.inf])
@pytest.mark.parametrize("name", OPTIONS)
def test_it_agrees_with_the_native_solver(built, name, size):
    design = designed(name, **OPTIONS[name])
    run = honest_run(design.model, 40)
    y = attacked(run, 0, size * np.random.default_rng(0).uniform(-10, 10, 30), start=10)
    given = np.c_[y, run.u].tobytes()
    done = subprocess.run([built / f"replay_{name}"], input=given, capture_output=True, check=True)
    found, native = np.frombuffer(done.stdout).reshape(40, -1), design.estimator().run(y, run.u)
    assert found[:, -1].tolist() == native.status.tolist()
    spread = np.sqrt(np.einsum("kjj->kj", native.covariance))
    # An interior-point method's accuracy is relative to how far the lie pulls the estimate.
    allowed = 1e-3 * spread + 1e-4 * np.abs(native.x - run.x).max()
    assert np.all(np.abs(found[:, :-1] - native.x) < allowed)


def test_the_folder_names_the_licence_and_holds_no_ecos(tmp_path):
    need("cmake")
    words = ["generate", str(EXAMPLES / "two_rate.toml"), "--method", "lasso", "--solver", "ecos"]
    assert main([*words, "-o", str(tmp_path / "out")]) == 0
    files = contents(tmp_path / "out")
    assert b"GPL" in files["example/README.md"]
    assert {path for path in files if "ecos" in path} == {"two_rate_ecos.c"}
    done = subprocess.run(["cmake", "-S", "out", "-B", "build"], cwd=tmp_path, capture_output=True)
    assert b"-DECOS_SOURCE_DIR" in done.stderr


@pytest.mark.parametrize(
    ("solver", "precision", "cause"),
    [("ecos", "float32", "float64 only"), ("osqp", "float64", "cannot be generated")],
)
def test_what_cannot_be_generated_is_refused(solver, precision, cause, tmp_path):
    with pytest.raises(pysecest.DesignError, match=cause):
        designed("two_rate", solver=solver).generate(tmp_path / "out", precision)
    assert not (tmp_path / "out").exists()
