import os
from fnmatch import fnmatchcase
from pathlib import Path

# The matrices are small: BLAS threads would only fight the test workers for cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")

SLOW = [
    line.replace(":", "").split()
    for line in Path(__file__).with_name("slow.txt").read_text("utf-8").splitlines()
    if line and not line.startswith("#")
]


def pytest_addoption(parser):
    parser.addoption("--update-golden", action="store_true", help="rewrite tests/export/golden/")


def is_listed_as_slow(file, name):
    test, _, case = name.removesuffix("]").partition("[")
    return any(
        file == listed
        and (fnmatchcase(test, pattern) or fnmatchcase(name, pattern))
        and not any(fnmatchcase(case, kept) for kept in quick)
        for listed, pattern, *quick in SLOW
    )


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if is_listed_as_slow(item.nodeid.partition("::")[0].removeprefix("tests/"), item.name):
            item.add_marker(pytest.mark.slow)
