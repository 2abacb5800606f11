"""The worker's side: it keeps a job between tasks, and stays within its threads and its GPU."""

import os
import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ... import _core
from ..._base import gpus, progress
from ..._base.errors import RanktwoError, warn
from ..._base.machine import core

_RANDOM_ID = secrets.token_hex(8)  # a process id alone could recur on another machine
_jobs: dict[str, Callable[[Any], Any]] = {}


@dataclass(frozen=True)
class JobMissing:
    """The answer of a worker that lacks the job. `worker` is its Dask address, or else its
    `process()`."""

    worker: str


def process() -> str:
    """A name for this process that is unique across machines and forks."""
    return f"{_RANDOM_ID}-{os.getpid()}"


def keep_job(key: str, job: Any) -> None:
    """Store a job under its key. One earlier job is kept too, since two studies may share a
    worker."""
    for old in list(_jobs)[:-1]:
        forget_job(old)
    _jobs[key] = job


def forget_job(key: str) -> None:
    _jobs.pop(key, None)


def work(key: str, job: Any, task: Any, sender: str, threads: int) -> Any:
    """Run one task. `job` is None if the worker should have it already, under `key`.

    `sender` is the leader's `process()`. A thread of the leader keeps the leader's settings, and
    any other process is limited to `threads`.
    """
    if job is not None:
        keep_job(key, job)
    job = job or _jobs.get(key)
    if job is None:
        return JobMissing(_dask_address() or process())
    with progress.showing(False):
        return job(task) if sender == process() else _run_within_limits(job, task, threads)


def _dask_address() -> str | None:
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):  # not in a Dask task
            return str(distributed.get_worker().address)
    return None


def _run_within_limits(job: Callable[[Any], Any], task: Any, threads: int) -> Any:
    from threadpoolctl import threadpool_limits  # its import sets an environment variable

    if core().selected_kernels() == "portable" and _core.forked():
        raise RanktwoError(
            "the portable kernels cannot run in a worker that was forked after an earlier run; "
            'give the pool mp_context=multiprocessing.get_context("spawn")'
        )
    gpus.take_turn()
    previous = _core.thread_limit()
    _core.limit_threads(threads)
    try:
        if (started_with := _core.threads()) < threads:
            warn(
                f"worker_threads is {threads}, but a worker has already started with "
                f"{started_with} and keeps to that; use new workers"
            )
        with threadpool_limits(threads):
            return job(task)
    finally:
        _core.limit_threads(previous)
