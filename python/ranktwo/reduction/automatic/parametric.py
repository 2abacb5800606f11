"""One model for a whole box of parameters: train where it fails, until new points all pass."""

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
_LESSONS_PER_ROUND = 6
_TRAINING_SHARE = 0.6  # of the target, which leaves room for the points in between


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
        landmarks = self._box.landmarks()
        self._visit([self._box.centre()], None)
        choice, waiting = self._fit(landmarks, fallback), landmarks
        with progress.task("checking the parameters", _MOST_ROUNDS) as advance:
            for _ in range(_MOST_ROUNDS + len(landmarks)):
                is_fresh, waiting = not waiting, waiting or self._box.fresh()
                visited, failures = self._visit(waiting, choice)
                waiting = waiting[visited:]
                if failures:
                    choice = self._fit(landmarks, fallback)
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
        """Learns from the points at which the model fails. Returns the counts of both."""
        failures = 0
        # If the target is out of reach, only points that are worse still teach anything.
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
            if failures == _LESSONS_PER_ROUND:
                return visited, failures
        return len(points), failures

    def _fit(self, landmarks: list[Array], fallback: Family | None) -> Choice | None:
        systems = (self._system.at(self._box.eta(point)) for point in landmarks)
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
        """The largest error, or the first above the target. That point comes first next time."""
        worst = 0.0
        for index, point in enumerate(self._points):
            worst = max(worst, self._error_at(point, model))
            if worst > target:
                self._points.insert(0, self._points.pop(index))
                break
        return worst

    def _error_at(self, point: _Point, model: Any) -> float:
        there: LTISystem = model.at(point.eta)
        error = point.reference.error(there)
        if point.is_stable and not self._has_energy and error < 1 and not there.stability():
            return np.inf
        return error
