"""Square roots of Gramians: real matrices whose columns span what matters, each by how much."""

import numpy as np
import scipy.linalg

from ..._base.arrays import Array
from .explicit import Explicit
from .goals import Reference, Spectrum, spread_directions


def excited_states(reference: Reference, spectrum: Spectrum) -> tuple[Array, Array]:
    """The states z that the goal's forcings excite, and the inputs that go with them."""
    form, inputs = reference.form, reference.form.B.shape[1]
    states = form.states(
        spectrum.points, np.hstack([form.B, reference.starts]), spectrum.directions
    )
    if not form.instant.any():
        root = real_root(states)
        return root, np.zeros((inputs, root.shape[1]))
    root = real_root(np.concatenate([states, spectrum.directions[:, :inputs].transpose(1, 0, 2)]))
    return root[:-inputs], root[-inputs:]


def sensitive_states(form: Explicit, spectrum: Spectrum) -> Array:
    """The adjoint states: how loads at the spectrum's frequencies reach the outputs."""
    weights = np.linalg.norm(spectrum.directions, axis=(1, 2))
    return real_root(form.adjoint_states(spectrum.points, spread_directions(weights, len(form.C))))


def observability_root(form: Explicit, decay: float) -> Array:
    """L with Q = L L^T and (A - decay)^T Q + Q (A - decay) + C^T C = 0, by Hammarling's method.

    Finding L without Q keeps the small directions, which the square would lose in round-off.
    """
    T, Z = form.schur
    order, C = len(T), form.C @ Z
    if len(C) > order:
        C = np.linalg.qr(C, "r")
    poles, root = np.diag(T) - decay, np.zeros((order, order), complex)
    rates = np.sqrt(-2 * poles.real)
    for k in range(order):
        size = scipy.linalg.blas.dznrm2(C[:, 0])
        unit, C = C[:, 0] / (size if size > 1e-290 else np.inf), C[:, 1:]
        root[k, k] = size / rates[k]
        if k + 1 < order:
            rest = T[k + 1 :, k + 1 :].copy()
            rest.flat[:: order - k] = poles[k + 1 :] + poles[k].conjugate()
            right = -rates[k] * (unit.conj() @ C) - root[k, k] * T[k, k + 1 :]
            root[k, k + 1 :] = scipy.linalg.blas.ztrsv(rest.T, right, lower=1)
            C = C - rates[k] * unit[:, None] * root[k, k + 1 :]
    return real_root(Z @ root.conj().T)


def real_root(columns: Array) -> Array:
    """A real R, at most square, with R R^T the real part of columns columns^H."""
    flat = np.ascontiguousarray(columns).reshape(len(columns), np.prod(columns.shape[1:]))
    flat = flat.view(float) if np.iscomplexobj(flat) else flat
    return np.asarray(np.linalg.qr(flat.T, "r")).T if flat.shape[1] > len(flat) else flat
