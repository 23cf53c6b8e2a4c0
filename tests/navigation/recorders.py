"""That flight, as each recorder would log it."""

import struct

import numpy as np
from scipy.spatial.transform import Rotation

from tests.logs.writers import HUMBLE, bag, flash, header, ros, ulog_record
from tests.navigation import flight
from tests.navigation.flight import BOOT, times

ARM, DELAY = (0.4, -0.3, -0.5), 0.24
# An input is held from its stamp on, so it is sampled half a step ahead.
FAST, SLOW, AHEAD = times(50), times(5), times(50) + 0.01


def ulog(topics, parameters=None):
    """From (time, fields) by topic, or by (topic, instance). Several columns make an array."""
    formats, body = {}, b""
    for i, (key, (time, fields)) in enumerate(topics.items()):
        name, instance = key if isinstance(key, tuple) else (key, 0)
        sizes = {f: f"[{np.shape(v)[1]}]" if np.ndim(v) > 1 else "" for f, v in fields.items()}
        formats[name] = "".join(f"double{size} {field};" for field, size in sizes.items())
        table = np.column_stack([v if np.ndim(v) else 0 * time + v for v in fields.values()])
        body += ulog_record("A", struct.pack("<BH", instance, i) + name.encode())
        for t, row in zip(time, table, strict=True):
            body += ulog_record("D", struct.pack("<HQ", i, round(1e6 * (BOOT + t))) + row.tobytes())
    head = b"ULog\x01\x12\x35\x01" + bytes(8) + ulog_record("B", bytes(40))
    for name, fields in formats.items():
        head += ulog_record("F", f"{name}:uint64_t timestamp;{fields}".encode())
    for name, value in (parameters or {}).items():
        key = f"float {name}".encode()
        head += ulog_record("P", bytes([len(key)]) + key + struct.pack("<f", value))
    return head + body


def named(names, table):
    return dict(zip(names.split(), table.T, strict=True))


def px4_imu(**more):
    fields = {"gyro_rad": flight.rate(AHEAD), "accelerometer_m_s2": flight.force(AHEAD)}
    return {"sensor_combined": (FAST, fields | more)}


def px4_gps(arm=(0, 0, 0), *, old=False, fix=3):
    t = SLOW - DELAY
    if old:
        place = named("lat lon alt", (flight.place(t, arm) * [1e7, 1e7, 1e3]).round())
    else:
        place = named("latitude_deg longitude_deg altitude_msl_m", flight.place(t, arm))
    speeds = named("vel_n_m_s vel_e_m_s vel_d_m_s", flight.velocity(t, arm))
    rest = {"eph": 0.6, "epv": 0.9, "s_variance_m_s": 0.2, "time_utc_usec": 1e6 * flight.DATE}
    return SLOW, place | speeds | rest | {"fix_type": fix}


def px4_compass(field=None, identity=7):
    gauss = (flight.microtesla(SLOW) if field is None else field) / 100
    return SLOW, {"magnetometer_ga": gauss, "device_id": identity}


def px4_barometer():
    return {"vehicle_air_data": (SLOW, {"baro_pressure_pa": flight.pascals(SLOW)})}


def px4_ground(old):
    """A range finder, and optical flow."""
    t, span = times(10), 1e5
    limits = {"min_distance": 0.1, "max_distance": 12, "orientation": 25, "signal_quality": -1}
    image, turn = flight.image_rate(t) * span / 1e6, flight.rate(t) * span / 1e6
    if old:
        flow = named("pixel_flow_x_integral pixel_flow_y_integral", image)
        flow |= named("gyro_x_rate_integral gyro_y_rate_integral", turn[:, :2])
    else:
        flow = {"pixel_flow": image, "delta_angle": turn}
    flow |= {"quality": 200, "integration_timespan" + "_us" * (not old): span}
    return {
        "distance_sensor": (t, {"current_distance": flight.distance(t)} | limits),
        "vehicle_" * (not old) + "optical_flow": (t, flow),
    }


