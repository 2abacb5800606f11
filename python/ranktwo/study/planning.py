"""Which method runs a study, in what batches, and what that will take."""

import math
import shutil
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._base.errors import RanktwoError, warn
from .._base.files import require_writable
from .._base.machine import available_memory, format_bytes
from . import offline
from .costs import COSTS, PROGRAM_BYTES, STORED_BYTE, Cost
from .discretisation import BYTES_PER_NODE
from .layout import Layout
from .pod_layout import snapshot_stride
from .problem import Problem
from .statistics import BLOCK_BYTES
from .workspace import partial_folder

_BATCH_WORK = 1e11
_BATCH_BYTES = 2**28


@dataclass(frozen=True)
class Plan:
    """What `run_study` would do. Print it."""

    method: str
    reason: str
    samples: int
    batch_size: int
    memory_bytes: float
    result_bytes: int
    _budget: float
    _work: float
    _setting: str

    @property
    def seconds(self) -> float:
        """A rough estimate for one process, from this machine's speed at matrix products."""
        matrix, best = np.ones((640, 640)), np.inf
        for _ in range(6):
            started = time.perf_counter()
            matrix @ matrix[::-1].copy()
            best = min(best, time.perf_counter() - started)
        return self._work * best / (2 * 640**3)

    def __str__(self) -> str:
        return (
            f"{self._setting}\nmethod: {self.method}, because {self.reason}\n"
            f"samples: {self.samples:,}, in batches of {self.batch_size:,}\n"
            f"estimated time: {_duration(self.seconds)}; memory: "
            f"{format_bytes(self.memory_bytes)}; result: {format_bytes(self.result_bytes)}"
        )


def _duration(seconds: float) -> str:
    unit, size = next(
        ((u, s) for u, s in (("days", 86400), ("h", 3600), ("min", 60)) if seconds > 2 * s),
        ("s", 1),
    )
    return f"{float(f'{seconds / size:.2g}'):g} {unit}"


def memory_budget(problem: Problem) -> float:
    available, asked = available_memory() + PROGRAM_BYTES, problem.study.resources.memory_gb
    return min(asked * 1e9, available) if asked else 0.9 * available


def make_plan(problem: Problem, output: Path | None, budget: float) -> Plan:
    layout, count = Layout(problem), len(problem.samples)
    stored = layout.bytes()
    methods, reason = _candidates(problem)
    if output:
        _require_disk(
            problem,
            output,
            stored,
            "the result",
            "ask for fewer samples, receivers or wavefield times",
        )
    fixed = (
        PROGRAM_BYTES
        + problem.system.grid.nodes * BYTES_PER_NODE[problem.mesh.scheme]
        + 400 * count
    )
    held = 0 if output else stored
    if held and fixed + held > budget:
        raise RanktwoError(
            f"the result takes {format_bytes(stored)}, more than the memory budget of "
            f"{format_bytes(budget)}; give an output file to stream it to, or ask for fewer "
            "samples, receivers or times"
        )

    plans, refusals = {}, {}
    for method in methods:
        try:
            cost = COSTS[method](problem, layout, budget)
            batch = _batch_size(problem, cost, budget - fixed - held - cost.resident_bytes, budget)
        except RanktwoError as refusal:
            refusals[method] = refusal
            continue
        online = (
            fixed
            + held
            + cost.resident_bytes
            + max(batch * cost.sample_bytes, min(stored, statistics_bytes(budget)))
        )
        work = cost.offline + count * cost.per_sample + stored * STORED_BYTE
        plans[method] = work, batch, max(cost.offline_bytes, online), cost
    if not plans:
        raise refusals[methods[0]]
    method = min(plans, key=lambda name: plans[name][0])
    work, batch, memory, cost = plans[method]
    for name in filter(None, (problem.study.rom.save, problem.study.impulse.save)):
        _require_disk(
            problem,
            problem.study._origin.path(name),
            int(cost.saved_bytes),
            "what is saved",
            "leave out save",
        )
    others = [
        f"{name} would take {plans[name][0] / work:.3g} times as long"
        for name in plans
        if name != method
    ]
    others += [f"{name} is ruled out ({refusal})" for name, refusal in refusals.items()]
    reason = "; ".join([f"{reason} ({cost.description})", *others])
    grid, clock = problem.system.grid, problem.clock
    setting = f"scheme: {problem.mesh.scheme}, {grid.shape[0]} x {grid.shape[1]} points, "
    setting += f"{clock.steps:,} steps of {clock.dt:.6g} s"
    for section in sorted({"rom", "impulse"} & problem.study.model_fields_set - {method}):
        if problem.study.method == "auto":
            reason += f"; the {section} section is not used"
        else:
            warn(f"the {section} section is not used, since the method is {method}")
    return Plan(method, reason, count, batch, memory, stored, budget, work, setting)


