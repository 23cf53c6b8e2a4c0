"""Where the search's tasks run, and what becomes of those that it no longer needs."""

import contextlib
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
def workers(executor: Executor | None) -> Iterator[Submit]:
    """Yield the `submit` of an executor, or of the local cores. What is unfinished is dropped."""
    try:
        with _local() if executor is None else _borrowed(executor) as submit:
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
def _local() -> Iterator[Submit]:
    # Unlike multiprocessing, loky does not run the caller's script again in each worker.
    from joblib.externals.loky import ProcessPoolExecutor

    one_thread = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
    pool = ProcessPoolExecutor(cores(), env=one_thread)
    try:
        yield pool.submit
    finally:
        # No future may be cancelled first: loky would fail on it, and never end its workers.
        pool.shutdown(kill_workers=True)
