"""The generated node: its messages, and the example that sends them over UDP."""

import ctypes
import itertools
import runpy
import struct
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pysecest
from tests.export.support import STRICT, need, small_model, tool
from tests.support import ROOT, honest_run

TAKEN, MALFORMED, STRANGER, UNTIMELY, REPEATED = range(5)
MODEL = small_model("scheduled")
OPTIONS = {"beta": 0.7, "rounds": 2}


class Node:
    """The generated functions, on a state that starts as rubbish."""

    def __init__(self, code, sensor):
        self.library, self.real = code
        self.state = ctypes.create_string_buffer(b"\xa5" * 1024)
        assert self.call("init", sensor) == 0

    def call(self, name, *arguments):
        return getattr(self.library, f"rig_node_{name}")(self.state, *arguments)

    def update(self, step, y, u=0.0):
        y, u = np.array([y], self.real), np.array([u], self.real)
        self.call("update", ctypes.c_uint32(step), y.tobytes(), u.tobytes())
        return self

    def message(self):
        room = ctypes.create_string_buffer(64)
        return room[: self.call("message", room)]

    def receive(self, message):
        return self.call("receive", message, len(message))

    @property
    def x(self):
        room = ctypes.create_string_buffer(16)
        self.call("estimate", room)
        return np.frombuffer(room, self.real)[:2]


@pytest.fixture(scope="module", params=["float64", "float32"])
def code(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("node")
    pysecest.design(MODEL, "consensus", **OPTIONS).generate(folder, request.param)
    tool(folder, "cc", *STRICT, "-ffp-contract=off", "-shared", "-fPIC", "rig.c", "-o", "rig.so")
    return ctypes.CDLL(str(folder / "rig.so")), request.param


def signed(body):
    return body + struct.pack("<I", zlib.crc32(body))


def test_the_layout_is_as_documented(code):
    node = Node(code, 3).update(0x01020304, 1.0)
    node.call("finish_round")
    message = node.message()
    assert message[4:12] == bytes([4, 3, 2, 1, 1, 0, 3, 0])
    assert message[12:-4] == node.x.astype(node.x.dtype.newbyteorder("<")).tobytes()
    assert message == signed(message[:-4])
    assert [node.call("neighbour", i) for i in (-1, 0, 1, 2)] == [-1, 2, 4, -1]
    assert node.call("init", 5) == node.call("init", -1) == -1


@given(st.integers(0, 10_000))
def test_nodes_at_their_own_pace_equal_the_simulated_network_bit_for_bit(code, seed):
    """Messages arrive late, out of order, twice, and before their round has begun."""
    rng, run = np.random.default_rng(seed), honest_run(MODEL, 7, seed, missing=0.2)
    nodes, steps, air = [Node(code, i) for i in range(5)], [0] * 5, []
    while min(steps) < 7:
        node = nodes[i := rng.integers(5)]
        if air and rng.random() < 0.8:
            to, message = air.pop(rng.integers(len(air)))
            nodes[to].receive(message)
            continue
        if steps[i] == 7 or node.call("waiting"):
            continue
        if not node.message():
            node.update(steps[i], run.y[steps[i], i], run.u[steps[i], 0])
        elif not node.call("finish_round"):
            steps[i] += 1
            continue
        air += [(node.call("neighbour", j), node.message()) for j in (0, 1, seed % 2)]
    design = pysecest.design(MODEL, "consensus", node="s2", **OPTIONS)
    assert_array_equal(nodes[2].x, design.estimator("c", code[1]).run(run.y, run.u).x[-1])


def test_a_message_that_is_not_taken_changes_nothing(code):
    node, good = Node(code, 0).update(5, 1.0), Node(code, 1).update(5, 2.0).message()
    flips = [good[:i] + bytes([good[i] ^ 1 << i % 8]) + good[i + 1 :] for i in range(len(good))]
    values = [np.array([0, v], code[1]).tobytes() for v in (np.nan, np.inf, -3e38)]
    refused = {
        MALFORMED: [
            *flips,
            *(good[:i] for i in range(len(good))),
            good + b"\0",
            signed(b"else" + good[4:-4]),
            *(signed(good[:12] + value) for value in values),
        ],
        STRANGER: [signed(good[:10] + struct.pack("<H", i) + good[12:-4]) for i in (0, 2, 65535)],
        UNTIMELY: [
            signed(good[:4] + struct.pack("<IH", step, round_) + good[10:-4])
            for step, round_ in ((4, 1), (6, 0), (5, 2), (5, 65535), (2**32 - 1, 0))
        ],
    }
    before = node.state.raw
    for receipt, messages in refused.items():
        assert {node.receive(message) for message in messages} == {receipt}
    assert node.call("receive", None, len(good)) == MALFORMED
    assert node.state.raw == before
    assert (node.receive(good), node.call("waiting")) == (TAKEN, 1)
    before = node.state.raw
    assert node.receive(Node(code, 1).update(5, -9.0).message()) == REPEATED
    assert node.state.raw == before


def test_a_node_that_hears_nobody_goes_on_and_rejoins_across_the_wrap(code):
    node = Node(code, 0).update(7, 0.5)
    alone = node.x
    assert [node.call("finish_round") for _ in range(3)] == [1, 0, 0]
    assert_array_equal(node.x, alone)
    assert node.message() == b""
    node.update(2**32 - 1, 0.5).call("finish_round")
    assert node.receive(Node(code, 1).update(0, 0.5).message()) == TAKEN
    node.call("finish_round")
    assert node.update(0, 0.5).call("waiting") == 1


def test_a_tenth_of_the_messages_lost_costs_little_under_attack(code):
    run, rng = honest_run(MODEL, 200), np.random.default_rng(0)
    run.y[20:, 0] = np.inf

    def worst_error(loss):
        nodes, errors = [Node(code, i) for i in range(5)], []
        for k, x in enumerate(run.x):
            for node, y in zip(nodes, run.y[k], strict=True):
                node.update(k, y, run.u[k, 0])
            for _ in range(OPTIONS["rounds"]):
                for node, j in itertools.product(nodes, range(2)):
                    if rng.random() >= loss:
                        nodes[node.call("neighbour", j)].receive(node.message())
                for node in nodes:
                    node.call("finish_round")
            errors += [np.linalg.norm(node.x - x) for node in nodes]
        return max(errors[100:])

    assert worst_error(0.0) < worst_error(0.1) < 3 * worst_error(0.0) < worst_error(1.0)


def test_processes_on_udp_match_the_reference_and_bear_lost_messages(tmp_path):
    need("cc")
    udp = runpy.run_path(str(ROOT / "examples/udp/run.py"))
    model, run = udp["scenario"]()
    design = pysecest.design(model, "consensus")
    program = udp["build"](design, tmp_path)
    tool(tmp_path, "cc", *STRICT, "-I.", "-c", ROOT / "examples/udp/node.c")

    x, missed = udp["run_nodes"](program, run.y, 0.0)
    assert missed == 0
    assert_allclose(x, udp["reference"](design, run.y), atol=1e-12)

    x, missed = udp["run_nodes"](program, run.y, 0.1)
    assert missed > 0.08 * len(run) * design.rounds * 2 * len(model.edges)
    # The median, since a process that the machine pauses misses its deadlines too.
    assert np.median(np.linalg.norm(x - run.x, axis=2).max(axis=0)) < design.proof.bound
