"""Exact ensembles from impulse responses: a few full-order runs, then a convolution a sample."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.fft
import scipy.sparse as sp
from scipy.spatial import KDTree

from .._base import netcdf
from .._base.arrays import Array, Matrix
from .._base.errors import RanktwoError
from .._base.files import PathLike
from .._base.stored_parts import require_parts
from ..seismic.clocks import Clock
from ..seismic.shell import ShellSystem
from .dispatch import Dispatcher
from .problem import Drive, Problem
from .sampling import Samples
from .solving import FieldObserver, solve
from .stepped import Task, seismograms, start
from .workspace import Workspace


@dataclass(frozen=True)
class Responses:
    """What the receivers record after a unit pulse at step 1.

    A channel is a source depth, or, after reciprocal runs, a radial node of the grid.
    """

    values: Array  # (channel, receiver, step)
    depth_km: Array | None = None
    nodes: Array | None = None

    def mix(self, problem: Problem, samples: Samples) -> Matrix:
        """(sample, channel)"""
        _, weights, used_km = problem.system.grid.sources(
            samples.depth_km, problem.study.source.angle_deg
        )
        if self.depth_km is None:
            return problem.strength * weights[:, self.nodes]
        channel = np.minimum(np.searchsorted(self.depth_km, used_km - 1e-9), len(self.depth_km) - 1)
        for depth in samples.depth_km[np.abs(self.depth_km[channel] - used_km) > 1e-9][:1]:
            listed = ", ".join(f"{known:g}" for known in self.depth_km[:10])
            raise RanktwoError(
                f"source.depth_km is {depth:g}, but the saved responses are for {listed} km"
            )
        return problem.strength * sp.eye_array(len(self.depth_km), format="csr")[channel]

    def drive(self, problem: Problem, samples: Samples, *, portable: bool = False) -> Drive:
        return replace(problem.drive(samples, portable=portable), mix=self.mix(problem, samples))

    def save(self, path: PathLike, problem: Problem) -> None:
        receivers = {
            "distance_deg": problem.distance_deg,
            "receiver_depth_km": problem.receiver_depth_km,
        }
        netcdf.save_arrays(
            path,
            "impulse responses",
            vars(self) | receivers,
            fingerprint=problem.fingerprint,
            **problem.facts(),
        )

    def in_use(self, problem: Problem) -> "Responses":
        """Without the channels that no sample needs."""
        used = np.unique(self.mix(problem, problem.samples).indices)
        if len(used) == len(self.values):
            return self
        return replace(
            self, **{name: part[used] for name, part in vars(self).items() if part is not None}
        )

    @staticmethod
    def load(path: PathLike, problem: Problem, *, only_check: bool = False) -> "Responses":
        arrays, facts = netcdf.load_arrays(path, "impulse responses", without="values" * only_check)
        require_parts(path, arrays, "distance_deg", "receiver_depth_km")
        require_parts(path, arrays, "nodes" if "nodes" in arrays else "depth_km")
        require_parts(path, netcdf.load_facts(path, "impulse responses")[0], "values")
        require_parts(path, facts, "duration_s")
        saved = np.c_[arrays["distance_deg"], arrays["receiver_depth_km"]]
        values, duration = arrays.get("values", np.empty((0, len(saved), 0))), facts["duration_s"]
        if duration < problem.study.time.duration_s:
            raise RanktwoError(
                f"time.duration_s is {problem.study.time.duration_s:g}, but the responses in "
                f"{path} end at {duration:g} s"
            )
        wanted = np.c_[problem.distance_deg, problem.receiver_depth_km]
        gaps, matches = KDTree(saved).query(wanted, p=np.inf)
        for distance, depth in wanted[gaps >= 1e-9][:1]:
            listed = ", ".join(f"{known:g}" for known in saved[:10, 0])
            raise RanktwoError(
                f"receivers: {path} has none at {distance:g} degrees and depth {depth:g} km; its "
                f"distances are {listed}"
            )
        responses = Responses(
            values[:, matches, : problem.clock.steps],
            arrays.get("depth_km"),
            arrays.get("nodes"),
        )
        responses.mix(problem, problem.samples)
        return responses


def count_runs(problem: Problem) -> tuple[int, bool]:
    """How many full-order runs it takes, and whether they start at the receivers."""
    depths, receivers = len(np.unique(problem.source_depth_km)), len(problem.distance_deg)
    return min(depths, receivers), depths > receivers


def count_channels(problem: Problem) -> int:
    runs, reciprocal = count_runs(problem)
    if not reciprocal:
        return runs
    return problem.mesh.radial_points if problem.study.impulse.save else len(problem.inputs)


@dataclass(frozen=True)
class _PulseJob:
    system: ShellSystem
    clock: Clock

    def __call__(self, task: Task) -> dict[str, Array]:
        stepper, inputs = start(self.system, self.clock, task.drive)
        nothing = FieldObserver(self.clock, np.empty(0), {}, 1)
        return {
            "records": solve(
                stepper, inputs, self.clock.steps, 1, nothing, task.checkpoint, "impulse response"
            )[0, :, 1:]
        }


def compute_responses(problem: Problem, dispatcher: Dispatcher, workspace: Workspace) -> Responses:
    system, (runs, reciprocal) = problem.system, count_runs(problem)
    values = np.empty((count_channels(problem), len(problem.distance_deg), problem.clock.steps))
    if reciprocal:
        # Wv Av As is symmetric, so sources and receivers may change places. Saved responses
        # cover every depth, at no cost in runs.
        nodes = np.arange(len(values)) if problem.study.impulse.save else problem.inputs
        weight = system.grid.velocity_weight()
        B, C = (
            sp.diags_array(1 / weight) @ system.C.T,
            problem.all_inputs[:, nodes].T @ sp.diags_array(weight),
        )
        system, mix = ShellSystem(system.grid, sp.csc_array(B), C), sp.eye_array(runs, format="csr")
        responses, by_run = Responses(values, nodes=nodes), values.transpose(1, 0, 2)
    else:
        depths, first = np.unique(problem.source_depth_km, return_index=True)
        mix = problem.drive(problem.samples[first]).mix / problem.strength
        responses, by_run = Responses(values, depth_km=depths), values

    def pulse(run: int) -> Drive:
        return Drive(mix[[run]], np.eye(1, problem.clock.steps))

    job, names = _PulseJob(system, problem.clock), [f"response-{run}" for run in range(runs)]
    for run, result in workspace.run_stages(dispatcher, job, names, pulse, "impulse responses"):
        by_run[run] = result["records"]
    return responses


@dataclass(frozen=True)
class ConvolutionJob:
    """Only every few steps are recorded, so the steps are split into that many phases, each with a
    short FFT, and the phases are summed before the one short inverse."""

    responses: Array
    clock: Clock
    quantities: list[str]

    def _spectra(self, values: Array) -> Array:
        """From (trace, step) to (frequency, trace, phase)."""
        every, count = self.clock.every, self.clock.records - 1
        phases = values[:, : count * every].reshape(len(values), count, every)
        return np.ascontiguousarray(scipy.fft.rfft(phases, self._size, axis=1).transpose(1, 0, 2))

    @property
    def _size(self) -> int:
        return scipy.fft.next_fast_len(2 * self.clock.records, real=True)

    @cached_property
    def _response_spectra(self) -> list[Array]:
        return [
            np.ascontiguousarray(self._spectra(channel)[:, :, ::-1].transpose(0, 2, 1))
            for channel in self.responses
        ]

    def __call__(self, task: Task) -> dict[str, Array]:
        samples, receivers = task.drive.mix.shape[0], self.responses.shape[1]
        signals, mix = self._spectra(task.drive.signals(self.clock)), sp.csc_array(task.drive.mix)
        spectra = np.zeros((len(signals), samples, receivers), complex)
        for channel in np.flatnonzero(np.diff(mix.indptr)):
            entries = slice(*mix.indptr[channel : channel + 2])
            rows = slice(None) if entries.stop - entries.start == samples else mix.indices[entries]
            spectra[:, rows] += (
                signals[:, rows] @ self._response_spectra[channel] * mix.data[entries, None]
            )
        records = np.zeros((samples, receivers, self.clock.records))
        records[:, :, 1:] = scipy.fft.irfft(spectra.transpose(1, 2, 0), self._size)[
            :, :, : self.clock.records - 1
        ]
        return seismograms(self.clock, records, self.quantities)
