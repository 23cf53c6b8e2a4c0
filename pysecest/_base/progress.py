"""A progress bar that appears only once there is something to wait for."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

# Seconds before a terminal shows the bar, and between the lines that a file gets in its place.
DELAY, LINE_EVERY = 0.5, 10.0


@contextlib.contextmanager
def progress_bar(
    label: str, total: int | None, unit: str, enabled: bool = True
) -> Iterator[Callable[[int], None]]:
    """Yield a function that takes how much of `total` is done."""
    terminal = sys.stderr.isatty()
    due = time.monotonic() + (DELAY if terminal else LINE_EVERY)
    bar: Any = None

    def show(done: int) -> None:
        nonlocal bar, due
        if bar is not None:
            bar.update(done - bar.n)
        elif not enabled or time.monotonic() < due:
            return
        elif terminal:
            from tqdm import tqdm

            style = {"unit": unit, "unit_scale": unit == "B", "leave": False}
            bar = tqdm(desc=label, total=total, initial=done, **style)
        else:
            share = f"{done / total:.0%}" if total else f"{done:,} {unit}"
            print(f"{label}: {share}", file=sys.stderr, flush=True)
            due = time.monotonic() + LINE_EVERY

    try:
        yield show
    finally:
        if bar is not None:
            bar.close()


@contextlib.contextmanager
def stopwatch(label: str, enabled: bool = True) -> Iterator[None]:
    """Show the seconds that pass, for work whose length is not known ahead."""
    began, finished = time.monotonic(), threading.Event()

    def tick() -> None:
        with progress_bar(label, None, "s", enabled) as show:
            while not finished.wait(DELAY):
                show(int(time.monotonic() - began))

    thread = threading.Thread(target=tick, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()
