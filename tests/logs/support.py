"""A small model, and reading a log from a string."""

import csv
import warnings

import numpy as np

import pysecest
from pysecest import Sensor
from pysecest._cli import main


def oven(dt=None, **changes):
    """Three thermometers and a heater. Without `dt` its samples are time-stamped."""
    arguments = {
        "A": 0,
        "B": [[0.5]],
        "Q": 0.01,
        "P0": 100,
        "time": "continuous",
        "dt": dt,
        "inputs": ["heater"],
        "sensors": [Sensor(name, [1], 0.25) for name in ("Tür", "left", "right")],
        "max_attacked": 1,
    }
    return pysecest.Model(**arguments | changes)


def read(folder, content, model):
    """The log, and all the warnings as one string."""
    path = folder / "log.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        log = pysecest.read_log(path, model)
    assert all(w.category is pysecest.PysecestWarning for w in caught), caught[0].message
    return log, "\n".join(str(w.message) for w in caught)


def wide(times):
    """A log whose readings count its rows."""
    rows = (f"{t},{k},{k},{k},{k}\n" for k, t in enumerate(times))
    return "time,Tür,left,right,heater\n" + "".join(rows)


def assert_same_steps(log, expected):
    for item in ("y", "u", "dt", "listed"):
        np.testing.assert_array_equal(getattr(log, item), getattr(expected, item), item)


def convert(capsys, folder, chart, *logs, status=0):
    """What `convert` writes, as lists by column with None for empty; and its standard error."""
    (folder / "map.toml").write_text(chart, "utf-8")
    code = main(["convert", *map(str, logs), "--map", str(folder / "map.toml"), "-o", "-"])
    out, said = capsys.readouterr()
    assert code == status, said
    names, *rows = list(csv.reader(out.splitlines())) or [[]]
    cells = {name: [row[j] for row in rows] for j, name in enumerate(names)}
    return {name: [float(c) if c else None for c in cells[name]] for name in names}, said
