"""Relative errors, as tolerances mean them."""

import numpy as np

from .._base.arrays import Array

# A trace that is nearly silent is measured against this share of the loudest one.
_QUIET = 1e-3


def relative_errors(approximate: Array, exact: Array) -> Array:
    """Relative L2 errors (..., trace) of the values (..., trace, entry)."""
    norms = np.linalg.norm(exact, axis=-1)
    norms = np.maximum(norms, _QUIET * norms.max(axis=-1, keepdims=True))
    return ratio(np.linalg.norm(approximate - exact, axis=-1), norms)


def ratio(errors: Array, norms: Array) -> Array:
    return np.divide(errors, norms, out=np.where(errors > 0, np.inf, 0.0), where=norms > 0)
