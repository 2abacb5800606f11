"""LU factors that refuse a singular matrix, and Cholesky factors of inner products."""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, onenormest, splu

from .._base.arrays import Array, Matrix
from .._base.errors import RanktwoError

_SINGULAR_CONDITION = 1 / np.finfo(float).eps


def _scales(largest: Array) -> Array:
    """Powers of two that bring each largest entry near 1, so that units do not look singular."""
    return np.ldexp(1.0, -np.frexp(largest)[1])


def solve_dense(matrix: Array, right: Array, complaint: str) -> Array:
    """matrix^-1 right, for one matrix or a stack."""
    rows = _scales(np.abs(matrix).max(axis=-1, keepdims=True))
    columns = _scales(np.abs(rows * matrix).max(axis=-2, keepdims=True))
    scaled = rows * matrix * columns
    if not np.all(np.linalg.cond(scaled, 1) < _SINGULAR_CONDITION):
        raise RanktwoError(complaint)
    return np.swapaxes(columns, -1, -2) * np.linalg.solve(scaled, rows * right)


def _scaled_lu(matrix: Matrix, complaint: str) -> tuple[Matrix, Any, Matrix]:
    """Row scales, SuperLU's factors of the scaled matrix, and column scales."""
    rows = sp.diags_array(_scales(abs(matrix).max(axis=1).toarray().ravel()))
    columns = sp.diags_array(_scales(abs(rows @ matrix).max(axis=0).toarray().ravel()))
    scaled = sp.csc_array(rows @ matrix @ columns)
    pattern = scaled.astype(bool)
    ordering = "COLAMD" if (pattern != pattern.T).nnz else "MMD_AT_PLUS_A"
    try:
        lu = splu(scaled, permc_spec=ordering, diag_pivot_thresh=0.1)
    except RuntimeError as error:
        raise RanktwoError(complaint) from error
    inverse = LinearOperator(scaled.shape, lu.solve, lambda b: lu.solve(b, "T"), dtype=float)
    with np.errstate(all="ignore"):
        # With t=1 the estimate draws no random numbers.
        if not onenormest(inverse, t=1) * abs(scaled).sum(axis=0).max() < _SINGULAR_CONDITION:
            raise RanktwoError(complaint)
    return rows, lu, columns


def solve(matrix: Matrix, right: Array, complaint: str) -> Array:
    if not sp.issparse(matrix):
        return solve_dense(matrix, right, complaint)
    rows, lu, columns = _scaled_lu(matrix, complaint)
    return columns @ lu.solve(rows @ right)


def is_singular(matrix: Matrix) -> bool:
    """Whether some vector is mapped to no more than the round-off of its terms."""
    try:
        x = solve(
            matrix,
            np.cos(np.arange(matrix.shape[0]))[:, None] * abs(matrix).sum(axis=1)[:, None],
            "",
        )
    except RanktwoError:
        return True
    terms = abs(matrix) @ np.abs(x)
    return bool((np.abs(matrix @ x) <= 1e-14 * terms).all() and terms.any())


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
