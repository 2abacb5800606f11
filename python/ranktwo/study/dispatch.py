"""Runs a job on many tasks: in this process, or on any concurrent.futures executor.

A worker keeps the job between tasks. A task goes out without it; a worker that lacks it says so,
and gets it with the second try. That needs nothing of the executor, and covers new workers.
"""

import os
import secrets
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    wait,
)
from dataclasses import dataclass
from typing import Any

from .. import _core
from .._base import progress
from .._base.errors import RanktwoError
from .._base.machine import cores

_PROCESS_FAMILY = secrets.token_hex(8)  # with the process id, tells this process from any other
_jobs: dict[str, Callable[[Any], Any]] = {}


@dataclass(frozen=True)
class _JobMissing:
    worker: str


def _process() -> str:
    return f"{_PROCESS_FAMILY}-{os.getpid()}"


def _work(key: str, job: Any, task: Any, sender: str, threads: int) -> Any:
    if job is not None:
        for old in list(_jobs)[:-1]:  # two studies may share a worker
            _jobs.pop(old, None)
        _jobs[key] = job
    job = job or _jobs.get(key)
    if job is None:
        return _JobMissing(_process())
    with progress.showing(False):
        if sender == _process():
            return job(task)
        from threadpoolctl import threadpool_limits  # its import sets an environment variable

        previous = _core.thread_limit()
        _core.limit_threads(threads)
        try:
            with threadpool_limits(threads):
                return job(task)
        finally:
            _core.limit_threads(previous)


class Dispatcher:
    """`threads` is what each worker process may use."""

    def __init__(self, executor: Executor | None = None, threads: int = 1) -> None:
        if executor is not None and not callable(getattr(executor, "submit", None)):
            raise RanktwoError(
                f"executor must be a concurrent.futures executor, not {type(executor).__name__}"
            )
        # A Dask client has futures of its own kind, but offers an executor.
        offer = getattr(executor, "get_executor", None)
        self.executor = offer(pure=False) if offer else executor
        self._threads = threads

    @property
    def remote(self) -> bool:
        return self.executor is not None

    def workers(self) -> int:
        if self.executor is None:
            return 1
        if client := getattr(self.executor, "_client", None):
            return max(len(client.nthreads()), 1)
        return (
            getattr(self.executor, "num_workers", None)
            or getattr(self.executor, "_max_workers", None)
            or cores()
        )

    def map(
        self, job: Callable[[Any], Any], tasks: Iterable[tuple[Any, Any]]
    ) -> Iterator[tuple[Any, Any]]:
        """From (label, task) pairs to (label, result) pairs, in the order in which they finish."""
        if self.executor is None:
            return ((label, job(task)) for label, task in tasks)
        return self._remote_map(self.executor, job, iter(tasks))

    def _remote_map(
        self, executor: Executor, job: Any, tasks: Iterator[tuple[Any, Any]]
    ) -> Iterator[tuple[Any, Any]]:
        key, asked = secrets.token_hex(8), dict[str, int]()
        pending: dict[Future[Any], tuple[Any, Any]] = {}

        def submit(item: tuple[Any, Any], payload: Any = None) -> None:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                pending[
                    executor.submit(_work, key, payload, item[1], _process(), self._threads)
                ] = item

        def top_up() -> None:
            # One task a worker: the one that lacked the job is then the only one free to take it.
            for _, item in zip(range(self.workers() - len(pending)), tasks, strict=False):
                submit(item)

        try:
            top_up()
            while pending:
                for future in wait(pending, timeout=0.5, return_when=FIRST_COMPLETED).done:
                    item, result = pending.pop(future), _result(future)
                    if isinstance(result, _JobMissing):
                        # A quick worker may ask again before the job has reached it.
                        asked[result.worker] = asked.get(result.worker, 0) + 1
                        submit(item, job if asked[result.worker] % 4 == 1 else None)
                    else:
                        top_up()
                        yield item[0], result
                top_up()
        except BrokenExecutor as error:
            raise _lost(error) from error
        finally:
            _jobs.pop(key, None)
            for future in pending:
                future.cancel()


def _result(future: Future[Any]) -> Any:
    try:
        return future.result()
    except CancelledError as error:
        raise _lost(error) from error
    except Exception as error:
        if type(error).__name__ in (
            "KilledWorker",
            "CommClosedError",
        ):  # Dask's, without importing it
            raise _lost(error) from error
        raise


def _lost(error: BaseException) -> RanktwoError:
    return RanktwoError(
        f"the workers were lost ({type(error).__name__}: {error}). A study with an output "
        "continues when it is run again"
    )
