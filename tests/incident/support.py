"""A cart whose run is known, and verdicts on it that no estimator had a say in."""

import base64
import dataclasses
import gzip
import html
import json
import re

import numpy as np

import pysecest
from pysecest._tools.incident.episodes import episodes
from pysecest._tools.incident.findings import findings, summary
from pysecest._tools.incident.sketch import Sketch

STEPS, DT, SPEED = 600, 0.1, 2.0


def cart(names=("gps", "radio", "lidar"), **changes):
    """It moves east and north at steady speeds. Each sensor reads both, to 0.1 m."""
    sensors = [pysecest.Sensor(name, np.eye(2, 4), 0.01, outputs=["e", "n"]) for name in names]
    arguments = {
        "A": np.eye(4) + DT * np.eye(4, k=2),
        "Q": 1e-6,
        "x0": [0, 0, SPEED, 1],
        "P0": 1e-4,
        "dt": DT,
        "states": ["east", "north", "ve", "vn"],
        "sensors": sensors,
        "max_attacked": 1,
        "units": {"east": "m", "north": "m", "ve": "m/s", "vn": "m/s"},
    }
    return pysecest.Model(**arguments | changes)


def drive(model, steps=STEPS):
    """The truth, and a log whose readings have no noise."""
    time = np.arange(steps) * DT
    x = np.c_[SPEED * time, time, SPEED + 0 * time, 1 + 0 * time]
    return x, pysecest.Log(model, time, x @ model.C.T, x[:, :0], None, time >= 0)


def scripted(model, x, aside=(), uncertified=slice(0)):
    """Estimates that are `x`. In its rows, each sensor of `aside` is an outlier and then out."""
    blank = np.full((len(x), len(model.channels)), np.nan)
    estimator = pysecest.design(model, "kalman").estimator()
    dt = 1e-3 if model.stamped else None
    shape = estimator.run(blank, np.zeros((len(x), len(model.inputs))), dt=dt)
    suspected, status = np.zeros_like(shape.suspected), np.zeros_like(shape.status)
    for sensor, rows in aside:
        suspected[rows, sensor] = True
    states = (suspected * (1 + np.roll(suspected, 1, axis=0))).astype(np.uint8)
    states[0] = suspected[0]
    status[uncertified] = pysecest.Status.UNCERTIFIED
    covariance = np.broadcast_to(1e-6 * np.eye(x.shape[1]), shape.covariance.shape)
    return dataclasses.replace(
        shape, x=x, covariance=covariance, suspected=suspected, status=status, sensor_states=states
    )


def sketched(log, estimates, kalman=None, **arguments):
    sketch = Sketch(log.model, **arguments)
    sketch.add(log, estimates, kalman)
    return sketch


def told(sketch):
    """The summary and all findings, as one text."""
    found = episodes(sketch)
    lines = [summary(sketch, found)]
    for finding in findings(sketch, found):
        lines += [finding.headline, *(f"{label}: {text}" for label, text in finding.details)]
    return "\n".join(lines)


def words(path):
    """What a page says, without its scripts and tags."""
    body = re.sub(r"<(script|style).*?</\1>|<[^>]*>", " ", path.read_text("utf-8"), flags=re.DOTALL)
    return " ".join(html.unescape(body).split())


def curves(path, caption):
    """By role, the first table of each layer in the plot with that caption."""
    page = path.read_text("utf-8")
    blocks = dict(re.findall(r'<script id="(\w+)"[^>]*>(.*?)</script>', page, re.DOTALL))
    data, numbers = json.loads(blocks["data"]), gzip.decompress(base64.b64decode(blocks["numbers"]))
    ends = np.cumsum([rows * len(typical) for rows, typical in data["tables"]])
    parts = np.split(np.frombuffer(numbers, "<f4").astype(float), ends)
    number = re.search(rf'>{re.escape(caption)}</figcaption><div[^>]*"(\d+)"', page)[1]
    found = {}
    for layer in data["plots"][int(number)]["layers"]:
        rows, typical = data["tables"][layer["tables"][0]]
        found[layer["role"]] = parts[layer["tables"][0]].reshape(-1, rows) + np.c_[typical]
    return found
