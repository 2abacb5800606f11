"""What the `rom` section asks of the shell's ROM, and what that will cost."""

import math

import numpy as np

from ...._base import netcdf
from ...._base.errors import RanktwoError
from ...._base.machine import format_bytes
from ...._base.stored_parts import require_parts
from ....ensemble.layout import Layout
from ....ensemble.methods.base import Cost, describe_runs
from ....ensemble.planning import PROGRAM_BYTES
from ....reduction.truncation import Truncation
from ..discretisation import DEFAULT_TOLERANCE
from ..keys import Rom, ShellKeys
from ..problem import Problem
from ..pulses import ShellPulses
from ..workload import shell_workload
from .adaptive import MOST_PROBE_RUNS
from .pod_layout import PodLayout

DEFAULT_DISCARDED_ENERGY = 1e-11

_SNAPSHOT_NODE = 250  # the work of taking one node's value into a snapshot


def tolerance_of(study: ShellKeys) -> float | None:
    """With nothing else to go by, the ROM is built to the study's own tolerance."""
    keys = study.rom
    if keys.training or keys.modes or keys.discarded_energy or keys.load:
        return keys.tolerance
    return keys.tolerance or study.tolerance or DEFAULT_TOLERANCE


def truncation_rules(keys: Rom, inner_product: str) -> dict[str, Truncation]:
    parts = ["velocity"] if inner_product == "energy" else ["velocity", "stress"]
    if inner_product == "energy" and keys.modes and len(keys.modes) > 1:
        raise RanktwoError(
            f"rom.modes is {list(keys.modes)}; the energy ROM takes one number. Two go with "
            "inner_product: euclidean"
        )
    for key, asked in (("error_bound", keys.error_bound), ("form", keys.form == "modal")):
        if asked and inner_product != "energy":
            raise RanktwoError(
                f"rom.{key}: error bounds and the modal form need inner_product: energy"
            )
    if keys.modes:
        return {part: Truncation(modes) for part, modes in zip(parts, keys.modes * 2, strict=False)}
    return dict.fromkeys(
        parts, Truncation(discarded_energy=keys.discarded_energy or DEFAULT_DISCARDED_ENERGY)
    )


def expected_modes(problem: Problem) -> int:
    """Before the POD: two modes for each cycle of the highest frequency, at each source depth."""
    keys = problem.study.rom
    cycles = problem.study.time.duration_s * problem.band.edge_rad_s / (2 * np.pi)
    guess = int(2.2 * cycles + 20) * len(np.unique(problem.training.depth_km))
    most = min(PodLayout.of(problem, len(problem.training)).snapshots, problem.system.grid.nodes)
    return min(max(keys.modes) if keys.modes else guess, most)


def checks_wanted(keys: Rom) -> int:
    """A loaded model is checked again only on request: not running the full model is its point."""
    return keys.check_samples if not keys.load or "check_samples" in keys.model_fields_set else 0


def rom_cost(problem: Problem, layout: Layout, budget: float) -> Cost:
    keys, nodes, steps = problem.study.rom, problem.system.grid.nodes, problem.clock.steps
    load = shell_workload(problem)
    runs = min(checks_wanted(keys), len(problem.samples))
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
            len(truncation_rules(keys, keys.inner_product)),
            expected_modes(problem),
        )
        pod = PodLayout.of(problem, len(problem.training))
        memory, held = pod.peak_bytes(modes, budget), pod.holds(modes, budget)
        passes, snapshots = 1 if held else 2, pod.snapshots
        runs += passes * len(problem.training)
        if tolerance_of(problem.study):
            pulses = ShellPulses(problem)
            runs += min(pulses.runs, MOST_PROBE_RUNS)
            memory = max(memory, 32 * math.prod(pulses.shape) * (pulses.runs <= MOST_PROBE_RUNS))
        per_node = (
            snapshots * (passes * _SNAPSHOT_NODE + 2 * modes + held * snapshots) + 6 * modes**2
        )
        work = 1.2 * parts * (nodes * per_node + 15 * min(snapshots, nodes) ** 3)
    modal = parts == 1 and keys.form != "gemm"
    per_step = (14 * modes if modal else 2.2 * modes**2) + keys.error_bound * 3 * modes**2
    per_sample = steps * per_step + 4 * modes * len(problem.distance_deg) * problem.clock.records
    per_sample += load.signals + 3 * modes * layout.bytes_per_sample() / 8 * bool(
        problem.study.wavefield
    )
    basis = 8.4 * parts * modes * nodes * bool(problem.study.wavefield)
    description = (
        f"{describe_runs(runs)}, then {'' if keys.modes or keys.load else 'about '}{modes} modes"
    )
    return Cost(
        description,
        runs,
        work + runs * load.run,
        per_sample,
        offline_bytes=memory,
        resident_bytes=basis,
        sample_bytes=64 * modes,
        state_bytes=64 * modes,
        saved_bytes=8 * parts * modes * nodes,
        min_efficient_batch=16 if modal else 128,
    )
