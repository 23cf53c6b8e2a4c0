"""Arrays and topics that are keyed by a name, a frame or an id."""

import numpy as np
import pytest
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from pysecest import LogError
from pysecest._cli import main
from tests.logs.writers import bag, flash, header, ros, samples, stored, temperature, tlog, ulog


def transform(t, child, x):
    turn = ros("geometry_msgs/Quaternion", 0, 0, 0, 1)
    pose = ros("geometry_msgs/Transform", ros("geometry_msgs/Vector3", x, 0, 0), turn)
    return ros("geometry_msgs/TransformStamped", header(t, "odom"), child, pose)


@pytest.fixture(scope="module")
def robot(tmp_path_factory):
    rows = []
    for t in range(4):
        body, wheel = transform(t, "/body", 2 * t), transform(t + 0.25, "left wheel", -1)
        for late, frames in ((0.5, [body]), (0.75, [wheel])) if t % 2 else ((0.5, [wheel, body]),):
            rows.append(("/tf", t + late, ros("tf2_msgs/TFMessage", frames)))
        names, angles = ["hip", "knee"][:: (-1) ** t], np.array([t, -t], float)[:: (-1) ** t].copy()
        state = ros("sensor_msgs/JointState", header(t), names, angles, 10 * angles, np.zeros(0))
        rows += [("/joints", t + 0.01, state), ("/one", t, temperature(t, t, "only"))]
        rows += [
            ("/air", t + d, temperature(t + d, v, f))
            for d, v, f in ((0, 20, "in"), (0.5, 5, "out"))
        ]
    return bag(tmp_path_factory.mktemp("keys") / "robot", rows)


def test_a_frame_is_chosen_by_name_with_its_own_stamps(robot):
    body, wheel = (
        f"`/tf`.transforms.{k}.transform.translation.x" for k in ("body", "`left wheel`")
    )
    assert samples(robot, body, f"{wheel} + {body}") == (
        [(t, 2 * t) for t in range(4)],
        [(t + 0.25, 2 * t - 1) for t in range(4)],
        "",
    )


def test_a_joint_is_chosen_by_name_whatever_its_place(robot):
    found = samples(robot, "`/joints`.position.knee", "`/joints`.velocity.hip")
    assert found == ([(t, -t) for t in range(4)], [(t, 10 * t) for t in range(4)], "")


def test_a_position_in_a_keyed_array_gets_a_warning(robot):
    found, said = samples(robot, "`/joints`.position[0]")
    assert found == [(0, 0), (1, -1), (2, 2), (3, -3)]
    assert said.endswith("held 'hip' and 'knee'; choose by key, as in `/joints`.position.hip")
    with pytest.raises(LogError, match=r"the nearest are `/joints`\.position\.knee"):
        samples(robot, "`/joints`.position.kne")


def test_a_topic_that_several_sensors_share(robot):
    found = samples(robot, "`/air`.out.temperature", "`/one`.temperature")
    assert found == ([(t + 0.5, 5) for t in range(4)], [(t, t) for t in range(4)], "")
    said = samples(robot, "`/air`.temperature")[1]
    assert said.endswith("frame_id is 'in' and 'out'; choose one, as in `/air`.in.temperature")


def test_inspect_lists_keys_in_place_of_positions(robot, capsys):
    assert main(["inspect", str(robot), "--only", "position", "temperature", "translation.x"]) == 0
    out, said = capsys.readouterr()
    assert [line.split("  ")[0] for line in out.splitlines()[2:]] == [
        *(f"`/air`.{key}temperature" for key in ("", "in.", "out.")),
        *(f"`/joints`.position.{key}" for key in ("hip", "knee")),
        "`/one`.temperature",
        *(f"`/tf`.transforms.{key}.transform.translation.x" for key in ("body", "`left wheel`")),
    ]
    assert not said


def test_numbers_as_keys_even_past_those_that_are_listed(tmp_path):
    store = get_typestore(Stores.EMPTY)
    store.register(get_types_from_msg("uint16 anchor_id\nfloat64 range", "uwb/msg/Range"))
    store.register(get_types_from_msg("Range[] ranges", "uwb/msg/Ranges"))
    ranges = [ros("uwb/Range", k, k / 2, store=store) for k in range(100)]
    rows = [("/all", 1, ros("uwb/Ranges", ranges[::-1], store=store))]
    rows += [("/each", k, one) for k, one in enumerate(ranges)]
    names = "`/all`.ranges.anchor_id[3].range", "`/each`.anchor_id[90].range"
    assert samples(bag(tmp_path / "b", rows, store=store), *names) == ([(1, 1.5)], [(90, 45)], "")


@pytest.mark.parametrize("kind", ["ulog", "binary", "text", "tlog"])
def test_named_values_of_the_autopilots(tmp_path, kind):
    rows = [(t, "wind" if t % 2 else "rpm", 10 * t) for t in range(1, 5)]
    if kind == "ulog":
        timed = [(10**6 * t, name.encode(), value) for t, name, value in rows]
        topic, data = "debug", ulog({"debug": timed}, "char[10] key;float value;", "10sf")
    elif kind == "tlog":
        topic = "NAMED_VALUE_FLOAT"
        data = tlog((t, 1, topic.lower(), 0, name.encode(), value) for t, name, value in rows)
    else:
        timed = [("NVF", 10**6 * t, name, value) for t, name, value in rows]
        topic, data = "NVF", flash([("NVF", "QNf", "TimeUS,Name,Value")], timed)[kind]
    assert samples(stored(tmp_path, data), f"{topic}.wind.value") == ([(1, 10), (3, 30)], "")
    assert "is 'wind' and 'rpm'; choose one" in samples(tmp_path / "log", f"{topic}.value")[1]


def test_two_vehicles_in_one_telemetry_log(tmp_path):
    names = (b"a", b"b")
    packets = [
        (1, s, "named_value_int", 0, n, 10 * s + i) for s in (1, 2) for i, n in enumerate(names)
    ]
    path = stored(tmp_path, tlog(packets))
    assert samples(path, "NAMED_VALUE_INT.system[2].b.value") == ([(1, 21)], "")
    assert (
        "whose system is 'system[1]' and 'system[2]'" in samples(path, "NAMED_VALUE_INT.b.value")[1]
    )


def test_a_table_whose_id_the_map_forgets(tmp_path):
    path = stored(tmp_path, "t,anchor,r\n" + "".join(f"{k},A{k % 2},{k}\n" for k in range(9)))
    assert "the rows mix several values of 'anchor'" in samples(path, "r")[1]
