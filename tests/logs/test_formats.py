"""Bags without definitions, compressed logs, telemetry, NMEA and text logs; and other binaries."""

import bz2
import gzip
import lzma
import sqlite3
from contextlib import closing

import numpy as np
import pytest
import zstandard
from mcap.writer import Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

import pysecest
from pysecest import LogError
from pysecest._cli import main
from pysecest._logs import packed
from tests.logs.support import convert, oven, read, wide
from tests.logs.writers import (
    EPOCH,
    HUMBLE,
    bag,
    counting,
    flash,
    header,
    nmea,
    ros,
    samples,
    stored,
    tlog,
    ulog,
)

COUNTED = [(k / 10, k) for k in range(20)]
AS_OF = {
    "humble": "update schema set schema_version = 3, ros_distro = 'humble'",
    "foxy": "drop table schema; drop table metadata",
}


def without_definitions(folder, release):
    with closing(sqlite3.connect(next(folder.glob("*.db3")))) as database:
        database.executescript(f"drop table message_definitions; {AS_OF[release]}")
    return folder


@pytest.mark.parametrize("release", AS_OF)
def test_a_standard_type_is_that_of_the_bags_release(tmp_path, release):
    """Range has gained a field since."""
    rows = [("/r", t, ros("sensor_msgs/Range", header(t), 0, 0, 0, 99, k)) for t, k in COUNTED]
    folder = without_definitions(bag(tmp_path / "bag", rows), release)
    for path in (folder, folder / "bag.db3"):
        assert samples(path, "`/r`.range") == (COUNTED, "")


def test_a_type_of_the_users_own_comes_from_its_msg_files(tmp_path, capsys):
    store, texts = get_typestore(Stores.ROS2_HUMBLE), {"Wheel": "float32 speed # m/s\r\n"}
    texts["Wheels"] = "uint8 LEFT=0\nstd_msgs/Header header\nWheel[2] wheels\n"
    (source := tmp_path / "src/rover/msg").mkdir(parents=True)
    for name, text in texts.items():
        store.register(get_types_from_msg(text.replace("\r", ""), f"rover/msg/{name}"))
        stored(source, text, f"{name}.msg")
    wheels = [ros("rover/Wheel", speed, store=store) for speed in (1.5, 2.5)]
    rows = [("/w", 1.25, ros("rover/Wheels", header(1), wheels, store=store))]
    path, name = (
        without_definitions(bag(tmp_path / "b", rows, store=store), "humble"),
        "`/w`.wheels[1].speed",
    )

    chart = f'definitions = "src"\ncolumns.x = "{name}"'
    assert convert(capsys, tmp_path, chart, path) == ({"time": [EPOCH + 1], "x": [2.5]}, "")
    with pytest.raises(LogError, match=r"does not define rover/msg/Wheel; name its \.msg file"):
        samples(path, name, definitions=source / "Wheels.msg")
    with pytest.raises(LogError, match="there is no file or folder"):
        samples(path, name, definitions=str(tmp_path / "nowhere"))
    for file in source.iterdir():
        file.rename(path / file.name)
    assert samples(path, name) == ([(1, 2.5)], "")
    stored(path, "float32[ speed", "Wheel.msg")
    with pytest.raises(pysecest.InputError, match=r"Wheel\.msg: it is no message definition"):
        samples(path, name)


IDL = f"""{"=" * 80}
IDL: lab/msg/Level
module lab {{ module msg {{ struct Level {{ double data; }}; }}; }};
"""


@pytest.mark.parametrize(
    ("kind", "encoding", "text"),
    [("lab/msg/Level", "ros2idl", IDL), ("std_msgs/msg/Float64", "", "")],
)
def test_mcap_with_idl_or_with_no_definition(tmp_path, kind, encoding, text):
    with open(tmp_path / "log", "wb") as file:
        (writer := Writer(file)).start("ros2")
        channel = writer.register_channel(
            "/x", "cdr", writer.register_schema(kind, encoding, text.encode())
        )
        writer.add_message(channel, 10**9, b"\0\1\0\0" + np.float64(2.5).tobytes(), 0)
        writer.finish()
    assert samples(tmp_path / "log", "`/x`.data") == ([(1, 2.5)], "")


@pytest.mark.parametrize("storage", ["sqlite3", "mcap"])
@pytest.mark.parametrize("mode", ["FILE", "MESSAGE"])
def test_a_compressed_bag_as_a_folder_or_alone(tmp_path, storage, mode):
    folder = bag(tmp_path / "bag", counting(20), storage, mode)
    for path in (folder, *folder.glob("bag*")):
        assert samples(path, "`/t`.temperature") == (COUNTED, "")
    (folder / "metadata.yaml").unlink()
    assert samples(folder, "`/t`.temperature")[0] == COUNTED


@pytest.mark.parametrize("codec", [gzip, bz2, lzma, zstandard])
def test_any_log_may_be_compressed(tmp_path, codec):
    data = codec.compress(ulog({"a": [(10**6, 0, 5)]}))
    assert samples(stored(tmp_path, data, "left.ulg.xz"), "left.a.value") == ([(1, 5)], "")
    data = codec.compress(wide(range(3)).encode())
    assert read(tmp_path, data, oven())[0].y[:, 0].tolist() == [0, 1, 2]
    with pytest.raises(LogError, match=r"log\.csv: "):
        read(tmp_path, data[:12] + b"\xff" * 99, oven())


def test_a_copy_does_not_fill_the_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(packed, "MAX_COPY", 10**5)
    with pytest.raises(LogError, match="over 1,000 times its size"):
        samples(stored(tmp_path, bz2.compress(ulog({}) + bytes(10**6))), "x")


