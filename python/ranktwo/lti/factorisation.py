"""Solvers that refuse a singular matrix."""

from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Array, Matrix, dense
from .._base.errors import RanktwoError
from .definiteness import is_singular as is_singular
from .factors import Factored, by_cost, dense_factors, sparse_factors
from .factors import Solver as Solver
from .pivoted import PivotedFactors, PivotedProducts
from .supernodal import HARMLESS_GROWTH, SupernodalFactors

# Each has `scratch_rows`, `scatter`, `add_solve` and `gather`.
ProgramFactors: TypeAlias = SupernodalFactors | PivotedProducts

_SINGULAR_CONDITION = 1 / np.finfo(float).eps


def factorise(matrix: Matrix, complaint: str, condition: float = _SINGULAR_CONDITION) -> Solver:
    """A solver for a sparse matrix, a dense one, or a stack of dense ones; real or complex.

    Raises `complaint` if, with its units taken out, the matrix has this condition or a worse one.
    """
    costed = by_cost(matrix)
    found = sparse_factors(costed) if sp.issparse(costed) else dense_factors(costed)
    _require_regular(found, complaint, condition)
    solver = found.factors.solve if sp.issparse(costed) else found.factors
    if costed.ndim == 3:
        return solver
    is_real = costed.dtype.kind != "c"

    def solve_any(right: Array) -> Array:
        right = dense(right)
        if right.ndim == 1:
            return solve_any(right[:, None])[:, 0]
        if is_real and right.dtype.kind == "c":
            parts = solver(np.ascontiguousarray(right, complex).view(float))
            return np.ascontiguousarray(parts).view(complex)
        return solver(right)

    return solve_any


def program_factors(matrix: Matrix, complaint: str) -> ProgramFactors:
    """Factors of a sparse matrix for a stepper, which cannot refine its solutions."""
    found = sparse_factors(matrix, most_growth=HARMLESS_GROWTH)
    _require_regular(found, complaint, _SINGULAR_CONDITION)
    pivoted = isinstance(found.factors, PivotedFactors)
    return found.factors.for_programs() if pivoted else found.factors


def _require_regular(found: Factored, complaint: str, condition: float) -> None:
    if not found.condition < condition:
        raise RanktwoError(complaint)


def solve(matrix: Matrix, right: Array, complaint: str) -> Array:
    return factorise(matrix, complaint)(right)


solve_dense = solve
