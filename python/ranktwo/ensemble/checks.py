"""The relative error that a study's tolerance refers to."""

import numpy as np

from .._base.arrays import Array

# A trace's norm counts as at least this share of the largest trace's. Otherwise a nearly silent
# trace would have a huge relative error.
_MIN_SHARE_OF_LARGEST_NORM = 1e-3


def relative_errors(approximate: Array, exact: Array) -> Array:
    """The relative L2 error of each trace: from values (..., trace, entry) to errors (...,
    trace)."""
    norms = np.linalg.norm(exact, axis=-1)
    norms = np.maximum(norms, _MIN_SHARE_OF_LARGEST_NORM * norms.max(axis=-1, keepdims=True))
    return ratio(np.linalg.norm(approximate - exact, axis=-1), norms)


def ratio(errors: Array, norms: Array) -> Array:
    """errors / norms, where 0 / 0 is 0 and any other error over 0 is infinite."""
    return np.divide(errors, norms, out=np.where(errors > 0, np.inf, 0.0), where=norms > 0)
