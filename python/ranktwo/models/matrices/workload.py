"""What one sample of a system takes, by fixed weights."""

import scipy.sparse as sp

from ...ensemble.model import Workload
from ...lti.integrators import is_exact
from .forcing import NODES, Clock
from .loading import fixed_part
from .stepping import Dynamics

_CALL = 3e8  # the work of starting one run from Python
_VALUE = 600  # of making, or of recording, one value
_LONE_RUN = 12  # a sparse run of one sample takes as long as this many samples in a batch
_SPARSE_ENTRY = 130  # of the L-stable step, for each entry of A; times the growth of its factors


def dense_work(order: int, signals: int, clock: Clock) -> tuple[float, float]:
    """Of a dense system's exact propagator, and of one sample's run with it."""
    return 80.0 * order**3, 2.2 * order * (order + len(NODES) * signals) * clock.steps


def matrix_workload(dynamics: Dynamics, clock: Clock) -> Workload:
    system, signals = fixed_part(dynamics.system), len(dynamics.columns)
    order, values = (
        system.order,
        len(NODES) * signals * clock.steps + system.C.shape[0] * clock.count,
    )
    if is_exact("auto", system.A) or not sp.issparse(system.A):
        set_up, run = dense_work(order, signals, clock)
        model_bytes, state_bytes = 120.0 * order**2, 16.0 * order
    else:
        # The factors of a large model are between those of a plane and of a solid mesh.
        entries = system.A.nnz * max(order / 1000, 1) ** 0.5
        set_up, run = 100 * entries * order**0.67, _SPARSE_ENTRY * entries * clock.steps
        set_up += (_LONE_RUN - 1) * run
        model_bytes, state_bytes = 200 * entries, 40.0 * order
    return Workload(
        run=run,
        signals=_VALUE * values,
        signal_bytes=48 * values,
        run_bytes=3 * state_bytes,
        model_bytes=model_bytes,
        state_bytes=state_bytes,
        kernel_bytes=model_bytes / 4,
        set_up=set_up + _CALL,
        min_efficient_batch=16 if dynamics.system is system else 1,
    )