def ardupilot(parameters):
    """In the layout of version 4, with instances. The receiver gets its fix after a second."""
    formats = [
        ("PARM", "QNf", "TimeUS,Name,Value"),
        ("IMU", "QBffffff", "TimeUS,I,GyrX,GyrY,GyrZ,AccX,AccY,AccZ"),
        ("GPS", "QBBHLLffff", "TimeUS,I,Status,GWk,Lat,Lng,Alt,Spd,GCrs,VZ"),
        ("GPA", "QBccc", "TimeUS,I,HAcc,VAcc,SAcc"),
        ("BARO", "QBf", "TimeUS,I,Press"),
        ("MAG", "QBhhh", "TimeUS,I,MagX,MagY,MagZ"),
        ("RFND", "QBcBB", "TimeUS,Instance,Dist,Stat,Orient"),
        ("OF", "QBffff", "TimeUS,Qual,flowX,flowY,bodyX,bodyY"),
    ]
    rows = [("MULT", 0, ord("C"), 1e-3), *(("PARM", 0, *each) for each in parameters.items())]
    for i, (name, letters, _) in enumerate(formats[1:-1], 132):
        factors = "F-CCC" if name == "MAG" else "-" * len(letters)
        rows.append(("FMTU", 0, i, "s#".ljust(len(letters), "-"), factors))

    def add(name, time, *columns):
        for t, *row in zip(time, *(np.broadcast_to(c, len(time)) for c in columns), strict=True):
            rows.append((name, round(1e6 * (BOOT + t)), *(cell.item() for cell in row)))

    for i in range(2):
        add("IMU", FAST, i, *flight.rate(AHEAD).T, *flight.force(AHEAD).T)
        add("MAG", SLOW, i, *(10 * flight.microtesla(SLOW)).round().astype(int).T)
        add("RFND", SLOW, i, flight.distance(SLOW), 4, 25 * i)
    vn, ve, vd = flight.velocity(SLOW - DELAY, ARM).T
    fixed, course = SLOW > 1, np.degrees(np.arctan2(ve, vn)) % 360
    place = flight.place(SLOW - DELAY, ARM) + np.outer(~fixed, [0.1, 0.1, 900])
    add("GPS", SLOW, 0, np.where(fixed, 4, 1), 2288, *place.T, np.hypot(vn, ve), course, vd)
    add("GPA", SLOW, 0, 0.7, 1.1, 0.4)
    add("BARO", SLOW, 0, flight.pascals(SLOW))
    add("OF", SLOW, 200, *flight.image_rate(SLOW).T, *flight.rate(SLOW)[:, :2].T)
    return flash(formats, rows)


def ros_bag(path, storage="sqlite3", store=HUMBLE):
    """The IMU lies on its side and reports g, and the compass reports gauss."""

    def make(kind, *values):
        return ros(kind, *values, store=store)

    def vector(values):
        return make("geometry_msgs/Vector3", *map(float, values))

    def link(parent, child, shift, turn):
        pose = vector(shift), make("geometry_msgs/Quaternion", *turn.as_quat())
        head = header(0, parent, store)
        return make(
            "geometry_msgs/TransformStamped", head, child, make("geometry_msgs/Transform", *pose)
        )

    flip, none = np.array([1, -1, -1]), np.zeros(9)
    board, chip = Rotation.from_euler("z", 0.5), Rotation.from_euler("x", np.pi / 2)
    links = [
        link("base_link", "board", (0, 0, 0), board),
        link("board", "imu", (0, 0, 0), chip),
        link("base_link", "antenna", flip * ARM, Rotation.identity()),
        link("base_link", "lidar", (0, 0, 0), Rotation.from_euler("y", np.pi / 2)),
    ]
    messages = [("/tf_static", 0, make("tf2_msgs/TFMessage", links))]

    def add(topic, kind, frame, time, rows):
        for t, row in zip(time, rows, strict=True):
            messages.append((topic, t, make(kind, header(t, frame, store), *row)))

    rate, force = ((board * chip).inv().apply(flip * f(AHEAD)) for f in (flight.rate, flight.force))
    level = make("geometry_msgs/Quaternion", 0.0, 0.0, 0.0, 1.0)
    rows = (
        (level, none, vector(w), none, vector(f / 9.80665), none)
        for w, f in zip(rate, force, strict=True)
    )
    add("/imu/data", "sensor_msgs/Imu", "imu", FAST, rows)
    status, spread = make("sensor_msgs/NavSatStatus", 0, 1), np.diag([0.3, 0.3, 0.8]).ravel()
    fixes = [(status, *place, spread, 2) for place in flight.place(SLOW - DELAY, ARM)]
    add("/gps/fix", "sensor_msgs/NavSatFix", "antenna", SLOW, fixes)
    add("/gps/filtered", "sensor_msgs/NavSatFix", "base_link", SLOW, fixes)
    speeds = flight.velocity(SLOW - DELAY, ARM)[:, [1, 0, 2]] * [1, 1, -1]
    twists = ([make("geometry_msgs/Twist", vector(v), vector(0 * v))] for v in speeds)
    add("/gps/fix_velocity", "geometry_msgs/TwistStamped", "antenna", SLOW, twists)
    fields = ((vector(flip * b / 100), none) for b in flight.microtesla(SLOW))
    add("/imu/mag", "sensor_msgs/MagneticField", "base_link", SLOW, fields)
    add("/air", "sensor_msgs/FluidPressure", "", SLOW, ((p, 0.0) for p in flight.pascals(SLOW)))
    add("/pitot", "sensor_msgs/FluidPressure", "", SLOW, ((5.0 + t, 0.0) for t in SLOW))
    ranges = ((1, 0.1, 0.1, 12.0, d) for d in flight.distance(SLOW))
    add("/lidar", "sensor_msgs/Range", "lidar", SLOW, ranges)
    points = (make("geometry_msgs/Point", *(flip * p)) for p in flight.seen(SLOW))
    poses = [[make("geometry_msgs/Pose", point, level)] for point in points]
    add("/vio/pose", "geometry_msgs/PoseStamped", "odom", SLOW, poses)
    add("/goal", "geometry_msgs/PoseStamped", "odom", SLOW, poses)
    return bag(path, sorted(messages, key=lambda message: message[1]), storage, store=store)
