"""The runs that give the shell's impulse responses: one for each source depth, or, by
reciprocity, one for each receiver if those are fewer."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ..._base.arrays import Array, Matrix
from ...ensemble.execution.solving import Task, solve
from ...ensemble.methods.impulse import ConvolutionJob, Pulses
from ...ensemble.model import Results, Solver
from ...seismic.clocks import Clock
from ...seismic.shell import ShellSystem
from .problem import Drive, Problem
from .responses import Responses
from .stepped import seismograms, start
from .workload import shell_workload


@dataclass(frozen=True)
class _PulseJob:
    system: ShellSystem
    clock: Clock

    def __call__(self, task: Task) -> Results:
        stepper, inputs = start(self.system, self.clock, task.forcing)
        records = solve(
            stepper, inputs, self.clock.steps, 1, None, task.checkpoint, "impulse response"
        )
        return {"records": records[0, :, 1:]}


@dataclass(frozen=True)
class _Recorder:
    clock: Clock
    quantities: list[str]

    @property
    def every(self) -> int:
        return self.clock.every

    def signals(self, drive: Drive) -> tuple[Array, Matrix]:
        return drive.signals(self.clock), drive.mix

    def results(self, records: Array, drive: Drive, signals: Array) -> Results:
        return seismograms(self.clock, records, self.quantities)


class ShellPulses(Pulses):
    def __init__(self, problem: Problem) -> None:
        self._problem, receivers = problem, len(problem.distance_deg)
        self._depths, self._first = np.unique(problem.source_depth_km, return_index=True)
        self.runs, self._reciprocal = (
            min(len(self._depths), receivers),
            len(self._depths) > receivers,
        )
        self.work = self.runs * shell_workload(problem).run
        self.shape = (
            len(self._nodes if self._reciprocal else self._depths),
            receivers,
            problem.clock.steps,
        )
        if self._reciprocal:
            self.manner = " from the receivers, by reciprocity"
        if problem.study.wavefield:
            self.obstacle = (
                "wavefield: the impulse method gives seismograms only; use the method fom or rom"
            )

    @cached_property
    def _nodes(self) -> Array:
        """Where reciprocal runs record. Saved responses cover every depth, at no cost in runs."""
        problem = self._problem
        return (
            np.arange(problem.mesh.radial_points) if problem.study.impulse.save else problem.inputs
        )

    def stages(self) -> tuple[_PulseJob, dict[str, Drive]]:
        problem, system = self._problem, self._problem.system
        if self._reciprocal:
            # Wv Av As is symmetric, so sources and receivers may change places.
            weight = system.grid.velocity_weight()
            B = sp.csc_array(sp.diags_array(1 / weight) @ system.C.T)
            C = problem.all_inputs[:, self._nodes].T @ sp.diags_array(weight)
            system, mix = ShellSystem(system.grid, B, C), sp.eye_array(self.runs, format="csr")
        else:
            mix = problem.drive(problem.samples[self._first]).mix / problem.strength
        pulse = np.eye(1, problem.clock.steps)
        drives = {f"response-{run}": Drive(mix[[run]], pulse) for run in range(self.runs)}
        return _PulseJob(system, problem.clock), drives

    def assemble(self, results: Iterator[tuple[int, Results]]) -> Responses:
        values = np.empty(self.shape)
        by_run = values.transpose(1, 0, 2) if self._reciprocal else values
        for run, result in results:
            by_run[run] = result["records"]
        if self._reciprocal:
            return Responses(values, nodes=self._nodes)
        return Responses(values, depth_km=self._depths)

    def solver(self, responses: Responses) -> Solver:
        problem, responses = self._problem, responses.in_use(self._problem)
        job = ConvolutionJob(responses.values, _Recorder(problem.clock, problem.quantities))
        return Solver(partial(responses.drive, problem), job)

    def load(self, path: Path, *, only_check: bool = False) -> Responses:
        return Responses.load(path, self._problem, only_check=only_check)

    def save(self, path: Path, responses: Responses, fingerprint: str) -> None:
        responses.save(path, self._problem, fingerprint)
