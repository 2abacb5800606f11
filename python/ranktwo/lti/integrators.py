"""The integrators, each as a program of products. `B` holds one column per input."""

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Array, Matrix, dense
from .._base.errors import RanktwoError
from . import rational
from .factorisation import SparseFactors, solve
from .programs import Program
from .propagator import propagator
from .stability import LARGEST_DENSE_ORDER
from .stepping import Stepper

FIRST_ORDER = ("auto", "exact", "l-stable", "midpoint", "rk4")  # the default comes first

# Just inside a step, so that a jump between two steps is seen by neither of them.
INSIDE = 2.0**-30

# Where in a step each integrator reads its inputs, as fractions of dt.
INPUT_TIMES = {
    "leapfrog": (0.0,),
    "modal": (0.0,),
    "midpoint": (0.5,),
    "rk4": (0.0, 0.5, 1.0),
    "exact": (0.0, 0.5, 1.0),
    "auto": (0.5, INSIDE, 1 - INSIDE),
    "l-stable": (0.5, INSIDE, 1 - INSIDE),
}

# Up to these orders "auto" takes the exact propagator.
_AFFORDABLE_DENSE, _AFFORDABLE_SPARSE = 2000, 600

_FOLDING_SIZE = 32
SINGULAR_E = "E is singular, and this integrator needs its inverse; leave out `integrator`"


def singular_step(dt: float, name: str = "auto") -> str:
    matrix = "E - dt/2 A" if name == "midpoint" else "E - h A"
    return (
        f"the step matrix {matrix} is singular at dt = {dt:g}; change dt, and if that does not "
        "help, look for a row or column that is zero in both E and A"
    )


def leapfrog(
    Av: Matrix, As: Matrix, B: Matrix, C: Matrix, dt: float, samples: int, steps_from_rest: int = 0
) -> Stepper:
    """v += dt (Av s + B u), then s += dt As v."""
    sparse = sp.issparse(Av) or sp.issparse(As)
    program, (velocities, stresses) = Program(B.shape[1], sparse=sparse), Av.shape
    repaid = steps_from_rest * max(samples, 4) >= 4 * stresses
    if not sparse and repaid and _FOLDING_SIZE <= velocities < 1.5 * stresses:
        # From rest s = dt As (the sum of all v so far), so one product with Av As does for two.
        total, v = program.allocate(velocities), program.allocate(velocities)
        program.add(v, np.hstack([dt * dense(B), dt**2 * (Av @ As)]), program.inputs)
        program.add_rows(total, v)
        return _FoldedStepper(program.stepper(C, [v, total], samples), As, dt)
    s, v = program.allocate(As.shape[0]), program.allocate(Av.shape[0])
    if sparse:
        program.add(v, dt * Av, s)
        program.add(v, dt * B, program.inputs)
    else:
        program.add(v, dt * np.hstack([dense(B), Av]), program.inputs)
    program.add(s, dt * As, v)
    return program.stepper(C, [v, s], samples)


class _FoldedStepper(Stepper):
    def __init__(self, stepper: Stepper, As: Array, dt: float) -> None:
        super().__init__(stepper.core, stepper.parts)
        self._As, self._dt = As, dt

    def stress_coordinates(self, out: Array | None = None) -> Array:
        return np.matmul(self._dt * self.read(self.parts[1]), self._As.T, out=out)

    def state(self) -> Array:
        return np.hstack([self.velocity(), self.stress_coordinates()])


def is_exact(name: str, A: Matrix) -> bool:
    """Whether this integrator takes the exact propagator for this system."""
    affordable = _AFFORDABLE_SPARSE if sp.issparse(A) else _AFFORDABLE_DENSE
    return name == "exact" or (name == "auto" and A.shape[-1] <= affordable)


def first_order(
    name: str, E: Matrix | None, A: Matrix, B: Matrix, C: Matrix, dt: float, samples: int
) -> Stepper:
    """A stepper for E x' = A x + B u. A dense A, and then B, may be a stack of systems."""
    if sp.issparse(A) and not is_exact(name, A):
        build = {"midpoint": _sparse_midpoint, "rk4": _sparse_rk4}.get(name, _sparse_l_stable)
        return build(E, A, sp.csr_array(B), C, dt, samples)
    order, exact = A.shape[-1], is_exact(name, A)
    if sp.issparse(A) and order > LARGEST_DENSE_ORDER:
        raise RanktwoError(
            f"integrator 'exact' works on dense matrices, of order up to {LARGEST_DENSE_ORDER}, "
            f"and this system has order {order}; reduce it first, or leave out `integrator`"
        )
    E, A = None if E is None else dense(E), dense(A).reshape(-1, order, order)
    B = np.broadcast_to(dense(B), (len(A), *B.shape[-2:]))
    with np.errstate(all="ignore"):  # the time loop reports a blow-up
        if name in ("midpoint", "rk4"):
            step = (_dense_midpoint if name == "midpoint" else _dense_rk4)(E, A, B, dt)
        else:
            step = propagator(E, A, B, dt, INPUT_TIMES[name], exact, singular_step(dt))
    program = Program(step.shape[-1] - order, sparse=False)
    x = program.allocate(order)
    program.assign(x, step, program.inputs)
    return program.stepper(C, [x], samples, batches=len(A))


