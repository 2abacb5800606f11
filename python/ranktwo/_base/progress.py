"""Progress bars for long work, and Ctrl-C during long library calls."""

import logging
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

_shown = ContextVar("progress_shown", default=True)


class _Bar(tqdm):
    monitor_interval = 0  # no watcher thread


_Bar.set_lock(threading.RLock())  # the default lock starts a helper process on some systems


def note(message: str) -> None:
    """One line about the work. The command prints it; in Python it goes to the "ranktwo" logger."""
    logging.getLogger("ranktwo").info(message)


@contextmanager
def showing(shown: bool) -> Iterator[None]:
    token = _shown.set(shown)
    try:
        yield
    finally:
        _shown.reset(token)


@contextmanager
def task(
    label: str, total: float, done: float = 0, shown: bool = True
) -> Iterator[Callable[[float], Any]]:
    """Yields a function that adds to the work done. Short tasks never appear."""
    if not (shown and _shown.get()) or sys.stderr is None:
        yield lambda amount: None
        return
    on_terminal = sys.stderr.isatty()
    with _Bar(
        desc=label,
        total=total,
        initial=done,
        delay=1,
        leave=False,
        miniters=0,
        # In a log file, a plain line now and then.
        position=None if on_terminal else 0,
        mininterval=0.2 if on_terminal else 2,
        bar_format="{desc}: {percentage:3.0f}%|{bar:30}| {elapsed}<{remaining}"
        if on_terminal
        else "{desc}: {percentage:.0f}%, {remaining} left\n",
    ) as bar:
        yield bar.update


def interruptible(function: Callable[..., Any], matrix: Any, **options: Any) -> Any:
    """`function(matrix, **options)`. If it is large, on a side thread, so Ctrl-C need not wait."""
    if matrix.size * min(matrix.shape) < 2e9:
        return function(matrix, **options)
    outcome: Future[Any] = Future()

    def work() -> None:
        try:
            outcome.set_result(function(matrix, **options))
        except Exception as error:  # noqa: BLE001 - raised again in the waiting thread
            outcome.set_exception(error)

    threading.Thread(target=work, name="ranktwo-lapack").start()
    return outcome.result()
