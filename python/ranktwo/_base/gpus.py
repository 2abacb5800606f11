"""Spreads the worker processes of a machine over its GPUs, whichever executor started them.

A worker takes the lowest free slot, and the GPU of that number modulo their count. A slot is a lock
on one byte of an empty file, so the system frees it when the worker ends, however it ends.
"""

import errno
import fcntl
import functools
import os
import socket
import tempfile
import zlib

from .. import _core
from .errors import warn

_MOST_SLOTS = 4096
# Workers that agree in these variables see the same GPUs, and so share one set of slots.
_SCOPE_VARIABLES = ("CUDA_VISIBLE_DEVICES", "SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID")


def take_turn() -> None:
    """Chooses this worker's GPU. Call it before the first run; later calls change nothing."""
    if _core.execution_space() != "Cuda":
        return
    if (slot := _slot(os.getpid())) is not None:
        _core.choose_device(slot)


@functools.cache
def _slot(process_id: int) -> int | None:
    """Locks and returns the lowest free slot, or None if there is none.

    `process_id` only keys the cache: a forked child inherits the cache, but not the lock.
    """
    scope = repr([socket.gethostname(), *map(os.environ.get, _SCOPE_VARIABLES)])
    first_byte = zlib.crc32(scope.encode()) * _MOST_SLOTS
    try:
        path = os.path.join(tempfile.gettempdir(), f"ranktwo-gpu-slots-{os.getuid()}")
        # Never closed: that would free the slot.
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
        return next((i for i in range(_MOST_SLOTS) if _lock(descriptor, first_byte + i)), None)
    except OSError as error:
        warn(
            f"workers cannot agree on their GPUs, and may all take the same ({error}); set TMPDIR "
            "to a local folder, or give each worker its own CUDA_VISIBLE_DEVICES"
        )
        return None


def _lock(descriptor: int, byte: int) -> bool:
    try:
        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, byte)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            return False
        raise
    return True
