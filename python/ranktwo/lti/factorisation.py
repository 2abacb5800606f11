"""LU factors that refuse a singular matrix, and Cholesky factors of inner products."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, onenormest, splu

from .._base.arrays import Array, Matrix
from .._base.errors import RanktwoError
from .scaling import equilibrate

Solver: TypeAlias = Callable[[Array], Array]  # right (unknown, column) -> matrix^-1 right

_SINGULAR_CONDITION = 1 / np.finfo(float).eps


def factorise(matrix: Matrix, complaint: str, condition: float = _SINGULAR_CONDITION) -> Solver:
    """A solver for a sparse matrix, a dense one, or a stack of dense ones.

    Raises `complaint` if, with its units taken out, the matrix has this condition or a worse one.
    """
    if sp.issparse(matrix):
        row_scales, lu, column_scales = _scaled_lu(matrix, complaint, condition)
        return lambda right: column_scales @ lu.solve(row_scales @ right)
    rows, columns = (scales[..., None] for scales in equilibrate(matrix))
    scaled = rows * matrix * np.swapaxes(columns, -1, -2)
    solver, estimate = (_stacked_lu if scaled.size > scaled.shape[-1] ** 2 else _single_lu)(scaled)
    if not estimate < condition:
        raise RanktwoError(complaint)
    return lambda right: columns * solver(rows * right)


def _stacked_lu(matrices: Array) -> tuple[Solver, float]:
    return lambda right: np.linalg.solve(matrices, right), np.max(np.linalg.cond(matrices, 1))


def _single_lu(matrix: Array) -> tuple[Solver, float]:
    """A solver, and an estimate of the condition."""
    matrix = matrix.reshape(matrix.shape[-2:])
    getrf, gecon = scipy.linalg.get_lapack_funcs(("getrf", "gecon"), [matrix])
    factors, pivots, singular = getrf(matrix)
    reciprocal = 0 if singular else gecon(factors, np.linalg.norm(matrix, 1))[0]

    def solver(right: Array) -> Array:
        by_row = np.moveaxis(right, -2, 0)
        flat = by_row.reshape(len(matrix), -1)
        solution = scipy.linalg.lu_solve((factors, pivots), flat, check_finite=False)
        return np.moveaxis(solution.reshape(by_row.shape), 0, -2)

    return solver, 1 / reciprocal if reciprocal > 1e-300 else np.inf


def solve(matrix: Matrix, right: Array, complaint: str) -> Array:
    return factorise(matrix, complaint)(right)


solve_dense = solve


def _scaled_lu(
    matrix: Matrix, complaint: str, condition: float = _SINGULAR_CONDITION
) -> tuple[Matrix, Any, Matrix]:
    """Row scales, SuperLU's factors of the scaled matrix, and column scales."""
    rows, columns = map(sp.diags_array, equilibrate(matrix))
    scaled = sp.csc_array(rows @ matrix @ columns)
    pattern = scaled.astype(bool)
    ordering = "COLAMD" if (pattern != pattern.T).nnz else "MMD_AT_PLUS_A"
    try:
        lu = splu(scaled, permc_spec=ordering, diag_pivot_thresh=0.1)
    except RuntimeError as error:
        raise RanktwoError(complaint) from error
    inverse = LinearOperator(scaled.shape, lu.solve, lambda b: lu.solve(b, "H"), dtype=scaled.dtype)
    with np.errstate(all="ignore"):
        # With t=1 the estimate draws no random numbers.
        if not onenormest(inverse, t=1) * abs(scaled).sum(axis=0).max() < condition:
            raise RanktwoError(complaint)
    return rows, lu, columns


def is_singular(matrix: Matrix, condition: float = 3e14) -> bool:
    """Whether changes at the level of round-off could make it singular, whatever its units."""
    if not np.all(abs(matrix).sum(axis=-1)):
        return True
    try:
        factorise(matrix, "", condition)
    except RanktwoError:
        return True
    return False


class SparseFactors:
    """matrix^-1 b as products that the sparse kernel can run row after row.

    r = scatter b; r += forward r; z = backward [r; z]; the solution is gather z.
    z is stored last to first, so that both substitutions run downwards.
    """

    def __init__(self, matrix: Matrix, complaint: str) -> None:
        size, (rows, lu, columns) = matrix.shape[0], _scaled_lu(matrix, complaint)
        identity = sp.eye_array(size, format="csr")
        reverse = identity[::-1]
        unit_pivots = reverse @ sp.diags_array(1 / lu.U.diagonal())
        self.scatter = identity[lu.perm_r].T @ rows
        self.forward = -sp.tril(lu.L, -1)
        self.backward = sp.hstack([unit_pivots, -unit_pivots @ sp.triu(lu.U, 1) @ reverse])
        self.gather = columns @ identity[lu.perm_c] @ reverse


def cholesky_factor(matrix: Matrix) -> Matrix | None:
    """G with G^T G = matrix, or None unless the matrix is symmetric positive definite."""
    diagonal = matrix.diagonal()
    if not (diagonal > 0).all():
        return None
    unit = sp.diags_array(diagonal**-0.5)
    if abs(unit @ (matrix - matrix.T) @ unit).max() > 1e-10:
        return None
    try:
        if not sp.issparse(matrix):
            return scipy.linalg.cholesky(matrix)
        # Without pivoting, the LU factors of a symmetric matrix are L and D L^T.
        options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        lu = splu(sp.csc_array(matrix), permc_spec="MMD_AT_PLUS_A", **options)
    except (scipy.linalg.LinAlgError, RuntimeError):
        return None
    pivots = lu.U.diagonal()
    if (lu.perm_r != lu.perm_c).any() or not (pivots > 0).all():
        return None
    return sp.csr_array((sp.diags_array(pivots**-0.5) @ lu.U)[:, lu.perm_c])
