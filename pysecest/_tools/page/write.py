"""Run an estimator along a log, and write the page."""

import importlib.util
import math
import os
import warnings
from collections.abc import Iterable, Sequence

import numpy as np

from ..._base.errors import InputError, PysecestWarning, ToolchainError, unknown
from ..._base.files import PathLike, atomic_write
from ..._logs import Log
from ..._methods.base import Design
from ..._methods.kalman import KalmanDesign
from ..._runtime.plain_filter import plain_filter
from ..._simulation.pieces import part, pieces
from ..incident.sketch import Sketch
from ..incident.tracks import usual_plane
from ..reference_log import ReferenceLog, ReferenceSource, read_reference
from .render import rendered


def require_plotly() -> None:
    """Call it before long work, to fail early."""
    if importlib.util.find_spec("plotly") is None:
        raise ToolchainError("a report needs Plotly: pip install 'pysecest[report]'")


def write_report(
    design: Design,
    log: Log | Iterable[Log],
    path: PathLike,
    *,
    reference: ReferenceSource | None = None,
    states: Sequence[str] | None = None,
    plane: Sequence[str] | None = None,
    start: float | None = None,
    stop: float | None = None,
    precision: str = "float64",
    title: str | None = None,
) -> list[str]:
    """Estimate along a log, and write what happened as one HTML page.

    It needs the ``report`` extra.

    Parameters
    ----------
    log
        A `Log` of the design's model, or its consecutive pieces.
    reference
        The truth or another estimate: a log's path or a table, with ``time`` and some states.
    states
        Those whose plots come first and are open; by default the first six.
    plane
        The two states of the map, across and up. By default, ``east`` and ``north`` or ``x`` and
        ``y``, if the model has them.
    start, stop
        The seconds that the page covers, on the log's clock. The estimator always starts at the
        log's first row.

    Returns
    -------
    list of str
        The page's summary, and then each finding's headline. They are for people, and may change.
    """
    require_plotly()
    if not isinstance(design, Design):
        raise InputError(
            f"design must be what pysecest.design returns, not {type(design).__name__}"
        )
    model = design.model
    states, plane = ([names] if isinstance(names, str) else names for names in (states, plane))
    for state in (s for s in (*(states or ()), *(plane or ())) if s not in model.states):
        raise InputError(unknown("state", state, model.states))
    if plane is not None and (len(plane) != 2 or plane[0] == plane[1]):
        raise InputError("the plane of a map is two different states: across, and up")
    window = -math.inf if start is None else start, math.inf if stop is None else stop
    if not window[0] < window[1]:
        raise InputError(
            f"a report cannot start at {window[0]:.13g} s and stop at {window[1]:.13g} s"
        )
    truth = None if reference is None else read_reference(reference, model)
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", PysecestWarning)
            sketch = _sketched(design, precision, log, truth, window)
    finally:
        for warning in {str(warning.message): warning for warning in caught}.values():
            warnings.warn(warning.message, stacklevel=2)
    notes = dict.fromkeys(str(w.message) for w in caught if w.category is PysecestWarning)
    heading = title or f"{model.name}: {design.method}"
    page, said = rendered(sketch, heading, states, plane or usual_plane(model), list(notes))
    with atomic_write(os.fspath(path)) as file:
        file.write(page)
    return said


def _sketched(
    design: Design,
    precision: str,
    logs: Log | Iterable[Log],
    reference: ReferenceLog | None,
    window: tuple[float, float],
) -> Sketch:
    model, bound = design.model, not design._no_bound()
    estimator, sketch = design.estimator(None, precision), Sketch(model, reference, *window)
    kalman = None if type(design) is KalmanDesign else plain_filter(model)
    begin = end = np.nan
    for whole in logs if isinstance(logs, Iterable) and not isinstance(logs, str) else [logs]:
        if not isinstance(whole, Log):
            raise InputError(f"log must be what read_log returns, not {type(whole).__name__}")
        if (whole.model._layout.row, whole.model.inputs) != (model._layout.row, model.inputs):
            raise InputError(f"the log was read for {whole.model.name}, which is not {model.name}")
        for log in (part(whole, rows) for rows in pieces(model, len(whole))):
            begin, end = np.fmin(begin, log.time[0]), log.time[-1]
            if log.time[0] <= window[1]:
                estimates = estimator.run(log.y, log.u, dt=log.dt, bound=bound, extras=log.extras)
                plain = kalman.run(log.y, log.u, dt=log.dt, extras=log.extras).x if kalman else None
                sketch.add(log, estimates, plain)
    if not sketch.rows:
        raise InputError(
            f"the log has no row from {window[0]:.13g} to {window[1]:.13g} s; its clock runs from "
            f"{begin:.13g} to {end:.13g} s"
        )
    if reference and not any(len(sketch.curve("error", j).time) for j in range(len(model.states))):
        raise reference.apart(sketch.timeline.begin, sketch.timeline.end)
    return sketch
