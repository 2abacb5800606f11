"""The goal of `reduce` with a band: a small error of the frequency response, beside its peak."""

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import RanktwoError
from ..._base.machine import require_memory
from ...lti.system import LTISystem
from .explicit import Explicit
from .goals import Goal, Reference, Spectrum, frequency_grid, spread_directions

# A peak narrower than this share of the band counts only with the height that it has at that
# resolution. Otherwise it would excuse large errors everywhere else.
_RESOLUTION = 5e-4
# At an undamped pole the response is infinite, so it is taken at s = decay + i w instead. These
# three are shares of the band's highest frequency.
_UNDAMPED_DISTANCE = 1e-8  # a pole this close to the band counts as undamped
_COMPARISON_DECAY = 2e-3  # the decay at which responses are then compared
_BACKGROUND_DECAY = 2e-2  # the decay at which the largest response is then measured


class BandGoal(Goal):
    """`low` and `high` are the ends of the band, as angular frequencies."""

    margin = 0.9  # peaks between the points of the grid are a few percent higher

    def __init__(self, low: float, high: float, unknowns: int) -> None:
        self.low, self.high = low, high
        self.fastest, self.slowest, self.typical = high, max(low, 1e-3 * high), (low + high) / 2
        self.initial_states = np.zeros((0, unknowns))
        self.resolves_rest, self.has_undamped_poles = low < self.slowest, False

    def reference(self, model: LTISystem, exact: bool = True) -> "BandReference":
        return BandReference(self, model)

    def full_error(self, system: LTISystem, model: LTISystem) -> float:
        reference = self.reference(model)
        count = 3 if system.order > 2000 else 12
        frequencies = self.low + (self.high - self.low) * (np.arange(count) + 0.937) / count
        full, reduced = (each.frequency_response(frequencies) for each in (system, model))
        return reference.relative(reduced - full, full)


class BandReference(Reference):
    """A model's frequency response on a grid that resolves its poles in the band."""

    def __init__(self, goal: BandGoal, model: LTISystem) -> None:
        super().__init__(goal, model)
        self._goal, poles = goal, self.form.poles
        nearest = 1j * np.clip(np.abs(poles.imag), goal.low, goal.high)
        distances = np.abs(poles.real + 1j * np.abs(poles.imag) - nearest)
        is_free = goal.low < _COMPARISON_DECAY * goal.high and _has_rigid_motion(
            self.form, goal.high
        )
        self.is_undamped = is_free or bool((distances < _UNDAMPED_DISTANCE * goal.high).any())
        self._decay = _COMPARISON_DECAY * goal.high * self.is_undamped
        self._grid = frequency_grid(poles, goal.low, goal.high, self._decay, 0.24)
        size = 64 * len(self._grid) * self.form.D.size
        require_memory(size, "the frequency response", "give typical inputs, or fewer outputs")
        self._response = largest = self.form.response(self._decay + 1j * self._grid)
        resolution = _RESOLUTION * (goal.high - goal.low)
        if self.is_undamped:
            largest = self._damped_response(_BACKGROUND_DECAY * goal.high)
        elif ((distances < resolution) & (poles.real < 0) & (poles.imag > resolution)).any():
            largest = np.concatenate([self._damped_response(resolution), self._response[[0, -1]]])
        self.nbytes = self._response.nbytes
        self._sizes = [
            min(size(largest).max(), size(self._response).max()) or 1.0 for size in (_norms, np.abs)
        ]

    def _damped_response(self, decay: float) -> Array:
        """The response over the band at s = decay + i w, which flattens narrow peaks."""
        grid = frequency_grid(self.form.poles, self._goal.low, self._goal.high, decay, 0.35)
        return self.form.response(decay + 1j * grid)

    def error(self, model: LTISystem) -> float:
        try:
            return self._error_of(self._goal.explicit(model)[0])
        except (RanktwoError, np.linalg.LinAlgError):
            return np.inf

    def difference(self, other: Reference) -> float:
        return self._error_of(other.form)

    def _error_of(self, form: Explicit) -> float:
        """The error of `form` on the grid, and at its own resonances, which may be narrower."""
        peaks = form.poles.imag
        peaks = self._decay + 1j * peaks[(peaks > self._goal.low) & (peaks < self._goal.high)]
        true = np.concatenate([self._response, self.form.response(peaks)])
        with np.errstate(all="ignore"):
            errors = form.response(np.append(self._decay + 1j * self._grid, peaks)) - true
        return self.relative(errors, true) if np.isfinite(errors).all() else np.inf

    def relative(self, errors: Array, true: Array) -> float:
        """The largest relative error, in the matrix 2-norm or in any single entry.

        Where the true response is above the flattened peak, errors count relative to the response.
        """
        errors = errors / self._excess_over_peak(true)[:, None, None]
        entries = np.abs(errors).max(axis=(1, 2))
        frobenius = np.linalg.norm(errors, axis=(1, 2))
        floor = _norms(errors[[frobenius.argmax()]])[0]
        largest = _norms(errors[frobenius >= floor * (1 - 1e-9)]).max()
        return float(max(largest / self._sizes[0], entries.max() / self._sizes[1]))

    def _excess_over_peak(self, response: Array) -> Array:
        """At each frequency, the factor (at least 1) by which the response is above that peak."""
        return np.maximum(np.abs(response).max(axis=(1, 2)) / self._sizes[1], 1)

    def spectrum(self) -> Spectrum:
        self._goal.has_undamped_poles |= self.is_undamped
        chosen = np.unique([*range(0, len(self._grid), 3), len(self._grid) - 1])
        grid = self._grid[chosen]
        weights = np.sqrt(np.gradient(grid)) / self._excess_over_peak(self._response[chosen])
        directions = spread_directions(weights / self._sizes[0], self.form.B.shape[1])
        return Spectrum(self._decay + 1j * grid, directions)


def _has_rigid_motion(form: Explicit, high: float) -> bool:
    """Whether there are double poles at 0, as a free body has.

    Round-off splits such a pair by about the square root of eps, but their sum stays near zero.
    """
    reach = min(3e-7 * np.abs(form.A).sum(axis=0).max(initial=0), _COMPARISON_DECAY * high)
    near = form.poles[np.abs(form.poles) < reach]
    return len(near) > 1 and bool(abs(near.sum()) < 1e-3 * np.abs(near).max())


def _norms(matrices: Array) -> Array:
    """The 2-norm of each matrix in a stack."""
    if min(matrices.shape[1:]) == 1:
        return np.linalg.norm(matrices, axis=(1, 2))
    return np.linalg.norm(matrices, 2, axis=(1, 2))
