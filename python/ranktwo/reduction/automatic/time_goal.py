"""The goal of `reduce` with forcings: a small relative L2 error of each sample's outputs."""

from functools import cached_property

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import RanktwoError
from ...lti.system import LTISystem
from .forcings import Forcings, fft_length
from .goals import Goal, Reference, Spectrum, column_count, frequency_grid
from .trial_runs import MOST_OUTPUTS, TrialRuns, sample_norms
from .variations import with_variations

_SMOOTHING = 0.3  # the width over which the forcings' spectrum is smoothed, in log frequency
# Forcings are damped by exp(-this) over the run, so the spectrum describes only that span of time.
_WINDOW_DECAY = 2.5


class TimeGoal(Goal):
    """Models are tested on the typical forcings, `given`, and on variations of them."""

    margin, reserve, has_steps = 0.7, 6.0, True

    def __init__(self, typical: Forcings, outputs: int) -> None:
        self.given, (self.forcings, self.floors) = (
            typical,
            with_variations(typical, min(outputs, MOST_OUTPUTS)),
        )
        self.runs = TrialRuns(self.forcings, outputs)
        self.initial_states = typical.directions
        self.duration = typical.dt * typical.steps
        self.fastest, self.slowest = 1 / typical.dt, 1 / self.duration

    @cached_property
    def transforms(self) -> tuple[Array, Array]:
        """Frequencies, and the forcings' Laplace transforms (frequency, sample, channel) there.

        The channels are the inputs, and then the initial states, which act as impulses.
        """
        forcings, fractions = self.forcings, np.linspace(0, 1, self.forcings.steps + 1)
        # The run's end is not a real jump in the forcing, so the last tenth is faded out.
        window = (
            np.exp(-_WINDOW_DECAY * fractions)
            * np.sin(np.minimum(10 - 10 * fractions, 1) * np.pi / 2) ** 2
        )
        window[0] /= 2
        length = fft_length(len(window))
        inputs = np.fft.rfft(forcings.values.transpose(0, 2, 1) * (forcings.dt * window), length)
        inputs = np.ascontiguousarray(inputs.transpose(2, 0, 1))
        impulses = np.broadcast_to(forcings.amounts, (len(inputs), *forcings.amounts.shape))
        frequencies = 2 * np.pi * np.fft.rfftfreq(length, forcings.dt)
        return frequencies, np.concatenate([inputs, impulses], axis=2)

    @cached_property
    def typical(self) -> float:  # type: ignore[override]
        """The median frequency of the typical forcings' power, within the range of the run."""
        frequencies, transforms = self.transforms
        power = np.square(np.abs(transforms[:, : len(self.given.parts)])).sum(axis=(1, 2)).cumsum()
        median = frequencies[np.searchsorted(power, power[-1] / 2)]
        return float(np.clip(median, 3 * self.slowest, max(0.1 * self.fastest, 3 * self.slowest)))

    def reference(self, model: LTISystem, exact: bool = True) -> "TimeReference":
        return TimeReference(self, model, exact)

    def full_error(self, system: LTISystem, model: LTISystem) -> float:
        count = 2 if system.order > 2000 else 8
        samples = np.unique(np.linspace(0, len(self.given.parts) - 1, count).astype(int))
        arguments = self.given.select(samples).arguments()
        full = system.simulate(**arguments).outputs
        try:
            reduced = model.simulate(
                integrator="auto" if self.exact_steps else "l-stable", **arguments
            )
            return float(relative_errors(reduced.outputs, full).max())
        except RanktwoError:  # it blew up, or cannot be stepped
            return np.inf


