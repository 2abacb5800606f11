"""The sum over angular degrees: how far it goes, and each degree's share at a receiver."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import cosdg, legendre_p_all, sindg

from ..._base.arrays import Array
from ..._core import DEGREE_GROUP

TABLE_STEP = 128  # degrees; similar Earths then share a table
KEPT_TABLES, MOST_KEPT_ENTRIES = 4, 2**20  # receivers times degrees, in each of them
ENTRIES_AT_ONCE = 2**19  # making a table takes several arrays of its size


@dataclass(frozen=True)
class SumEnding:
    """How the sum ends after the last travelling degree: `whole` more degrees at full weight, then
    `tapered` degrees whose weights fall to 0.

    These degrees hold the near field. Their terms may grow without limit, but at a distance from
    the source they cancel, and a smooth taper preserves that. Straight above or below a source they
    do not cancel, but they decay.
    """

    whole: int
    tapered: int
    e_folds: float  # by which the taper suppresses what it leaks
    # False for an ending that relies on decay. The elements resolve that only in part, and if the
    # end moved with the frequency, the rest would be noise that undoing the damping magnifies.
    follows_frequency: bool

    @staticmethod
    def shortest(nearest_rad: float, depth_gap_rad: float, e_folds: float) -> "SumEnding":
        """The ending with the fewest degrees, for receivers at one depth.

        `nearest_rad` is their least distance, and `depth_gap_rad` their difference in depth from
        the nearest source, divided by the planet's radius.
        """
        cancelling = 2 * e_folds / nearest_rad
        if depth_gap_rad * cancelling > 2 * (dead := 0.5 * e_folds + 4):
            return SumEnding(int(dead / depth_gap_rad), int(dead / depth_gap_rad), e_folds, False)
        return SumEnding(DEGREE_GROUP, int(cancelling) + DEGREE_GROUP, e_folds, True)

    def whole_degrees(self, last_waves: Array) -> Array:
        """For each frequency, the degrees at full weight, given the last travelling degree."""
        waves = last_waves if self.follows_frequency else np.full_like(last_waves, last_waves[-1])
        return (waves + self.whole).astype(np.int32)

    @cached_property
    def taper(self) -> Array:
        """The falling weights: the integral of a Kaiser window, which leaks least to far
        receivers."""
        window = np.kaiser(self.tapered + 1, self.e_folds)
        return 1 - np.cumsum(window)[:-1] / window.sum()


def degree_table(kinds: int, distance_deg: Array, degrees: int) -> Array:
    """The weights (kind, receiver, degree from 1) of the sum. Small tables are cached.

    A torque has one kind of response, and a moment tensor has two.
    """
    degrees = -(-degrees // TABLE_STEP) * TABLE_STEP
    make = _kept_table if len(distance_deg) * degrees <= MOST_KEPT_ENTRIES else _new_table
    return make(kinds, distance_deg.tobytes(), degrees)


def _new_table(kinds: int, distance_bytes: bytes, degrees: int) -> Array:
    distance_deg, part = np.frombuffer(distance_bytes), torque_table if kinds == 1 else moment_table
    table, step = np.empty((kinds, len(distance_deg), degrees)), ENTRIES_AT_ONCE // degrees + 1
    for first in range(0, len(distance_deg), step):
        table[:, first : first + step] = part(distance_deg[first : first + step], degrees)
    return table


_kept_table = lru_cache(KEPT_TABLES)(_new_table)


def torque_table(distance_deg: Array, degrees: int) -> Array:
    """(1, receiver, degree from 1): (2l + 1) / (8 pi) P1, which goes with U at the source."""
    degree, sine, _, (_, slope) = _legendre(distance_deg, degrees, 1)
    return np.ascontiguousarray((2 * degree + 1) / (8 * np.pi) * sine * slope)[None]


def moment_table(distance_deg: Array, degrees: int) -> Array:
    """(2, receiver, degree from 1): (2l + 1) / (4 pi l (l + 1)) times the slopes of P1 and P2 along
    the angle, which go with r U' and U at the source."""
    degree, sine, cosine, (value, slope, curve) = _legendre(distance_deg, degrees, 2)
    table = np.empty((2, len(distance_deg), degrees))
    table[0] = degree * (degree + 1) * value - cosine * slope
    table[1] = sine * ((degree - 1) * (degree + 2) * slope - 2 * cosine * curve)
    table *= (2 * degree + 1) / (4 * np.pi * degree * (degree + 1))
    return table


def _legendre(distance_deg: Array, degrees: int, derivatives: int) -> tuple[Array, ...]:
    """The degrees, the angles' sines and cosines, and (derivative, receiver, degree): Legendre's
    polynomials of the cosine. SciPy's functions of the angle are NaN from degree 646 on."""
    sine, cosine = sindg(distance_deg), cosdg(distance_deg)
    values = legendre_p_all(degrees, cosine, diff_n=derivatives)[:, 1:].transpose(0, 2, 1)
    return np.arange(1.0, degrees + 1), sine[:, None], cosine[:, None], values
