"""A ROM to a tolerance: add the worst sample to the training until all pass, then shrink it."""

from typing import Any

import numpy as np

from ...._base import progress
from ...._base.arrays import Array
from ...._base.errors import RanktwoError
from ....ensemble.execution.solving import Task
from ....ensemble.samples import Samples
from ....reduction.partitioned import PartitionedRom
from ....reduction.truncation import Truncation
from ..pulses import ShellPulses
from .training import Trainer
from .validation import Truth, farthest_samples, run_reduced, worst_seismogram_errors

_PROBES = 64  # samples whose exact seismograms, from impulse responses, steer the choice
MOST_PROBE_RUNS = 24
_MOST_ROUNDS = 8
_MARGIN = 0.7  # for the samples that are not probed
_LEAST_ENERGY = 1e-24


def sizes_for(values: dict[str, Array], rom: PartitionedRom, rules: dict[str, Truncation]) -> Any:
    """The argument of `truncate` that follows these rules, as far as the ROM has the modes."""
    counts = [
        min(rules[part].count(values[part]), most)
        for part, most in zip(values, rom.Av.shape, strict=False)
    ]
    return counts[0] if len(counts) == 1 else tuple(counts)


def _exact_seismograms(trainer: Trainer) -> tuple[Array, dict[str, Array]]:
    """Samples spread over the study, and their seismograms: many if impulse responses are cheap."""
    problem, samples = trainer.problem, trainer.problem.samples
    pulses = ShellPulses(problem)
    by_impulse = pulses.runs <= MOST_PROBE_RUNS
    untrained = farthest_samples(
        samples, problem.training, _PROBES if by_impulse else MOST_PROBE_RUNS - 4
    )
    probes = np.union1d(untrained, farthest_samples(samples, samples[:0], 4))
    if not by_impulse:
        return probes, Truth.compute(problem, probes, trainer.context, fields=False).results
    solver = pulses.solver(pulses.compute(trainer.context))
    return probes, solver.job(Task(solver.forcing(samples[probes])))


def train_to_tolerance(
    trainer: Trainer, parts: list[str], tolerance: float, expected_modes: int
) -> tuple[PartitionedRom, dict[str, Array], Samples, Truth, float]:
    """The ROM, its singular values, its training samples, the checks, and the error reached."""
    problem, training = trainer.problem, trainer.problem.training
    probes, exact = _exact_seismograms(trainer)
    checked = farthest_samples(problem.samples, training, problem.study.rom.check_samples)
    truth = Truth.compute(problem, checked, trainer.context)

    def errors(rom: PartitionedRom) -> Array:
        """By probe, then by check."""
        try:
            reduced = run_reduced(problem, rom, problem.samples[probes])
            by_probe = worst_seismogram_errors(problem, reduced, exact).max(axis=1)
            checks = truth.errors(rom)
            if not checks:
                return by_probe
            by_check = np.column_stack([checks[name] for name in checks if name != "check_sample"])
            return np.r_[by_probe, by_check.max(axis=1)]
        except RanktwoError:  # a Euclidean ROM of this size blew up
            return np.full(len(probes) + len(checked), np.inf)

    def rules(energy: float) -> dict[str, Truncation]:
        return dict.fromkeys(parts, Truncation(discarded_energy=energy))

    energy, goal = max(1e-7 * tolerance**2, _LEAST_ENERGY), _MARGIN * tolerance
    for round_number in range(1, _MOST_ROUNDS + 1):
        rom = None  # the last round's basis need not share the budget with this one's
        rom, values = trainer.train(training, rules(energy), expected_modes)
        found = errors(rom)
        progress.note(f"training on {len(training)} samples reaches an error of {found.max():.2g}")
        if found.max() <= goal or round_number == _MOST_ROUNDS:
            break
        worst = problem.samples[[np.r_[probes, checked][found.argmax()]]]
        if problem.study.rom.training is None and not _nearly_trained(worst, training):
            added = Samples.product(
                depth_km=worst.depth_km,
                period_s=np.union1d(worst.period_s, training.period_s.min()),
                delay_s=worst.delay_s,
            )
            training = (
                training
                + added[[not _nearly_trained(added[[i]], training) for i in range(len(added))]]
            )
        elif energy > _LEAST_ENERGY:
            energy = max(energy * 1e-4, _LEAST_ENERGY)
        else:
            break

    assert rom is not None
    reached, best = float(found.max()), rom
    low, high = np.log10(energy), -2.0
    while reached <= goal and high - low > 0.2:
        middle = (low + high) / 2
        smaller = rom.truncate(sizes_for(values, rom, rules(10**middle)))
        if (error := float(errors(smaller).max())) <= goal:
            low, best, reached = middle, smaller, error
        else:
            high = middle
    if len(training) > len(problem.training):  # the checks may have joined the training
        checked = farthest_samples(problem.samples, training, len(checked))
        truth = Truth.compute(problem, checked, trainer.context)
        reached = max(reached, float(errors(best).max()))
    return best, values, training, truth, reached


def _nearly_trained(sample: Samples, training: Samples) -> bool:
    same_source = np.isclose(training.depth_km, sample.depth_km, rtol=0, atol=0.5) & np.isclose(
        training.delay_s, sample.delay_s
    )
    return bool((same_source & np.isclose(training.period_s, sample.period_s, rtol=0.03)).any())