def _dense_midpoint(E: Array | None, A: Array, B: Array, dt: float) -> Array:
    """[Q P] with x <- Q u + P x: one gemm for a whole step."""
    identity = np.eye(A.shape[-1])
    left = (identity if E is None else E) - dt * A / 2
    step = solve(left, dt * np.concatenate([B, A], axis=-1), singular_step(dt, "midpoint"))
    step[..., B.shape[-1] :] += identity
    return step


def _dense_rk4(E: Array | None, A: Array, B: Array, dt: float) -> Array:
    identity, Z, F = np.eye(A.shape[-1]), dt * A, dt * B
    if E is not None:
        Z, F = solve(E, Z, SINGULAR_E), solve(E, F, SINGULAR_E)
    P = identity + Z @ (identity + Z @ (identity / 2 + Z @ (identity / 6 + Z / 24)))
    start = F / 6 + Z @ (F / 6 + Z @ (F / 12 + Z @ F / 24))
    middle = 2 * F / 3 + Z @ (F / 3 + Z @ F / 12)
    return np.concatenate([start, middle, F / 6, P], axis=-1)


def _sparse_l_stable(
    E: Matrix | None, A: Matrix, B: Matrix, C: Matrix, dt: float, samples: int
) -> Stepper:
    """Horner's scheme: y <- (E - h A)^-1 (E (y + c x) + h B u) for each weight c, from y = 0."""
    order, h = A.shape[0], rational.GAMMA * dt
    identity = sp.eye_array(order, format="csr")
    mass = identity if E is None else sp.csr_array(E)
    factors = SparseFactors(mass - h * A, singular_step(dt))
    scattered_mass, scattered_B = factors.scatter @ mass, h * factors.scatter @ B
    program = Program(3 * B.shape[1], sparse=True)
    x, y, scratch = program.allocate(order), program.allocate(order), program.allocate(2 * order)
    inputs = rational.stage_inputs(INPUT_TIMES["l-stable"])
    for stage, (weight, shares) in enumerate(zip(rational.WEIGHTS, inputs, strict=True)):
        (program.add if stage else program.assign)(y, weight * identity, x)
        program.assign(scratch, scattered_mass, y)
        program.add(scratch, sp.hstack([share * scattered_B for share in shares]), program.inputs)
        last = stage == rational.STAGES - 1
        program.assign(x if last else y, factors.gather, program.solve(factors, scratch))
    return program.stepper(C, [x], samples)


def _sparse_midpoint(
    E: Matrix | None, A: Matrix, B: Matrix, C: Matrix, dt: float, samples: int
) -> Stepper:
    """x += (E - dt/2 A)^-1 dt (A x + B u), with one factorisation for all steps and samples."""
    order = A.shape[0]
    mass = sp.eye_array(order) if E is None else sp.csr_array(E)
    factors = SparseFactors(mass - dt / 2 * A, singular_step(dt, "midpoint"))
    program = Program(B.shape[1], sparse=True)
    x, scratch = program.allocate(order), program.allocate(2 * order)
    program.assign(scratch, dt * factors.scatter @ sp.hstack([B, A]), program.inputs)
    program.add(x, factors.gather, program.solve(factors, scratch))
    return program.stepper(C, [x], samples)


def _sparse_rk4(
    E: Matrix | None, A: Matrix, B: Matrix, C: Matrix, dt: float, samples: int
) -> Stepper:
    order, inputs = B.shape
    identity = sp.eye_array(order, format="csr")
    factors = None if E is None else SparseFactors(sp.csr_array(E), SINGULAR_E)
    if factors:
        A, B = factors.scatter @ A, factors.scatter @ B
    program = Program(3 * inputs, sparse=True)
    x, slope, trial, total = (program.allocate(order) for _ in range(4))
    rate = program.allocate(2 * order) if factors else slope
    for stage, (slot, weight) in enumerate([(0, 1), (1, 2), (1, 2), (2, 1)]):
        if stage:
            program.assign(trial, sp.hstack([identity, slot * dt / 2 * identity]), x)
        program.assign(rate, A, trial if stage else x)
        program.add(rate, B, program.inputs[slot * inputs :])
        if factors:
            program.assign(slope, factors.gather, program.solve(factors, rate))
        (program.add if stage else program.assign)(total, weight * dt / 6 * identity, slope)
    program.add(x, identity, total)
    return program.stepper(C, [x], samples)
