"""Each scenario comes out right, and each threshold has one that goes wrong without it."""

import importlib.util
import inspect

import pytest
from cffi import FFI

from pysecest._methods.certified.thresholds import THRESHOLD
from pysecest._runtime.native import backend
from pysecest._runtime.native.sources import folder, unit
from tests.export.support import need
from tests.methods.certified import scenarios

SCENARIOS = [
    name
    for name, function in inspect.getmembers(scenarios, inspect.isfunction)
    if not inspect.signature(function).parameters and name != "reckoner"
]
NEVER = 1e6
# The value that switches each off, and a scenario that needs it.
WITHOUT = {
    "ORDINARY": (0.01, "nor_are_they_a_wrong_model"),
    "FAR": (NEVER, "while_outliers_are_about_far_readings_are_skipped"),
    "SKEW_GATE": (NEVER, "and_on_the_side_of_a_skew_near_ones_too"),
    "MISFIT": (NEVER, "shared_noise_raises_the_level"),
    "STUCK": (NEVER, "a_stuck_sensor_is_named"),
    "SHORT_MEMORY": (NEVER, "nor_is_one_that_drifts_late_in_a_run"),
    "NOISE_MEMORY": (NEVER, "a_noisy_liar_stays_out"),
    "LONG_MEMORY": (1, "while_outliers_are_about_far_readings_are_skipped"),
    "LIE_CAP": (NEVER, "a_burst_beside_a_liar_does_not_let_it_in"),
    "TOLL": (0, "also_if_a_small_offset_remains"),
    "SMOOTH_TOLL": (0, "smooth_errors_are_no_lie"),
    "REFUND": (0, "and_while_biases_would_excuse_the_rest"),
    "OUTLIER_TOLL": (0, "a_lie_that_the_plant_could_explain_stays_out"),
    "SWITCH": (0, "one_whose_lie_fades_is_taken_back_in_time"),
    "READMIT": (NEVER, "one_whose_lie_fades_is_taken_back_in_time"),
    "AGILITY": (1, "so_is_one_that_moves_more_than_modelled"),
    "NOISE_MARGIN": (1, "shared_noise_raises_the_level"),
    "NOISE_FALL": (1, "and_it_lasts_from_one_burst_to_the_next"),
    "STALE": (NEVER, "nor_is_one_that_drifts_late_in_a_run"),
}


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_scenario_comes_out_right(name):
    assert getattr(scenarios, name)()


def test_every_threshold_is_listed():
    assert set(WITHOUT) == set(vars(THRESHOLD))


@pytest.fixture(scope="module")
def adjustable(tmp_path_factory):
    """The extension with its assertions on, and its thresholds as variables."""
    need("cc")
    source, ffi, values = unit("certified"), FFI(), vars(THRESHOLD)
    ffi.cdef(source.cdef("float64") + "".join(f"extern double PSE_{name};" for name in values))
    variables = "".join(f"double PSE_{name} = {value};\n" for name, value in values.items())
    text = f"#define PSE_CHECKED\n#define PSE_THRESHOLDS_H\n{variables}"
    text += source.host_source("float64")
    flags = ["-O0", "-g0", "-w"]
    ffi.set_source("_adjustable", text, include_dirs=[str(folder())], extra_compile_args=flags)
    path = ffi.compile(str(tmp_path_factory.mktemp("adjustable")))
    spec = importlib.util.spec_from_file_location("_adjustable", path)
    return importlib.util.module_from_spec(spec)


@pytest.mark.slow
def test_each_is_needed(adjustable, monkeypatch):
    monkeypatch.setattr(backend, "extension", lambda _: adjustable)
    idle = []
    for threshold, (off, name) in WITHOUT.items():
        assert getattr(scenarios, name)()
        setattr(adjustable.lib, f"PSE_{threshold}", off)
        idle += [threshold] * bool(getattr(scenarios, name)())
        setattr(adjustable.lib, f"PSE_{threshold}", getattr(THRESHOLD, threshold))
    assert idle == []
