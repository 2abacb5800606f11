"""How many snapshots a study takes, and how their POD fits a memory budget."""

from dataclasses import dataclass

import numpy as np

from ...._base.errors import RanktwoError
from ...._base.machine import format_bytes
from ....reduction import streaming
from ..discretisation import whole_steps
from ..problem import Problem

_LONGEST_BLOCK, _SHORTEST_BLOCK = 200, 8  # snapshots that the second pass holds at once
MAX_IN_MEMORY_POD_FLOPS = 5e11  # multiply-adds of a Gram matrix, beyond which a sketch is quicker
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
            and self.column / 8 * self.snapshots**2 <= MAX_IN_MEMORY_POD_FLOPS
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
