"""Spectral elements along the angle, for w = v / (r sin(angle)).

Kinetic and strain energy both carry the weight sin^3. At a pole w is an even function, so the
two polar elements use polynomials in cos(angle), on Radau nodes that avoid the axis. Their node
on the axis is there for the layout alone.
"""

import numpy as np
import scipy.sparse as sp
from scipy.special import roots_jacobi

from .._base.arrays import Array, Matrix
from .._core import SPECTRAL_DEGREE as DEGREE
from .elements import gauss_rule, lagrange, lobatto_nodes, lobatto_weights, locate

# Even polynomials crowd their nodes. A longer polar element keeps them from limiting the step.
_CAP_LENGTH = 1.4


class PolarMesh:
    """Angles in radians. Weights include sin^3; `derivatives` is (element, point, node)."""

    def __init__(self, elements: int) -> None:
        half = np.pi / (elements - 2 + 2 * _CAP_LENGTH) / 2
        self.edges = np.r_[0, 2 * half * (_CAP_LENGTH + np.arange(elements - 1)), np.pi]
        nodes, (points, point_weights) = lobatto_nodes(DEGREE), gauss_rule(DEGREE)
        node_angles, point_angles = (
            self.edges[:-1, None] + half * (1 + x) for x in (nodes, points)
        )
        masses = half * lobatto_weights(DEGREE) * np.sin(node_angles) ** 3
        weights = half * point_weights * np.sin(point_angles) ** 3
        self.derivatives = np.tile(lagrange(nodes, points, 1) / half, (elements, 1, 1))

        # In the polar element x runs from -1 on the axis to 1, and 1 - cos(angle) = cap (1 + x).
        self._cap = cap = np.sin(self.edges[1] / 2) ** 2
        self._cap_nodes = np.r_[roots_jacobi(DEGREE - 1, 1, 1)[0], 1.0]
        cap_points, cap_weights = roots_jacobi(DEGREE, 0, 2)
        exact, exact_weights = roots_jacobi(DEGREE, 0, 1)
        node_weights = exact_weights @ lagrange(self._cap_nodes, exact)
        node_height, point_height = cap * (1 + self._cap_nodes), cap * (1 + cap_points)
        node_angles[0] = np.r_[0, 2 * np.arcsin(np.sqrt(node_height / 2))]
        point_angles[0] = 2 * np.arcsin(np.sqrt(point_height / 2))
        masses[0] = np.r_[0, cap**2 * node_weights * (2 - node_height)]
        sines = np.sin(point_angles[0])
        weights[0] = cap**3 * cap_weights * ((2 - point_height) / sines) ** 2
        self.derivatives[0, :, 0] = 0
        self.derivatives[0, :, 1:] = sines[:, None] * lagrange(self._cap_nodes, cap_points, 1) / cap

        node_angles[-1], point_angles[-1] = (
            np.pi - node_angles[0, ::-1],
            np.pi - point_angles[0, ::-1],
        )
        masses[-1], weights[-1] = masses[0, ::-1], weights[0, ::-1]
        self.derivatives[-1] = -self.derivatives[0, ::-1, ::-1]

        masses[1:, 0] += masses[:-1, -1]
        self.nodes, self.points = np.r_[node_angles[:, :-1].ravel(), np.pi], point_angles.ravel()
        self.node_weights, self.point_weights = np.r_[masses[:, :-1].ravel(), 0], weights.ravel()

    def interpolation(self, angles: Array) -> Matrix:
        """(angle, node): w at these angles, the axis included."""
        element, within = locate(self.edges, angles)
        weights = lagrange(lobatto_nodes(DEGREE), within)
        for pole, index, order in ((0, 0, 1), (np.pi, len(self.edges) - 2, -1)):
            height = 2 * np.sin((angles[element == index] - pole) / 2) ** 2
            values = np.pad(lagrange(self._cap_nodes, height / self._cap - 1), ((0, 0), (1, 0)))
            weights[element == index] = values[:, ::order]
        rows, columns = np.indices(weights.shape)
        columns += DEGREE * element[:, None]
        return sp.csr_array(
            (weights.ravel(), (rows.ravel(), columns.ravel())), (len(angles), len(self.nodes))
        )
