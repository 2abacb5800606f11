"""Groups of receivers that share one solve.

A group has one depth, where the load is put, and one table of Legendre functions. Its nearest
receiver decides how far the sum over degrees goes.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Array
from .degrees import SumEnding

_MOST_TABLE_ENTRIES = 2**23  # receivers times degrees


@dataclass(frozen=True)
class ReceiverGroup:
    depth_km: float
    receivers: Array  # their numbers
    ending: SumEnding
    degrees: int  # the highest that is solved


def group_receivers(
    depth_km: Array,
    distance_deg: Array,
    ending_at: Callable[[float, float], SumEnding],
    last_wave: int,
    receivers_per_solve: float,
) -> list[ReceiverGroup]:
    """Groups of one depth, split so that a few near receivers do not slow many far ones.

    `ending_at` takes a depth and the least distance. `last_wave` is the highest degree that
    travels. The sums of `receivers_per_solve` receivers cost as much as the solve itself.
    """

    def group(depth: float, receivers: Array) -> ReceiverGroup:
        ending = ending_at(depth, distance_deg[receivers[0]])
        return ReceiverGroup(depth, receivers, ending, last_wave + ending.whole + ending.tapered)

    def split(whole: ReceiverGroup) -> Iterator[ReceiverGroup]:
        while len(receivers := whole.receivers):
            count = min(len(receivers), max(_MOST_TABLE_ENTRIES // whole.degrees, 1))
            for near in 2 ** np.arange(int(count - 1).bit_length()):
                far = group(whole.depth_km, receivers[near:])
                saved = (whole.degrees - far.degrees) * len(far.receivers)
                if 2 * far.degrees < whole.degrees and saved > far.degrees * receivers_per_solve:
                    count = int(near)
                    break
            yield group(whole.depth_km, receivers[:count])
            if count == len(receivers):
                return
            whole = group(whole.depth_km, receivers[count:])

    nearest_first = np.lexsort((distance_deg, depth_km))
    by_depth = np.split(nearest_first, np.flatnonzero(np.diff(depth_km[nearest_first])) + 1)
    return [part for each in by_depth for part in split(group(depth_km[each[0]], each))]
