import runpy
import sys

import numpy as np
import pytest

import pysecest
from pysecest._mcu import toolchain
from pysecest._methods import DEFAULT
from tests.export.support import need, tool
from tests.support import ROOT, example


@pytest.mark.parametrize("method", [DEFAULT, "gated", "lasso"])
def test_qemu_agrees_with_the_host_and_counts_as_unicorn_does(method, tmp_path, monkeypatch):
    need("arm-none-eabi-gcc", "qemu-system-arm")
    pytest.importorskip("unicorn", reason="needs the mcu extra")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv(toolchain.CHOICE, "gcc")
    design = pysecest.design(example("pendulum"), method)
    settings = (f"PYTHON={sys.executable}", f"METHOD={method}", f"OUT={tmp_path}")
    if method == DEFAULT:
        assert "bit for bit" in tool(ROOT / "firmware_sim", "make", "run", *settings)
    else:  # spares starting Python twice more
        design.generate(tmp_path, "float32")
        tool(ROOT / "firmware_sim", "make", "--assume-old=generate", *settings)

    script = runpy.run_path(str(ROOT / "firmware_sim/run.py"))
    run = script["attacked_run"](design.model)
    reports = script["boot"](tmp_path / "firmware.elf", run, "float32")
    script["compare"](reports, design.estimator("c", "float32").run(run.y, run.u))
    estimator = design.estimator("cortex-m4", "float32")
    estimator.run(run.y, run.u)
    # QEMU's count also has the few instructions that read the clock and make the call.
    extra = (
        reports["clock_ticks"] / script["TICKS_PER_INSTRUCTION"] - estimator._backend.instructions
    )
    assert 0 < extra.min() < 20
    assert np.ptp(extra) < 1
