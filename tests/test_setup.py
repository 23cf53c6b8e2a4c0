"""What setup.py asks of compilers and Pythons that the tests do not run on."""

import runpy
import sysconfig
from types import SimpleNamespace

import pytest
import setuptools
from setuptools.command.build_ext import build_ext

from tests.support import ROOT


def arguments(monkeypatch, free_threaded=False):
    given, real = {}, sysconfig.get_config_var
    monkeypatch.chdir(ROOT)
    monkeypatch.setattr(setuptools, "setup", given.update)
    monkeypatch.setattr(
        sysconfig, "get_config_var", lambda n: free_threaded if n == "Py_GIL_DISABLED" else real(n)
    )
    runpy.run_path("setup.py")
    return given


@pytest.mark.parametrize("free_threaded", [False, True])
def test_the_stable_abi_is_used_where_there_is_one(monkeypatch, free_threaded):
    given = arguments(monkeypatch, free_threaded)
    assert {each.py_limited_api for each in given["ext_modules"]} == {not free_threaded}
    assert ("bdist_wheel" in given["options"]) != free_threaded


@pytest.mark.parametrize(
    ("compiler", "flag"), [("msvc", "/std:c11"), ("mingw32", "-ffp-contract=off")]
)
def test_the_flags_are_those_of_the_compiler(monkeypatch, tmp_path, compiler, flag):
    given = arguments(monkeypatch)
    monkeypatch.setattr(build_ext, "build_extension", lambda self, extension: None)
    command = given["cmdclass"]["build_ext"](setuptools.Distribution())
    command.build_temp, command.compiler = tmp_path, SimpleNamespace(compiler_type=compiler)
    command.build_extension(extension := given["ext_modules"][-1])
    assert flag in extension.extra_compile_args
    assert {each[0] for each in extension.extra_compile_args} == {flag[0]}
