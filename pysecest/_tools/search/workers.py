"""Where the search's tasks run, and what becomes of those that it no longer needs."""

import contextlib
import functools
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from typing import Any

from ..._base.errors import ToolchainError

Submit = Callable[..., Future[Any]]


def cores() -> int:
    """How many this process may use."""
    from joblib import cpu_count

    return int(cpu_count())


@contextlib.contextmanager
def workers(executor: Executor | None, seconds: float) -> Iterator[Submit]:
    """Yield the `submit` of an executor, or of the local cores. What is unfinished is dropped, and
    a local task whose turn comes after `seconds` gives None."""
    try:
        with _local(seconds) if executor is None else _borrowed(executor) as submit:
            yield submit
    except BrokenExecutor as error:
        raise ToolchainError(f"a worker failed: {' '.join(str(error).split())}") from error


@contextlib.contextmanager
def _borrowed(executor: Executor) -> Iterator[Submit]:
    pending: list[Future[Any]] = []

    def submit(*task: Any) -> Future[Any]:
        pending[:] = [*(future for future in pending if not future.done()), executor.submit(*task)]
        return pending[-1]

    try:
        yield submit
    finally:
        for future in pending:
            future.cancel()


@contextlib.contextmanager
def _local(seconds: float) -> Iterator[Submit]:
    # Unlike multiprocessing, loky does not run the caller's script again in each worker.
    from joblib.externals.loky import ProcessPoolExecutor

    one_thread = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
    pool = ProcessPoolExecutor(cores(), env=one_thread)
    try:
        with _borrowed(pool) as submit:
            yield functools.partial(submit, _before, time.time() + seconds)
    finally:
        # Killing the workers would be quicker, but loky then trips over the tasks in its queue.
        pool.shutdown(wait=False)


def _before(deadline: float, task: Callable[..., Any], *arguments: Any) -> Any:
    """A task that has reached the pool's queue can no longer be cancelled."""
    return task(*arguments) if time.time() < deadline else None
