"""The work and the memory that each method would take."""

import math
from dataclasses import dataclass

from .._base import netcdf
from .._base.errors import RanktwoError
from .._base.machine import format_bytes
from .._base.stored_parts import require_parts
from . import impulse, offline
from .adaptive import MOST_PROBE_RUNS
from .layout import Layout
from .pod_layout import PodLayout
from .problem import Problem

# Work is counted in the flops that gemm would do in the same time. The choice of method rests on
# these fixed weights alone, so it is the same on every machine.
_NODE_STEP = {"fd2": 20, "high-order": 130}
_SIGNAL_STEP, _SNAPSHOT_NODE, STORED_BYTE = 1500, 250, 200
PROGRAM_BYTES = 2**28
RUN_BYTES_PER_NODE = 64  # of one full-order sample, with the copies that a checkpoint takes
STATE_BYTES_PER_NODE = 16  # of one full-order sample: velocity and displacement


@dataclass(frozen=True)
class Cost:
    description: str
    offline: float  # work before the first batch
    per_sample: float
    offline_bytes: float
    resident_bytes: float  # while the batches run
    sample_bytes: float
    granule: int  # the batch size below which the kernels waste time
    saved_bytes: float = 0  # of the model or the responses, if they are saved
    runs: int = 0  # of the full model, as counted in the work
    state_bytes: float = 0  # of each sample in a batch, in the kernels' own memory


def run_work(problem: Problem) -> float:
    return problem.system.grid.nodes * problem.clock.steps * _NODE_STEP[problem.mesh.scheme]


def _sample_bytes(problem: Problem, layout: Layout) -> float:
    clock = problem.clock
    return (
        48 * clock.steps
        + 48 * len(problem.distance_deg) * max(clock.records, clock.count)
        + 3 * layout.bytes_per_sample()
    )


def _signal_work(problem: Problem) -> float:
    return _SIGNAL_STEP * (
        problem.clock.steps
        + len(problem.distance_deg) * len(problem.quantities) * problem.clock.count
    )


def _fom_cost(problem: Problem, layout: Layout, budget: float) -> Cost:
    state = RUN_BYTES_PER_NODE * problem.system.grid.nodes
    description = _runs(len(problem.samples))
    return Cost(
        description,
        0,
        run_work(problem),
        0,
        0,
        state + _sample_bytes(problem, layout),
        1,
        runs=len(problem.samples),
        state_bytes=STATE_BYTES_PER_NODE * problem.system.grid.nodes,
    )


def _runs(count: int) -> str:
    return f"{count:,} full-order run{'s' * (count > 1)}"


def _response_bytes(problem: Problem) -> int:
    return 32 * impulse.count_channels(problem) * len(problem.distance_deg) * problem.clock.steps


def _impulse_cost(problem: Problem, layout: Layout, budget: float) -> Cost:
    (runs, reciprocal), receivers = impulse.count_runs(problem), len(problem.distance_deg)
    responses = _response_bytes(problem)
    description = (
        _runs(runs)
        + (" from the receivers, by reciprocity" if reciprocal else "")
        + ", then convolution; exact"
    )
    if name := problem.study.impulse.load:
        path = problem.study._origin.path(name)
        impulse.Responses.load(path, problem, only_check=True)
        responses += 16 * math.prod(netcdf.load_facts(path, "impulse responses")[0]["values"])
        runs, description = 0, "saved responses; exact"
    per_sample = 2 * _signal_work(problem) + 200 * receivers * problem.clock.steps
    return Cost(
        description,
        runs * run_work(problem),
        per_sample,
        0,
        responses,
        _sample_bytes(problem, layout),
        1,
        _response_bytes(problem) / 4,
        runs=runs,
    )


def _rom_cost(problem: Problem, layout: Layout, budget: float) -> Cost:
    keys, nodes, steps = problem.study.rom, problem.system.grid.nodes, problem.clock.steps
    runs = min(offline.checks_wanted(keys), len(problem.samples))
    if keys.load:
        shapes = netcdf.load_facts(problem.study._origin.path(keys.load), "reduced model")[0]
        require_parts(keys.load, shapes, "B")
        modes, parts = shapes["B"][0], 1 + ("stress_basis" in shapes)
        held_modes = shapes["B"][0], shapes.get("As", shapes["B"])[0]
        if any(wanted > most for wanted, most in zip(keys.modes or (), held_modes, strict=False)):
            raise RanktwoError(
                f"rom.modes is {list(keys.modes or ())}, but the model in {keys.load} has "
                f"{list(held_modes[:parts])}"
            )
        work, memory = 0.0, PROGRAM_BYTES + 8.0 * sum(map(math.prod, shapes.values()))
        if memory > budget:
            raise RanktwoError(
                f"rom.load: the model takes {format_bytes(memory)}, but the memory budget is "
                f"{format_bytes(budget)}"
            )
    else:
        parts, modes = (
            len(offline.truncation_rules(keys, keys.inner_product)),
            offline.expected_modes(problem),
        )
        pod = PodLayout.of(problem, len(problem.training))
        memory, held = pod.peak_bytes(modes, budget), pod.holds(modes, budget)
        passes, snapshots = 1 if held else 2, pod.snapshots
        runs += passes * len(problem.training)
        if offline.tolerance_of(problem.study):
            probe_runs = impulse.count_runs(problem)[0]
            runs += min(probe_runs, MOST_PROBE_RUNS)
            memory = max(memory, _response_bytes(problem) * (probe_runs <= MOST_PROBE_RUNS))
        per_node = (
            snapshots * (passes * _SNAPSHOT_NODE + 2 * modes + held * snapshots) + 6 * modes**2
        )
        work = 1.2 * parts * (nodes * per_node + 15 * min(snapshots, nodes) ** 3)
    modal = parts == 1 and keys.form != "gemm"
    per_step = (14 * modes if modal else 2.2 * modes**2) + keys.error_bound * 3 * modes**2
    per_sample = steps * per_step + 4 * modes * len(problem.distance_deg) * problem.clock.records
    per_sample += _signal_work(problem) + 3 * modes * layout.bytes_per_sample() / 8 * bool(
        problem.study.wavefield
    )
    basis = 8.4 * parts * modes * nodes * bool(problem.study.wavefield)
    description = f"{_runs(runs)}, then {'' if keys.modes or keys.load else 'about '}{modes} modes"
    sample_bytes = _sample_bytes(problem, layout) + 64 * modes
    return Cost(
        description,
        work + runs * run_work(problem),
        per_sample,
        memory,
        basis,
        sample_bytes,
        16 if modal else 128,
        8 * parts * modes * nodes,
        runs=runs,
        state_bytes=64 * modes,
    )


COSTS = {"fom": _fom_cost, "impulse": _impulse_cost, "rom": _rom_cost}
