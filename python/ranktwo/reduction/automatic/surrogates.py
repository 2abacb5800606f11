"""A dense stand-in for a system, far more accurate than the tolerance, to measure models against.

A small system is its own. A large one is projected on a Krylov space, which grows until the goal's
error between two successive projections is negligible.
"""

from functools import cached_property

import numpy as np
import scipy.linalg

from ..._base import progress
from ..._base.arrays import Array, Matrix
from ..._base.errors import RanktwoError
from ...lti.integrators import is_exact
from ...lti.system import LTISystem
from ..first_order import ReducedLTISystem, second_order_parts
from .goals import Goal, Reference, Spectrum
from .krylov_models import KrylovModels
from .projection import unreduced_parts
from .schur import separate

_LARGEST_OWN_SURROGATE = 2500
_MOST_STATES = 1600
_SETTLED = 0.05  # share of the tolerance
_ROUND_OFF = 1e-7  # a relative error below this may be nothing else
_GROWING = 1e-2  # share of the goal's slowest rate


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
    exact, found = is_exact("auto", system.A), None
    if system.order > (120 if parametric else 400):
        found = _projected(system, goal, tolerance, parametric, exact)
        if not found and system.order > _LARGEST_OWN_SURROGATE:
            raise RanktwoError("every projection of this system is singular; it cannot be reduced")
    if not found or (found.uncertainty and system.order <= _LARGEST_OWN_SURROGATE):
        found = Surrogate(goal, system, goal.reference(system, exact), is_own=True)
    found.needs_full_check |= tolerance < _ROUND_OFF
    # Where the error of the system's own steps counts, a model can agree only by sharing it.
    if not exact and goal.exact_steps and goal.has_steps:
        goal.exact_steps = found.reference.error(found.model) <= 0.2 * tolerance
    return found


def _projected(
    system: LTISystem, goal: Goal, tolerance: float, both_sides: bool, exact: bool
) -> Surrogate | None:
    """The first projection that has settled, or else the last, with an `uncertainty`."""
    most = system.order // 2 if system.order <= _LARGEST_OWN_SURROGATE else _MOST_STATES
    models = KrylovModels(system, goal, both_sides)
    last, last_change, may_have_strays = None, np.inf, False
    last_poles: Array = np.empty(0)
    with progress.task("finding the Krylov space", most) as advance:
        for model, is_complete in models.up_to(most):
            advance(model.order - (last.model.order if last else 0))
            try:
                current = Surrogate(goal, model, goal.reference(model, exact), is_own=False)
            except RanktwoError:  # constraints can make one projection singular, and not the next
                continue
            form = current.reference.form
            poles = np.linalg.eigvals(form.A)
            if (poles.real > _GROWING * goal.slowest).any() and not is_complete:
                current, may_have_strays = _without_strays(current, goal, last_poles, exact), True
            current.needs_full_check = may_have_strays or (
                not form.is_plain and system.order < 5000
            )
            change = current.reference.difference(last.reference) if last else np.inf
            # One small change after a large one may be chance.
            if is_complete or (change <= _SETTLED * tolerance and last_change <= 30 * tolerance):
                return current
            if last_change / 2 < change < _ROUND_OFF:
                current.needs_full_check = True
                return current
            last, last_change, last_poles = current, change, poles
            models.cover(np.abs(poles).min(initial=np.inf))
    if last:
        last.uncertainty, last.needs_full_check = last_change, True
    return last


def _without_strays(surrogate: Surrogate, goal: Goal, earlier: Array, exact: bool) -> Surrogate:
    """Mirrors the growing poles that the last projection did not have, keeping their static gain.

    Where a system has no energy, projection makes such poles, and they wander as the space grows.
    """

    def is_stray(x: float, y: float) -> bool:
        return (
            x > _GROWING * goal.slowest and not (np.abs(earlier - complex(x, y)) < 0.02 * x).any()
        )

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
    """A, B, C and E with unknowns d = a' / rate and a = b u, by which the outputs get u'.

    In that order the new block is triangular, so that its infinite poles suffer no round-off.
    """
    rows, columns = (np.maximum(np.abs(derivative).max(axis=k), 1e-300) for k in (1, 0))
    columns = columns / columns.max()
    left, values, right = np.linalg.svd(derivative / rows[:, None] / columns, False)
    rank = int(np.count_nonzero(values > 1e-9 * values[0]))
    gains = rate * rows[:, None] * left[:, :rank] * values[:rank]
    return (
        scipy.linalg.block_diag(A, rate * np.eye(2 * rank)),
        np.vstack([B, np.zeros((rank, B.shape[1])), -rate * right[:rank] * columns]),
        np.hstack([C, gains, 0 * gains]),
        scipy.linalg.block_diag(np.eye(len(A)), np.eye(2 * rank, k=rank)),
    )
