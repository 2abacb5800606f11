"""Results that are costly to form, kept for as long as the same matrices are asked about."""

import hashlib
import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

_Result = TypeVar("_Result")


def fingerprint(*parts: Any) -> tuple[Hashable, ...]:
    """Arrays count by their entries, so a matrix that was changed in place is a new one."""
    return tuple(map(_fingerprint, parts))


def _fingerprint(part: Any) -> Hashable:
    if sp.issparse(part):
        part = sp.csr_array(part)
        return part.shape, fingerprint(part.indptr, part.indices, part.data)
    if isinstance(part, np.ndarray):
        digest = hashlib.sha256(np.ascontiguousarray(part).data).digest()
        return part.shape, part.dtype.str, digest
    return part


class Kept:
    """The last few results, by the fingerprint of what they were made from. A copy is empty."""

    def __init__(self, capacity: int = 1) -> None:
        self._capacity = capacity
        self._results: dict[Hashable, Any] = {}
        self._lock = threading.Lock()

    def get(self, parts: tuple[Any, ...], build: Callable[[], _Result]) -> _Result:
        key = fingerprint(*parts)
        with self._lock:
            if key in self._results:
                self._results[key] = self._results.pop(key)
                return self._results[key]
            self._shrink(self._capacity - 1)  # first, so that old and new are not held together
        result = build()
        with self._lock:
            self._results[key] = result
            self._shrink(self._capacity)
        return result

    def _shrink(self, count: int) -> None:
        while len(self._results) > count:
            del self._results[next(iter(self._results))]

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return Kept, (self._capacity,)
