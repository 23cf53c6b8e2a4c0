import ctypes
import dataclasses
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pysecest
from pysecest import PacketOutcome as Outcome
from pysecest._export.library import Library
from pysecest._mcu.toolchain import FLAGS, lay_out
from pysecest._methods import METHODS
from tests.export.support import build_and_run, small_design, small_model, tool
from tests.support import honest_run, textbook_kalman

BACKENDS = ["reference", "c"]
STAMPED = [method for method in METHODS if small_design(method, "stamped")]


def packet_model(max_rate=100, **changes):
    rows = [[[1, 0]], [[1, 0.3], [0.1, 1]], [[0.8, -0.5]], [[0.2, 1]], [[-0.6, 0.9]]]
    sensors = [pysecest.Sensor(f"s{i}", C, 0.01, max_rate=max_rate) for i, C in enumerate(rows)]
    return small_model("stamped", **{"sensors": sensors, "max_delay": 0.08} | changes)


def traffic(model, steps=60, seed=0):
    """An honest run, and its packets and inputs as (arrival, sensor or None, stamp, values)."""
    run, rng = honest_run(model, steps, seed), np.random.default_rng(seed)
    run.dt[0] = 0
    run.time = np.cumsum(run.dt).round(6)
    events = [(t, None, t, u) for t, u in zip(run.time, run.u[1:], strict=False)]
    for k, t in enumerate(run.time):
        for i, sensor in enumerate(model.sensors):
            if rng.random() < 0.4:
                run.y[k, model.owner == i] = np.nan
            else:
                arrival = round(t + rng.uniform(0, model.max_delay), 4)
                events.append((arrival, sensor.name, t, run.y[k, model.owner == i]))
    return run, sorted(events, key=lambda event: event[0])


def forged(events, count=400):
    """With a flood from s2, stamped anywhere from long ago to the future."""
    rng = np.random.default_rng(1)
    arrivals = rng.uniform(0, events[-1][0], count).round(4)
    flood = [(t, "s2", round(t + rng.normal(-0.04, 0.05), 3), [50.0]) for t in arrivals]
    return sorted(events + flood, key=lambda event: event[0])


def deliver(receiver, event, origin=0.0):
    now, sensor, stamp, values = event
    if sensor is None:
        return receiver.set_input(values, origin + now)
    return receiver.push(sensor, origin + stamp, values, origin + now)


@pytest.mark.parametrize("backend", BACKENDS)
def test_at_any_moment_it_is_the_kalman_filter_of_what_has_arrived(backend):
    model = packet_model()
    run, events = traffic(model)
    receiver = pysecest.design(model, "kalman").receiver(0, backend)
    arrived = np.full_like(run.y, np.nan)
    for count, (now, sensor, stamp, values) in enumerate(events):
        outcome = deliver(receiver, (now, sensor, stamp, values))
        if sensor:
            assert outcome == Outcome.ACCEPTED
            arrived[run.time == stamp, model.owner == int(sensor[1])] = values
        for time in (now, max(now - 0.05, 0)) if count % 25 == 24 else ():
            k = np.searchsorted(run.time, time + 1e-9)
            y = np.vstack([arrived[:k], np.full(6, np.nan)])
            u = run.u[np.minimum(np.arange(k + 1), len(run.u) - 1)]
            x, P = textbook_kalman(model, y, u, np.r_[run.dt[:k], time - run.time[k - 1]])
            estimate = receiver.estimate(now, time=time)
            assert_allclose(estimate.x, x[-1], atol=1e-9)
            assert_allclose(estimate.covariance, P[-1], atol=1e-10)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("method", STAMPED)
def test_shuffled_packets_give_the_result_of_the_sorted_log(method, backend):
    design = pysecest.design(packet_model(), method)
    run, events = traffic(design.model, 30)
    receiver, bound = design.receiver(0, backend), design._unit().has("bound")
    for count, event in enumerate(events):
        deliver(receiver, event)
        if count % 20 == 0:
            receiver.estimate(event[0], time=event[0] + 0.5)  # must leave no trace
    got = receiver.estimate(events[-1][0], time=run.time[-1], bound=bound)
    expected = design.estimator(backend).run(run.y, run.u, dt=run.dt, bound=bound)[-1]
    for member in dataclasses.fields(got):
        assert_array_equal(getattr(got, member.name), getattr(expected, member.name))


