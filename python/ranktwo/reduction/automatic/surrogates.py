"""A dense stand-in for a system, far more accurate than the tolerance, to measure models against.

A small system is its own. A large one is projected on a Krylov space, which grows until the goal's
error between two successive projections is negligible.
"""

from functools import cached_property

import numpy as np
import scipy.linalg

from ..._base import progress
from ..._base.arrays import Array, Matrix
from ...lti.integrators import is_exact
from ...lti.system import LTISystem
from ..first_order import ReducedLTISystem, second_order_parts
from .explicit import separate
from .goals import Goal, Reference, Spectrum
from .krylov_models import KrylovModels
from .projection import unreduced_parts

_LARGEST_OWN_SURROGATE = 2500
_MOST_STATES = 1600
_SETTLED = 0.05  # share of the tolerance


class Surrogate:
    """`model` is a system, or a ROM of it. `needs_full_check` says that it might mislead."""

    def __init__(self, goal: Goal, model: LTISystem, reference: Reference, is_own: bool) -> None:
        self._goal, self.model, self.reference, self.is_own = goal, model, reference, is_own
        self.needs_full_check = is_own and not reference.form.is_plain
        self.uncertainty = 0.0

    @cached_property
    def spectrum(self) -> Spectrum:
        return self.reference.spectrum()

    @cached_property
    def _growth(self) -> float:
        return float(self.reference.form.poles.real.max(initial=-np.inf))

    @cached_property
    def is_stable(self) -> bool:
        return self._growth < 1e-9 * self._goal.slowest or self.model.stability().stable

    @property
    def gramian_decay(self) -> float:
        """What must be added to the damping for the system to have Gramians."""
        return max(self._growth + 1e-3 * self._goal.slowest, 0)

    def lifted(self, name: str, vectors: Array) -> Array:
        """From the model's unknowns or equations to the system's, by one of the model's bases."""
        return vectors if self.is_own else self.model._parts[name] @ vectors  # type: ignore[attr-defined]

    def whole(self) -> LTISystem:
        """The surrogate itself, as a ROM of the system."""
        if not self.is_own:
            return self.model
        parts, structure = unreduced_parts(self.model, [self.model.A]), self.model.second_order
        return ReducedLTISystem(parts | second_order_parts(structure))

    def model_from(self, A: Array, V: Array, W: Array) -> ReducedLTISystem:
        """The ROM with this A, on bases of the explicit form's states with W^T V = I."""
        form = self.reference.form
        B, C, E = W.T @ form.B, form.C @ V, None
        bases = [form.right @ V, form.left.T @ W, form.start.T @ W]
        if form.derivative is not None:
            A, B, C, E = _with_derivative(A, B, C, form.derivative, self._goal.fastest)
        elif not len(A):  # a system needs a state, though nothing moves it
            A, B, C = (
                -self._goal.typical * np.eye(1),
                np.zeros((1, B.shape[1])),
                np.zeros((len(C), 1)),
            )
        if len(A) > V.shape[1]:
            bases = [np.pad(each, [(0, 0), (0, len(A) - V.shape[1])]) for each in bases]
        if not self.is_own:
            bases[2] = np.linalg.solve(self.model._parts["overlap"].T, bases[2])  # type: ignore[attr-defined]
        names = "basis", "test_basis", "dual_basis"
        parts: dict[str, Matrix]
        parts = {name: self.lifted(name, each) for name, each in zip(names, bases, strict=True)}
        parts |= {"overlap": np.eye(len(A)), "terms": A[None], "B": B, "C": C, "E": E}
        return ReducedLTISystem(parts | {"D": form.D if form.D.any() else None})


def surrogate_of(system: LTISystem, goal: Goal, tolerance: float, parametric: bool) -> Surrogate:
    exact = is_exact("auto", system.A)
    if system.order > (120 if parametric else 400):
        projected = _projected(system, goal, tolerance, parametric, exact)
        if projected and (not projected.uncertainty or system.order > _LARGEST_OWN_SURROGATE):
            return projected
    return Surrogate(goal, system, goal.reference(system, exact), is_own=True)


def _projected(
    system: LTISystem, goal: Goal, tolerance: float, both_sides: bool, exact: bool
) -> Surrogate | None:
    """With an `uncertainty` if it has not settled."""
    most = system.order // 2 if system.order <= _LARGEST_OWN_SURROGATE else _MOST_STATES
    models = KrylovModels(system, goal, both_sides)
    shifts = models.shifts
    last, change, mirrored = None, np.inf, False
    growing: Array = np.empty(0)
    with progress.task("finding the Krylov space", most) as advance:
        for model, is_complete in models.up_to(most):
            current = Surrogate(goal, model, goal.reference(model, exact), is_own=False)
            poles = np.linalg.eigvals(current.reference.form.A)
            earlier, growing = growing, poles[poles.real > 1e-2 * goal.slowest]
            if growing.size and not is_complete:
                current, mirrored = _without_strays(current, goal, earlier, exact), True
            current.needs_full_check = mirrored or (
                not current.reference.form.is_plain and system.order < 5000
            )
            before, change = (
                change,
                current.reference.difference(last.reference) if last else np.inf,
            )
            advance(model.order - (last.model.order if last else 0))
            last = current
            if is_complete or (
                change <= _SETTLED * tolerance and before <= max(30 * tolerance, change)
            ):
                return current
            if change < 1e-7 and change > before / 2:  # round-off allows no better
                return current
            slowest = np.abs(poles).min(initial=np.inf)
            if goal.resolves_rest and len(shifts) < 3 and 1e-9 < slowest / shifts[0] < 0.01:
                shifts.insert(0, 3 * slowest)
    if last:
        last.uncertainty, last.needs_full_check = change, True
    return last


def _without_strays(surrogate: Surrogate, goal: Goal, earlier: Array, exact: bool) -> Surrogate:
    """Mirrors the growing poles that the last projection did not have, keeping their static gain.

    Where a system has no energy, projection makes such poles, and they wander as the space grows.
    """

    def is_stray(x: float, y: float) -> bool:
        return x > 1e-2 * goal.slowest and not (np.abs(earlier - complex(x, y)) < 0.02 * x).any()

    (stray, rest), right, left = separate(surrogate.reference.form.A, is_stray)
    if not stray.size:
        return surrogate
    A, V, W = (
        scipy.linalg.block_diag(-stray, rest),
        np.hstack(right),
        np.vstack([-left[0], left[1]]).T,
    )
    model = surrogate.model_from(A, V, W)
    return Surrogate(goal, model, goal.reference(model, exact), is_own=False)


def _with_derivative(
    A: Array, B: Array, C: Array, derivative: Array, rate: float
) -> tuple[Matrix, ...]:
    """A, B, C and E with unknowns a = b u and d = a' / rate, by which the outputs get u'."""
    rows, columns = (np.maximum(np.abs(derivative).max(axis=k), 1e-300) for k in (1, 0))
    left, values, right = np.linalg.svd(
        derivative / rows[:, None] / (columns / columns.max()), False
    )
    rank = int(np.count_nonzero(values > 1e-9 * values[0]))
    gains = rate * rows[:, None] * left[:, :rank] * values[:rank]
    return (
        scipy.linalg.block_diag(A, rate * (np.eye(2 * rank, k=rank) - np.eye(2 * rank, k=-rank))),
        np.vstack(
            [B, np.zeros((rank, B.shape[1])), rate * right[:rank] * (columns / columns.max())]
        ),
        np.hstack([C, 0 * gains, gains]),
        np.diag(np.repeat([1.0, 0], [len(A) + rank, rank])),
    )
