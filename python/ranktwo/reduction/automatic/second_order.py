"""Galerkin projection of M q'' + D q' + K q = B u, with one basis for q and q'."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ..._base.arrays import Array, Matrix, dense
from ...lti.system import LTISystem, SecondOrder
from ..first_order import ReducedLTISystem, second_order_parts

_EPS = np.finfo(float).eps


def structure_of(system: LTISystem) -> SecondOrder | None:
    """M, D and K, also of a first-order system whose state is [q; q']."""
    if system.second_order is not None or system.order % 2:
        return system.second_order
    half, A = system.order // 2, system.A
    if abs(A[:half, :half]).max() or abs(system.B[:half]).max():
        return None
    A = sp.csr_array(A)
    E = sp.eye_array(system.order, format="csr") if system.E is None else sp.csr_array(system.E)
    top = E[:half, :half]
    mismatch = abs(A[:half, half:] - top) > 1e-14 * abs(top)
    if mismatch.nnz or E[:half, half:].count_nonzero() or E[half:, :half].count_nonzero():
        return None
    return SecondOrder(E[half:, half:], -A[half:, half:], -A[half:, :half])


def is_symmetric(matrix: Matrix) -> bool:
    sizes = np.sqrt(np.abs(matrix.diagonal()))
    unit = sp.diags_array(1 / np.where(sizes > 0, sizes, 1))
    return bool(abs(unit @ (matrix - matrix.T) @ unit).max() <= 1e-10)


class SecondOrderProjection:
    """Models on the leading vectors of a basis (position, vector). `rate` is a typical one."""

    def __init__(
        self, system: LTISystem, structure: SecondOrder, basis: Array, rate: float
    ) -> None:
        self._system, self._structure, self._basis, self._rate = system, structure, basis, rate
        half = len(basis)
        self._M, self._D, self._K = (basis.T @ (matrix @ basis) for matrix in structure)
        self._symmetric = [
            np.abs(m - m.T).max() <= 1e-11 * np.abs(m).max() or is_symmetric(full)
            for m, full in zip((self._M, self._D, self._K), structure, strict=True)
        ]
        self._top = None if system.E is None else system.E[:half, :half]

    def model(self, size: int) -> ReducedLTISystem:
        system, V = self._system, self._basis[:, :size]
        M, D, K = (
            (matrix[:size, :size] + matrix[:size, :size].T) / 2
            if symmetric
            else matrix[:size, :size]
            for matrix, symmetric in zip((self._M, self._D, self._K), self._symmetric, strict=True)
        )
        B = (system.B[len(V) :].T @ V).T
        if self._symmetric[0] and self._symmetric[2] and not self._loads_a_penalty(M, K, B):
            V, M, D, K = self._in_modes(V, M, D, K)
        half, zeros, identity = len(V), np.zeros((size, size)), np.eye(size)
        basis = scipy.linalg.block_diag(V, V)
        parts = {
            "basis": basis,
            "overlap": np.eye(2 * size),
            "terms": np.block([[zeros, identity], [-K, -D]])[None],
            "B": np.vstack([np.zeros((size, system.B.shape[1])), (system.B[half:].T @ V).T]),
            "C": system.C @ basis,
            "D": None if system.D is None else dense(system.D),
            "E": None if (identity == M).all() else scipy.linalg.block_diag(identity, M),
        }
        return ReducedLTISystem(
            parts | self._projectors(V) | second_order_parts(SecondOrder(M, D, K))
        )

    def _loads_a_penalty(self, M: Array, K: Array, B: Array) -> bool:
        """Round-off in a rotation would spread such a huge load to the other modes."""
        inertia, stiffness = self._rate**2 * np.abs(np.diag(M)), np.abs(np.diag(K))
        loads = np.abs(B) / np.sqrt(inertia + stiffness + 1e-300)[:, None]
        held = inertia < 1e-10 * stiffness
        return bool((loads[held] > 1e4 * loads[~held].max(axis=0, initial=0)).any())

    def _projectors(self, V: Array) -> dict[str, Array]:
        """An initial displacement is fitted in the energy, and a velocity in the mass."""
        M, _, K = self._structure
        inertia = self._rate**2 * (M.T @ V)
        energy = K.T @ V + inertia
        top = V if self._top is None else self._top.T @ V

        def fitting(weighted: Array, left: Array) -> Array:
            products = V.T @ weighted
            scales = 1 / np.sqrt(np.maximum(np.abs(np.diag(products)), 1e-300))
            inverse = np.linalg.pinv(scales[:, None] * products * scales, 1e-15)
            return left @ (scales[:, None] * inverse * scales)

        velocity = inertia + 1e-13 * energy  # for unknowns without mass
        dual = fitting(energy, energy), fitting(velocity, velocity)
        return {
            "dual_basis": scipy.linalg.block_diag(*dual),
            "test_basis": scipy.linalg.block_diag(fitting(top, V), V),
        }

    def _in_modes(self, V: Array, M: Array, D: Array, K: Array) -> tuple[Array, ...]:
        """Undamped modes of unit mass, slowest first. In them a free body's zeros can be exact."""
        try:
            shares, modes = scipy.linalg.eigh(self._rate**2 * M, K + self._rate**2 * M)
        except np.linalg.LinAlgError:  # some motion has neither mass nor stiffness, or buckles
            return V, M, D, K
        shares, modes = shares[::-1], modes[:, ::-1]
        has_mass = np.abs(shares) > 100 * _EPS * shares[0]
        modes = modes * np.where(has_mass, self._rate / np.sqrt(np.abs(shares) + ~has_mass), 1)
        V, D = V @ modes, modes.T @ D @ modes
        stiffnesses = np.einsum("ij,ij->j", modes, K @ modes)
        stiffnesses[_is_round_off(stiffnesses, self._structure.K, V, self._rate**2)] = 0
        if self._symmetric[1]:
            D = (D + D.T) / 2
            undamped = _is_round_off(np.diag(D), self._structure.D, V, self._rate)
            undamped &= (stiffnesses == 0) | (np.diag(D) <= 0)
            D[undamped], D[:, undamped] = 0, 0
        return V, np.diag(np.sign(shares) * has_mass), D, np.diag(stiffnesses)


def _is_round_off(values: Array, matrix: Matrix, V: Array, typical: float) -> Array:
    """Which of the values v^T matrix v are zero within the round-off of their terms."""
    small = values < 1e-3 * typical
    sizes = np.abs(V[:, small])
    terms = np.einsum("ij,ij->j", sizes, abs(matrix) @ sizes)
    # A positive value does no harm, so it is kept unless it is plainly noise.
    bounds = np.where(values[small] > 0, 0.25, 64) * _EPS * (terms + typical)
    small[small] = np.abs(values[small]) <= bounds
    return small
