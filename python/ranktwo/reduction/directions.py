"""The first stage of a POD: the leading right singular vectors, with some to spare."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array, Matrix, real_array
from .._base.errors import RanktwoError
from .._base.progress import interruptible
from .streaming import sketch_matrix, sketch_rows
from .tall import RootOf, gram, mapped_rows, row_blocks
from .truncation import Truncation

# A Gram matrix squares the singular values: below these shares of the first they are
# too inexact to keep, and to use at all.
_GRAM_KEEPS, _GRAM_USES = 5e-7, 1e-7
_GRAM_PAYS, _SKETCH_PAYS = 1e9, 1e11  # multiply-adds of the slower way


@dataclass(frozen=True)
class Directions:
    """What the first stage finds: X @ mixing is close to orthonormal."""

    mixing: Array  # (snapshot, direction): V / singular value
    singular_values: Array  # all of them


def find_directions(
    matrix: Array, factor: Matrix | None, rule: Truncation, sketched: bool = False
) -> Directions:
    """The first stage. A sketch of the snapshots needs more directions to spare."""
    rows, columns = matrix.shape
    found = _by_gram(matrix, factor, rule) if rows * columns**2 > _GRAM_PAYS else None
    values, right, usable = found or _by_qr(matrix, factor)
    count = rule.count(values)
    spare = 16 + count // 25 if sketched else 8
    count = min(count + spare, usable)
    return Directions(right[:, :count] / values[:count], values)


def gram_may_do(rule: Truncation) -> bool:
    return bool(rule.modes) or (rule.discarded_energy or 0) >= 10 * _GRAM_KEEPS**2


def directions_of_product(products: Array, mixing: Array, rule: Truncation) -> Directions | None:
    """Those of X @ mixing from the Gram matrix of X, if that is exact enough."""
    if not 1e-250 < np.trace(products) < 1e250:
        return None
    squares, right = interruptible(np.linalg.eigh, mixing.T @ products @ mixing)
    values, right = np.sqrt(np.maximum(squares[::-1], 0)), right[:, ::-1]
    # Round-off goes by the size of the terms of the product, which may cancel.
    terms = np.linalg.norm(np.sqrt(np.diag(products))[:, None] * mixing, axis=0).max()
    scale, count = max(values[0], terms), rule.count(values)
    if values[count - 1] < _GRAM_KEEPS * scale:
        return None
    count = min(count + 8, int(np.sum(values > _GRAM_USES * scale)))
    return Directions(right[:, :count] / values[:count], values)


def missed_energy_allowed(values: Array) -> float:
    """Energy beyond the directions found by a sketch shifts each squared singular value by about
    itself over the sketch's rows. This keeps that shift below a Gram matrix's own round-off."""
    return sketch_rows(len(values)) * np.finfo(float).eps / 8 * values[0] ** 2


def directions_by_sketch(
    matrix: Array, factor: Matrix | None, rule: Truncation
) -> Directions | None:
    """A short cut past the Gram matrix of a tall matrix whose singular values fall fast."""
    rows, columns = matrix.shape
    most = columns // 3  # directions for which it pays
    if (
        isinstance(factor, RootOf)
        or rows < 4 * sketch_rows(columns)
        or rows * columns**2 < _SKETCH_PAYS
        or (rule.modes or 0) > most
    ):
        return None
    mixer = sketch_matrix(factor, rows, columns)
    sketch = (
        mixer @ matrix if matrix.flags.c_contiguous else np.array([mixer @ x for x in matrix.T]).T
    )
    with np.errstate(all="ignore"):
        probe = sketch[:most] @ sketch[:most].T
    if not 1e-250 < np.trace(probe) < 1e250 or np.linalg.eigvalsh(probe)[0] > 1e-15 * np.trace(
        probe
    ):
        return None
    if not (found := _by_gram(sketch, None, rule)):
        return None
    values, right, usable = found
    enough = Truncation(discarded_energy=missed_energy_allowed(values) / (values @ values))
    count = max(enough.count(values), rule.count(values))
    return (
        Directions(right[:, :count] / values[:count], values)
        if count <= min(most, usable)
        else None
    )


def _by_gram(
    matrix: Array, factor: Matrix | None, rule: Truncation
) -> tuple[Array, Array, int] | None:
    if not gram_may_do(rule):
        return None
    with np.errstate(all="ignore"):
        products = gram(factor, matrix, "comparing snapshots")
    if not 1e-250 < np.trace(products) < 1e250:
        return None
    squares, right = interruptible(np.linalg.eigh, products)
    values = np.sqrt(np.maximum(squares[::-1], 0))
    if values[rule.count(values) - 1] < _GRAM_KEEPS * values[0]:
        return None
    return values, right[:, ::-1], int(np.sum(values > _GRAM_USES * values[0]))


def _by_qr(matrix: Array, factor: Matrix | None) -> tuple[Array, Array, int]:
    if isinstance(factor, RootOf):
        return _by_two_products(matrix, factor)
    rows, columns = (matrix if factor is None else factor).shape[0], matrix.shape[1]
    if not np.isfinite([matrix.min(), matrix.max()]).all():
        real_array(matrix, "snapshots")
    triangle = np.empty((0, columns))
    for block in row_blocks(rows, min(columns, 512), "comparing snapshots"):
        stacked = np.vstack([triangle, mapped_rows(factor, matrix, block)])
        triangle = interruptible(np.linalg.qr, stacked, mode="r")
    _, values, right = interruptible(np.linalg.svd, triangle, full_matrices=False)
    if values[0] == 0:
        raise RanktwoError(
            "the snapshots are all zero, so they have no modes; was anything forced?"
        )
    return values, right.T, int(np.sum(values > _round_off(rows) * values[0]))


def _by_two_products(matrix: Array, root: RootOf) -> tuple[Array, Array, int]:
    """First in the weight's diagonal. The modes of that have no small singular values to lose, so
    their Gram matrix in the weight itself can correct them."""
    values, right, usable = _by_qr(matrix, np.sqrt(root.weight.diagonal()))
    modes = np.empty((len(matrix), usable))
    for rows in row_blocks(len(matrix), matrix.shape[1], "combining snapshots"):
        np.matmul(matrix[rows], right[:, :usable] / values[:usable], out=modes[rows])
    squares, axes = interruptible(np.linalg.eigh, gram(root, modes, "comparing snapshots"))
    lengths = np.sqrt(np.maximum(squares, np.finfo(float).eps * squares[-1]))
    coordinates = lengths[:, None] * axes.T * values[:usable]
    round_off = _round_off(len(matrix)) * values[0]
    _, values[:usable], rotation = interruptible(np.linalg.svd, coordinates)
    right[:, :usable] = right[:, :usable] @ rotation.T
    values = np.minimum.accumulate(values)
    return values, right, max(int(np.sum(values[:usable] > round_off)), 1)


def _round_off(rows: int) -> float:
    return np.finfo(float).eps * max(16, np.sqrt(rows) / 2)
