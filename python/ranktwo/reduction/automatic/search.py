"""Finds the smallest model in a family whose error meets a target."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import RanktwoError


class Family(NamedTuple):
    """Nested models: `model(size)` keeps the first `size` directions of a basis.

    `values` are the directions' singular values, from which the search guesses errors.
    """

    method: str
    model: Callable[[int], Any]
    values: Array
    guess_power: float = 1  # the error is about the share of the values left out, to this power


class Choice(NamedTuple):
    """A model, its measured error, and the name of the method that made it."""

    model: Any
    error: float
    method: str


def smallest_model(
    families: Iterable[Family], error_of: Callable[[Any], float], target: float, reserve: float = 1
) -> Choice | None:
    """The smallest model that meets the target; else the smallest that is nearly the best.

    A few states are then added if they bring the error towards target / `reserve`. Returns None if
    no model has a finite error.
    """
    best: _Trials | None = None
    for family in families:
        trials = _Trials(family, error_of)
        trials.search(target, best.size if best and best.choice.error <= target else None)
        if trials.size and (not best or _is_better(trials.choice, best.choice, target)):
            best = trials
    if best and target / reserve < best.choice.error <= target:
        best.add_reserve(target / reserve)
    return best.choice if best else None


def _is_better(new: Choice, old: Choice, target: float) -> bool:
    """Whether `new` wins: first by a good enough error, then by its order, then by its error."""
    least = min(new.error, old.error)
    bar = target if least <= target else 2 * least
    ranks = [(each.error > bar, each.model.order, each.error) for each in (new, old)]
    return ranks[0] < ranks[1]


class _Trials:
    """The search in one family. `choice` is the best so far, and `size` its size, or 0 if none."""

    def __init__(self, family: Family, error_of: Callable[[Any], float]) -> None:
        self._family, self._error_of = family, error_of
        left_out = np.sqrt(np.append(np.cumsum(family.values[::-1] ** 2)[::-1], 0))
        self._estimates = (left_out / (left_out[0] or 1)) ** family.guess_power
        self.choice, self.size = Choice(None, np.inf, family.method), 0

    def _try(self, size: int) -> Choice:
        try:
            model = self._family.model(size)
        except (RanktwoError, np.linalg.LinAlgError):
            return Choice(None, np.inf, self._family.method)
        return Choice(model, self._error_of(model), self._family.method)

    def _guess(self, size: int, error: float, target: float) -> int:
        """The size that should meet the target, if the error falls as the singular values do."""
        return int(np.count_nonzero(self._estimates * error > target * self._estimates[size]))

    def search(self, target: float, to_beat: int | None) -> None:
        """Looks for the least size that meets the target, below `to_beat` if that is given.

        It guesses a few times, and then bisects. Errors do not fall steadily with the size, so it
        may not find the very least.
        """
        available = len(self._family.values)
        most = min(available, to_beat - 1) if to_beat else available
        failed, passed, attempts = 0, most + 1, 0
        size = most if to_beat else self._guess(0, 3, target)
        while passed - failed > (1 + passed // 12 if passed <= most else 1):
            size, attempts = int(np.clip(size, failed + 1, passed - 1)), attempts + 1
            tried = self._try(size)
            if tried.error < np.inf and (not self.size or _is_better(tried, self.choice, target)):
                self.choice, self.size = tried, size
            failed, passed = (failed, size) if tried.error <= target else (size, passed)
            if attempts <= 3 and 0 < tried.error < 1 and size < available:
                size = self._guess(size, tried.error, target)
                if passed <= most and size >= passed - passed // 12 > 12:
                    break
                size = min(size, passed - 1 - passed // 12 * (passed <= most))
            elif passed > most:
                size += size // 3 + 1
            else:
                size = (failed + passed) // 2 if failed else passed - passed // 4

    def add_reserve(self, target: float) -> None:
        """Adds a few states if they bring the error towards this stricter target.

        A small model grows only for a large gain, as each state is a large share of its cost.
        """
        is_close = self.choice.error > 3 * target
        extra = max(self.size // 5, min(self.size // (3 if is_close else 4), 2))
        most, power = min(self.size + extra, len(self._family.values)), 4 if self.size < 12 else 1
        guess = max(self._guess(self.size, self.choice.error, target), self.size + 1)
        for size in sorted({min(guess, most), most} - {self.size}):
            if (tried := self._try(size)).error < self.choice.error * (self.size / size) ** power:
                self.choice, self.size = tried, size
            if self.choice.error <= target:
                break
