"""Which method runs a study, in what batches, and what that will take."""

import math
import shutil
from dataclasses import dataclass, field
from pathlib import Path

from .._base import machine
from .._base.errors import RanktwoError, warn
from .._base.files import require_writable
from .._base.machine import available_memory, format_bytes
from . import offline
from .costs import (
    COSTS,
    PROGRAM_BYTES,
    RUN_BYTES_PER_NODE,
    STATE_BYTES_PER_NODE,
    STORED_BYTE,
    Cost,
    run_work,
)
from .discretisation import BYTES_PER_NODE
from .layout import Layout
from .pod_layout import snapshot_stride
from .problem import Problem
from .statistics import BLOCK_BYTES
from .timing import Timing
from .workspace import partial_folder

_BATCH_WORK = 1e11
_BATCH_BYTES = 2**28
_PROGRAM_MARGIN_BYTES = 2**26
_LAYERED_BYTES_PER_NODE = 50
_COEFFICIENT_BYTES_PER_NODE = 32  # that the full model's kernels keep, at most


@dataclass(frozen=True)
class Plan:
    """What `run_study` would do. Print it."""

    method: str
    reason: str
    samples: int
    batch_size: int
    memory_bytes: float
    result_bytes: int
    _reserved_bytes: float
    _budget: float
    _timing: Timing = field(repr=False, compare=False)
    _setting: str

    @property
    def seconds(self) -> float:
        """For one process on this machine. The printed plan says if it is only a lower limit."""
        return self._timing.estimate[0]

    def __str__(self) -> str:
        seconds, lower_limit = self._timing.estimate
        time = (
            f"at least {_duration(seconds)} (a lower limit)" if lower_limit else _duration(seconds)
        )
        return (
            f"{self._setting}\nmethod: {self.method}, because {self.reason}\n"
            f"samples: {self.samples:,}, in batches of {self.batch_size:,}\n"
            f"estimated time: {time}; memory: "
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
    layout, count = Layout(problem, only_sizes=True), len(problem.samples)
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
    if fixed <= budget < fixed + held:  # otherwise the grid is at fault, and is refused below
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
            batch = _within_device(problem, cost, batch)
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
    timing = Timing(
        problem.mesh,
        problem.material.fastest_profile(),
        clock,
        cost.runs,
        work - cost.runs * run_work(problem),
        complete=method != "rom" and not problem.study.wavefield,
    )
    expected = memory if method == "rom" else _expected_bytes(problem, method, cost, memory)
    return Plan(method, reason, count, batch, expected, stored, memory, budget, timing, setting)


def _expected_bytes(problem: Problem, method: str, cost: Cost, reserved: float) -> float:
    """The budget reserves enough for any material, but a layered one needs much less."""
    nodes, margin = problem.system.grid.nodes, _PROGRAM_MARGIN_BYTES
    if problem.material._layered:
        used = _LAYERED_BYTES_PER_NODE
        if method == "impulse" and cost.runs:  # for fom the state is part of the batch
            used += RUN_BYTES_PER_NODE
        margin += nodes * max(BYTES_PER_NODE[problem.mesh.scheme] - used, 0)
    return reserved - margin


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


def _within_device(problem: Problem, cost: Cost, batch: int) -> int:
    """On a GPU, the batch size whose state fits there."""
    if (free := machine.available_device_memory()) is None:
        return batch
    nodes = problem.system.grid.nodes * bool(cost.runs)
    coefficients = _COEFFICIENT_BYTES_PER_NODE * nodes
    least = batch if problem.study.resources.batch_size else 1
    needed = coefficients + max(STATE_BYTES_PER_NODE * nodes, least * cost.state_bytes)
    if needed > 0.9 * free:
        remedy = "lower resources.batch_size" if least > 1 else "use a coarser grid"
        raise RanktwoError(
            f"the study needs {format_bytes(needed)} of GPU memory, but {format_bytes(0.9 * free)} "
            f"is available; {remedy}"
        )
    if not cost.state_bytes:
        return batch
    return min(batch, int((0.9 * free - coefficients) / cost.state_bytes))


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
