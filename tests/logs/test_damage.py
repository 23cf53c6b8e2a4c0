"""A damaged log gives what it has and says what it lost, or is refused. It never hangs."""

import io
import shutil
import sqlite3
import struct
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st
from mcap.reader import make_reader
from mcap.writer import CompressionType, Writer
from rosbags.typesys import Stores, get_typestore

from pysecest import LogError
from pysecest._logs.recorded.readers.ulog import _Watched
from tests.logs.writers import (
    EPOCH,
    HUMBLE,
    bag,
    counting,
    flash,
    nmea,
    samples,
    stored,
    tlog,
    ulog,
    ulog_record,
)

KIND, FIELD = "sensor_msgs/msg/Temperature", "`/t`.temperature"
COUNTED = [(k / 10, k) for k in range(60)]
ROWS = [(10**5 * k, 0, k) for k in range(60)]


def mcap(compression=CompressionType.NONE, crcs=True):
    writer = Writer(file := io.BytesIO(), 500, compression, enable_crcs=crcs)
    writer.start("ros2")
    schema = writer.register_schema(KIND, "ros2msg", HUMBLE.generate_msgdef(KIND, 2)[0].encode())
    channel = writer.register_channel("/t", "cdr", schema)
    for k, (_, _, message) in enumerate(counting(60)):
        time = EPOCH * 10**9 + k * 10**8
        writer.add_message(channel, time, bytes(HUMBLE.serialize_cdr(message, KIND)), time)
    writer.finish()
    return file.getvalue()


def spoilt(data, at, junk):
    return data[:at] + junk + data[at + len(junk) :]


@pytest.mark.parametrize("compression", list(CompressionType))
@pytest.mark.parametrize("offset", [0, 2, 70], ids=["opcode", "length", "contents"])
@pytest.mark.parametrize("which", [0, 3])
def test_damaged_mcap_costs_one_chunk(tmp_path, compression, offset, which):
    data = mcap(compression)
    chunk = make_reader(io.BytesIO(data)).get_summary().chunk_indexes[which]
    first, last = (
        (t - EPOCH * 10**9) // 10**8 for t in (chunk.message_start_time, chunk.message_end_time)
    )
    path = stored(tmp_path, spoilt(data, chunk.chunk_start_offset + offset, b"\x55\xaa"))
    found, said = samples(path, FIELD)
    assert found == COUNTED[:first] + COUNTED[last + 1 :]
    assert f"its summary counts 60 messages on /t, but {len(found)} could be read" in said


@pytest.mark.parametrize("offset", [-15, -6], ids=["opcode", "channel"])
def test_a_damaged_message_without_a_checksum_is_missed(tmp_path, offset):
    data = mcap(crcs=False)
    at = data.index(struct.pack("<QQ", *[EPOCH * 10**9 + 25 * 10**8] * 2) + b"\0\1") + offset
    found, said = samples(stored(tmp_path, spoilt(data, at, b"\x90")), FIELD)
    assert found == COUNTED[:25] + COUNTED[26:]
    assert "but 59 could be read" in said


def test_the_write_ahead_log_of_a_killed_recorder(tmp_path):
    folder = bag(tmp_path / "live", counting(10))
    with closing(sqlite3.connect(folder / "live.db3")) as database:
        database.execute("pragma journal_mode = WAL")
        for k, (_, _, message) in list(enumerate(counting(60)))[10:]:
            row = EPOCH * 10**9 + k * 10**8, bytes(HUMBLE.serialize_cdr(message, KIND))
            database.execute(
                "insert into messages (topic_id, timestamp, data) values (1, ?, ?)", row
            )
        database.commit()
        killed = shutil.copytree(
            folder, tmp_path / "a?b#c", ignore=shutil.ignore_patterns("*.yaml")
        )
    before = {path: path.read_bytes() for path in killed.iterdir()}
    for path in (killed, killed / "live.db3"):
        found, said = samples(path, FIELD)
        assert found == COUNTED
        assert "its last messages are from live.db3-wal" in said
    assert before == {path: path.read_bytes() for path in killed.iterdir()}
    with pytest.raises(LogError, match=r"name its \.db3 file"):
        samples(killed / "live.db3-wal", FIELD)


def test_a_damaged_page_of_a_database_costs_its_rows(tmp_path):
    file = bag(tmp_path / "bag", counting(300)) / "bag.db3"
    data = file.read_bytes()
    page = data.index(struct.pack("<dd", 150, 0)) // 4096 * 4096
    file.write_bytes(spoilt(data, page, bytes(4096)))
    found, said = samples(file.parent, FIELD)
    lost = [k for k in range(1, 300) if struct.pack("<dd", k, 0) not in file.read_bytes()]
    assert found == [(k / 10, k) for k in range(300) if k not in lost]
    assert f"metadata.yaml counts 300 messages on /t, but {300 - len(lost)} could" in said


def test_a_damaged_chunk_of_a_ros_1_bag(tmp_path):
    store = get_typestore(Stores.ROS1_NOETIC)
    data = bag(tmp_path / "a.bag", counting(60, store), "ros1", store=store).read_bytes()
    at = data.rindex(b"op=\x02", 0, data.index(struct.pack("<dd", 25, 0)))
    found, said = samples(stored(tmp_path, spoilt(data, at, b"xx")), FIELD)
    assert found[:25] + found[-25:] == COUNTED[:25] + COUNTED[-25:]
    assert f"its index counts 60 messages on /t, but {len(found)} could" in said


