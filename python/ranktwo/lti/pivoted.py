"""SuperLU's sparse factors, for a matrix that needs pivoting or is too small for that to cost."""

import queue
import threading
import weakref
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from .._base import progress
from .._base.arrays import Array, Matrix
from .programs import Program, core_csr
from .refinement import refined
from .scaling import equilibrate

_QUICK_ORDER = 1000  # up to which even full factors take well under a second


class PivotedFactors:
    """Of a real or complex matrix, with its units taken out. A zero pivot is a RuntimeError."""

    def __init__(self, matrix: Matrix) -> None:
        self._rows, self._columns = equilibrate(matrix)
        scaled = sp.csc_array(sp.diags_array(self._rows) @ matrix @ sp.diags_array(self._columns))
        self.norm, self.dtype, self.size = (
            abs(scaled).sum(axis=0).max(),
            scaled.dtype,
            len(self._rows),
        )
        self._scaled = scaled
        self._held: list[Any] = []
        self._release = threading.Event()
        weakref.finalize(self, self._release.set).atexit = False
        if self.size <= _QUICK_ORDER:
            self._held.append(_superlu(scaled))
            return
        outcome: queue.SimpleQueue[Exception | None] = queue.SimpleQueue()
        arguments = scaled, self._held, outcome, self._release
        threading.Thread(target=_own_factors, args=arguments, daemon=True).start()
        if error := progress.wait_for("factorising with pivots", outcome.get):
            raise error

    def solve(self, right: Array) -> Array:
        """matrix^-1 right, for (unknown, column)."""
        lu, right = self._held[0], self._rows[:, None] * right
        # A pivot off the diagonal may be large merely by its units.
        swapped = (lu.perm_r != lu.perm_c).any()
        solution = refined(lu.solve, self._scaled, right) if swapped else lu.solve(right)
        return self._columns[:, None] * solution

    def solve_scaled(self, right: Array, adjoint: bool = False) -> Array:
        """The same for the matrix without units."""
        return self._held[0].solve(right, "H" if adjoint else "N")

    def for_programs(self) -> "PivotedProducts":
        """Uses these factors up, so that two copies are the most that is ever held."""
        lu = self._held[0]
        parts = [lu.L, lu.U, lu.perm_r.copy(), lu.perm_c.copy()]
        del lu
        self._release.set()
        return PivotedProducts(self._rows, self._columns, parts)


def _superlu(matrix: Matrix) -> Any:
    pattern = matrix.astype(bool)
    symmetric = not (pattern != pattern.T).nnz
    return splu(
        matrix,
        permc_spec="MMD_AT_PLUS_A" if symmetric else "COLAMD",
        diag_pivot_thresh=0.1,
        options={"SymmetricMode": symmetric},
    )


def _own_factors(
    matrix: Matrix, held: list[Any], outcome: queue.SimpleQueue[Any], release: threading.Event
) -> None:
    """On a thread of its own, so that Ctrl-C need not wait. SciPy frees the factors' memory only on
    the thread that took it, so this one stays until they are released."""
    try:
        held.append(_superlu(matrix))
    except Exception as error:  # noqa: BLE001 - raised again in the waiting thread
        outcome.put(error)
        return
    del matrix
    outcome.put(None)
    release.wait()
    held.clear()


class PivotedProducts:
    """matrix^-1 b as products that the sparse kernel can run row after row.

    r = scatter b; r = forward r; z = backward [r; z]; the solution is gather z.
    z is stored last to first, so that both substitutions run downwards.
    """

    def __init__(self, rows: Array, columns: Array, parts: list[Any]) -> None:
        """Empties `parts`: L, U, and the permutations of rows and columns."""
        size = len(rows)
        self.scratch_rows = 2 * size
        identity = sp.eye_array(size, format="csr")
        self.gather = sp.diags_array(columns) @ identity[size - 1 - parts.pop()]
        self.scatter = sp.csr_array(identity[parts.pop()].T @ sp.diags_array(rows))

        upper = core_csr(parts.pop())  # sorted, so each row starts with its pivot
        starts, pivots = upper.indptr[:-1], upper.diagonal()
        upper.data /= np.repeat(-pivots, np.diff(upper.indptr))
        upper.data[starts] = 1 / pivots
        np.subtract(2 * size - 1, upper.indices, out=upper.indices)
        upper.indices[starts] = np.arange(size)
        reversed_rows = upper.data[::-1], upper.indices[::-1], upper.nnz - upper.indptr[::-1]
        self._backward = core_csr(sp.csr_array(reversed_rows, (size, 2 * size)))
        del upper, reversed_rows

        self._forward = core_csr(parts.pop())  # each row ends with its 1
        self._forward.data *= -1
        self._forward.data[self._forward.indptr[1:] - 1] = 1

    def add_solve(self, program: Program, scratch: range) -> range:
        """The result takes the last rows of `scratch`, which are returned."""
        result = scratch[len(scratch) // 2 :]
        program.assign(scratch, self._forward, scratch, ordered=True)
        program.assign(result, self._backward, scratch, ordered=True)
        return result
