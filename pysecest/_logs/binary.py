"""Tell a binary file from a table that is only misspelt."""

import itertools

from .._base.errors import LogError
from .._base.text import UNDECODED

# A file is judged by this many bytes.
START = 8192
# Text has next to no control characters, and random bytes have over 10%.
MAX_CONTROLS = 0.02
# A binary file may start with long texts, but has control characters between them.
MAX_PLACES = 20

_KINDS = {
    (b"\x37\x7f\x06\x82", b"\x37\x7f\x06\x83"): "SQLite's write-ahead log; name its .db3 file",
    (b"#ROSBAG V1", b"#ROSRECORD"): "a ROS bag that is older than format 2.0",
    (b"\xb5\x62",): "a u-blox UBX log without NMEA sentences",
    (b"MDF     ",): "an ASAM MDF file",
    (b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\xc3\xd4", b"\n\r\r\n"): "a capture of network packets",
}


class BinaryError(LogError):
    """A file that was opened as a table is not text."""


def is_binary(start: bytes, encoding: str = "utf-8") -> bool:
    """Whether a file's first bytes are not text. The zeros that pad a short file do not count."""
    errors = "surrogateescape" if encoding.startswith("utf-8") else "replace"
    text = start.decode(encoding, errors)
    shown = UNDECODED.sub("?", text.rstrip("\0") or text)
    controls = [not (c.isprintable() or c.isspace() or c in "\x1a\x1b\ufeff") for c in shown]
    places = sum(control for control, _ in itertools.groupby(controls))
    return sum(controls) > max(MAX_CONTROLS * len(shown), 1) or places > MAX_PLACES


def refusal(start: bytes, piped: bool) -> BinaryError:
    """Say what the file is, without quoting it."""
    for magics, kind in _KINDS.items():
        if start.startswith(magics):
            return BinaryError(f"this binary file is {kind}")
    if piped:
        return BinaryError("this is binary data, and only CSV can come through a pipe")
    return BinaryError(
        "this is a binary file of no known format; those known are PX4's ULog, ArduPilot's "
        "DataFlash, MAVLink telemetry (.tlog), ROS bags and MCAP"
    )
