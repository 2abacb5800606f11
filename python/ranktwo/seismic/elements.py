"""One-dimensional spectral elements on [-1, 1]."""

from functools import cache

import numpy as np
import scipy.sparse as sp
from scipy.special import roots_jacobi, roots_legendre

from .._base.arrays import Array, Matrix


@cache
def lobatto_nodes(degree: int) -> Array:
    inner = roots_jacobi(degree - 1, 1, 1)[0] if degree > 1 else []
    return np.r_[-1.0, inner, 1.0]


@cache
def gauss_rule(count: int) -> tuple[Array, Array]:
    return roots_legendre(count)


def lagrange(nodes: Array, points: Array, derivative: int = 0) -> Array:
    """(point, node): the polynomials that are 1 at one node and 0 at the others, or their
    slopes."""
    legendre = np.polynomial.legendre
    coefficients = np.linalg.inv(legendre.legvander(nodes, len(nodes) - 1))
    return legendre.legval(points, legendre.legder(coefficients, derivative)).T


@cache
def lobatto_weights(degree: int) -> Array:
    points, weights = gauss_rule(degree + 1)
    return weights @ lagrange(lobatto_nodes(degree), points)


def assemble(blocks: list[Array]) -> Matrix:
    """The matrix (point, node) of elements (degree, degree + 1) that share their end nodes."""
    rows, columns, first = [], [], 0
    for block in blocks:
        row, column = np.indices(block.shape) + first
        rows.append(row.ravel())
        columns.append(column.ravel())
        first += len(block)
    entries = np.concatenate([block.ravel() for block in blocks])
    return sp.csr_array(
        (entries, (np.concatenate(rows), np.concatenate(columns))), (first, first + 1)
    )


def locate(edges: Array, positions: Array) -> tuple[Array, Array]:
    """The element that holds each position, and the position within it, from -1 to 1."""
    element = np.clip(np.searchsorted(edges, positions, side="right") - 1, 0, len(edges) - 2)
    return element, 2 * (positions - edges[element]) / np.diff(edges)[element] - 1
