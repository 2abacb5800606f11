"""Every kind of stepper against the same steps in NumPy, for checking a device."""

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Array, dense
from ..lti.partitioned import PartitionedSystem
from ..lti.system import LTISystem
from ..reduction.modal import OscillatorSystem
from ..seismic.fd2 import Fd2Grid
from ..seismic.high_order import HighOrderGrid
from ..seismic.materials import Material, prem
from ..seismic.radial_mesh import RadialMesh
from ..seismic.shell import Grid, ShellSystem

TOLERANCE = 1e-11
_STEPS = 40


def self_test() -> dict[str, float]:
    """The largest error of each, relative to the largest output."""
    random = np.random.default_rng(0)
    varying = Material(lambda radius, angle: (3000 + radius / 10 + angle, 5000 - 5 * angle))
    elements = RadialMesh(np.array([3480.0, 5000, 5701, 6371]), [8, 3, 5])
    systems: dict[str, PartitionedSystem] = {
        "stencil": _shell(Fd2Grid(prem(), 19, 150)),
        "stencil, varying with angle": _shell(Fd2Grid(varying, 19, 150)),
        "spectral elements": _shell(HighOrderGrid(varying, elements, 11)),
    }
    shell, R = systems["stencil"], random.normal(size=(41, 53))
    B, C = random.normal(size=(53, 2)), random.normal(size=(3, 53))
    systems["sparse"] = PartitionedSystem(shell.Av, shell.As, shell.B, shell.C)
    systems["dense"] = PartitionedSystem(-R.T, R, B, C)
    systems["modal"] = OscillatorSystem(R.T @ R, B, C)
    errors = {
        name: max(
            _leapfrog_error(system, random.normal(size=(samples, 2, _STEPS))) for samples in (1, 19)
        )
        for name, system in systems.items()
    }
    for name, A in (("triangular solves", sp.csr_array(-R.T @ R)), ("dense recurrence", -R.T @ R)):
        errors[name] = _midpoint_error(LTISystem(A, B, C), random.normal(size=(19, 2, _STEPS + 1)))
    return errors


def _shell(grid: Grid) -> ShellSystem:
    B, weights, _ = grid.sources(np.array([100.0, 900]), 0)
    return ShellSystem(
        grid, B @ weights.T, grid.receivers(np.array([0.0, 500]), np.array([5.0, 12]))[0]
    )


def _relative_error(outputs: Array, expected: list[Array]) -> float:
    return float(np.abs(outputs[:, :, 1:].T - expected).max() / np.abs(expected).max())


def _leapfrog_error(system: PartitionedSystem, inputs: Array) -> float:
    dt = 0.9 * system.stable_step()
    v, s = (np.zeros((size, len(inputs))) for size in system.Av.shape)
    expected = []
    for u in inputs.T:
        v += dt * (system.Av @ s + system.B @ u)
        s += dt * (system.As @ v)
        expected.append(system.C @ v)
    return _relative_error(system.simulate(inputs, dt=dt, steps=_STEPS).outputs, expected)


def _midpoint_error(system: LTISystem, inputs: Array, dt: float = 0.01) -> float:
    A, x, expected = dense(system.A), np.zeros((system.order, len(inputs))), []
    for u in (inputs.T[1:] + inputs.T[:-1]) / 2:
        x += np.linalg.solve(np.eye(len(A)) - dt / 2 * A, dt * (A @ x + system.B @ u))
        expected.append(system.C @ x)
    return _relative_error(system.simulate(inputs, dt=dt, steps=_STEPS).outputs, expected)
