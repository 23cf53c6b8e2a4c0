"""Heights that are missing or in the wrong unit, positions without a fix, and multipliers."""

import numpy as np
import pytest

from pysecest import LogError
from tests.logs.writers import bag, flash, header, nmea, ros, samples, stored, tlog, ulog

ORIGIN = [45, 9, 100]
# At 45°, a degree of WGS 84 is 111,132 m of latitude.
NORTH = pytest.approx(111.132, abs=0.005)


def test_a_fix_without_a_height_keeps_its_place(tmp_path):
    path = stored(tmp_path, "t,lat,lon,h\n0,45.001,9,\n1,45.001,9,3100\n2,45.001,9,nan\n")
    north, up, said = samples(path, "north(lat, lon, h)", "up(lat, lon, h)", origin=ORIGIN)
    assert north == [(0, NORTH), (1, north[2][1]), (2, pytest.approx(111.186, abs=0.005))]
    assert up == [(1, pytest.approx(3000, abs=0.01))]
    assert "c0: there is no height in 2 samples; the latest" in said
    assert "c1: there is no height in 2 samples; left out" in said
    assert "origin = [45.001, 9.0, 3100.0]" in samples(path, "north(lat, lon, h)")[1]
    flat = stored(tmp_path, "t,lat,lon,h\n0,45,9,\n1,45.001,9,\n")
    assert samples(flat, "north(lat, lon, h)")[0] == [(0, 0), (1, NORTH)]


@pytest.mark.parametrize(
    ("heights", "keys"),
    [
        ([100_000], {"origin": ORIGIN}),
        ([100_000], {}),
        ([3000], {"origin": [45, 9, 3]}),
        ([3000] * 9 + [20_000] * 9, {}),
        ([3000.5] * 9 + [60_000.5] * 9, {}),
    ],
)
def test_a_height_in_millimetres(tmp_path, heights, keys):
    path = stored(tmp_path, "t,a,b,h\n" + "".join(f"{t},45,9,{h}\n" for t, h in enumerate(heights)))
    assert "millimetres" in samples(path, "north(a, b, h)", **keys)[1]
    assert "height" not in samples(path, "north(a, b, h / 1000)", **keys)[1]


def test_angles_that_are_swapped(tmp_path):
    path = stored(tmp_path, "t,lat,lon\n0,45,9\n")
    assert "the latitude comes first" in samples(path, "east(lon, lat, 100)", origin=ORIGIN)[1]


def test_what_is_left_out_raises_no_doubt(tmp_path):
    rows = "0,-35,149,\n1,-35,149,1e6\n2,-35,149,1e6\n3,45.001,9,100\n"
    path = stored(tmp_path, "t,lat,lon,h\n" + rows)
    assert samples(path, "when(north(lat, lon, h), lon, 0, 10)", origin=ORIGIN) == (
        [(3, NORTH)],
        "",
    )


def receiver(folder, kind):
    """It starts 1° out without a fix, then has two. Returns its log, and its position's fields."""
    rows = [(1, 46, False), (2, 45, True), (3, 45.001, True)]
    if kind == "ros":
        fixes = [
            (header(t), ros("sensor_msgs/NavSatStatus", ok - 1, 1), lat, 9, 100, np.zeros(9), 0)
            for t, lat, ok in rows
        ]
        messages = [("/f", t, ros("sensor_msgs/NavSatFix", *f)) for t, f in enumerate(fixes, 1)]
        return bag(folder / "bag", messages), "`/f`.latitude, `/f`.longitude"
    if kind == "px4":
        timed = [(10**6 * t, lat, 9, 1 + 2 * ok) for t, lat, ok in rows]
        data = ulog({"gps": timed}, "double lat;double lon;uint8_t fix_type;", "ddB")
        return stored(folder, data), "gps.lat, gps.lon"
    if kind == "ardupilot":
        timed = [("GPS", 10**6 * t, 1 + 2 * ok, lat, 9) for t, lat, ok in rows]
        data = flash([("GPS", "QBLL", "TimeUS,Status,Lat,Lng")], timed)["binary"]
        return stored(folder, data), "GPS.Lat, GPS.Lng"
    if kind == "mavlink":
        raw = [(t, 0, 3 * ok, round(lat * 1e7), 9 * 10**7, *[0] * 6) for t, lat, ok in rows]
        data = tlog((t, 1, "gps_raw_int", *values) for t, *values in raw)
        return stored(folder, data), "GPS_RAW_INT.lat / 1e7, GPS_RAW_INT.lon / 1e7"
    if kind == "table":
        lines = (f"{t},{lat},9,{int(ok)}\n" for t, lat, ok in rows)
        return stored(folder, "t,gps_lat,gps_lon,gps_fix\n" + "".join(lines)), "gps_lat, gps_lon"
    places = [(t, f"{int(lat)}{lat % 1 * 60:07.4f},N,00900.0,E", ok) for t, lat, ok in rows]
    gga = (f"GPGGA,00000{t},{place},{int(ok)},9,1,100,M,0,M,," for t, place, ok in places)
    rmc = (f"GPRMC,00000{t},{'VA'[ok]},{place},0,0,010170,," for t, place, ok in places)
    return stored(folder, nmea(*{"GGA": gga, "RMC": rmc}[kind])), f"{kind}.lat, {kind}.lon"


@pytest.mark.parametrize("kind", ["ros", "px4", "ardupilot", "mavlink", "table", "GGA", "RMC"])
def test_a_position_without_a_fix_is_no_sample_and_no_origin(tmp_path, kind):
    path, angles = receiver(tmp_path, kind)
    found, said = samples(path, f"north({angles}, 100)")
    assert [metres for _, metres in found] == [0, NORTH]
    assert "the receiver reports no fix in 1 sample; left out" in said


def test_a_map_that_reads_the_status_decides_for_itself(tmp_path):
    path, angles = receiver(tmp_path, "px4")
    found, said = samples(path, f"when(north({angles}, 100), gps.fix_type, 0, 6)", origin=ORIGIN)
    assert (len(found), said) == (3, "")
    worded = stored(tmp_path, "t,lat,lon,fix\n0,45.001,9,3D\n")
    assert samples(worded, "north(lat, lon, 100)", origin=ORIGIN) == ([(0, NORTH)], "")


@pytest.mark.parametrize("kind", ["binary", "text"])
def test_dataflash_multipliers(tmp_path, kind):
    rows = [
        ("FMTU", 0, 131, "s#mOm", "F-CB0"),
        *(
            ("MULT", 0, ord(mark), float(np.float32(x)))
            for mark, x in zip("CB0", (1e-3, 0.01, 1), strict=True)
        ),
        ("RNG", 10**6, 1, 350, 20.25, 7),
    ]
    path = stored(tmp_path, flash([("RNG", "QBHcf", "TimeUS,I,Dist,Temp,Q")], rows)[kind])
    names, others = ("RNG[1].Dist", "RNG[1].Temp", "RNG[1].Q"), ([(1, 20.25)], [(1, 7)])
    assert samples(path, *names, multipliers=True) == ([(1, 0.35)], *others, "")
    assert samples(path, *names, multipliers=False) == ([(1, 350)], *others, "")
    *found, said = samples(path, *names)
    assert found == [[(1, 350)], *others]
    assert "a multiplier for RNG.Dist (0.001), which was not applied" in said
    with pytest.raises(LogError, match="must be true or false"):
        samples(path, *names, multipliers="yes")
