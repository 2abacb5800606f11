"""A ROM's errors against the full model, at samples that it was not trained on."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.errors import warn
from ..reduction.partitioned import EnergyRom, PartitionedRom
from .dispatch import Dispatcher
from .problem import Drive, Problem
from .sampling import Samples
from .stepped import SteppedJob, Task
from .workspace import Workspace

# A receiver that the waves have not reached is measured against this share of the loudest one.
_QUIET = 1e-3


def least_like(samples: Samples, known: Samples, count: int) -> Array:
    """Indices of up to `count` samples: the shortest period, then each farthest from all so far."""
    both = samples + known
    points = np.c_[np.log(both.period_s), both.depth_km, both.delay_s]
    points /= np.maximum(np.ptp(points, axis=0), 1e-9) * [
        1,
        1,
        10,
    ]  # a delay only shifts the signal
    own, distance = points[: len(samples)], np.full(len(samples), np.inf)
    for point in points[len(samples) :]:
        distance = np.minimum(distance, np.linalg.norm(own - point, axis=1))
    chosen: list[int] = []
    while len(chosen) < count and (distance.max() > 0 or not chosen):
        untrained = np.where(distance > 0, samples.period_s, np.inf)
        chosen.append(int(distance.argmax() if chosen else untrained.argmin()))
        distance = np.minimum(distance, np.linalg.norm(own - own[chosen[-1]], axis=1))
    return np.array(chosen, dtype=int)


def seismogram_errors(approximate: Array, exact: Array) -> Array:
    """Relative L2 errors (sample, receiver)."""
    norms = np.linalg.norm(exact, axis=2)
    norms = np.maximum(norms, _QUIET * norms.max(axis=1, keepdims=True))
    return _ratio(np.linalg.norm(approximate - exact, axis=2), norms)


def _ratio(errors: Array, norms: Array) -> Array:
    return np.divide(errors, norms, out=np.where(errors > 0, np.inf, 0.0), where=norms > 0)


def _job(problem: Problem, system: Any) -> SteppedJob:
    final_s = (
        problem.study.time.duration_s
        if problem.mesh.band_rad_s
        else problem.clock.steps * problem.clock.dt
    )
    return SteppedJob(
        system,
        problem.clock,
        ["velocity"],
        np.array([final_s]),
        modal=isinstance(system, EnergyRom),
    )


def run_reduced(problem: Problem, rom: PartitionedRom, samples: Samples) -> dict[str, Array]:
    return _job(problem, rom)(Task(problem.drive(samples)))


@dataclass(frozen=True)
class Truth:
    """Full-order seismograms and final velocity fields of some of the study's samples."""

    problem: Problem
    indices: Array
    velocity: Array
    fields: Array

    @staticmethod
    def compute(
        problem: Problem, indices: Array, dispatcher: Dispatcher, workspace: Workspace
    ) -> "Truth":
        def drive(run: int) -> Drive:
            return problem.drive(problem.samples[[indices[run]]], portable=dispatcher.remote)

        job, names = _job(problem, problem.system), [f"check-{index}" for index in indices]
        results = dict(workspace.run_stages(dispatcher, job, names, drive, "full-order checks"))
        velocity, fields = (
            np.array([results[run][part][0] for run in range(len(names))])
            for part in ("velocity", "velocity_field")
        )
        return Truth(problem, indices, velocity, fields)

    def errors(self, rom: PartitionedRom) -> dict[str, Array]:
        if not len(self.indices):
            return {}
        reduced = run_reduced(self.problem, rom, self.problem.samples[self.indices])
        fields = self.fields[:, 0]
        difference = reduced["velocity_field"][:, 0] @ rom.basis.T - fields
        return {
            "check_sample": self.indices,
            "check_seismogram_error": seismogram_errors(reduced["velocity"], self.velocity),
            "check_wavefield_error": _ratio(
                np.linalg.norm(difference, axis=1), np.linalg.norm(fields, axis=1)
            ),
        }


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
