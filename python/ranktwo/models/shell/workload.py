"""What one sample of the shell takes, by fixed weights."""

from ...ensemble.model import Workload
from .discretisation import BYTES_PER_NODE
from .problem import Problem

_WORK_PER_NODE_STEP = {"fd2": 20, "high-order": 130}
_WORK_PER_SIGNAL_STEP = 1500


def shell_workload(problem: Problem) -> Workload:
    nodes, clock, receivers = problem.system.grid.nodes, problem.clock, len(problem.distance_deg)
    traces = receivers * len(problem.quantities)
    return Workload(
        run=nodes * clock.steps * _WORK_PER_NODE_STEP[problem.mesh.scheme],
        signals=_WORK_PER_SIGNAL_STEP * (clock.steps + traces * clock.count),
        signal_bytes=48 * (clock.steps + receivers * max(clock.records, clock.count)),
        run_bytes=64 * nodes,
        model_bytes=BYTES_PER_NODE[problem.mesh.scheme] * nodes,
        state_bytes=16 * nodes,  # velocity and displacement
        kernel_bytes=32 * nodes,
    )
