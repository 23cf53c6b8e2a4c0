"""Bags as rosbags writes them, whole and cut short."""

import struct

import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

import pysecest
from pysecest._cli import main
from tests.logs.support import convert

START, LATENCY = 1_700_000_000 * 10**9, 3_000_000
KINDS = ("ros1", "sqlite3", "mcap")
MAP = """[columns]
left = "`/left/temperature`.temperature"
"left.std" = "sqrt(`/left/temperature`.variance)"
right = "`/pair`.data[0]"
third = "`/pair`.data[1]"
"""


def write_bag(folder, kind, count=40, padding=0, behind=0):
    """A stamped topic that is recorded 3 ms late, and an array with no header, both at 10 Hz."""
    store = get_typestore(Stores.ROS1_NOETIC if kind == "ros1" else Stores.ROS2_HUMBLE)
    types = {name.rpartition("/")[2]: made for name, made in store.types.items()}
    if kind == "ros1":
        writer, encode = rosbag1.Writer(path := folder / "run.bag"), store.serialize_ros1
    else:
        plugin = rosbag2.StoragePlugin[kind.upper()]
        writer = rosbag2.Writer(path := folder / "run", version=9, storage_plugin=plugin)
        encode = store.serialize_cdr
    with writer:
        topics = {
            "/left/temperature": "Temperature",
            "/pair": "Float64MultiArray",
            "/note": "String",
        }
        connections = [
            writer.add_connection(topic, types[name].__msgtype__, typestore=store)
            for topic, name in topics.items()
        ]
        for k in range(count):
            time = START + k * 10**8
            stamp = store.types["builtin_interfaces/msg/Time"](*divmod(time - behind, 10**9))
            header = types["Header"](*[k] * (kind == "ros1"), stamp, "oven")
            messages = (
                types["Temperature"](header, k, 4.0),
                types["Float64MultiArray"](
                    types["MultiArrayLayout"]([], 0), np.array([k, k + 0.5])
                ),
                types["String"]("x" * padding),
            )
            for connection, message, late in zip(
                connections, messages, (LATENCY, 0, 0), strict=True
            ):
                writer.write(connection, time + late, encode(message, message.__msgtype__))
    return path


@pytest.mark.parametrize("kind", KINDS)
def test_a_bag_converts_and_runs(tmp_path, capsys, kind):
    bag = write_bag(tmp_path, kind)
    found, said = convert(capsys, tmp_path, MAP, bag)
    assert not said
    assert found["time"] == [(17_000_000_000 + k) / 10 for k in range(40)]
    assert found["left"] == found["right"] == list(range(40))
    assert (found["third"][7], found["left.std"]) == (7.5, [2] * 40)

    sensors = [pysecest.Sensor(name, [1], 1) for name in ("left", "right", "third")]
    model = pysecest.Model(A=1, Q=4, P0=1, dt=0.1, sensors=sensors, max_attacked=1)
    pysecest.save(model, tmp_path / "m.toml")
    words = ["run", tmp_path / "m.toml", bag, "--map", tmp_path / "map.toml", "-o", "-"]
    assert main(list(map(str, words))) == 0
    time, estimate, status, _ = capsys.readouterr().out.splitlines()[-1].split(",")
    assert (float(time), float(estimate), status) == (
        1700000003.9,
        pytest.approx(39.1, abs=0.1),
        "ok",
    )


def test_a_bags_clocks(tmp_path, capsys):
    bag, chart = write_bag(tmp_path, "mcap", behind=3600 * 10**9), MAP.split('"left.std"')[0]
    found, said = convert(capsys, tmp_path, chart, bag / "run.mcap")
    assert found["time"][0] == 1700000000.003
    assert "3600 s from the recorder's clock" in said
    for column, first in (("recorded", 1700000000.003), ("header.stamp", 1699996400)):
        found, said = convert(capsys, tmp_path, f'time.column = "{column}"\n{chart}', bag)
        assert (found["time"][0], said) == (first, "")


def test_a_bags_fields_are_listed_and_suggested(tmp_path, capsys):
    bag = write_bag(tmp_path, "ros1")
    assert main(["inspect", str(bag), "--only", "data["]) == 0
    assert capsys.readouterr().out.splitlines()[-1].split() == [
        "`/pair`.data[1]",
        "40",
        "10",
        "0.5",
        "39.5",
    ]
    _, said = convert(capsys, tmp_path, 'columns.x = "`/lfet/temperature`.variance"', bag, status=2)
    assert "the nearest are `/left/temperature`.variance" in said


@pytest.mark.parametrize("kind", KINDS)
def test_a_bag_that_is_cut_short_gives_what_it_has(tmp_path, capsys, kind):
    bag = write_bag(tmp_path, kind, padding=100_000)
    file = bag if kind == "ros1" else next(bag.glob("run.*"))
    file.write_bytes(file.read_bytes()[:3_000_000])
    found, said = convert(capsys, tmp_path, MAP, bag)
    assert "cut short" in said
    stored = sum(struct.pack("<dd", k, 4) in file.read_bytes() for k in range(40))
    assert 30 <= stored == len(found["time"]) < 40
    assert found["left"] == list(range(len(found["time"])))


def test_a_folder_without_its_metadata(tmp_path, capsys):
    bag = write_bag(tmp_path, "sqlite3")
    (bag / "metadata.yaml").unlink()
    found, said = convert(capsys, tmp_path, MAP, bag)
    assert found["left"] == list(range(40))
    assert "one by one" in said
    assert "no ROS 2 bag" in convert(capsys, tmp_path, MAP, tmp_path, status=2)[1]
