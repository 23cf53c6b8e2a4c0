"""Small logs in each recorder's format, and a quick way to read them through a map."""

import functools
import struct
import warnings

import numpy as np
from pymavlink.dialects.v10 import common as mavlink1
from pymavlink.dialects.v20 import common as mavlink2
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

import pysecest
from pysecest._logs.recorded import csv_lines, read_map

EPOCH = 1_700_000_000
HUMBLE = get_typestore(Stores.ROS2_HUMBLE)


def samples(path, *expressions, **keys):
    """Each expression's samples as (seconds, value), and then all that was said."""
    chart = read_map({"columns": {f"c{j}": text for j, text in enumerate(expressions)}, **keys})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rows = [line.strip().split(",") for line in csv_lines([str(path)], chart)][1:]
    assert all(w.category is pysecest.PysecestWarning for w in caught), caught[0].message

    def seconds(text):
        whole, _, fraction = text.partition(".")
        return float(f"{int(whole) % EPOCH}.{fraction}") if int(whole) >= 0 else float(text)

    columns = range(1, len(expressions) + 1)
    found = [[(seconds(row[0]), float(row[j])) for row in rows if row[j]] for j in columns]
    return *found, "\n".join(str(w.message) for w in caught)


def ros(kind, *values, store=HUMBLE):
    return store.types[kind.replace("/", "/msg/")](*values)


def header(seconds, frame="", store=HUMBLE):
    """`seconds` count from `EPOCH`, and None is a stamp that was never set."""
    time = 0 if seconds is None else EPOCH * 10**9 + round(seconds * 1e9)
    stamp = ros("builtin_interfaces/Time", *divmod(time, 10**9), store=store)
    sequence = [0] * ("seq" in store.types["std_msgs/msg/Header"].__dataclass_fields__)
    return ros("std_msgs/Header", *sequence, stamp, frame, store=store)


def temperature(seconds, value, frame="", store=HUMBLE):
    return ros("sensor_msgs/Temperature", header(seconds, frame, store), value, 0.0, store=store)


def bag(path, messages, storage="sqlite3", compression=None, store=HUMBLE):
    """From (topic, seconds when recorded, message)."""
    if storage == "ros1":
        writer, encode = rosbag1.Writer(path), store.serialize_ros1
        writer.chunk_threshold = 500
    else:
        plugin = rosbag2.StoragePlugin[storage.upper()]
        writer, encode = rosbag2.Writer(path, version=9, storage_plugin=plugin), store.serialize_cdr
    if compression:
        writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    with writer:
        connect = functools.cache(functools.partial(writer.add_connection, typestore=store))
        for topic, seconds, message in messages:
            time, kind = EPOCH * 10**9 + round(seconds * 1e9), message.__msgtype__
            writer.write(connect(topic, kind), time, encode(message, kind))
    return path


def counting(count, store=HUMBLE):
    """Messages on /t at 10 Hz, whose values count them."""
    return [("/t", k / 10, temperature(k / 10, k, store=store)) for k in range(count)]


def ulog_record(kind, body):
    return struct.pack("<HB", len(body), ord(kind)) + body


def ulog(topics, fields="uint64_t timestamp_sample;double value;", layout="Qd", formats=()):
    """From each topic's rows, which begin with `timestamp`."""
    data = b"ULog\x01\x12\x35\x01" + bytes(8) + ulog_record("B", bytes(40))
    for text in (*(f"{topic}:uint64_t timestamp;{fields}" for topic in topics), *formats):
        data += ulog_record("F", text.encode())
    for i, (topic, rows) in enumerate(topics.items()):
        data += ulog_record("A", struct.pack("<BH", 0, i) + topic.encode())
        data += b"".join(ulog_record("D", struct.pack(f"<HQ{layout}", i, *row)) for row in rows)
    return data


def flash(formats, rows):
    """From (name, letters, columns) and (name, values...): as binary, and as a station's text."""
    formats = [
        ("FMT", "BBnNZ", "Type,Length,Name,Format,Columns"),
        ("FMTU", "QBNN", "TimeUS,FmtType,UnitIds,MultIds"),
        ("MULT", "Qbd", "TimeUS,Id,Mult"),
        *formats,
    ]
    codes = str.maketrans({"n": "4s", "N": "16s", "Z": "64s", "L": "i", "c": "h"})
    kinds = {name: (128 + i, letters) for i, (name, letters, _) in enumerate(formats)}
    heads = [
        (
            "FMT",
            kinds[name][0],
            3 + struct.calcsize(f"<{letters.translate(codes)}"),
            name,
            letters,
            c,
        )
        for name, letters, c in formats
    ]
    binary, text = b"", ""
    for name, *values in (*heads, *rows):
        number, letters = kinds[name]
        stored = [
            value.encode()
            if c in "nNZ"
            else round(value * {"L": 1e7, "c": 100}[c])
            if c in "Lc"
            else value
            for c, value in zip(letters, values, strict=True)
        ]
        binary += struct.pack(f"<3B{letters.translate(codes)}", 0xA3, 0x95, number, *stored)
        text += ", ".join([name, *map(str, values)]) + "\r\n"
    return {"binary": binary, "text": text.encode()}


def tlog(packets, version=2):
    """From (seconds, system, the name of a message, its fields...)."""
    data, dialect = b"", mavlink2 if version == 2 else mavlink1
    for seconds, system, name, *values in packets:
        link = dialect.MAVLink(None, system, 1)
        data += struct.pack(">Q", EPOCH * 10**6 + round(seconds * 1e6))
        data += getattr(link, f"{name}_encode")(*values).pack(link)
    return data


def nmea(*bodies):
    sums = (np.bitwise_xor.reduce(list(body.encode())) for body in bodies)
    return "".join(map("${}*{:02X}\r\n".format, bodies, sums)).encode()


def stored(folder, data, name="log"):
    (folder / name).write_bytes(data.encode() if isinstance(data, str) else data)
    return folder / name
