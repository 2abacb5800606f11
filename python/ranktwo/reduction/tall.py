"""Products of tall matrices, a block of rows at a time: little memory, and Ctrl-C gets through."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from .._base import progress
from .._base.arrays import Array, Matrix

_BLOCK_ENTRIES = 2**23


class RootOf:
    """A placeholder for a G with G^T G = weight. Products use the weight, and G is never formed."""

    def __init__(self, weight: Matrix) -> None:
        self.weight = weight


def row_blocks(rows: int, columns: int, label: str | None = None) -> Iterator[slice]:
    """Slices that cover the rows in blocks of bounded size. A `label` shows a progress bar."""
    height = max(_BLOCK_ENTRIES // max(columns, 1), 256)
    with progress.task(label or "", rows, shown=label is not None) as advance:
        for first in range(0, rows, height):
            last = min(first + height, rows)
            yield slice(first, last)
            advance(last - first)


def mapped_rows(operator: Matrix | None, tall: Array, rows: slice) -> Array:
    """(operator @ tall)[rows]. None stands for the identity, and a vector for a diagonal."""
    if operator is None:
        return tall[rows]
    if operator.ndim == 1:
        return operator[rows, None] * tall[rows]
    block = operator[rows]
    if sp.issparse(block) and not tall.flags.c_contiguous:
        # SciPy would copy all of `tall` for each block.
        used = np.unique(block.indices)
        return block[:, used] @ tall[used]
    return block @ tall


def gram(operator: Matrix | None, tall: Array, label: str | None = None) -> Array:
    """(operator @ tall)^T (operator @ tall)"""
    if isinstance(operator, RootOf):
        products = sandwich(tall, operator.weight, tall, label)
        return (products + products.T) / 2
    columns = tall.shape[1]
    total = np.zeros((columns, columns))
    for rows in row_blocks((tall if operator is None else operator).shape[0], columns, label):
        block = mapped_rows(operator, tall, rows)
        total += block.T @ block
    return total


def squared_norm(operator: Matrix | None, tall: Array) -> float:
    """The sum of squares of operator @ tall."""
    blocks = row_blocks((tall if operator is None else operator).shape[0], tall.shape[1])
    parts = (mapped_rows(operator, tall, rows) for rows in blocks)
    return float(sum(np.einsum("ij,ij->j", part, part).sum() for part in parts))


def sandwich(
    left: Array, operator: Matrix | None, right: Array, label: str | None = "projecting"
) -> Array:
    """left^T operator right"""
    total = np.zeros((left.shape[1], right.shape[1]))
    for rows in row_blocks(len(left), right.shape[1], label):
        total += left[rows].T @ mapped_rows(operator, right, rows)
    return total


def times_in_place(tall: Array, small: Array) -> Array:
    """tall @ small, written over the memory of `tall`, which is C-ordered and at least as wide."""
    rows, columns = len(tall), small.shape[1]
    result = tall.reshape(-1)[: rows * columns].reshape(rows, columns)
    for block in row_blocks(rows, tall.shape[1], "orthonormalising"):
        result[block] = tall[block] @ small
    return result


def touched_product(matrix: Matrix, tall: Array) -> Array:
    """matrix @ tall, reading only the rows of `tall` that a sparse matrix touches."""
    if not sp.issparse(matrix):
        return matrix @ tall
    return mapped_rows(sp.csr_array(matrix), tall, slice(None))
