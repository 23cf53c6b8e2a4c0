"""Let a request to stop unwind the stack, so that drafts and scratch folders are removed."""

import contextlib
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from types import FrameType

_REQUESTS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Terminated(KeyboardInterrupt):
    """Libraries that clean up after Ctrl-C do the same for this."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.number = number


def stoppable() -> contextlib.AbstractContextManager[None]:
    """Raise `Terminated` on SIGTERM or SIGHUP, unless it is ignored or handled already."""

    def stop(number: int, _: FrameType | None) -> None:
        # `timeout` signals a process and then its group, and the second must not cut this short.
        if not isinstance(sys.exception(), Terminated):
            raise Terminated(number)

    return _handled([n for n in _REQUESTS if signal.getsignal(n) == signal.SIG_DFL], stop)


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and requests to stop until the block has ended."""
    numbers = [n for n in (signal.SIGINT, *_REQUESTS) if signal.getsignal(n) is not None]
    received: list[int] = []
    try:
        with _handled(numbers, lambda number, _: received.append(number)):
            yield
    finally:
        for number in received:
            signal.raise_signal(number)


@contextlib.contextmanager
def _handled(
    numbers: Iterable[int], handler: Callable[[int, FrameType | None], None]
) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        # Only the main thread runs handlers, and only it may set them.
        for number in numbers if threading.current_thread() is threading.main_thread() else ():
            stack.callback(signal.signal, number, signal.signal(number, handler))
        yield
