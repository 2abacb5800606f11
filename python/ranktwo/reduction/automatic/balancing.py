"""Balanced truncation, with the inputs' Gramian weighted by the goal.

The outputs' Gramian Q stays that of all time and all frequencies. The truncation is then a Galerkin
projection in the product x^T Q x, in which a stable system dissipates, so the model is stable too.
"""

import numpy as np
import scipy.linalg

from ..._base.arrays import Array, Matrix
from ..first_order import ReducedLTISystem
from .schur import svd
from .search import Family
from .snapshots import excited_states, observability_root
from .surrogates import Surrogate

NEGLIGIBLE = 1e-14  # share of the largest singular value


def balanced_family(surrogate: Surrogate) -> Family:
    form = surrogate.reference.form
    excited, _ = excited_states(surrogate.reference, surrogate.spectrum)
    right, left, values = balance(excited, observability_root(form, surrogate.gramian_decay))
    A = left.T @ form.A @ right

    def model(order: int) -> ReducedLTISystem:
        V, W, reduced = right[:, :order], left[:, :order], A[:order, :order]
        if surrogate.is_stable and (mended := _without_growth(reduced)):
            reduced, rotation = mended
            V, W = V @ rotation, W @ rotation
        return surrogate.model_from(reduced, V, W)

    return Family("balanced truncation", model, values if len(values) else np.ones(1))


def balance(excited: Array, seen: Array, mass: Matrix | None = None) -> tuple[Array, Array, Array]:
    """Bases V and W with W^T mass V = I, in the order of the singular values, and those values."""
    product = seen.T @ (excited if mass is None else mass @ excited)
    left, values, right = svd(product)
    count = np.count_nonzero(values > NEGLIGIBLE * values.max(initial=0))
    roots = np.sqrt(values[:count])
    return excited @ right[:count].T / roots, seen @ left[:, :count] / roots, values[:count]


def _without_growth(A: Array) -> tuple[Array, Array] | None:
    """If a pole is on the right, a Schur form with it moved to the axis, and the rotation.

    Only round-off does that, or the slight shift that gives an undamped system a Gramian. A double
    pole at 0 splits to both sides, and its halves cancel, so both go back.
    """
    if not len(A) or (growth := np.linalg.eigvals(A).real.max()) <= 0:
        return None
    T, Z = scipy.linalg.schur(A)
    near = np.flatnonzero(np.diag(T) > -1.01 * growth)
    T[near, near] = 0
    return T, Z
