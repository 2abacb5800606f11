"""The order in which to eliminate unknowns, so that the factors stay sparse."""

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Array, Matrix
from .aside import call_aside
from .kept import Kept
from .library_calls import dissect

_NARROW_BAND = 24  # entries a row up to which a band is as good as any dissection
_MOST_EDGES_IN_PROCESS = 300_000  # about a third of a second

# Shifted and parametric matrices share one pattern.
_orders = Kept(4)


def elimination_order(matrix: Matrix) -> Array:
    """The unknown to eliminate at each position, for factors without pivoting."""
    pattern = sp.csr_array(matrix, dtype=bool)
    graph = sp.csr_array((pattern + pattern.T) > sp.eye_array(matrix.shape[0], dtype=bool))
    graph.sort_indices()
    order = _orders.get((graph.indptr, graph.indices), lambda: _least_fill(graph))
    return _constraints_late(order, graph, matrix.diagonal() == 0)


def _least_fill(graph: Matrix) -> Array:
    from scipy.sparse.csgraph import reverse_cuthill_mckee  # slow to import

    order = reverse_cuthill_mckee(graph, symmetric_mode=True)
    position = np.argsort(order)
    reach = position - _over_neighbours(np.minimum, graph, position)
    if reach.mean() <= max(_NARROW_BAND, graph.nnz / len(order)):
        return order
    if graph.nnz <= _MOST_EDGES_IN_PROCESS:
        return dissect(graph.indptr, graph.indices)[0]
    return call_aside("ordering", dissect, graph.indptr, graph.indices)[0]


def _over_neighbours(reduction: np.ufunc, graph: Matrix, values: Array) -> Array:
    """The least or the greatest of each vertex's own value and its neighbours'."""
    result, linked = values.copy(), np.flatnonzero(np.diff(graph.indptr))
    if len(linked):
        others = reduction.reduceat(values[graph.indices], graph.indptr[linked])
        result[linked] = reduction(values[linked], others)
    return result


def _constraints_late(order: Array, graph: Matrix, no_diagonal: Array) -> Array:
    """An unknown with a zero on the diagonal, such as a Lagrange multiplier, has a pivot only once
    those that it is tied to are eliminated."""
    if not no_diagonal.any():
        return order
    position = np.argsort(order)
    after = _over_neighbours(np.maximum, graph, position) + 0.5
    return np.lexsort((position, np.where(no_diagonal, after, position)))