@pytest.mark.parametrize("max_rate", [100, None])
@pytest.mark.parametrize("backend", BACKENDS)
def test_a_flood_costs_no_other_sensor_a_packet(backend, max_rate):
    model = packet_model(max_rate)
    _, events = traffic(model)
    receiver = pysecest.design(model, "gated").receiver(0, backend)
    outcomes = Counter((event[1], deliver(receiver, event)) for event in forged(events, 2000))
    sent = Counter(event[1] for event in events)
    for name, counts in receiver.counts.items():
        assert counts == {outcome: outcomes[name, outcome] for outcome in Outcome}
        assert name == "s2" or counts[Outcome.ACCEPTED] == sum(counts.values()) == sent[name]
    assert min(receiver.counts["s2"].values()) > 0
    if max_rate:
        assert receiver.counts["s2"][Outcome.ACCEPTED] <= max_rate * (events[-1][0] + 0.08) + 2


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_sensor_at_its_full_rate_is_never_dropped_however_its_packets_bunch(backend):
    receiver = pysecest.design(packet_model(), "kalman").receiver(0, backend)
    for burst in range(1, 20):
        for k in range(9 * burst - 1, 9 * burst - 10, -1):
            assert receiver.push("s0", k / 100, 0, (9 * burst - 1) / 100) == Outcome.ACCEPTED


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_edges_of_the_window_and_wild_stamps(backend):
    receiver = pysecest.design(packet_model(), "kalman").receiver(5, backend)
    assert receiver.push("s0", 4.999999, 0, 5) == Outcome.LATE
    expected = {
        Outcome.ACCEPTED: [6, 5.92],
        Outcome.REPEATED: [6],
        Outcome.LATE: [5.919999, -np.inf, -1e300, -(10**400)],
        Outcome.FUTURE: [6.000001, 1e300, np.inf, np.nan],
    }
    for outcome, stamps in expected.items():
        assert {receiver.push("s0", stamp, 0.3, 6) for stamp in stamps} == {outcome}
    assert receiver.push("s3", 6, 0, now=5.5) == Outcome.ACCEPTED
    assert_array_equal(receiver.estimate(5.5).x, receiver.estimate(6).x)


@pytest.mark.parametrize("backend", BACKENDS)
def test_inputs_beyond_their_queue_shorten_the_delay_and_are_never_lost(backend):
    outcomes, estimates = [], []
    for rate in (None, 1000):
        model = packet_model(max_input_rate=rate)
        receiver = pysecest.design(model, "kalman").receiver(0, backend)
        for k in range(60):
            receiver.set_input([99], k / 1000)
            receiver.set_input([np.sin(k)], k / 1000)
        estimates.append(receiver.estimate(0.06).x)
        outcomes.append(receiver.push("s0", 0.01, 0, 0.06))
    assert_array_equal(*estimates)
    assert outcomes == [Outcome.LATE, Outcome.ACCEPTED]


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_gap_that_an_unstable_plant_cannot_cross_is_uncertified(backend):
    model = packet_model(A=[[1, 1], [0, 0.5]], max_attacked=0)
    receiver = pysecest.design(model, "kalman").receiver(0, backend)
    assert receiver.estimate(1).status == pysecest.Status.OK
    estimate = receiver.estimate(1e6)
    assert estimate.status == pysecest.Status.UNCERTIFIED
    assert np.isfinite(estimate.covariance).all()


@given(
    st.sampled_from([0, 0.003, 0.02]),
    st.sampled_from([None, 200]),
    st.lists(st.tuples(st.integers(-1, 3), st.integers(-1, 1), st.integers(-2, 22)), min_size=40),
)
def test_c_and_the_reference_agree_on_any_traffic(max_delay, max_rate, moves):
    model = packet_model(max_rate, max_delay=max_delay, tick=0.001, max_input_rate=100)
    design, now = pysecest.design(model, "kalman"), 0.0
    receivers = [design.receiver(0, backend) for backend in BACKENDS]
    for k, (wait, i, age) in enumerate(moves):
        now += wait / 1000
        event = (now, None if i < 0 else f"s{i}", now - age / 1000, [np.sin(k)] * max(1, i + 1))
        assert len({deliver(receiver, event) for receiver in receivers}) == 1
    assert_allclose(*(receiver.estimate(now).x for receiver in receivers), atol=1e-10)


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_the_origin_of_time_changes_nothing(precision):
    design = pysecest.design(packet_model(), "gated")
    events, results = forged(traffic(design.model)[1]), []
    for origin in (0.0, 1.7e9):
        receiver = design.receiver(origin, "c", precision)
        outcomes = [deliver(receiver, event, origin) for event in events]
        results.append((outcomes, receiver.estimate(origin + 3).x.tolist()))
    assert results[0] == results[1]


