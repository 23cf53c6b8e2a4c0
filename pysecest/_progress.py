"""A progress bar that appears only once there is something to wait for."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

# Seconds before the first update and between updates, on a terminal and in a file.
_TERMINAL = 0.5, 0.2
_FILE = 5.0, 10.0


@contextlib.contextmanager
def progress_bar(
    label: str, total: int | None, unit: str, enabled: bool = True
) -> Iterator[Callable[[int], None]]:
    """Yield a function that takes how much of `total` is done."""
    delay, interval = _TERMINAL if sys.stderr and sys.stderr.isatty() else _FILE
    started = time.monotonic()
    bar: Any = None

    def show(done: int) -> None:
        nonlocal bar
        if bar is not None:
            bar.update(done - bar.n)
        elif enabled and time.monotonic() - started >= delay:
            from tqdm import tqdm

            scale = unit == "B"
            style = {"unit": unit, "unit_scale": scale, "mininterval": interval, "leave": False}
            bar = tqdm(desc=label, total=total, initial=done, **style)

    try:
        yield show
    finally:
        if bar is not None:
            bar.close()
