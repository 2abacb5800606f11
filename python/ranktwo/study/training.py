"""From full-order training runs to a projected ROM, within a memory budget."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._base import progress
from .._base.arrays import Array, Matrix
from .._base.errors import RanktwoError, warn
from .._base.machine import format_bytes
from ..lti.stepping import Stepper
from ..reduction import streaming
from ..reduction.partitioned import PartitionedRom, project_energy, project_separately
from ..reduction.pod import decompose, find_directions, finish
from ..reduction.truncation import Truncation
from ..seismic.clocks import Clock
from ..seismic.shell import ShellSystem
from .discretisation import whole_steps
from .dispatch import Dispatcher
from .problem import Problem
from .sampling import Samples
from .solving import LARGEST_SCRATCH_BYTES, Observer, read_part, solve
from .stepped import Task, start
from .workspace import Workspace

_LONGEST_BLOCK, _SHORTEST_BLOCK = 200, 8  # snapshots that the second pass holds at once
_HOLDING_PAYS = 5e11  # multiply-adds of a Gram matrix, beyond which a sketch is quicker
_OPERATOR_BYTES = {"fd2": 400, "high-order": 1400}  # a node, for Av, As and their products


def snapshot_stride(problem: Problem) -> int:
    """By default three snapshots in the shortest period that matters."""
    given, clock = problem.study.rom.snapshot_interval_s, problem.clock
    if given and given > problem.study.time.duration_s:
        raise RanktwoError(
            f"rom.snapshot_interval_s is {given:g}; allowed: up to time.duration_s, "
            f"{problem.study.time.duration_s:g}"
        )
    if given and problem.study.time.step_s and not problem.mesh.band_rad_s:
        return whole_steps(given, clock.dt, "rom.snapshot_interval_s")
    interval = given or min(2 / problem.band.edge_rad_s, problem.study.time.duration_s / 50)
    return max(int(interval / clock.dt + 1e-9), 1)


@dataclass(frozen=True)
class PodLayout:
    """How a POD of so many snapshots and modes fits a budget. Sizes are in bytes."""

    snapshots: int
    parts: int  # 1 for the velocity alone, 2 with the stress
    column: int
    fixed: int

    @staticmethod
    def of(problem: Problem, runs: int) -> "PodLayout":
        snapshots, nodes = (
            runs * (problem.clock.steps // snapshot_stride(problem)),
            problem.system.grid.nodes,
        )
        parts = 1 if problem.study.rom.inner_product == "energy" else 2
        small = 8 * snapshots * min(snapshots, nodes)
        return PodLayout(
            snapshots,
            parts,
            8 * nodes,
            nodes * _OPERATOR_BYTES[problem.mesh.scheme] + 6 * small + 2**28,
        )

    def held_bytes(self, modes: int) -> int:
        return self.fixed + self.parts * self.column * (3 * self.snapshots // 2 + modes + 8)

    def streamed_bytes(self, modes: int, block: int) -> int:
        sketches = (
            16 * self.snapshots * min(streaming.sketch_rows(self.snapshots), self.column // 4)
        )
        return self.fixed + self.parts * max(
            self.column * (int(1.04 * modes) + 16 + block), sketches
        )

    def holds(self, modes: int, budget: float) -> bool:
        return (
            self.held_bytes(modes) <= budget
            and self.column / 8 * self.snapshots**2 <= _HOLDING_PAYS
        )

    def block(self, modes: int, budget: float) -> int:
        if (least := self.streamed_bytes(modes, _SHORTEST_BLOCK)) > budget:
            raise RanktwoError(
                f"rom: a basis of {modes} modes from {self.snapshots} snapshots needs "
                f"{format_bytes(least)} of memory, but the budget is {format_bytes(budget)}; use "
                "fewer modes, a longer rom.snapshot_interval_s, a coarser grid or another method, "
                "or raise resources.memory_gb"
            )
        room = (budget - self.streamed_bytes(modes, 0)) / (self.parts * self.column)
        return int(np.clip(room, _SHORTEST_BLOCK, _LONGEST_BLOCK))

    def peak_bytes(self, modes: int, budget: float) -> int:
        if self.holds(modes, budget):
            return self.held_bytes(modes)
        return self.streamed_bytes(modes, self.block(modes, budget))


class _Keeper(Observer):
    """Keeps each snapshot whole, or its sketch."""

    def __init__(self, stops: list[int], sketches: dict[str, Matrix | None], nodes: int) -> None:
        self.stops, self._sketches, self._buffer = stops, sketches, np.empty((1, nodes))
        self.arrays = {
            part: np.zeros((len(stops), nodes if sketch is None else sketch.shape[0]))
            for part, sketch in sketches.items()
        }

    def observe(self, step: int, stepper: Stepper) -> None:
        row = step // self.stops[0] - 1
        for part, sketch in self._sketches.items():
            if sketch is None:
                read_part(stepper, part, self.arrays[part][row : row + 1])
            else:
                self.arrays[part][row] = sketch @ read_part(stepper, part, self._buffer)[0]


class _Combiner(Observer):
    """Adds blocks of snapshots, times their rows of `mixing`, to `arrays`."""

    def __init__(self, stops: list[int], mixing: dict[str, Array], nodes: int, block: int) -> None:
        self.stops, self._mixing, self._seen = stops, mixing, 0
        self.arrays = {
            part: np.zeros((nodes, weights.shape[1])) for part, weights in mixing.items()
        }
        self._blocks = {part: np.empty((block, nodes)) for part in mixing}

    def observe(self, step: int, stepper: Stepper) -> None:
        self._seen += 1
        for part, block in self._blocks.items():
            filled = (self._seen - 1) % len(block) + 1
            read_part(stepper, part, block[filled - 1 : filled])
            if filled == len(block) or self._seen == len(self._mixing[part]):
                streaming.accumulate(
                    self.arrays[part],
                    block[:filled],
                    self._mixing[part][self._seen - filled : self._seen],
                )


@dataclass(frozen=True)
class _TrainingJob:
    system: ShellSystem
    clock: Clock
    stops: list[int]
    sketches: dict[str, Matrix | None]

    def __call__(self, task: Task) -> dict[str, Array]:
        keeper = _Keeper(self.stops, self.sketches, self.system.grid.nodes)
        small = sum(array.nbytes for array in keeper.arrays.values()) <= LARGEST_SCRATCH_BYTES
        self.run(task, keeper, task.checkpoint if small else None, "training run")
        return keeper.arrays

    def run(self, task: Task, observer: Observer, checkpoint: Any, label: str) -> None:
        stepper, inputs = start(self.system, self.clock, task.drive)
        solve(stepper, inputs, self.stops[-1], self.stops[-1], observer, checkpoint, label)


@dataclass(frozen=True)
class Trainer:
    problem: Problem
    dispatcher: Dispatcher
    workspace: Workspace
    budget: float

    def train(
        self, samples: Samples, rules: dict[str, Truncation], expected_modes: int
    ) -> tuple[PartitionedRom, dict[str, Array]]:
        """The ROM, and all singular values of each part. `rules` has "velocity", and "stress" for
        the published form, whose modes are kept as the displacements that As maps to them."""
        system = self.problem.system
        factors = (
            {"velocity": None, "stress": system.As}
            if "stress" in rules
            else {"velocity": np.sqrt(system.energy[0])}
        )
        layout = PodLayout.of(self.problem, len(samples))
        build = self._held if layout.holds(expected_modes, self.budget) else self._streamed
        modes, values = {}, {}
        for part, (modes[part], values[part]) in build(samples, factors, rules, layout):
            progress.note(
                f"POD of the {part}: {modes[part].shape[1]} modes from {layout.snapshots} snapshots"
            )
        if "stress" in rules:
            return project_separately(
                system, modes["velocity"], modes["stress"], stress_map=system.As
            ), values
        return project_energy(system, modes["velocity"]), values

    def _job(self, sketches: dict[str, Matrix | None]) -> _TrainingJob:
        clock, stride = self.problem.clock, snapshot_stride(self.problem)
        return _TrainingJob(
            self.problem.system, clock, list(range(stride, clock.steps + 1, stride)), sketches
        )

    def _first_pass(self, samples: Samples, sketches: dict[str, Matrix | None]) -> dict[str, Array]:
        """What is kept of each part, (snapshot, row)."""
        job, kept = self._job(sketches), dict[str, Array]()
        heights = [None if sketch is None else sketch.shape[0] for sketch in sketches.values()]
        names = [
            "training-"
            + hashlib.sha256(
                repr([heights, run, *(v[run].hex() for v in vars(samples).values())]).encode()
            ).hexdigest()[:12]
            for run in range(len(samples))
        ]

        def task(run: int) -> Task:
            drive = self.problem.drive(samples[[run]], portable=self.dispatcher.remote)
            return Task(drive, self.workspace.checkpoint(names[run]))

        tasks: Any = {name: partial(task, run) for run, name in enumerate(names)}
        for name, arrays in self.workspace.run_stages(self.dispatcher, job, tasks, "training runs"):
            for part in list(arrays):
                values = arrays.pop(part)
                if part not in kept:
                    kept[part] = np.empty((len(samples), *values.shape))
                kept[part][names.index(name)] = values
                del values
        return {part: values.reshape(-1, values.shape[2]) for part, values in kept.items()}

    def _held(
        self,
        samples: Samples,
        factors: dict[str, Any],
        rules: dict[str, Truncation],
        layout: PodLayout,
    ) -> Iterator[tuple[str, tuple[Array, Array]]]:
        kept = self._first_pass(samples, dict.fromkeys(factors))
        for part, factor in factors.items():
            yield part, decompose(kept.pop(part).T, factor, rules[part])

    def _streamed(
        self,
        samples: Samples,
        factors: dict[str, Any],
        rules: dict[str, Truncation],
        layout: PodLayout,
    ) -> Iterator[tuple[str, tuple[Array, Array]]]:
        nodes = self.problem.system.grid.nodes
        kept = self._first_pass(
            samples,
            {
                part: streaming.sketch_matrix(factor, nodes, layout.snapshots)
                for part, factor in factors.items()
            },
        )
        directions = {
            part: find_directions(kept.pop(part).T, None, rules[part], sketched=True)
            for part in factors
        }
        block = layout.block(
            max(rules[part].count(found.singular_values) for part, found in directions.items()),
            self.budget,
        )
        # The second pass stays in this process, where the basis is.
        job = self._job({})
        combiner = _Combiner(
            job.stops,
            {part: found.mixing for part, found in directions.items()},
            nodes,
            min(block, layout.snapshots),
        )
        for run in range(len(samples)):
            job.run(
                Task(self.problem.drive(samples[[run]])),
                combiner,
                None,
                f"training run {run + 1} of {len(samples)}, second pass",
            )
        combined = combiner.arrays
        del combiner
        for part, factor in factors.items():
            yield part, finish(combined.pop(part), factor, directions[part], rules[part])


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
    if count := np.count_nonzero(needed_s > trained_s * (1 + 1e-9)):
        complaints.append(
            f"{count} have a duration of up to {needed_s.max():g} s after their delay, against "
            f"{trained_s:g} s in training"
        )
    if complaints:
        warn(
            f"of {len(samples)} samples, some are outside what the ROM was trained for: "
            + "; ".join(complaints)
        )