class GeneratedReceiver:
    """The generated float32 code, on a 32-bit clock of microseconds that reads `start` at 0 s."""

    def __init__(self, path, library, start):
        self.lib, self.start, self.out = ctypes.CDLL(path), start, np.zeros(1, library.output)
        self.rx = ctypes.create_string_buffer(b"\xa5" * self.lib.receiver_bytes())
        self.lib.rig_receiver_init(self.rx, self.clock(0))

    def clock(self, seconds):
        return ctypes.c_uint32((self.start + round(seconds * 1e6)) % 2**32)

    def push(self, sensor, stamp, values, now):
        row = np.array(values, np.float32).ctypes
        return self.lib.rig_push(self.rx, int(sensor[1:]), self.clock(stamp), row, self.clock(now))

    def set_input(self, u, now):
        self.lib.rig_set_input(self.rx, np.array(u, np.float32).ctypes, self.clock(now))

    def estimate(self, now):
        return self.lib.rig_estimate(self.rx, self.clock(now), self.out.ctypes), self.out["x"][0]


@pytest.mark.parametrize("method", STAMPED)
def test_generated_code_equals_python_across_a_wrap_of_its_clock(method, tmp_path):
    design = pysecest.design(packet_model(), method)
    library = Library.of(design, "float32")
    size = {"size.c": '#include "rig.h"\nint receiver_bytes(void) {return sizeof(rig_receiver_t);}'}
    sources = lay_out(tmp_path, library.files | size)
    tool(tmp_path, "cc", *FLAGS, "-O0", "-shared", "-fPIC", *sources, "-o", "rig.so")
    events = forged(traffic(design.model, 30)[1])
    for start in (0, 2**31 - 400_000, 2**32 - 400_000):
        python = design.receiver(0, "c", "float32")
        c = GeneratedReceiver(str(tmp_path / "rig.so"), library, start)
        for event in events:
            assert deliver(c, event) == deliver(python, event)
        # Idle calls carry the clock round three more times.
        for now in (events[-1][0], *range(2000, 14000, 2000)):
            status, x = c.estimate(now)
            assert status == python.estimate(now).status
            assert_array_equal(x, python.estimate(now).x)
        for i, counts in enumerate(python.counts.values()):
            assert [c.lib.rig_packet_count(c.rx, i, int(o)) for o in Outcome] == [*counts.values()]
    assert c.push("s5", 0, [0], 12000) == c.push("s-1", 0, [0], 12000) == len(Outcome)
    assert c.lib.rig_packet_count(c.rx, 5, 0) == c.lib.rig_packet_count(c.rx, 0, 5) == 0
    assert c.lib.rig_estimate_at(c.rx, c.clock(11000), c.clock(12000), c.out.ctypes) == 2


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_generated_code_survives_any_traffic_under_the_sanitizers(precision, tmp_path):
    sources = lay_out(tmp_path, Library.of(pysecest.design(packet_model()), precision).files)
    sanitizers = ("-fsanitize=address,undefined", "-fno-sanitize-recover=all")
    build_and_run(tmp_path, *sanitizers, "-I.", *sources, Path(__file__).with_name("traffic.c"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.push("s9", 1, 0, 1), "unknown sensor 's9'"),
        (lambda r: r.push("s1", 1, [0], 1), "values must have 2 entries"),
        (lambda r: r.push("s0", "1", 0, 1), "stamp must be a number"),
        (lambda r: r.push("s0", 1, 0, np.nan), "now must be within"),
        (lambda r: r.set_input([np.inf], 1), "inputs must be finite"),
        (lambda r: r.estimate(1, time=0.5), "earliest still within reach is 0.9"),
        (lambda r: r.estimate(1, bound=True), "no error bound"),
    ],
)
def test_wrong_calls_are_named(call, message):
    with pytest.raises(pysecest.InputError, match=message):
        call(pysecest.design(packet_model(), "kalman").receiver(0))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (small_model(), "steps every 0.1 s"),
        (packet_model(max_delay=2000), "use a longer tick"),
        (packet_model(1e6), "sensor 's0': max_rate times max_delay needs room for 80,001"),
    ],
)
def test_models_that_cannot_take_packets_are_refused(model, message):
    with pytest.raises(pysecest.PysecestError, match=message):
        pysecest.design(model, "kalman").receiver(0)
