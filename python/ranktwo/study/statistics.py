"""Ensemble statistics, exact, from a block of columns at a time."""

import numpy as np

from .._base import progress
from .._base.arrays import Array
from .stores import Store

BLOCK_BYTES = 2**29
_SORTED_AT_ONCE = 2**22


def write_statistics(store: Store, block_bytes: float) -> None:
    names = [name for name in store.shapes if f"{name}_mean" in store.shapes]
    percentiles, samples = store.layout.variables["percentile"].values, len(store.done)
    assert percentiles is not None
    block, piece = (
        max(int(entries // samples), 1) for entries in (block_bytes / 8, _SORTED_AT_ONCE)
    )
    with progress.task("statistics", sum(map(store.width, names))) as advance:
        for name in names:
            width = store.width(name)
            for first in range(0, width, block):
                columns = store.columns(name, first, min(first + block, width))
                for start in range(0, columns.shape[1], piece):
                    values = _transposed(columns[:, start : start + piece])
                    store.put(f"{name}_mean", first + start, values.mean(axis=1))
                    store.put(f"{name}_std", first + start, values.std(axis=1))
                    if f"{name}_percentile" in store.shapes:
                        values.sort(axis=1)
                        for row, percentile in enumerate(percentiles):
                            store.put(
                                f"{name}_percentile",
                                row * width + first + start,
                                _percentile(values, percentile),
                            )
                    advance(len(values))
                del columns


def _transposed(matrix: Array) -> Array:
    """A C-ordered copy, made in strips that stay in cache."""
    result = np.empty(matrix.shape[::-1])
    for first in range(0, len(matrix), 256):
        result[:, first : first + 256] = matrix[first : first + 256].T
    return result


def _percentile(ordered: Array, percentile: float) -> Array:
    """As numpy.percentile, which would partition the sorted rows all over again."""
    position = percentile / 100 * (ordered.shape[1] - 1)
    below, above = ordered[:, int(position)], ordered[:, int(np.ceil(position))]
    return below + (above - below) * (position - int(position))
