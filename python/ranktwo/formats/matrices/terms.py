"""Which of a file's matrices are, or could be, the terms of A."""

from collections.abc import Collection, Sequence

from ..._base.errors import warn
from ..._base.text import FilePath
from .variables import ArgumentError, Variables, matrices_among


def check_terms(path: FilePath, terms: Sequence[str], held: Collection[str]) -> None:
    """Refuse a structure, and say if the file's own A or K is left out. It holds `held`."""
    if "M" in held and ("M" not in terms or ("K" in held and "E" not in held)):
        raise ArgumentError(
            f"{path} has an M, but terms add up to the A of a first-order system, "
            "E x' = A x + B u. For M q'' + D q' + K q = B u, leave terms out, or save it in "
            "first-order form as docs/matrix-studies.md shows. For M x' + K x = B u, rename M to E "
            "and give K a negative value",
            ("terms",),
        )
    for name in "AK":
        if name in held and name not in terms:
            warn(
                f"{path}: its {name} is not used, since the system's A is the sum of the terms "
                f"alone. Add '{name}: {1 if name == 'A' else -1}' to the terms to include it, or "
                f"'{name}: 0' if it is meant to be left out"
            )


def square_names(variables: Variables) -> list[str]:
    """The largest square matrices that have no other role."""
    orders = {
        name: matrix.shape[0]
        for name, matrix in matrices_among(variables).items()
        if matrix.shape == (matrix.shape[0],) * 2 and name.upper() not in ("B", "C", "D", "E")
    }
    return [name for name, order in orders.items() if order == max(orders.values())]
