"""The norm in which states are compared, and special care for unknowns that a penalty holds."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ..._base.arrays import Array, Matrix, dense
from ...lti.system import LTISystem
from .krylov import Basis, units_of
from .projection import mass_of
from .schur import svd
from .second_order import structure_of

_NEGLIGIBLE = 1e-11  # singular values below this share of the largest are dropped
# An unknown counts as held if, once scaled, its coupling to the others is below this, and its
# inertia below the square of this.
_HELD = 1e-5


class Energy:
    """The norm x^T (rate E - A) x, at a typical `rate`.

    For a state [q; q'] it is q^T (K + rate D + rate^2 M) q, and the vectors are positions q alone.
    """

    def __init__(self, system: LTISystem, rate: float) -> None:
        self.structure = structure_of(system)
        if self.structure:
            M, D, K = self.structure
            inertia, stiffness = rate * M + D, K
        else:
            inertia, stiffness = mass_of(system), -system.A
        self.matrix, self.units = rate * inertia + stiffness, units_of(inertia, stiffness, rate)
        self._held = self._find_held(rate * np.abs(inertia.diagonal()))
        self._system = system

    def _find_held(self, inertias: Array) -> Array:
        """A mask of the unknowns that a penalty holds."""
        held = inertias * self.units**2 < _HELD**2
        if held.any():
            sizes = abs(sp.csr_array(self.matrix))
            own = sizes.diagonal() * self.units
            coupling = ((sizes + sizes.T) @ self.units - 2 * own) * self.units
            held &= (coupling < _HELD) & (own > 0)
        return held

    def free(self, vectors: Array) -> Array:
        """The vectors with zeros at the held unknowns."""
        return vectors * ~self._held[:, None]

    def supports(self) -> Array:
        """Orthonormal motions of those held unknowns that an input drives or an output reads.

        A basis needs these as separate vectors, because their energy is on a far larger scale.
        """
        size, units = len(self.units), self.units[:, None]
        if not self._held.any():
            return np.zeros((size, 0))
        ports = sp.diags_array(self.units) @ sp.hstack(
            [sp.csr_array(self._system.B[-size:]), self.sensors()], "csr"
        )
        on_held = sp.csc_array(sp.diags_array(1.0 * self._held) @ ports)
        largest = [dense(abs(each).max(axis=0)).ravel() for each in (on_held, ports)]
        return Basis(self.units).extend(dense(on_held[:, largest[0] > 1e-8 * largest[1]]) * units)

    def sensors(self) -> Matrix:
        """The nonzero rows of C as sparse columns. For a state [q; q'], each half is a column."""
        rows = sp.csr_array(sp.csr_array(self._system.C).reshape(-1, len(self.units)))
        return rows[np.flatnonzero(abs(rows).sum(axis=1))].T

    def of(self, vectors: Array) -> Array:
        """The energy of each column."""
        return np.abs(np.einsum("ij,ij->j", vectors, self.matrix @ vectors))

    def principal(self, snapshots: Array) -> tuple[Array, Array]:
        """The POD of the snapshots in this norm: orthonormal vectors, and their singular values.

        It takes a QR first, since the snapshots' own Gram matrix would lose half the digits.
        """
        units = self.units[:, None]
        Q, R = scipy.linalg.qr(snapshots / units, mode="economic", check_finite=False)
        Q = self.free(Q * units)
        products = Q.T @ (self.matrix @ Q)
        squares, axes = np.linalg.eigh((products + products.T) / 2)
        roots = np.sqrt(np.maximum(np.abs(squares), 1e-14 * np.abs(squares).max() or 1))
        left, values, _ = svd((axes * roots).T @ R)
        kept = values > _NEGLIGIBLE * values[0]
        return Q @ (axes / roots @ left[:, kept]), values[kept]

    def orthonormal(self, vectors: Array) -> Array:
        """The vectors orthonormalised in the scaled unknowns. Leading columns keep their span."""
        return self.free(self.units[:, None] * np.linalg.qr(vectors / self.units[:, None])[0])

    def is_dissipated(self, system: LTISystem, V: Array) -> bool:
        """Whether the system's energy cannot grow within the span of V.

        If so, every Galerkin model within that span is stable.
        """
        symmetric: list[Matrix]
        if not self.structure:
            losses, symmetric = -system.A, [mass_of(system)]
        elif structure := structure_of(system):
            losses, symmetric = structure.D, [structure.M, structure.K]
        else:
            return False
        losses, *symmetric = (V.T @ (matrix @ V) for matrix in (losses, *symmetric))
        return all(np.abs(m - m.T).max() <= 1e-8 * np.abs(m).max() for m in symmetric) and all(
            np.linalg.eigvalsh(m + m.T)[0] >= -1e-9 * np.abs(m).max() for m in (losses, *symmetric)
        )
