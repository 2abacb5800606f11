"""Products of a very tall matrix, with a block of rows on each thread.

Sparse products, copies and scalings take as long as the dense products between them, and BLAS would
thread only the dense ones. Blocks are summed in order, so the threads do not change the result.
"""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from .._base import progress
from .._base.arrays import Array, Matrix
from .tall import mapped_rows

T = TypeVar("T")

_BLOCK_ROWS = 2048  # rows of a block
_TILE_ROWS = 512  # rows that are searched together for columns still at rest
_AT_REST = 1e-36  # a column with less than this share of a tile's largest sum of squares is skipped
_MIN_THREADED_BLOCKS = 16  # with fewer blocks, threads are not worth starting


def sweep(
    work: Callable[[slice], T], rows: int, label: str, height: int = _BLOCK_ROWS
) -> Iterator[tuple[slice, T]]:
    """Yields each block of rows with `work` of it, in order. It uses as many threads as BLAS."""
    blocks = [slice(first, min(first + height, rows)) for first in range(0, rows, height)]
    if len(blocks) < _MIN_THREADED_BLOCKS:
        yield from ((block, work(block)) for block in blocks)
        return
    from threadpoolctl import ThreadpoolController  # its import sets an environment variable

    blas = ThreadpoolController().select(user_api="blas")
    threads = max((pool["num_threads"] for pool in blas.info()), default=1)
    with (
        progress.task(label, len(blocks)) as advance,
        blas.limit(limits=1),
        ThreadPoolExecutor(threads) as pool,
    ):
        ahead = 2 * threads
        pending: deque[Future[T]] = deque(pool.submit(work, block) for block in blocks[:ahead])
        for index, block in enumerate(blocks):
            result = pending.popleft().result()
            pending.extend(pool.submit(work, later) for later in blocks[index + ahead :][:1])
            yield block, result
            advance(1)


def moving_tiles(block: Array) -> Iterator[tuple[slice, int]]:
    """Yields tiles of rows, each with the index of its first column that is above round-off.

    Until a wave reaches a tile, its snapshots are zero there, and products can skip them.
    """
    for first in range(0, len(block), _TILE_ROWS):
        rows = slice(first, first + _TILE_ROWS)
        squares = np.einsum("ij,ij->j", block[rows], block[rows])
        yield rows, int(np.argmax(squares > _AT_REST * squares.max()))


def gram(operator: Matrix | None, tall: Array, label: str, *, snapshots: bool = False) -> Array:
    """(operator @ tall)^T (operator @ tall). With `snapshots`, it skips columns still at rest."""
    total = np.zeros((tall.shape[1],) * 2)

    def work(rows: slice) -> Array:
        block = mapped_rows(operator, tall, rows)
        if not snapshots:
            return block.T @ block
        products = np.zeros(total.shape)
        for tile, first in moving_tiles(block):
            moving = block[tile, first:]
            products[first:, first:] += moving.T @ moving
        return products

    for _, products in sweep(work, (tall if operator is None else operator).shape[0], label):
        total += products
    return total


def sandwich(left: Array, operator: Matrix | None, right: Array) -> Array:
    """left^T operator right"""
    total = np.zeros((left.shape[1], right.shape[1]))
    for _, products in sweep(
        lambda rows: left[rows].T @ mapped_rows(operator, right, rows), len(left), "projecting"
    ):
        total += products
    return total


def overwritten(tall: Array, columns: int, work: Callable[[Array], Array], label: str) -> Array:
    """Applies `work` to each block of rows, and writes the results over the memory of `tall`.

    `tall` must be C-ordered, with at least `columns` columns.
    """
    result = tall.reshape(-1)[: len(tall) * columns].reshape(len(tall), columns)
    for rows, block in sweep(lambda rows: work(tall[rows]), len(tall), label):
        result[rows] = block  # reaches no row that is still to be read
    return result
