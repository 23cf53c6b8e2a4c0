"""Random plants for the campaign. Their noise is exactly what their models say."""

import numpy as np
import scipy.linalg as sl

import pysecest
from pysecest._model import plant

INTERVAL = 0.03
MOTIONS = ("stable", "unstable", "travel")
TURN = 2 * np.pi


def dynamics(motion: str, n: int, rng: np.random.Generator) -> np.ndarray:
    """A in continuous time. An unstable plant grows by up to e^0.75 in a step."""
    A = rng.normal(size=(n, n)) * 10 ** rng.uniform(-0.5, 0.7)
    growth = rng.uniform(0.3, 25) if motion == "unstable" else -(10 ** rng.uniform(-1, 1))
    A += (growth - np.linalg.eigvals(A).real.max()) * np.eye(n)
    if motion == "travel":
        # A position and its speed.
        A[:2], A[:, :2], A[0, 1] = 0, 0, 1
        A[2:, 2:] -= max(np.linalg.eigvals(A).real.max() * 2, 0) * np.eye(n - 2)
    return A


def far_out(model: pysecest.Model, rng: np.random.Generator) -> pysecest.Model:
    """Under way, with a settled filter, where float32 resolves only 0.1 to 1.25 deviations."""
    A, _, Q = plant.discretise(model, INTERVAL)
    P = sl.solve_discrete_are(A.T, model.C.T, Q, model.R)
    x0 = model.x0.copy()
    x0[0] = np.sqrt(P[0, 0]) / np.finfo(np.float32).eps * 10 ** rng.uniform(-1, 0.1)
    x0[1] = x0[0] * 10 ** rng.uniform(-6, -2)
    return model.replace(x0=x0, P0=P)


def linear_plant(number: int, rng: np.random.Generator) -> tuple[pysecest.Model, list[str]]:
    """The traits cycle with the number, so that any 24 plants in a row have every mix."""
    motion, stamped, biased = (
        MOTIONS[number % 3],
        number % 4 == 3,
        number % 4 == 1 or number % 8 == 7,
    )
    n, liars = int(rng.integers(1 + (motion == "travel"), 5)), int(rng.choice([1, 1, 2]))
    A = dynamics(motion, n, rng)
    # A last state that follows the others slowly, and that only the model tells of.
    hidden = n > 1 + (motion == "travel") and rng.random() < 0.5
    if hidden:
        A = sl.block_diag(dynamics(motion, n - 1, rng), -(10 ** rng.uniform(-1, 0)))
        A[-1, :-1] = rng.normal(size=n - 1) * (motion != "travel")
    sensors = []
    for i in range(2 * liars + 1 + rng.integers(3)):
        C, sigma = rng.normal(size=(rng.choice([1, 1, 2]), n)), 10 ** rng.uniform(-2, 0)
        C[:, -1] *= not hidden
        if sensors and rng.random() < 0.4:
            C = sensors[-1].C
        every = 1 if stamped else int(rng.choice([1, 1, 1, 1, 2, 5]))
        bias = biased * sigma * rng.uniform(0, 3)
        sensors.append(pysecest.Sensor(f"s{i}", C, sigma**2, every=every, bias=bias))
    # The less process noise, the longer a filter remembers, and the more rounding piles up.
    G = rng.normal(size=(n, n)) * 10 ** (rng.uniform(-2, 0) - 3 * (motion == "travel"))
    model = pysecest.Model(
        A=A,
        B=np.eye(n) if motion == "unstable" else None,
        Q=G @ G.T,
        P0=10 ** rng.uniform(-2, 1),
        x0=rng.normal(size=n),
        sensors=sensors,
        max_attacked=liars,
        time="continuous",
        dt=None if stamped else INTERVAL,
    )
    model = far_out(model, rng) if motion == "travel" else model
    return model, [motion, *["time stamps"] * stamped, *["bias"] * biased]


def turntable(rng: np.random.Generator) -> pysecest.Model:
    """An angle that goes round many times, under compasses that report at their own rates."""
    sensors = [
        pysecest.Sensor(f"s{i}", [1, 0], 10 ** rng.uniform(-4, -2), wrap=TURN, every=int(every))
        for i, every in enumerate([1, *rng.choice([1, 2, 5], rng.integers(2, 5))])
    ]
    return pysecest.Model(
        A=[[0, 1], [0, -0.1]],
        Q=[10 ** rng.uniform(-4, -2), 10 ** rng.uniform(-2, 0)],
        x0=[rng.uniform(-3, 3), rng.uniform(-8, 8)],
        P0=0.05,
        states=["angle", "rate"],
        wrap={"angle": TURN},
        sensors=sensors,
        max_attacked=1,
        time="continuous",
        dt=INTERVAL,
    )


