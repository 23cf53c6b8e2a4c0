"""The functions of vectors that a model may call, each written in the scalar grammar.

A quaternion is Hamilton's, of unit length, with its scalar first.
"""

from collections.abc import Mapping
from typing import NamedTuple


class VectorFunction(NamedTuple):
    """`takes` names the entries of each argument. `steps` are worked out in order, then `gives`."""

    takes: tuple[tuple[str, ...], ...]
    gives: tuple[str, ...]
    steps: Mapping[str, str] = {}


_Q, _V = ("qw", "qx", "qy", "qz"), ("x", "y", "z")
_MATRIX = {
    "r11": "1 - 2*(qy**2 + qz**2)",
    "r12": "2*(qx*qy - qw*qz)",
    "r13": "2*(qx*qz + qw*qy)",
    "r21": "2*(qx*qy + qw*qz)",
    "r22": "1 - 2*(qx**2 + qz**2)",
    "r23": "2*(qy*qz - qw*qx)",
    "r31": "2*(qx*qz - qw*qy)",
    "r32": "2*(qy*qz + qw*qx)",
    "r33": "1 - 2*(qx**2 + qy**2)",
}
# Each result is the origin's value plus a change, and no change is a difference of large numbers,
# so float32 keeps its digits. The point is first turned about the earth's axis into the origin's
# meridian. That is then taken for a circle, with a correction for the change of its radius.
_WGS84 = {
    "e2": "0.00669437999014",
    "s": "sin(latitude*pi/180)",
    "c": "cos(latitude*pi/180)",
    "w2": "1 - e2*s**2",
    "prime": "6378137 / sqrt(w2)",
    "meridian": "prime*(1 - e2) / w2",
    "turn": "atan2(east, (prime + height)*c - north*s - down*c)",
    "outwards": "east*tan(turn/2)",
    "ahead": "north - outwards*s",
    "up": "outwards*c - down",
    "arc": "atan2(ahead, meridian + height + up)",
}

# The roll and the pitch that put a specific force upwards, and the heading that then
# turns the level part of a vector of the body's to that of the same vector on the earth.
_ALIGNED = {
    "roll": "atan2(-fy, -fz)",
    "pitch": "atan2(fx, hypot(fy, fz))",
    "forwards": "x*cos(pitch) + (y*sin(roll) + z*cos(roll))*sin(pitch)",
    "rightwards": "y*cos(roll) - z*sin(roll)",
    "yaw": "atan2(east*forwards - north*rightwards, north*forwards + east*rightwards)",
    **{f"c{angle[0]}": f"cos({angle}/2)" for angle in ("roll", "pitch", "yaw")},
    **{f"s{angle[0]}": f"sin({angle}/2)" for angle in ("roll", "pitch", "yaw")},
}

VECTOR_FUNCTIONS: Mapping[str, VectorFunction] = {
    "cross": VectorFunction((("a", "b", "c"), _V), ("b*z - c*y", "c*x - a*z", "a*y - b*x")),
    "rotate": VectorFunction(
        (_Q, _V), tuple(f"r{i}1*x + r{i}2*y + r{i}3*z" for i in "123"), _MATRIX
    ),
    "unrotate": VectorFunction(
        (_Q, _V), tuple(f"r1{j}*x + r2{j}*y + r3{j}*z" for j in "123"), _MATRIX
    ),
    "quaternion_rate": VectorFunction(
        (_Q, _V),
        (
            "-(qx*x + qy*y + qz*z) / 2",
            "(qw*x + qy*z - qz*y) / 2",
            "(qw*y + qz*x - qx*z) / 2",
            "(qw*z + qx*y - qy*x) / 2",
        ),
    ),
    # An arcsine would lose half the digits of a pitch near the vertical.
    "euler": VectorFunction(
        (_Q,), ("atan2(r32, r33)", "atan2(-r31, hypot(r32, r33))", "atan2(r21, r11)"), _MATRIX
    ),
    "attitude": VectorFunction(
        (("fx", "fy", "fz"), _V, ("north", "east", "down")),
        (
            "cr*cp*cy + sr*sp*sy",
            "sr*cp*cy - cr*sp*sy",
            "cr*sp*cy + sr*cp*sy",
            "cr*cp*sy - sr*sp*cy",
        ),
        _ALIGNED,
    ),
    "geodetic": VectorFunction(
        (("north", "east", "down"), ("latitude", "longitude", "height")),
        (
            "latitude + 180/pi*arc*(1 - 1.5*e2*s*c/w2*arc)",
            "longitude + 180/pi*turn",
            "height + (up + ahead*tan(arc/2))",
        ),
        _WGS84,
    ),
}
