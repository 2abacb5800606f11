"""Balanced truncation, with the controllability Gramian weighted by the goal's forcings or band.

The observability Gramian Q is not weighted. The truncation is then a Galerkin projection in the
inner product x^T Q x, in which a stable system dissipates, so the model is stable too.
"""

import numpy as np
import scipy.linalg

from ..._base.arrays import Array, Matrix
from ..first_order import ReducedLTISystem
from .schur import svd
from .search import Family
from .snapshots import excited_states, observability_root
from .surrogates import Surrogate

NEGLIGIBLE = 1e-14  # singular values below this share of the largest are dropped


def balanced_family(surrogate: Surrogate) -> Family:
    """The balanced truncations of the surrogate, for every order."""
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
    """Balancing bases V and W, with W^T mass V = I, and their singular values, largest first.

    `excited` and `seen` are square roots of the controllability and observability Gramians.
    """
    product = seen.T @ (excited if mass is None else mass @ excited)
    left, values, right = svd(product)
    count = np.count_nonzero(values > NEGLIGIBLE * values.max(initial=0))
    roots = np.sqrt(values[:count])
    return excited @ right[:count].T / roots, seen @ left[:, :count] / roots, values[:count]


def _without_growth(A: Array) -> tuple[Array, Array] | None:
    """Moves growing poles to the imaginary axis. Returns None if there are none.

    Otherwise it returns the corrected Schur form of A, and its rotation. A stable system's model
    has such poles only by round-off, or by the slight shift that gives an undamped system a
    Gramian. A double pole at 0 splits into one on each side, whose effects cancel, so both are
    moved back.
    """
    if not len(A) or (growth := np.linalg.eigvals(A).real.max()) <= 0:
        return None
    T, Z = scipy.linalg.schur(A)
    near = np.flatnonzero(np.diag(T) > -1.01 * growth)
    T[near, near] = 0
    return T, Z