@pytest.mark.parametrize("version", [1, 2])
def test_telemetry(tmp_path, version):
    packets = [(t + 0.5, 1, "scaled_pressure", 100 * k, k, 0, 0) for t, k in COUNTED]
    path, name = stored(tmp_path, tlog(packets, version)), "SCALED_PRESSURE.press_abs"
    assert samples(path, name) == ([(round(t + 0.5, 1), k) for t, k in COUNTED], "")
    assert samples(path, name, time={"column": "time_boot_ms", "unit": "ms"}) == (COUNTED, "")


FIXES = [
    "GPGSV,1,1,00",
    "GNGGA,235959.50,4807.038,S,01131.000,W,1,08,0.9,545.4,M,46.9,M,,",
    "GNGGA,000000.50,4807.638,S,01131.000,W,1,08,0.9,,M,46.9,M,,",
    "GNRMC,000000.50,A,4807.638,S,01131.000,W,22.4,84.4,151123,,",
    "HEHDT,274.5,T",
]
MIDNIGHT = 1_700_006_400 - EPOCH  # of 15 November 2023


@pytest.mark.parametrize(
    "saved",
    [
        lambda data: data,
        lambda data: data.decode().encode("utf-16"),
        lambda data: b"\n".join(line[:-3] for line in data.splitlines()),
        lambda data: data.replace(b"$", b"12:00:00.1 $"),
        lambda data: data.replace(b"$", b"\xb5\x62\x01\x07\n\x02\x00\n\x03\x04$"),
    ],
    ids=["plain", "UTF-16", "no checksums", "a terminal's stamps", "amid UBX"],
)
def test_nmea_across_midnight_with_its_date_given_late(tmp_path, saved):
    path = stored(tmp_path, saved(nmea(*FIXES)))
    lat, alt, heading, said = samples(path, "GGA.lat", "GGA.alt", "HDT.headingT")
    assert lat == [(MIDNIGHT - 0.5, -48.1173), (MIDNIGHT + 0.5, -48.1273)]
    assert (alt, heading) == ([(MIDNIGHT - 0.5, 545.4)], [(MIDNIGHT + 0.5, 274.5)])
    assert "the receiver does not know the time yet" in said


def test_nmea_without_a_date_and_with_damage(tmp_path):
    data = nmea(*FIXES[1:3], FIXES[2], FIXES[2]).splitlines(True)
    data[2:] = data[2].replace(b"4807", b"4907"), data[3][:22]
    found, said = samples(stored(tmp_path, b"".join(data)), "GGA.lon")
    assert found == [(86399.5, pytest.approx(-11 - 31 / 60)), (86400.5, found[0][1])]
    assert "lines 3, 4: the sentence is damaged, or its checksum fails" in said


def test_sentences_in_a_pipe_are_not_taken_for_a_header(tmp_path, monkeypatch):
    with stored(tmp_path, nmea(*FIXES)).open() as file:
        monkeypatch.setattr("sys.stdin", file)
        with pytest.raises(LogError, match=r"NMEA .* cannot come through a pipe"):
            samples("-", "GGA.lat")


def test_a_map_with_a_header_still_reads_sentences_as_a_table(tmp_path):
    path = stored(tmp_path, "$GPXYZ,1,5\n$GPXYZ,2,6\n")
    assert samples(path, "x", header=["kind", "time", "x"]) == ([(1, 5), (2, 6)], "")


@pytest.mark.parametrize("separator", [b", ", b","])
def test_ardupilots_text_is_read_as_its_binary_is(tmp_path, separator):
    formats = [("GPS", "QBLc", "TimeUS,I,Lat,Spd"), ("MSG", "QZ", "TimeUS,Message")]
    rows = [("FMTU", 0, 131, "s#Dn", "F-GB"), ("MSG", 1, "armed, at last")]
    rows += [("GPS", 10**5 * k, i, -35.25 - i, k) for k in range(20) for i in (0, 1)]
    logs, expected = flash(formats, rows), (COUNTED, [(t, -36.25) for t, _ in COUNTED], "")
    for data in (logs["binary"], logs["text"].replace(b", ", separator).strip()):
        assert samples(stored(tmp_path, data), "GPS.Spd", "GPS[1].Lat") == expected
    damaged = logs["text"].replace(b"GPS, 100000, 0, -35.25,", b"GPS, 100000, 0,") + b"G\xff\n"
    found, said = samples(stored(tmp_path, damaged), "GPS.Spd")
    assert found == COUNTED[:1] + COUNTED[2:]
    assert "lines 10, 48: no record" in said


@pytest.mark.parametrize(
    "data",
    [
        np.random.default_rng(0).bytes(5000),
        np.arange(3000, dtype="<i2").tobytes(),
        np.linspace(0, 1, 500).tobytes(),
        gzip.compress(np.random.default_rng(1).bytes(5000)),
        b"\xb5\x62\x01\x07\x5c\x00" + bytes(range(92)),
        HUMBLE.serialize_cdr(header(1), "std_msgs/msg/Header").tobytes() * 9,
        bytes(999),
    ],
    ids=lambda _: "",
)
def test_any_other_binary_file_is_refused_as_such(tmp_path, capsys, data):
    path = stored(tmp_path, data)
    with pytest.raises(LogError, match="binary file") as error:
        pysecest.read_log(path, oven())
    assert main(["inspect", str(path)]) == 2
    assert capsys.readouterr() == ("", f"pysecest: error: {error.value}\n")
    assert str(error.value).isascii()


def test_a_table_may_follow_a_serial_ports_noise(tmp_path):
    noise = bytes(range(1, 9)) * 5 + b"\xff\n"
    assert read(tmp_path, noise + wide(range(3)).encode(), oven())[0].time.tolist() == [0, 1, 2]