def statistics_bytes(budget: float) -> float:
    return min(BLOCK_BYTES, budget / 8)


def _candidates(problem: Problem) -> tuple[list[str], str]:
    """The methods that deliver what the study asks."""
    study = problem.study
    needs = [
        ("rom", f"rom.{key}") for key in ("load", "save", "error_bound") if getattr(study.rom, key)
    ]
    needs += [
        ("impulse", f"impulse.{key}") for key in ("load", "save") if getattr(study.impulse, key)
    ]
    if study.method != "auto":
        needs.insert(0, (study.method, f"method: {study.method}"))
    for method, key in needs[1:]:
        if method != needs[0][0]:
            raise RanktwoError(
                f"{key} needs the method {method}, but {needs[0][1]} asks for {needs[0][0]}"
            )
    if needs and needs[0][0] == "impulse" and study.wavefield:
        raise RanktwoError(
            "wavefield: the impulse method gives seismograms only; use the method fom or rom"
        )
    if needs:
        return [
            needs[0][0]
        ], "the study names it" if study.method != "auto" else f"{needs[0][1]} needs it"
    if not study.rom.load:
        offline.truncation_rules(study.rom, study.rom.inner_product)
        snapshot_stride(problem)
    if study.wavefield:
        return ["fom", "rom"], "it is the cheapest way to wavefields"
    return ["fom", "impulse", "rom"], "it is the cheapest way to these seismograms"


def _batch_size(problem: Problem, cost: Cost, room: float, budget: float) -> int:
    """A second or two of work: little to lose in a kill, and much beside the cost of sending it."""
    given, count = problem.study.resources.batch_size, len(problem.samples)
    size = min(given or 1, count)
    if size * cost.sample_bytes > room:
        remedy = (
            "lower resources.batch_size"
            if size > 1
            else "use a coarser grid, or fewer receivers or wavefield times"
        )
        raise RanktwoError(
            f"the study needs {format_bytes(budget - room + size * cost.sample_bytes)} of memory, "
            f"but the budget is {format_bytes(budget)}; {remedy}, or raise resources.memory_gb"
        )
    if given:
        return size
    wanted = max(min(_BATCH_WORK / cost.per_sample, _BATCH_BYTES / cost.sample_bytes), cost.granule)
    return min(2 ** int(math.log2(max(min(wanted, room / cost.sample_bytes), 1))), count)


def _require_disk(problem: Problem, output: Path, stored: int, what: str, remedy: str) -> None:
    require_writable(output, overwrite=True)
    free = shutil.disk_usage(output.absolute().parent).free
    root = partial_folder(output)
    if (
        stored > free
        and root.is_dir()
        and (draft := root / problem.fingerprint / "draft.nc").exists()
    ):
        free += draft.stat().st_size
    if stored > free:
        raise RanktwoError(
            f"{output}: {what} needs {format_bytes(stored)} of disk, but {format_bytes(free)} is "
            f"free; {remedy}, or write to another disk"
        )