def test_a_damaged_index_of_a_ros_1_bag_costs_nothing(tmp_path):
    store = get_typestore(Stores.ROS1_NOETIC)
    data = bag(tmp_path / "a.bag", counting(60, store), "ros1", store=store).read_bytes()
    at = data.index(b"conn=", data.index(b"op=\x04")) + 5
    found, said = samples(stored(tmp_path, spoilt(data, at, b"\x07")), FIELD)
    assert found == COUNTED
    assert "without its index" in said


def test_a_folder_that_has_lost_or_spoilt_a_file(tmp_path):
    folder = bag(tmp_path / "bag", counting(30))
    shutil.move(bag(tmp_path / "b", counting(60)[30:]) / "b.db3", folder / "bag_10.db3")
    assert "does not list bag_10.db3" in samples(folder, FIELD)[1]
    (folder / "bag.db3").rename(folder / "bag_2.db3")
    stored(folder, b"", "bag_3.db3")
    found, said = samples(folder, FIELD)
    assert found == COUNTED
    assert "it lacks bag.db3" in said
    assert "bag_3.db3 is cut short or damaged" in said


@pytest.mark.parametrize("length", [0, 2, 14, 255])
def test_a_dataflash_format_of_the_wrong_length(tmp_path, length):
    formats = [(name, "Qf", "TimeUS,x") for name in "VW"]
    data = flash(formats, [(name, t, k) for t, _, k in ROWS for name in "VW"])["binary"]
    data = spoilt(data, data.index(b"V\0\0\0Qf") - 1, bytes([length]))
    found, said = samples(stored(tmp_path, data), "W.x")
    assert found == COUNTED
    assert "damaged" in said


@pytest.mark.parametrize(
    ("formats", "finding"),
    [
        (["b:uint64_t pimestamp;uint64_t x;double y;"], "'b' has no timestamp"),
        (["b:uint64_t timestamp;b again;"], "damaged"),
        (["b:uint64_t timestamp;c[60000] x;", "c:d[60000] x;", "d:float[60000] x;"], "damaged"),
    ],
)
def test_a_ulog_format_that_makes_no_sense(tmp_path, formats, finding):
    path = stored(tmp_path, ulog({"b": ROWS, "a": ROWS}, formats=formats))
    found, said = samples(path, "a.value")
    assert found == COUNTED
    assert finding in said


def test_a_ulog_on_which_pyulog_would_loop_or_stop_early(tmp_path):
    with pytest.raises(LogError, match="damaged"):
        samples(stored(tmp_path, ulog({}) + b"\x08\0Z12345678"[:11] + b"\x0d\0\0\1"), "a.value")
    data = ulog({"a": ROWS})
    found, said = samples(
        stored(tmp_path, data[:-290] + ulog_record("O", b"?") + data[-290:]), "a.value"
    )
    assert found == COUNTED[:50]
    assert "the rest is lost" in said


@pytest.mark.parametrize("blank", [b"\0", b"\xff"])
def test_erased_storage_in_a_ulog_is_passed_in_one_leap(tmp_path, monkeypatch, blank):
    data, reads, read = ulog({"a": ROWS}), [], _Watched.read
    monkeypatch.setattr(_Watched, "read", lambda *given: reads.append(1) or read(*given))
    found, said = samples(
        stored(tmp_path, data[:-290] + blank * 10**5 + data[-290:] + bytes(10**5)), "a.value"
    )
    assert found == COUNTED
    assert "damaged" in said
    assert len(reads) < 2000


@pytest.mark.parametrize("kind", [b"E", b"L"])
def test_a_ulog_sample_that_passes_for_another_record(tmp_path, kind):
    data = ulog({"a": ROWS})
    found, said = samples(stored(tmp_path, spoilt(data, len(data) - 288, kind)), "a.value")
    assert found == COUNTED[:50] + COUNTED[51:]
    assert "damaged" in said


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    """Each format's bytes, and its field that counts."""
    folder, store = tmp_path_factory.mktemp("whole"), get_typestore(Stores.ROS1_NOETIC)
    flashed = flash([("V", "Qf", "TimeUS,x")], [("V", t, k) for t, _, k in ROWS])
    fixes = (f"GPGGA,0000{t:04.1f},1000.0,N,02000.0,E,1,9,1,{k},M,0,M,," for t, k in COUNTED)
    packets = ((t, 1, "scaled_pressure", 0, k, 0, 0) for t, k in COUNTED)
    return {
        "ulog": (ulog({"a": ROWS}), "a.value"),
        **{kind: (data, "V.x") for kind, data in flashed.items()},
        "tlog": (tlog(packets), "SCALED_PRESSURE.press_abs"),
        "nmea": (nmea(*fixes), "GGA.alt"),
        "mcap": (mcap(), FIELD),
        "db3": ((bag(folder / "b", counting(60)) / "b.db3").read_bytes(), FIELD),
        "ros1": (
            bag(folder / "a.bag", counting(60, store), "ros1", store=store).read_bytes(),
            FIELD,
        ),
    }


@pytest.mark.parametrize("kind", ["ulog", "binary", "text", "tlog", "nmea", "mcap", "db3", "ros1"])
@given(place=st.integers(0, 999), junk=st.binary(min_size=1, max_size=9))
def test_no_sample_is_lost_without_a_word(tmp_path_factory, logs, kind, place, junk):
    data, field = logs[kind]
    path = stored(tmp_path_factory.getbasetemp(), spoilt(data, place * len(data) // 1000, junk))
    try:
        found, said = samples(path, field)
    except LogError as error:
        found, said = [], str(error)
    assert said or len(found) == 60
    if kind in ("tlog", "mcap"):  # whose values have checksums
        assert {value for _, value in found} <= set(range(60))
