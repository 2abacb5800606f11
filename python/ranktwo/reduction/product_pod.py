"""The POD of snapshots X M, where M is small, in the memory of X."""

import numpy as np

from .._base.arrays import Array, Matrix
from . import sweeps
from .directions import directions_of_product, find_directions, gram_may_do
from .pod import finish
from .truncation import Truncation

# Of the first singular value. Above it a Gram matrix gives modes that are orthonormal to 1e-4.
_ONE_STAGE_KEEPS = 2e-6
_ONE_STAGE_PAYS = 1e10  # multiply-adds of the Gram matrix


def decompose_product(
    tall: Array, mixing: Array, factor: Matrix | None, rule: Truncation, *, polished: bool = True
) -> tuple[Array, Array]:
    """The modes of tall @ mixing, orthonormal after `factor`, and all singular values.

    `tall` is C-ordered, and is overwritten. `mixing` has no more columns than rows. Unless
    `polished`, a large POD may end after its first stage. Modes i and j then overlap by about
    eps s_1^2 / (s_i s_j), which a ROM does not feel: it hardly uses the modes where that is large.
    """
    directions = None
    if gram_may_do(rule):
        products = sweeps.gram(factor, tall, "comparing snapshots", snapshots=True)
        directions = directions_of_product(products, mixing, rule)
    if not directions:
        product = _combined(tall, mixing)
        directions = find_directions(product, factor, rule)
        return finish(_combined(product, directions.mixing), factor, directions, rule)
    values = directions.singular_values
    kept, large = rule.count(values), tall.size * tall.shape[1] > _ONE_STAGE_PAYS
    if large and not polished and values[kept - 1] > _ONE_STAGE_KEEPS * values[0]:
        return _combined(tall, mixing @ directions.mixing[:, :kept]), values
    return finish(_combined(tall, mixing @ directions.mixing), factor, directions, rule)


def _combined(tall: Array, small: Array) -> Array:
    def times(block: Array) -> Array:
        result = np.empty((len(block), small.shape[1]))
        for rows, first in sweeps.moving_tiles(block):
            np.matmul(block[rows, first:], small[first:], out=result[rows])
        return result

    return sweeps.overwritten(tall, small.shape[1], times, "combining snapshots")
