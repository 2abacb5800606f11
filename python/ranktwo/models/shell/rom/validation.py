"""A ROM's errors against the full model, at samples that it was not trained on."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...._base.arrays import Array
from ...._base.errors import warn
from ....ensemble.checks import ratio, relative_errors
from ....ensemble.execution.solving import Task
from ....ensemble.model import Context
from ....ensemble.samples import Samples, farthest_points
from ....reduction.partitioned import EnergyRom, PartitionedRom
from ..problem import Drive, Problem
from ..stepped import SteppedJob

_CHECKED_FIELD_BYTES = 2**26  # for each checked sample


def farthest_samples(samples: Samples, known: Samples, count: int) -> Array:
    """Indices of up to `count` samples: the shortest period, then each farthest from all so far."""
    both = samples + known
    points = np.c_[np.log(both.period_s), both.depth_km, both.delay_s]
    # A delay only shifts the signal, and counts for a tenth.
    points /= np.maximum(np.ptp(points, axis=0), 1e-9) * [1, 1, 10]
    return farthest_points(points[: len(samples)], points[len(samples) :], count, samples.period_s)


def worst_seismogram_errors(
    problem: Problem, approximate: dict[str, Array], exact: dict[str, Array]
) -> Array:
    """(sample, receiver): the largest error of any quantity that the study records."""
    errors = [relative_errors(approximate[name], exact[name]) for name in problem.quantities]
    return np.max(errors, axis=0)


def _checked_times_s(problem: Problem) -> Array:
    """The study's wavefield times, thinned evenly if they are many, and then the final time."""
    times, parts = problem.field_times_s, 1 + _records_stress(problem)
    most = max(_CHECKED_FIELD_BYTES // (8 * parts * problem.system.grid.nodes), 2)
    if len(times) > most:
        times = np.sort(times)[np.linspace(0, len(times) - 1, most).round().astype(int)]
    final_s = (
        problem.study.time.duration_s
        if problem.mesh.band_rad_s
        else problem.clock.steps * problem.clock.dt
    )
    return np.r_[times, final_s]


def _records_stress(problem: Problem) -> bool:
    return bool(problem.study.wavefield and problem.study.wavefield.stress)


def _job(problem: Problem, system: Any, *, fields: bool) -> SteppedJob:
    return SteppedJob(
        system,
        problem.clock,
        problem.quantities,
        _checked_times_s(problem) if fields else np.empty(0),
        fields and _records_stress(problem),
        modal=isinstance(system, EnergyRom),
    )


def run_reduced(
    problem: Problem, rom: PartitionedRom, samples: Samples, *, fields: bool = False
) -> dict[str, Array]:
    return _job(problem, rom, fields=fields)(Task(problem.drive(samples)))


@dataclass(frozen=True)
class Truth:
    """Full-order seismograms and fields of some of the study's samples."""

    problem: Problem
    indices: Array
    results: dict[str, Array]  # as SteppedJob names them

    @staticmethod
    def compute(
        problem: Problem,
        indices: Array,
        context: Context,
        *,
        fields: bool = True,
    ) -> "Truth":
        def drive(run: int) -> Drive:
            return problem.drive(
                problem.samples[[indices[run]]], portable=context.dispatcher.remote
            )

        job = _job(problem, problem.system, fields=fields)
        names = [f"{'checked' if fields else 'probed'}-{index}" for index in indices]
        runs = dict(context.run_stages(job, names, drive, "full-order checks"))
        results = {
            part: np.array([runs[run].pop(part)[0] for run in range(len(names))])
            for part in list(runs.get(0, ()))
        }
        return Truth(problem, indices, results)

    def errors(self, rom: PartitionedRom) -> dict[str, Array]:
        if not len(self.indices):
            return {}
        problem, exact = self.problem, self.results
        reduced = run_reduced(problem, rom, problem.samples[self.indices], fields=True)
        final = exact["velocity_field"][:, -1]
        difference = reduced["velocity_field"][:, -1] @ rom.basis.T - final
        errors = {
            "check_sample": self.indices,
            "check_seismogram_error": worst_seismogram_errors(problem, reduced, exact),
            "check_wavefield_error": ratio(
                np.linalg.norm(difference, axis=1), np.linalg.norm(final, axis=1)
            ),
        }
        if len(problem.field_times_s):
            errors["check_snapshot_error"] = np.array(
                [self._snapshot_error(rom, reduced, check) for check in range(len(self.indices))]
            )
        return errors

    def _snapshot_error(self, rom: PartitionedRom, reduced: dict[str, Array], check: int) -> float:
        """The largest error of a recorded field: the velocity or either stress, at any time."""
        exact, system = self.results, self.problem.system
        pairs = [(reduced["velocity_field"][check] @ rom.basis.T, exact["velocity_field"][check])]
        if "stress_field" in exact:
            radial = [(system.grid.shape[0] - 1) * system.grid.shape[1]]
            pairs += zip(
                np.hsplit(rom._stresses(reduced["stress_field"][check].T).T, radial),
                np.hsplit((system.As @ exact["stress_field"][check].T).T, radial),
                strict=True,
            )
        # The final time is not recorded, but shows which of the others are still quiet.
        return max(relative_errors(ours[None], full[None])[0, :-1].max() for ours, full in pairs)


def warn_if_untrained(problem: Problem, trained: Samples, trained_duration_s: float) -> None:
    samples, complaints = problem.samples, []
    low, high = trained.period_s.min(), trained.period_s.max()
    if count := np.count_nonzero(
        (samples.period_s < low * (1 - 1e-9)) | (samples.period_s > high * (1 + 1e-9))
    ):
        complaints.append(
            f"{count} have a period outside {low:g} to {high:g} s (they span "
            f"{samples.period_s.min():.4g} to {samples.period_s.max():.4g} s)"
        )
    depths = np.unique(
        problem.system.grid.sources(trained.depth_km, problem.study.source.angle_deg)[2]
    )
    used, wavelength_km = problem.source_depth_km, low * problem.material.slowest_m_s() / 1e3
    gap = np.min([np.abs(used - depth) for depth in depths], axis=0)
    if count := np.count_nonzero(
        (used < depths[0] - 1e-9) | (used > depths[-1] + 1e-9) | (gap > wavelength_km / 4)
    ):
        listed = ", ".join(f"{depth:g}" for depth in np.unique(trained.depth_km))
        complaints.append(
            f"{count} have a depth up to {gap.max():.4g} km from the trained {listed} km"
        )
    trained_s, needed_s = (
        trained_duration_s - trained.delay_s.min(),
        problem.study.time.duration_s - samples.delay_s,
    )
    if count := np.count_nonzero(needed_s > trained_s + 1e-9 * trained_duration_s):
        complaints.append(
            f"{count} have a duration of up to {needed_s.max():g} s after their delay, against "
            f"{trained_s:g} s in training"
        )
    if complaints:
        warn(
            f"of {len(samples)} samples, some are outside what the ROM was trained for: "
            + "; ".join(complaints)
        )
