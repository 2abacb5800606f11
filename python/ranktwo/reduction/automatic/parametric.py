"""Finds one model for a whole box of parameters, by a greedy search.

The model is trained at the centre, tested at other points, and trained again with those at which it
fails. The search ends when a whole set of new points passes.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._base import progress
from ..._base.arrays import Array
from ...lti.parametric import ParametricSystem
from ...lti.system import LTISystem
from .box import Box
from .goals import Goal, Reference
from .search import Choice, Family, smallest_model
from .surrogate_search import surrogate_of
from .training import Training

_MOST_BYTES = 2**30
_MOST_ROUNDS = 12
_FAILURES_PER_ROUND = 6  # failing points that are collected before the model is fitted again
_TRAINING_SHARE = 0.6  # training aims at this share of the target, to leave room for unseen points


class _Point(NamedTuple):
    eta: Any
    reference: Reference
    is_stable: bool


class ParametricSearch:
    def __init__(self, system: ParametricSystem, box: Box, goal: Goal, tolerance: float) -> None:
        self._system, self._box, self._goal, self._tolerance = system, box, goal, tolerance
        self._target = goal.margin * tolerance
        self._training = Training(system.at(box.eta(box.centre())), goal, tolerance)
        self._points: list[_Point] = []
        self._has_energy, self._last_failure = False, 0.0
        self.doubtful: list[Any] = []  # values of eta at which the surrogate might mislead
        self.uncertainty = 0.0

    def run(self, fallback: Family | None) -> Choice | None:
        """The model that was found, if any. `fallback` gives the unreduced system, if small."""
        fixed_test_points = self._box.fixed_test_points()
        self._visit([self._box.centre()], None)
        choice, waiting = self._fit(fixed_test_points, fallback), fixed_test_points
        with progress.task("checking the parameters", _MOST_ROUNDS) as advance:
            for _ in range(_MOST_ROUNDS + len(fixed_test_points)):
                is_fresh, waiting = not waiting, waiting or self._box.fresh()
                visited, failures = self._visit(waiting, choice)
                waiting = waiting[visited:]
                if failures:
                    choice = self._fit(fixed_test_points, fallback)
                elif is_fresh:
                    break
                advance(is_fresh)
        if choice is None:
            return None
        errors = [self._error_at(point, choice.model) for point in self._points]
        if failures or not is_fresh:  # new points kept failing, so the next ones may as well
            errors.append(self._last_failure)
        return choice._replace(error=max(errors))

    def _visit(self, points: list[Array], choice: Choice | None) -> tuple[int, int]:
        """Tests the model at the points, and adds those where it fails to the training.

        It stops early after a few failures. Returns the numbers of points visited and of failures.
        """
        failures = 0
        # If the target is out of reach, train only on points that are worse than the best so far.
        bar = self._target if choice is None else max(self._target, 1.5 * choice.error)
        for visited, point in enumerate(points, 1):
            eta = self._box.eta(point)
            surrogate = surrogate_of(self._system.at(eta), self._goal, self._tolerance, True)
            self._points.append(_Point(eta, surrogate.reference, surrogate.is_stable))
            self.uncertainty = max(self.uncertainty, surrogate.uncertainty)
            if surrogate.needs_full_check:
                self.doubtful.append(eta)
            error = self._error_at(self._points[-1], choice.model) if choice else np.inf
            if error > bar:
                self._last_failure = error
                self._training.add(surrogate)
                failures += 1
            elif sum(each.reference.nbytes for each in self._points) > _MOST_BYTES:
                self._points.pop()  # it passed, and is too large to keep for the next model
            if failures == _FAILURES_PER_ROUND:
                return visited, failures
        return len(points), failures

    def _fit(self, fixed_test_points: list[Array], fallback: Family | None) -> Choice | None:
        """The smallest model that meets the target at all points so far, else the best there is."""
        systems = (self._system.at(self._box.eta(point)) for point in fixed_test_points)
        self._has_energy = self._training.has_energy(systems)
        families = list(self._training.parametric_families(self._system, self._has_energy))
        target = _TRAINING_SHARE * self._target
        choice = smallest_model(families, lambda model: self._error(model, target), target)
        if choice and choice.error > target:
            choice = choice._replace(error=self._error(choice.model, np.inf))
        if fallback and (choice is None or choice.error > self._target):
            self._has_energy = False
            whole = fallback.model(1)
            if (error := self._error(whole, np.inf)) <= self._target:
                return Choice(whole, error, fallback.method)
        return choice

    def _error(self, model: Any, target: float) -> float:
        """The largest error over the points, or else the first that is above the target.

        A failing point moves to the front, so that the next bad model is rejected sooner.
        """
        worst = 0.0
        for index, point in enumerate(self._points):
            worst = max(worst, self._error_at(point, model))
            if worst > target:
                self._points.insert(0, self._points.pop(index))
                break
        return worst

    def _error_at(self, point: _Point, model: Any) -> float:
        """The error at one point; infinite if the model is unstable there and the system is not."""
        there: LTISystem = model.at(point.eta)
        error = point.reference.error(there)
        if point.is_stable and not self._has_energy and error < 1 and not there.stability():
            return np.inf
        return error
