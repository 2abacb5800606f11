"""Turns a plan's work into seconds on this machine."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

# Work that is only counted, and not timed, may take as little as this share of its estimate.
LEAST_SHARE_OF_WEIGHT = 0.25


def least_seconds(trial: Callable[[], object], repeats: int) -> float:
    """The shortest of several timings. CPU time counts where it is less than wall time, so that
    other programs do not inflate the result."""
    best = np.inf
    for _ in range(repeats):
        wall, processor = time.perf_counter(), time.process_time()
        trial()
        best = min(best, time.perf_counter() - wall, time.process_time() - processor or np.inf)
    return best


@dataclass(frozen=True)
class Timing:
    """The simplest estimate, from the speed of a matrix product. Models refine it with trials of
    their own kernels."""

    work: float  # in the units of `Workload`

    @cached_property
    def estimate(self) -> tuple[float, bool]:
        """Seconds for one process, and whether they are only a lower limit."""
        return LEAST_SHARE_OF_WEIGHT * self._work_seconds(), True

    def _work_seconds(self) -> float:
        matrix = np.ones((640, 640))
        return self.work * least_seconds(lambda: matrix @ matrix[::-1].copy(), 4) / (2 * 640**3)
