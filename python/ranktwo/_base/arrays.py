"""Checks that turn what users pass into float64 arrays and matrices."""

import numbers
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .errors import RanktwoError

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # an Array or a SciPy sparse array


def real_array(value: Any, name: str, *, finite: bool = True) -> Array:
    """`value` as float64, without a copy where it already is."""
    if np.ma.is_masked(value):
        raise RanktwoError(f"{name} has masked entries; fill them first")
    try:
        array = np.asarray(value.toarray() if sp.issparse(value) else value)
    except ValueError as error:
        raise RanktwoError(f"{name} is not a rectangular array of numbers: {error}") from error
    if array.dtype.kind == "c":
        raise RanktwoError(f"{name} has complex entries; only real numbers are supported")
    if array.dtype.kind not in "biuf":
        raise RanktwoError(
            f"{name} must hold real numbers, not {type(value).__name__} {array.dtype}"
        )
    array = array.astype(np.float64, copy=False)
    if finite and not np.isfinite(array).all():
        where = tuple(int(i) for i in np.argwhere(~np.isfinite(array))[0])
        raise RanktwoError(f"{name} holds {array[where]} at index {where}; it must be finite")
    return array


def real_matrix(value: Any, name: str, *, vector_as: str | None = None) -> Matrix:
    """A checked float64 copy: CSR if `value` is sparse, and otherwise an array.

    A vector is refused, unless `vector_as` makes it a "row" or a "column".
    """
    if value is None:
        raise RanktwoError(f"{name} is missing; it must be a matrix")
    if sp.issparse(value) and value.ndim == 2:
        return _checked_csr(value, name)
    array = np.array(real_array(value, name), order="C")
    if array.ndim == 0 or (array.ndim == 1 and vector_as):
        array = array.reshape((1, -1) if vector_as == "row" else (-1, 1))
    if array.ndim != 2:
        raise RanktwoError(f"{name} has shape {array.shape}; it must be a matrix")
    return array


def _checked_csr(value: Any, name: str) -> Matrix:
    try:
        # SciPy's own conversions trust the indices, so look at them first.
        matrix = value.copy()
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
        matrix = sp.csr_array(matrix)
    except ValueError as error:
        raise RanktwoError(f"{name} has invalid sparse indices: {error}") from error
    matrix.data = real_array(matrix.data, name, finite=False)
    matrix.sum_duplicates()
    if not np.isfinite(matrix.data).all():
        entries = matrix.tocoo()
        bad = np.flatnonzero(~np.isfinite(entries.data))[0]
        where = int(entries.row[bad]), int(entries.col[bad])
        raise RanktwoError(f"{name} holds {entries.data[bad]} at index {where}; it must be finite")
    return matrix


def require_shape(matrix: Matrix, name: str, shape: tuple[int, ...], meaning: str) -> None:
    """Raise unless `matrix` has `shape`, where -1 stands for any length."""

    def fits(actual: tuple[int, ...]) -> bool:
        return len(actual) == len(shape) and all(
            wanted in (-1, length) for wanted, length in zip(shape, actual, strict=True)
        )

    if not fits(matrix.shape):
        wanted = ", ".join("any" if length < 0 else str(length) for length in shape)
        hint = "; is it transposed?" if fits(matrix.shape[::-1]) else ""
        raise RanktwoError(
            f"{name} has shape {matrix.shape}, but must be {meaning} = ({wanted}){hint}"
        )


def dense(matrix: Matrix) -> Array:
    return matrix.toarray() if sp.issparse(matrix) else np.asarray(matrix)


def whole_number(value: Any, name: str, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise RanktwoError(f"{name} is {value!r}; it must be a whole number, at least {minimum}")
    return int(value)


def positive_number(value: Any, name: str) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not 0 < float(value) < np.inf
    ):
        raise RanktwoError(f"{name} is {value!r}; it must be a finite number above 0")
    return float(value)


def multiples(interval: float, count: int) -> Array:
    """0, interval, 2 interval, ..., rounded so that 3 times 0.1 can be looked up as 0.3."""
    return np.round(interval * np.arange(count), 11 - int(np.floor(np.log10(interval))))
