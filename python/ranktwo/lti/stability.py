"""Whether a system's free motion grows."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from .._base.arrays import Array, Matrix, dense
from .._base.errors import RanktwoError
from .integrators import LARGEST_DENSE_ORDER


@dataclass(frozen=True, eq=False, repr=False)
class Stability:
    """The poles of a system. `stable` is true if none lies to the right, beyond round-off."""

    poles: Array
    stable: bool

    @property
    def growth_rate(self) -> float:
        """The largest real part of a pole."""
        return float(self.poles.real.max(initial=-np.inf))

    def growth(self, duration: float) -> float:
        """The factor by which the fastest mode grows in this time."""
        with np.errstate(over="ignore"):
            return float(np.exp(self.growth_rate * duration))

    def __bool__(self) -> bool:
        return self.stable

    def __repr__(self) -> str:
        verdict = "stable" if self.stable else "unstable"
        return (
            f"{verdict}: the largest real part of {len(self.poles)} poles is {self.growth_rate:.4g}"
        )


def _require_small(order: int) -> None:
    if order > LARGEST_DENSE_ORDER:
        raise RanktwoError(
            f"a stability report needs all poles, for an order up to {LARGEST_DENSE_ORDER}, and "
            f"this system has order {order}; ask its reduced model instead"
        )


def _report(poles: Array, round_off: float) -> Stability:
    return Stability(poles, bool((poles.real <= round_off * np.abs(poles).max(initial=0)).all()))


def first_order_stability(E: Matrix | None, A: Matrix) -> Stability:
    _require_small(A.shape[0])
    poles = scipy.linalg.eigvals(dense(A), None if E is None else dense(E))
    return _report(poles[np.isfinite(poles)], 1e-13)


def partitioned_stability(Av: Matrix, As: Matrix) -> Stability:
    _require_small(min(Av.shape))
    roots = np.sqrt(
        np.linalg.eigvals(dense(Av @ As if Av.shape[0] <= Av.shape[1] else As @ Av)) + 0j
    )
    at_rest = np.zeros(abs(Av.shape[0] - Av.shape[1]))
    return _report(np.concatenate([roots, -roots, at_rest]), 1e-7)  # a root doubles the lost digits
