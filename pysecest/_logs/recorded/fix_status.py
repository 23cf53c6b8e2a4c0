"""The fields in which receivers say whether they have a fix.

Without one, most go on giving their last position or a rough guess.
"""

import re
from collections.abc import Sequence

from ..header import folded

# A field beside the latitude, the topics in which it has this meaning, and its least for a fix.
_RULES = (
    ("status.status", ".*", 0),  # ROS
    ("fix_type", ".+", 2),  # PX4 and MAVLink
    ("lat_lon_valid", ".*", 1),
    ("status", r"GPS\w?([\[.].*)?", 2),  # ArduPilot
    ("status", r"(RMC|GLL)(\..*)?", 1),  # NMEA
    ("quality", r"GGA(\..*)?", 1),
    # Other scales differ, but all have 0 for none.
    *((name, ".*", 1) for name in ("fix_type", "fixtype", "fix_quality", "fix")),
)


def fix_field(topic: str, fields: Sequence[str], latitude: str) -> int | None:
    """Its place among `fields`. ``gps_lat`` goes with ``gps_fix``, and ``a.lat`` with ``a.fix``."""
    prefix, names = re.sub(r"lat(?!.*lat).*", "", folded(latitude)), list(map(folded, fields))
    for name, topics, _ in _RULES:
        if prefix + name in names and re.fullmatch(topics, topic):
            return names.index(prefix + name)
    return None


def least_for_fix(topic: str, field: str) -> int:
    """For a field that `fix_field` has found."""
    return next(
        least
        for name, topics, least in _RULES
        if folded(field).endswith(name) and re.fullmatch(topics, topic)
    )


def is_status(name: str) -> bool:
    """Whether a map's field may be one of these."""
    return folded(name).endswith(tuple(field for field, _, _ in _RULES))
