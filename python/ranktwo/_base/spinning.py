"""Makes idle threads sleep soon, so that they leave the cores to whoever has work.

By default OpenMP's threads spin for some milliseconds after their work, and OpenBLAS's for a tenth
of a second. Both read another limit from the environment, but only as they start. A limit that the
user has set is respected, and the environment is left as it was.
"""

import ctypes
import importlib
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType

# Both give a spin of under a millisecond, which still spans the gap between two steps or products.
_OPENMP_SPINS = "10000"
_OPENBLAS_LOG2_CYCLES = "19"


@contextmanager
def _environment_variable(name: str, value: str) -> Iterator[None]:
    """Sets an environment variable within the block."""
    os.environ[name] = value
    try:
        yield
    finally:
        os.environ.pop(name, None)


def import_with_short_spins(module: str) -> ModuleType:
    """Imports an extension that loads GCC's OpenMP, with a short spin unless the user set one."""
    if {"GOMP_SPINCOUNT", "OMP_WAIT_POLICY"} & os.environ.keys():
        return importlib.import_module(module)
    with _environment_variable("GOMP_SPINCOUNT", _OPENMP_SPINS):
        return importlib.import_module(module)


def shorten_openblas_spins() -> None:
    """Makes the OpenBLAS of NumPy and SciPy read a short spin.

    That needs their thread pools shut down, as at a fork. They start again when next needed.
    """
    if {"OPENBLAS_THREAD_TIMEOUT", "GOTO_THREAD_TIMEOUT"} & os.environ.keys():
        return
    if threading.active_count() > 1:
        return  # another thread may be in the middle of a product
    with _environment_variable("OPENBLAS_THREAD_TIMEOUT", _OPENBLAS_LOG2_CYCLES):
        for path in _loaded_libraries("openblas"):
            with suppress(OSError, AttributeError):  # a build without a pool of its own
                library = ctypes.CDLL(path, os.RTLD_NOLOAD)
                library.openblas_read_env()
                library.blas_thread_shutdown_()


def _loaded_libraries(name: str) -> set[str]:
    """The paths of the loaded shared libraries with `name` in their file names; only on Linux."""
    try:
        lines = os.fsdecode(Path("/proc/self/maps").read_bytes()).splitlines()
    except OSError:
        return set()
    paths = {line.split(maxsplit=5)[-1] for line in lines if name in line}
    return {path for path in paths if name in Path(path).name}
