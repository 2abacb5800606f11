"""E x' = A x + B u, y = C x + D u."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Array, Matrix, dense, real_array, real_matrix, require_shape
from .._base.errors import RanktwoError
from .._base.files import PathLike
from . import conversion, python_control
from .algebraic import Settler
from .definiteness import is_inner_product, is_singular
from .frequency import first_order_states, second_order_states
from .integrators import FIRST_ORDER, first_order, structural
from .misreadings import warn_of_half_a_pencil, warn_of_triangles
from .names import checked_names
from .scaling import weight_without_units
from .second_order import SecondOrder as SecondOrder
from .second_order import energy_form, plain_form
from .simulation import System
from .stability import Stability, first_order_stability
from .stepping import Stepper


def square_matrix(value: Any, name: str, order: int | None = None) -> Matrix:
    matrix = real_matrix(value, name)
    size = order or max(matrix.shape[0], 1)
    require_shape(matrix, name, (size, size), "(unknown, unknown)")
    return matrix


def input_output_matrices(B: Any, C: Any, order: int) -> tuple[Matrix, Matrix]:
    B, C = real_matrix(B, "B", vector_as="column"), real_matrix(C, "C", vector_as="row")
    require_shape(
        B, "B", (order, max(B.shape[1], 1) if B.shape[0] == order else -1), "(unknown, input)"
    )
    require_shape(
        C, "C", (max(C.shape[0], 1) if C.shape[1] == order else -1, order), "(output, unknown)"
    )
    return B, C


class LTISystem(System):
    """E x' = A x + B u,  y = C x + D u, with sparse or dense real matrices.

    A, E: (unknown, unknown). B: (unknown, input). C: (output, unknown). D: (output, input).
    The keywords `input_names`, `output_names`, `input_units` and `output_units` each take a text
    for every input or output, and become attributes.
    """

    _integrators: tuple[str, ...] = FIRST_ORDER
    second_order: SecondOrder | None = None  # set by from_second_order

    def __init__(self, A: Any, B: Any, C: Any, D: Any = None, E: Any = None, **names: Any) -> None:
        self.A = square_matrix(A, "A")
        self.B, self.C = input_output_matrices(B, C, self.A.shape[0])
        self._names = checked_names(names, self.B, self.C)
        self.E = None if E is None else square_matrix(E, "E", self.order)
        if type(self) is LTISystem:
            warn_of_half_a_pencil(self.E, self.A)
        if D is not None and not (np.isscalar(D) and D == 0):
            self.D = real_matrix(D, "D", vector_as="row" if self.C.shape[0] == 1 else "column")
            require_shape(self.D, "D", (self.C.shape[0], self.B.shape[1]), "(output, input)")

    # A second-order system forms E and A when they are first asked for. That may take a
    # factorisation of K, which a run does not need.

    @cached_property
    def A(self) -> Matrix:
        return self._energy_form[1]

    @cached_property
    def E(self) -> Matrix | None:
        return self._energy_form[0]

    @cached_property
    def _energy_form(self) -> tuple[Matrix, Matrix]:
        assert self.second_order
        return energy_form(self.second_order)

    @property
    def order(self) -> int:
        return self.B.shape[0]

    def __repr__(self) -> str:
        sparse = sp.issparse(self.second_order.K if self.second_order else self.A)
        return (
            f"{type(self).__name__}(order {self.order}, {self.B.shape[1]} inputs, "
            f"{self.C.shape[0]} outputs, {'sparse' if sparse else 'dense'})"
        )

    @staticmethod
    def from_second_order(
        M: Any, D: Any, K: Any, B: Any, C: Any, *, C_velocity: Any = None, **names: Any
    ) -> "LTISystem":
        """M q'' + D q' + K q = B u,  y = C q + C_velocity q', with the state x = [q; q'].

        D, and one of C and C_velocity, may be None. If K is symmetric positive definite then
        E = diag(K, M) measures energy, which keeps Galerkin ROMs stable; else E = diag(I, M).
        """
        M = square_matrix(M, "M")
        size, sparse = M.shape[0], sp.issparse(M) or sp.issparse(K)
        K = square_matrix(K, "K", size)
        D = sp.csr_array((size, size)) if D is None else square_matrix(D, "D", size)
        B, given = input_output_matrices(B, C_velocity if C is None else C, size)
        outputs = [
            sp.csr_array(given.shape if c is None else real_matrix(c, name, vector_as="row"))
            for name, c in (("C", C), ("C_velocity", C_velocity))
        ]
        require_shape(outputs[1], "C_velocity", given.shape, "(output, unknown)")
        warn_of_triangles({"M": M, "D": D, "K": K})
        M, D, K, B = map(sp.csr_array, (M, D, K, B))
        B, C = sp.vstack([sp.csr_array(B.shape), B]), sp.hstack(outputs)
        M, D, K, B, C = (matrix if sparse else dense(matrix) for matrix in (M, D, K, B, C))
        system = LTISystem.__new__(LTISystem)
        system.B, system.C = input_output_matrices(B, C, 2 * size)
        system._names = checked_names(names, system.B, system.C)
        system.second_order = SecondOrder(M, D, K)
        return system

    @staticmethod
    def from_file(
        path: PathLike | None = None, B: Any = None, C: Any = None, **given: Any
    ) -> "LTISystem":
        """Read A, B, C[, D, E], or M, K, B, C[, D].

        Parameters
        ----------
        path : path, optional
            A .mat or .npz file; or the folder, the stem or one file of a set of Matrix Market
            files, Abaqus exports or ANSYS (Harwell-Boeing) exports.
        B, C : matrix, path or list, optional
            In place of the file's own. A list gives the unknowns that take a unit load or a
            sensor: numbers from 0 or, where the files have labels, (node, dof) pairs.
        A, D, E, K, M : path, optional
            A file for each matrix, in place of `path`.
        input_names, output_names, input_units, output_units : list of str, optional

        Examples
        --------
        >>> rt.LTISystem.from_file("Job-1_STIF1.mtx", B=[(120, 3)], C=[(120, 3), (64, 3)])
        >>> rt.LTISystem.from_file(K="one.txt", M="two.txt", B=[0], C=[0, 41])
        """
        from .loading import system_from_file

        return system_from_file(path, B, C, **given)

    @staticmethod
    def from_pymor(model: Any) -> "LTISystem":
        """From pyMOR's `LTIModel`."""
        return LTISystem(*conversion.from_pymor(model))

    @staticmethod
    def from_scipy(system: Any) -> "LTISystem":
        """From SciPy's `StateSpace`, or any of its continuous `lti` systems."""
        return LTISystem(*conversion.from_scipy(system))

    @staticmethod
    def from_control(system: Any) -> "LTISystem":
        """From python-control's continuous `StateSpace` or `TransferFunction`, with its labels."""
        return LTISystem(**python_control.from_control(system))

    def to_control(self) -> Any:
        """python-control's dense `StateSpace`, with E solved for and the names as labels."""
        return python_control.to_control(self._matrices(), self._names)

    def to_pymor(self) -> Any:
        return conversion.to_pymor(*self._matrices())

    def to_scipy(self) -> Any:
        """A dense `StateSpace`, with E solved for."""
        return conversion.to_scipy(*self._matrices())

    def _matrices(self) -> tuple[Matrix, Matrix, Matrix, Matrix | None, Matrix | None]:
        if self._constant_forcing():
            raise RanktwoError(
                "a ROM with a reference state has constant terms, which would be lost"
            )
        return self.A, self.B, self.C, self.D, self.E

    def frequency_response(self, angular_frequencies: Any) -> Array:
        """C (i w E - A)^-1 B + D, as (frequency, output, input)."""
        frequencies = real_array(angular_frequencies, "angular_frequencies").ravel()
        B, structure = dense(self.B).astype(complex), self._structure(self.B)
        response = np.empty((len(frequencies), self.C.shape[0], B.shape[1]), complex)
        for values, frequency in zip(response, frequencies, strict=True):
            if structure:
                values[:] = self.C @ second_order_states(structure, B, frequency)
            else:
                values[:] = self.C @ first_order_states(self.E, self.A, B, frequency)
        return response if self.D is None else response + dense(self.D)

    def stability(self) -> Stability:
        return first_order_stability(self.E, self.A)

    def _stepper(
        self, integrator: str, dt: float, samples: int, B: Matrix, steps_from_rest: int = 0
    ) -> Stepper:
        if structure := self._structure(B):
            return structural(integrator, structure, B, self.C, dt, samples, self._kept_step)
        return first_order(integrator, self.E, self.A, B, self.C, dt, samples, self._kept_step)

    def _structure(self, B: Matrix) -> SecondOrder | None:
        """M, D and K, unless this B also drives the equation q' = v."""
        if self.second_order and not abs(B[: self.order // 2]).sum():
            return self.second_order
        return None

    def _equations(self, B: Matrix) -> tuple[Matrix | None, Matrix]:
        structure = self._structure(B)
        return plain_form(structure) if structure else self._pencil()

    def _settler(self, B: Matrix, dt: float) -> Settler:
        E, A = self._equations(B)
        structure = self._structure(B)
        parts = E, A, dt, structure is None
        return self._kept_settler.get(parts, lambda: Settler(E, A, dt, structure))

    @cached_property
    def _mass_is_singular(self) -> bool:  # type: ignore[override]
        if self.second_order:
            return is_singular(self.second_order.M)
        return self.E is not None and is_singular(self.E)

    def _pencil(self) -> tuple[Matrix | None, Matrix]:
        return self.E, self.A

    @cached_property
    def _mass_is_inner_product(self) -> bool:
        if self.second_order and not is_inner_product(self.second_order.M):
            return False
        return self.E is not None and is_inner_product(self.E)

    def _weight(self) -> Matrix | None:
        return self.E if self._mass_is_inner_product else None

    def _snapshot_weight(self) -> Matrix | None:
        if self.second_order:
            return self._weight()
        A = self.A if self.A.ndim == 2 else self.A[0]
        weight = weight_without_units(self.E, A, self.B, self.C)
        return self._weight() if weight is None else weight
