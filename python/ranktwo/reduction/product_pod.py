"""The POD of a product X M, where X is tall and M is small, using no memory beyond X's own."""

import numpy as np

from .._base.arrays import Array, Matrix
from . import sweeps
from .directions import directions_of_product, find_directions, gram_may_suffice
from .pod import finish
from .truncation import Truncation

# If all kept singular values are above this share of the first, the first stage alone gives modes
# that are orthonormal to 1e-4.
_ONE_STAGE_LEAST_KEPT = 2e-6
_MIN_ONE_STAGE_WORK = 1e10  # multiply-adds of the Gram matrix, above which skipping stage two pays


def decompose_product(
    tall: Array, mixing: Array, factor: Matrix | None, rule: Truncation, *, polished: bool = True
) -> tuple[Array, Array]:
    """The POD modes U of tall @ mixing, with factor @ U orthonormal, and all singular values.

    `tall` is C-ordered, and is overwritten. `mixing` has no more columns than rows. Unless
    `polished`, a large POD may end after its first stage. Modes i and j then overlap by about eps
    s_1^2 / (s_i s_j). That does a ROM no harm: it hardly uses the modes where this is large.
    """
    directions = None
    if gram_may_suffice(rule):
        products = sweeps.gram(factor, tall, "comparing snapshots", snapshots=True)
        directions = directions_of_product(products, mixing, rule)
    if not directions:
        product = _combined(tall, mixing)
        directions = find_directions(product, factor, rule)
        return finish(_combined(product, directions.mixing), factor, directions, rule)
    values = directions.singular_values
    kept, large = rule.count(values), tall.size * tall.shape[1] > _MIN_ONE_STAGE_WORK
    if large and not polished and values[kept - 1] > _ONE_STAGE_LEAST_KEPT * values[0]:
        return _combined(tall, mixing @ directions.mixing[:, :kept]), values
    return finish(_combined(tall, mixing @ directions.mixing), factor, directions, rule)


def _combined(tall: Array, small: Array) -> Array:
    """tall @ small, written over the memory of `tall`, and skipping columns that are at rest."""

    def times(block: Array) -> Array:
        result = np.empty((len(block), small.shape[1]))
        for rows, first in sweeps.moving_tiles(block):
            np.matmul(block[rows, first:], small[first:], out=result[rows])
        return result

    return sweeps.overwritten(tall, small.shape[1], times, "combining snapshots")
