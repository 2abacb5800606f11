"""Schur forms: solves with s - A for many s at once, and splitting A by its eigenvalues."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from ..._base.arrays import Array


class Schur:
    """The complex Schur form A = Z T Z^H, with T upper triangular.

    Z is kept as the real Schur vectors, times a 2 x 2 rotation for each complex pair of poles.
    """

    def __init__(self, A: Array) -> None:
        T, self._real = scipy.linalg.schur(A, check_finite=False)
        # LAPACK leaves each complex pair as [[a, b], [c, a]], with an eigenvector [i sqrt(-bc), c].
        self._pairs = first = np.flatnonzero(np.diag(T, -1))
        b, c = T[first, first + 1], T[first + 1, first]
        imaginary = np.sqrt(np.abs(b)) * np.sqrt(np.abs(c))
        self._cosines, self._sines = (
            np.array([1j * imaginary, c])[..., None] / np.hypot(imaginary, c)[:, None]
        )
        self.T = np.triu(self._rotated_back(self._rotated_back(T.T).conj().T))

    def _rotated(self, rows: Array, cosines: Array, sines: Array) -> Array:
        """Applies each pair's rotation to the complex `rows`, in place."""
        first, second = rows[self._pairs], rows[self._pairs + 1]
        rows[self._pairs] = cosines * first - sines * second
        rows[self._pairs + 1] = sines * first + cosines.conj() * second
        return rows

    def _rotated_back(self, rows: Array) -> Array:
        return self._rotated(rows.astype(complex), self._cosines.conj(), -self._sines)

    def into(self, columns: Array) -> Array:
        """Z^H columns, for real columns."""
        return self._rotated_back(self._real.T @ columns)

    def real_root(self, columns: Array, extra: Array | None = None) -> Array:
        """A real R, at most square, with R R^T = Re(X X^H) for X = [Z columns; extra].

        It overwrites `columns`.
        """
        rows = self._rotated(columns, self._cosines, self._sines)
        rows = np.ascontiguousarray(rows if extra is None else np.vstack([rows, extra])).view(float)
        if rows.shape[1] > len(rows) > 0:
            factors = scipy.linalg.lapack.dgeqrt(min(32, len(rows)), rows.T, overwrite_a=True)[0]
            rows = np.triu(factors[: len(rows)]).T
        rows[: len(columns)] = self._real @ rows[: len(columns)]
        return rows


def shifted_solve(T: Array, points: Array, loads: Array, directions: Array) -> Array:
    """Solves (s I - T) X = loads @ direction at each of the `points` s, for a triangular T.

    `directions` is (point or 1, load, column), and the result (state, point and column). The
    substitution recurses on halves of T, which puts most of the work into matrix products.
    """
    shape = len(T), len(points), directions.shape[2]
    solution = np.empty(shape, complex)
    solution[:] = np.tensordot(loads, directions, (1, 1))
    flat = solution.reshape(len(T), shape[1] * shape[2])
    inverses = 1 / (points - np.diag(T)[:, None])[:, :, None]

    def substitute(first: int, last: int) -> None:
        if last - first == 1:
            solution[first] *= inverses[first]
        elif last > first:
            middle = (first + last) // 2
            substitute(middle, last)
            if (coupling := T[first:middle, middle:last]).any():
                flat[first:middle] += coupling @ flat[middle:last]
            substitute(first, middle)

    substitute(0, len(T))
    return flat


def separate(A: Array, is_first: Callable[[float, float], bool]) -> tuple[tuple[Array, Array], ...]:
    """Decouples A into two blocks: the eigenvalues x + i y with `is_first(x, y)`, and the rest.

    Returns the two blocks, the two right bases and the two left bases, such that A is the sum of
    right @ block @ left over both.
    """
    T, Z, count = scipy.linalg.schur(A, sort=is_first)
    blocks, coupling = (T[:count, :count], T[count:, count:]), T[:count, count:]
    if coupling.size:
        solution, scale, _ = scipy.linalg.lapack.dtrsyl(*blocks, -coupling, isgn=-1)
        coupling = solution / scale
    first, rest = Z[:, :count], Z[:, count:]
    return blocks, (first, rest + first @ coupling), (first.T - coupling @ rest.T, rest.T)


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:  # the fast driver now and then fails to converge
        return scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
