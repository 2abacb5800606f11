"""Functions of frequency that are sums of relaxation mechanisms, and their time stepping."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array


@dataclass(frozen=True, eq=False)
class Relaxation:
    """Filters f_k(s) = weights[k, 0] + sum_j weights[k, 1 + j] s / (s + rates[j]).

    Mechanism j is a spring in series with a dashpot. Under a displacement u its spring stretches
    by e, with e' + rate e = u'. The trapezoidal rule steps that, and keeps it dissipative. It
    needs one memory variable, z <- decay z + u.
    """

    rates: Array  # (mechanism,), in 1/s
    weights: Array  # (filter, 1 + mechanism)

    def decays(self, dt: float) -> Array:
        return (2 - self.rates * dt) / (2 + self.rates * dt)

    def stretches(self, dt: float) -> Array:
        """The matrix that takes [u; z] to [u; e]."""
        decays = self.decays(dt)
        matrix = np.diag(np.r_[1, (decays**2 - 1) / 2])
        matrix[1:, 0] = (1 + decays) / 2
        return matrix

    def mixing(self, dt: float) -> Array:
        """(filter, 1 + mechanism): takes [u; z] to the filtered displacements."""
        return self.weights @ self.stretches(dt)
