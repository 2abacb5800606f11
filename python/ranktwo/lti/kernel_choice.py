"""Exact or L-stable, dense or sparse: chosen by the matrices' entries, whatever holds them.

Samples, steps and threads play no part, so that a sample's numbers do not depend on them.
"""

from typing import NamedTuple

import scipy.sparse as sp

from .._base.arrays import Matrix
from .factors import nonzeros
from .rational import STAGES
from .second_order import SecondOrder
from .stability import LARGEST_DENSE_ORDER

# "auto" takes the exact propagator up to the first order, and up to the second if this share of A
# is nonzero, so that sparse factors would be nearly full.
_ALWAYS_EXACT, _EXACT_IF_FULL, _FULL = 600, 2000, 0.02

_SPARSE_ENTRY_COST = 6  # in a step, measured in entries of a dense matrix


class Size(NamedTuple):
    """Of E x' = A x."""

    order: int
    in_A: int  # nonzero entries
    in_E: int
    fits_dense: bool

    @staticmethod
    def of(E: Matrix | None, A: Matrix) -> "Size":
        order = A.shape[-1]
        fits = order <= LARGEST_DENSE_ORDER or not sp.issparse(A)
        return Size(order, nonzeros(A), order if E is None else nonzeros(E), fits)

    @staticmethod
    def of_second_order(matrices: SecondOrder) -> "Size":
        (M, D, K), half = map(nonzeros, matrices), matrices.K.shape[0]
        fits = 2 * half <= LARGEST_DENSE_ORDER or not sp.issparse(matrices.K)
        return Size(2 * half, half + D + K, half + M, fits)

    def takes_exact(self, integrator: str) -> bool:
        if integrator != "auto":
            return integrator == "exact"
        is_full = self.in_A > _FULL * self.order**2
        return self.order <= (_EXACT_IF_FULL if is_full else _ALWAYS_EXACT)

    def takes_sparse(self, integrator: str) -> bool:
        """Whether a step costs less by sparse products and solves than by one dense product."""
        if self.takes_exact(integrator):
            return False
        passes = {"midpoint": 1, "rk4": 4}.get(integrator, STAGES)
        if self.order > _EXACT_IF_FULL:
            passes = 1  # forming the dense step would cost more than it could save
        cost = _SPARSE_ENTRY_COST * passes * (self.in_A + self.in_E)
        return cost < self.order**2 or not self.fits_dense


def is_exact(integrator: str, A: Matrix) -> bool:
    """Whether this integrator takes the exact propagator for this system."""
    return Size.of(None, A).takes_exact(integrator)


def sparse_products_pay(*matrices: Matrix) -> bool:
    dense_entries = sum(rows * columns for rows, columns in (each.shape for each in matrices))
    return _SPARSE_ENTRY_COST * sum(map(nonzeros, matrices)) < dense_entries
