"""The few samples on which a step is tried, or a ROM is trained."""

import numpy as np

from ..._base.arrays import Array
from ...ensemble.samples import Parameter, Samples, farthest_points
from ...lti.integrators import is_exact
from .problem import Problem

STEPPED_PROBES, _CONVOLVED_PROBES = 16, 1024
PROBE_BYTES = 2**27
_STEPPED_SYSTEMS = 4
_MOST_PULSES = 64  # for which many probes by convolution beat a few stepped ones


def convolves_probes(problem: Problem) -> bool:
    return problem.pulses(problem.clock).trajectories <= min(_MOST_PULSES, len(problem.samples))


def spread_samples(problem: Problem, count: int, parameters: list[Parameter]) -> Array:
    """Numbers of samples at the edges of the study first, and then in the gaps between those."""
    varying = [
        values for each in parameters if np.ptp(values := problem.samples.columns[each.name])
    ]
    if not varying:
        return np.zeros(1, int)
    ranks = np.column_stack([np.unique(values, return_inverse=True)[1] for values in varying])
    points = ranks / ranks.max(axis=0)
    return farthest_points(points, points[:0], count, points.sum(axis=1))


def choose_probes(problem: Problem) -> Samples:
    count, clock = len(problem.samples), problem.clock
    # An input that jumps just before an output is the hardest for a given step.
    by_lag = np.argsort(problem.forcing(clock, problem.samples).last_corners(), kind="stable")
    hardest = by_lag[(count * np.array([0, 0.005, 0.03, 0.15])).astype(int)]
    probes = np.union1d(
        spread_samples(problem, STEPPED_PROBES - len(hardest), problem.parameters), hardest
    )
    if convolves_probes(problem):
        affordable = PROBE_BYTES // (8 * problem.fixed.C.shape[0] * clock.count)
        return problem.samples[
            np.union1d(probes, np.arange(min(count, _CONVOLVED_PROBES, affordable)))
        ]
    if is_exact("auto", problem.fixed.A) or not problem.of_operator:
        return problem.samples[probes]
    # Each system of this size is dear, and each further forcing of it nearly free.
    systems = spread_samples(problem, _STEPPED_SYSTEMS, problem.of_operator)
    return problem.with_operators(problem.samples[probes], np.resize(systems, len(probes)))
