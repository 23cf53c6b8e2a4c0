"""Fail if an instruction count or a size on the Cortex-M4 is over 5% above bench/baseline.json.

With --write, record the present figures instead.
"""

import argparse
import json
import sys
from pathlib import Path

from pysecest._export.library import Library
from pysecest._mcu import toolchain
from pysecest._methods import DEFAULT, METHODS

from .common import designs, models
from .cores import MAIN_CORE, Figures, figures

BASELINE = Path(__file__).with_name("baseline.json")
ALLOWANCE = 1.05
WATCHED = {
    "pendulum": METHODS,
    "two_rate": METHODS,
    "quadrotor": [DEFAULT],
    "rocket": [DEFAULT],
    "ring": ["consensus"],
}


def regressions(baseline: dict[str, Figures], found: dict[str, Figures]) -> list[str]:
    faults = [f"{case} is no longer measured" for case in baseline if case not in found]
    faults += [f"{case} has no baseline" for case in found if case not in baseline]
    faults += [
        f"{case}: {key} is no longer found"
        for case in baseline
        for key in baseline[case]
        if case in found and key not in found[case]
    ]
    return faults + [
        f"{case}: {key} rose from {old:,} to {found[case][key]:,}"
        for case in baseline
        for key, old in baseline[case].items()
        if found.get(case, {}).get(key, 0) > ALLOWANCE * old
    ]


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench.gate", description=__doc__)
    parser.add_argument("--write", action="store_true")
    write = parser.parse_args().write
    compiler = toolchain.version()
    baseline = {} if write else json.loads(BASELINE.read_text("utf-8"))
    if not write and baseline["compiler"] != compiler:
        sys.exit(f"the baseline is for {baseline['compiler']}, but this is {compiler}")

    found = {
        f"{model.name} {design.method}": figures(Library.of(design, "float32"), MAIN_CORE)
        for name, methods in WATCHED.items()
        for model in models(name)
        for design in designs(model, methods)
    }
    if write:
        record = {"compiler": compiler, "figures": found}
        BASELINE.write_text(json.dumps(record, indent=1) + "\n", "utf-8")
        return 0
    faults = regressions(baseline["figures"], found)
    print("\n".join(faults) or f"{len(found)} designs are within 5% of the baseline")
    if faults:
        print("If that is the price of something better, run make baseline and say why.")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
