"""A ROM to a tolerance: add the worst sample to the training until all pass, then shrink it."""

from typing import Any

import numpy as np

from .._base import progress
from .._base.arrays import Array
from .._base.errors import RanktwoError, warn
from ..reduction.partitioned import PartitionedRom
from ..reduction.truncation import Truncation
from .impulse import ConvolutionJob, compute_responses, count_runs
from .sampling import Samples
from .stepped import Task
from .training import Trainer
from .validation import Truth, least_like, run_reduced, worst_seismogram_errors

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
    by_impulse = count_runs(problem)[0] <= MOST_PROBE_RUNS
    untrained = least_like(
        samples, problem.training, _PROBES if by_impulse else MOST_PROBE_RUNS - 4
    )
    probes = np.union1d(untrained, least_like(samples, samples[:0], 4))
    if not by_impulse:
        return probes, Truth.compute(
            problem, probes, trainer.dispatcher, trainer.workspace, fields=False
        ).results
    responses = compute_responses(problem, trainer.dispatcher, trainer.workspace)
    job = ConvolutionJob(responses.values, problem.clock, problem.quantities)
    return probes, job(Task(responses.drive(problem, samples[probes])))


def train_to_tolerance(
    trainer: Trainer, parts: list[str], tolerance: float, expected_modes: int
) -> tuple[PartitionedRom, dict[str, Array], Samples, Truth, float]:
    """The ROM, its singular values, its training samples, the checks, and the error reached."""
    problem, training = trainer.problem, trainer.problem.training
    probes, exact = _exact_seismograms(trainer)
    checked = least_like(problem.samples, training, problem.study.rom.check_samples)
    truth = Truth.compute(problem, checked, trainer.dispatcher, trainer.workspace)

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
                worst.depth_km, np.union1d(worst.period_s, training.period_s.min()), worst.delay_s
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
        checked = least_like(problem.samples, training, len(checked))
        truth = Truth.compute(problem, checked, trainer.dispatcher, trainer.workspace)
        reached = max(reached, float(errors(best).max()))
    if reached > tolerance:
        warn(
            f"rom.tolerance is {tolerance:g}, but the ROM reached only {reached:.2g}; list more "
            "samples in rom.training, or use another method"
        )
    return best, values, training, truth, reached


def _nearly_trained(sample: Samples, training: Samples) -> bool:
    same_source = np.isclose(training.depth_km, sample.depth_km, rtol=0, atol=0.5) & np.isclose(
        training.delay_s, sample.delay_s
    )
    return bool((same_source & np.isclose(training.period_s, sample.period_s, rtol=0.03)).any())
