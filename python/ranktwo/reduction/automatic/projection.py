"""Galerkin projection of a system's own matrices, without going through the explicit form."""

import numpy as np
import scipy.sparse as sp

from ..._base.arrays import Array, Matrix, dense
from ...lti.system import LTISystem

_MASSLESS = 1e-9  # a mode whose inertia is below this share of its stiffness has no mass


def has_singular_mass(system: LTISystem) -> bool:
    """Whether E is singular. A large E with no zero row sum is taken as regular, untested."""
    if (E := system.second_order.M if system.second_order else system.E) is None:
        return False
    sums, sizes = np.abs(E.sum(axis=1)), abs(E).sum(axis=1)
    return (system.order < 2000 or bool((sums <= 1e-12 * sizes).any())) and system._mass_is_singular


def mass_of(system: LTISystem) -> Matrix:
    """E, or the identity, in the same form as A: sparse or dense."""
    E = sp.eye_array(system.order) if system.E is None else system.E
    return sp.csr_array(E) if sp.issparse(system.A) else dense(E)


def galerkin_parts(
    system: LTISystem, terms: list[Matrix], V: Array, W: Array | None, units: Array, rate: float
) -> dict[str, Matrix]:
    """The arrays that define a ROM on the basis V, with the test basis W (V if None)."""
    V, E = np.ascontiguousarray(V), mass_of(system)
    test = V if W is None else W
    weighted = E.T @ test
    mass = weighted.T @ V
    if has_singular_mass(system):  # what has no mass in the system has none in the model
        inertia = rate * np.linalg.norm((E @ V) * units[:, None], axis=0)
        massless = inertia < _MASSLESS * np.linalg.norm(V / units[:, None], axis=0)
        mass[massless], mass[:, massless] = 0, 0
    # The second term fits the part of an initial state that a singular E does not see.
    dual = weighted + 1e-13 / rate * V / units[:, None] ** 2 if W is None else weighted
    return {
        "basis": V,
        "test_basis": test,
        "dual_basis": dual,
        "overlap": dual.T @ V,
        "terms": np.array([test.T @ (term @ V) for term in terms]),
        "B": (system.B.T @ test).T,
        "C": system.C @ V,
        "D": None if system.D is None else dense(system.D),
        "E": mass,
    }


def unreduced_parts(system: LTISystem, terms: list[Matrix]) -> dict[str, Matrix]:
    """The arrays of a ROM that is the system itself."""
    matrices = {"B": system.B, "C": system.C, "D": system.D, "E": system.E}
    parts = {name: dense(matrix) for name, matrix in matrices.items() if matrix is not None}
    identity = np.eye(system.order)
    return parts | {"basis": identity, "overlap": identity, "terms": np.array([*map(dense, terms)])}
