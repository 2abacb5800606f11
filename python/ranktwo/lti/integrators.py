"""The integrators, each as a program of products. `B` holds one column per input."""

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Array, Matrix, dense
from .._base.errors import RanktwoError
from . import rational, sparse_steps
from .factorisation import ProgramFactors, Solver, program_factors, solve
from .factors import nonzeros
from .kept import Kept
from .programs import Program
from .propagator import propagator
from .rational import INSIDE as INSIDE
from .second_order import SecondOrder
from .stability import LARGEST_DENSE_ORDER
from .stepping import Stepper

FIRST_ORDER = ("auto", "exact", "l-stable", "midpoint", "rk4")  # the default comes first

# Where in a step each integrator reads its inputs, as fractions of dt.
INPUT_TIMES = {
    "leapfrog": (0.0,),
    "modal": (0.0,),
    "midpoint": (0.5,),
    "rk4": (0.0, 0.5, 1.0),
    "exact": (0.0, 0.5, 1.0),
    "auto": rational.INPUT_TIMES,
    "l-stable": rational.INPUT_TIMES,
}

# "auto" takes the exact propagator up to the first order, and up to the second if this share of A
# is nonzero, so that sparse factors would be nearly full.
_ALWAYS_EXACT, _EXACT_IF_FULL, _FULL = 600, 2000, 0.02

_SPARSE_ENTRY_COST = 6  # in a step, measured in entries of a dense matrix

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
    velocities, stresses = Av.shape
    sparse = _SPARSE_ENTRY_COST * (nonzeros(Av) + nonzeros(As)) < 2 * velocities * stresses
    Av, As = map(sp.csr_array if sparse else dense, (Av, As))
    program = Program(B.shape[1], sparse=sparse)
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
    if name != "auto":
        return name == "exact"
    order = A.shape[-1]
    return order <= _ALWAYS_EXACT or (order <= _EXACT_IF_FULL and nonzeros(A) > _FULL * order**2)


def _sparse_is_cheaper(name: str, E: Matrix | None, A: Matrix) -> bool:
    """Whether a step costs less by sparse products and solves than by one dense product."""
    order = A.shape[-1]
    if is_exact(name, A) or (A.ndim == 3 and len(A) > 1):
        return False
    entries = nonzeros(A) + (order if E is None else nonzeros(E))
    if sp.issparse(A) and order > LARGEST_DENSE_ORDER:
        return True
    passes = {"midpoint": 1, "rk4": 4}.get(name, rational.STAGES)
    if order > _EXACT_IF_FULL:
        passes = 1  # forming the dense step would cost more than it could save
    return _SPARSE_ENTRY_COST * passes * entries < order**2


def first_order(
    name: str,
    E: Matrix | None,
    A: Matrix,
    B: Matrix,
    C: Matrix,
    dt: float,
    samples: int,
    kept: Kept,
    second_order: SecondOrder | None = None,
) -> Stepper:
    """A stepper for E x' = A x + B u. A dense A, and then B, may be a stack of systems.

    `kept` holds the factors or the propagator for the next call. With `second_order`, E and A are
    its plain first-order form, and B is zero in the first half.
    """
    order, complaint = A.shape[-1], SINGULAR_E if name == "rk4" else singular_step(dt, name)
    if _sparse_is_cheaper(name, E, A):

        def factors_of(matrix: Matrix) -> ProgramFactors:
            return kept.get((matrix,), lambda: program_factors(matrix, complaint))

        A, B = (sp.csr_array(each[0] if each.ndim == 3 else each) for each in (A, B))
        mass = sp.eye_array(order, format="csr") if E is None else sp.csr_array(E)
        if name == "rk4":
            program, x = sparse_steps.rk4(None if E is None else factors_of(mass), A, B, dt)
        elif name == "midpoint" and second_order:
            program, x = sparse_steps.second_order_midpoint(factors_of, second_order, B, dt)
        elif name == "midpoint":
            program, x = sparse_steps.midpoint(factors_of, mass, A, B, dt)
        elif second_order:
            program, x = sparse_steps.second_order_l_stable(factors_of, second_order, B, dt)
        else:
            program, x = sparse_steps.l_stable(factors_of, mass, A, B, dt)
        return program.stepper(C, [x], samples)
    if sp.issparse(A) and order > LARGEST_DENSE_ORDER:
        raise RanktwoError(
            f"integrator 'exact' works on dense matrices, of order up to {LARGEST_DENSE_ORDER}, "
            f"and this system has order {order}; reduce it first, or leave out `integrator`"
        )
    step = kept.get((name, E, A, B, dt), lambda: _dense_step(name, E, A, B, dt))
    program = Program(step.shape[-1] - order, sparse=False)
    x = program.allocate(order)
    program.assign(x, step, program.inputs)
    return program.stepper(C, [x], samples, batches=len(step))


def rk4_solver(E: Matrix | None, A: Matrix, kept: Kept) -> Solver | None:
    """A solver for E from the factors that the rk4 step will use, if it uses such."""
    if E is None or not _sparse_is_cheaper("rk4", E, A):
        return None
    mass = sp.csr_array(E)
    factors = kept.get((mass,), lambda: program_factors(mass, SINGULAR_E))
    return getattr(factors, "solve", None)


def _dense_step(name: str, E: Matrix | None, A: Matrix, B: Matrix, dt: float) -> Array:
    """[Q P] for each system, with x <- Q u + P x: one gemm for a whole step."""
    order, exact = A.shape[-1], is_exact(name, A)
    E, A = None if E is None else dense(E), dense(A).reshape(-1, order, order)
    B = np.broadcast_to(dense(B), (len(A), *B.shape[-2:]))
    with np.errstate(all="ignore"):  # the time loop reports a blow-up
        if name in ("midpoint", "rk4"):
            return (_dense_midpoint if name == "midpoint" else _dense_rk4)(E, A, B, dt)
        return propagator(E, A, B, dt, INPUT_TIMES[name], exact, singular_step(dt))


def _dense_midpoint(E: Array | None, A: Array, B: Array, dt: float) -> Array:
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