def attitude(rng: np.random.Generator) -> pysecest.Model:
    """A tumbling body, whose sensors each see one known direction."""
    rows = [
        ["1 - 2*(j*j + k*k)", "2*(i*j + w*k)", "2*(i*k - w*j)"],
        ["2*(i*j - w*k)", "1 - 2*(i*i + k*k)", "2*(j*k + w*i)"],
        ["2*(i*k + w*j)", "2*(j*k - w*i)", "1 - 2*(i*i + j*j)"],
    ]
    sensors = []
    for number in range(rng.integers(4, 6)):
        a, b, c = (direction := rng.normal(size=3)) / np.linalg.norm(direction)
        h = [f"{a}*({x}) + {b}*({y}) + {c}*({z})" for x, y, z in rows]
        sensors.append(pysecest.Sensor(f"s{number}", h=h, R=10 ** rng.uniform(-4, -2)))
    return pysecest.Model(
        states=[*"wijk"],
        inputs=[*"pqr"],
        unit=[[*"wijk"]],
        f=[
            "-(i*p + j*q + k*r) / 2",
            "(w*p + j*r - k*q) / 2",
            "(w*q + k*p - i*r) / 2",
            "(w*r + i*q - j*p) / 2",
        ],
        Q=10 ** rng.uniform(-6, -3),
        x0=(start := rng.normal(size=4)) / np.linalg.norm(start),
        P0=1e-3,
        drive=rng.normal(size=3).tolist(),
        sensors=sensors,
        max_attacked=1,
        time="continuous",
        dt=INTERVAL,
    )


def robot(rng: np.random.Generator, P0: list[float]) -> pysecest.Model:
    """A wheeled robot within a ring of beacons."""
    count = rng.integers(4, 7)
    bearings = TURN * (np.arange(count) + rng.uniform(0, 0.6, count)) / count
    places = rng.uniform(6, 12, count) * [np.cos(bearings), np.sin(bearings)]
    sensors = [
        pysecest.Sensor(f"s{i}", h=f"hypot(x - ({x}), y - ({y}))", R=10 ** rng.uniform(-3, -1.5))
        for i, (x, y) in enumerate(places.T)
    ]
    return pysecest.Model(
        states=["x", "y", "heading"],
        inputs=["step", "turn"],
        f=["x + step*cos(heading)", "y + step*sin(heading)", "heading + turn"],
        wrap={"heading": TURN},
        Q=10 ** rng.uniform(-5, -3, 3),
        x0=[0, 0, rng.uniform(-3, 3)],
        P0=P0,
        drive=[0.05, rng.choice([-1, 1]) * rng.uniform(0.025, 0.06)],
        sensors=sensors,
        max_attacked=1,
        dt=INTERVAL,
    )


def offset(rng: np.random.Generator) -> pysecest.Model:
    """Readings whose constant part takes up most of float32's digits, or all of them."""
    sigmas = 10 ** rng.uniform(-2, 0, rng.integers(3, 6))
    sensors = [
        pysecest.Sensor(f"s{i}", [1], sigma**2, offset=sigma * 10 ** rng.uniform(4, 7.5))
        for i, sigma in enumerate(sigmas)
    ]
    Q = sigmas.min() ** 2 * 10 ** rng.uniform(-4, 0)
    return pysecest.Model(A=1, Q=Q, P0=1, sensors=sensors, max_attacked=1, dt=INTERVAL)


KINDS = {
    "wrapping angles": turntable,
    "quaternions": attitude,
    "nonlinear": lambda rng: robot(rng, [0.01, 0.01, 0.01]),
    "far starts": lambda rng: robot(rng, [4, 4, 0.5]),
    "large offsets": offset,
}


def random_plant(number: int, rng: np.random.Generator) -> tuple[pysecest.Model, list[str]]:
    """A plant and its traits. Even numbers are linear, and odd ones are each kind in turn."""
    if number % 2 == 0:
        return linear_plant(number // 2, rng)
    kind = list(KINDS)[number // 2 % len(KINDS)]
    return KINDS[kind](rng), [kind]
