"""The step that keeps the outputs within the tolerance, from trials on some of the samples."""

from dataclasses import dataclass, replace

import numpy as np

from ..._base import progress
from ..._base.arrays import Array
from ..._base.errors import warn
from ...ensemble.checks import relative_errors
from ...ensemble.execution.solving import Task
from ...ensemble.model import Context, Solver
from ...ensemble.samples import Parameter, Samples, farthest_points
from ...lti.integrators import is_exact
from .forcing import Clock
from .problem import Problem
from .workload import matrix_workload

_STEPPED_PROBES, _CONVOLVED_PROBES = 16, 1024
_STEPPED_SYSTEMS = 4
_MOST_PULSES = 64  # for which many probes by convolution beat a few stepped ones
_MOST_HALVINGS = 12
_PROBE_BYTES = 2**27


@dataclass(frozen=True)
class Accuracy:
    clock: Clock
    probes: Samples
    reference: Array  # their outputs at half the step
    change: float  # the largest relative difference between the two steps

    @property
    def step_error(self) -> float:
        """If halving the step at least halves the error, that is at most twice the change."""
        return 2 * self.change

    def error_of(self, outputs: Array) -> float:
        """The largest of the probes' errors, with that of the reference itself."""
        return _largest_error(outputs, self.reference) + self.change


def _largest_error(outputs: Array, reference: Array) -> float:
    flat = len(reference), -1
    return float(relative_errors(outputs.reshape(flat), reference.reshape(flat)).max())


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


def _probes(problem: Problem, convolved: bool) -> Samples:
    count, clock = len(problem.samples), problem.clock
    # An input that jumps just before an output is the hardest for a given step.
    by_lag = np.argsort(problem.forcing(clock, problem.samples).last_corners(), kind="stable")
    hardest = by_lag[(count * np.array([0, 0.005, 0.03, 0.15])).astype(int)]
    probes = np.union1d(
        spread_samples(problem, _STEPPED_PROBES - len(hardest), problem.parameters), hardest
    )
    if convolved:
        affordable = _PROBE_BYTES // (8 * problem.fixed.C.shape[0] * clock.count)
        return problem.samples[
            np.union1d(probes, np.arange(min(count, _CONVOLVED_PROBES, affordable)))
        ]
    if is_exact("auto", problem.fixed.A) or not problem.of_operator:
        return problem.samples[probes]
    # Each system of this size is dear, and each further forcing of it nearly free.
    systems = spread_samples(problem, _STEPPED_SYSTEMS, problem.of_operator)
    return problem.with_operators(problem.samples[probes], np.resize(systems, len(probes)))


def outputs_of(problem: Problem, solver: Solver, clock: Clock, samples: Samples) -> Array:
    """In this process, and in batches of bounded memory."""
    size = max(int(_PROBE_BYTES / matrix_workload(problem.dynamics, clock).signal_bytes), 1)
    batches = (samples[first : first + size] for first in range(0, len(samples), size))
    return np.concatenate([solver.job(Task(solver.forcing(batch)))["outputs"] for batch in batches])


def _trial(
    problem: Problem, clock: Clock, probes: Samples, convolved: bool, context: Context
) -> Array:
    if convolved:
        pulses = problem.pulses(clock)
        return outputs_of(problem, pulses.solver(pulses.compute(context)), clock, probes)
    solver, operators = problem.stepping_solver(problem.dynamics, clock), probes.operator
    groups = [np.flatnonzero(operators == operator) for operator in np.unique(operators)]

    def forcing(group: int) -> object:
        samples = probes[groups[group]]
        return solver.forcing(samples, portable=context.dispatcher.remote)

    names = [f"trial-{clock.every}-{group}" for group in range(len(groups))]
    outputs = np.empty((len(probes), problem.fixed.C.shape[0], clock.count))
    for group, results in context.run_stages(solver.job, names, forcing, "trying a step"):
        outputs[groups[group]] = results["outputs"]
    return outputs


def choose_step(problem: Problem, context: Context) -> Accuracy:
    """Halves the step until its error is half the tolerance, which leaves the rest for a ROM."""
    clock, is_given = problem.clock, problem.study.time.step_s is not None
    if stored := context.workspace.load("step"):
        progress.note("the trials of the step were finished earlier")
        arrays, facts = stored
        reference, clock = arrays.pop("reference"), replace(clock, every=facts["every"])
        accuracy = Accuracy(clock, Samples(arrays), reference, facts["change"])
    else:
        accuracy = _refine(problem, context, 1 if is_given else _MOST_HALVINGS)
        arrays = accuracy.probes.columns | {"reference": accuracy.reference}
        context.workspace.save("step", arrays, every=accuracy.clock.every, change=accuracy.change)
    if accuracy.step_error > problem.tolerance:
        advice = (
            "shorten time.step_s, or leave it out"
            if is_given
            else "give a shorter time.step_s to go further. An input function that jumps "
            "converges slowly; a step, a pulse or a file does not"
        )
        warn(
            f"the tolerance is {problem.tolerance:g}, but at a step of {accuracy.clock.dt:.4g} s "
            f"the error is about {accuracy.step_error:.2g}; {advice}"
        )
    return accuracy


def _refine(problem: Problem, context: Context, halvings: int) -> Accuracy:
    clock, count = problem.clock, len(problem.samples)
    convolved = problem.pulses(clock).trajectories <= min(_MOST_PULSES, count)
    probes = _probes(problem, convolved)
    outputs = _trial(problem, clock, probes, convolved, context)
    for _ in range(halvings):
        finer = replace(clock, every=2 * clock.every)
        reference = _trial(problem, finer, probes, convolved, context)
        accuracy = Accuracy(clock, probes, reference, _largest_error(outputs, reference))
        too_long = (
            _STEPPED_PROBES * matrix_workload(problem.dynamics, finer).signal_bytes
            > context.budget / 8
        )
        if accuracy.step_error <= problem.tolerance / 2 or too_long:
            break
        clock, outputs = finer, reference
    return accuracy