class TimeReference(Reference):
    """A model's outputs under all of the goal's forcings."""

    def __init__(self, goal: TimeGoal, model: LTISystem, exact: bool) -> None:
        super().__init__(goal, model)
        self._goal = goal
        with np.errstate(all="ignore"):
            self._outputs = goal.runs.outputs(self.form, self.starts, exact)
            norms = sample_norms(self._outputs)
            norms = np.maximum(norms, goal.floors @ norms[: len(goal.given.parts)])
        self.nbytes = self._outputs.nbytes
        self.is_finite = bool(np.isfinite(norms).all())
        self._weights = np.divide(1, norms, out=np.zeros(len(norms)), where=norms > 0)

    def error(self, model: LTISystem) -> float:
        with np.errstate(all="ignore"):
            try:
                outputs = self._goal.runs.outputs(
                    *self._goal.explicit(model), self._goal.exact_steps
                )
            except (RanktwoError, np.linalg.LinAlgError):
                return np.inf
            outputs -= self._outputs
            return self._largest(outputs)

    def difference(self, other: Reference) -> float:
        assert isinstance(other, TimeReference)
        with np.errstate(all="ignore"):
            return self._largest(other._outputs - self._outputs)

    def _largest(self, differences: Array) -> float:
        """The largest relative error of any sample, from the differences of the outputs."""
        error = float((sample_norms(differences) * self._weights).max())
        return error if np.isfinite(error) else np.inf

    def spectrum(self) -> Spectrum:
        """The forcings' power over frequency.

        Each forcing is divided by the norm of its outputs, as it is in a relative error.
        """
        if not self.is_finite:
            raise RanktwoError("the system's outputs overflow within the run; take fewer steps")
        goal, poles = self._goal, self.form.poles
        frequencies, transforms = goal.transforms
        weights = self._weights / (self._weights.max() or 1)
        transforms = transforms * weights[:, None]
        decay = _WINDOW_DECAY * goal.slowest + poles.real.max(initial=0)
        grid = frequency_grid(poles, 0, frequencies[-1], decay, 0.7)
        # The power at a point is the mean over the transform's frequencies that are near it.
        firsts = np.minimum(np.rint(grid[:-1] / frequencies[1]).astype(int), len(frequencies) - 1)
        edges, cell_of = np.unique(firsts, return_inverse=True)
        cells = np.split(transforms, edges[1:])
        flat = (cell.reshape(-1, cell.shape[2]) / np.sqrt(len(cell)) for cell in cells)
        powers = np.array([cell.T @ cell.conj() for cell in flat])
        # A few forcings have a spectrum of lines. Smoothing covers the frequencies between them,
        # which other forcings of their kind will have.
        apart = np.subtract.outer(*[np.log(edges + 1.0)] * 2)
        nearby = np.exp(-((apart / _SMOOTHING) ** 2)) * np.diff([*edges, len(frequencies)])
        powers += np.tensordot(nearby / nearby.sum(axis=1, keepdims=True), powers, 1)
        covariances = powers[cell_of] * np.diff(grid)[:, None, None]
        points = decay + 0.5j * (grid[1:] + grid[:-1])
        beyond, tail = self._above_nyquist(weights, transforms, decay)
        return Spectrum(np.append(points, beyond), _roots(np.concatenate([covariances, tail])))

    def _above_nyquist(
        self, weights: Array, transforms: Array, decay: float
    ) -> tuple[Array, Array]:
        """Points s, and the forcings' covariances there, above the Nyquist frequency of the step.

        There the spectrum of an initial state is constant, that of a sudden start falls as 1 / s,
        and that of the kinks between steps as 1 / s^2.
        """
        forcings, frequencies = self._goal.forcings, self._goal.transforms[0]
        sudden = weights[:, None] * np.hstack([forcings.values[:, 0], forcings.amounts])
        poles, nyquist = self.form.poles, frequencies[-1]
        top = 3 * np.abs(poles if sudden.any() else poles.imag).max(initial=0)
        if top <= nyquist:
            return np.empty(0), np.empty((0, sudden.shape[1], sudden.shape[1]))
        grid = frequency_grid(poles, nyquist, top, decay, 0.9, delays=False)
        points = decay + 0.5j * (grid[1:] + grid[:-1])
        is_input = np.arange(sudden.shape[1]) < forcings.values.shape[2]
        falls = np.where(is_input, 1 / points[:, None], 1)
        tail = falls[:, :, None] * (sudden.T @ sudden) * falls[:, None].conj()
        bends = (2 * np.sin(frequencies * forcings.dt / 2) / forcings.dt) ** 2
        kinks = (transforms * bends[:, None, None]).reshape(-1, len(is_input))
        power = (kinks.T @ kinks.conj()).real * np.outer(is_input, is_input) / len(bends)
        tail += power / np.abs(points[:, None, None]) ** 4
        return points, tail * np.diff(grid)[:, None, None]


def _roots(covariances: Array) -> Array:
    """For each covariance, an R with R R^H close to it.

    A little is added to the diagonal, since channels that moved together in the typical forcings
    may differ in others.
    """
    sizes = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2).real)[:, :, None]
    safe = np.where(sizes > 1e-150, sizes, 1)
    values, vectors = np.linalg.eigh(covariances / safe / safe.transpose(0, 2, 1))
    columns = column_count(*values.shape)
    return (sizes * vectors * np.sqrt(np.abs(values) + 1e-4)[:, None])[:, :, -columns:]


def relative_errors(outputs: Array, true: Array) -> Array:
    """Each sample's L2 error over outputs and times, over the norm of its true outputs."""
    errors, sizes = (np.linalg.norm(each, axis=(-2, -1)) for each in (outputs - true, true))
    return np.divide(errors, sizes, out=np.where(errors > 0, np.inf, 0), where=sizes > 0)
