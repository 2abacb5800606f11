"""Collects snapshots, and builds the families of second-order and parametric models from them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.linalg

from ..._base.arrays import Array
from ...lti.parametric import ParametricSystem
from ...lti.system import LTISystem
from ..first_order import ReducedParametricSystem
from .balancing import balance
from .energy import Energy
from .goals import Goal
from .krylov import Basis
from .projection import galerkin_parts, mass_of
from .search import Family
from .second_order import SecondOrderProjection
from .snapshots import excited_states, observability_root, sensitive_states
from .surrogates import Surrogate


class Training:
    """Snapshots of one system, or of a parametric one at several points around `centre`.

    It keeps three sets: the states that the forcings excite, the adjoint states to which the
    outputs are sensitive, and a root of the observability Gramian. With a state [q; q'] the
    snapshots are positions, and one basis serves both halves.
    """

    def __init__(self, centre: LTISystem, goal: Goal, tolerance: float) -> None:
        self._centre, self._rate, self._cut = centre, goal.typical, 1e-4 * tolerance
        self._energy = Energy(centre, self._rate)
        self._structure, self._units = self._energy.structure, self._energy.units
        self._excited = self._sensitive = self._observable = np.zeros((len(self._units), 0))
        # vectors that start every basis
        self._required = Basis(self._units, dependent=0.01 * tolerance)
        self._required.extend(self._energy.supports())

    def add(self, surrogate: Surrogate) -> None:
        """Adds the snapshots of this surrogate."""
        form, spectrum, size = surrogate.reference.form, surrogate.spectrum, len(self._units)

        def lifted(vectors: Array) -> Array:
            return self._energy.free(surrogate.lifted("basis", vectors)[:size])

        states, inputs = excited_states(surrogate.reference, spectrum)
        excited = lifted(form.right @ states + form.instant @ inputs)
        self._excited = self._merged(self._excited, excited)
        if form.instant.any():  # only vectors without mass let a model follow its inputs at once
            instant = lifted(form.instant) * np.linalg.norm(inputs, axis=1)
            matter = self._energy.of(instant) > self._cut * self._energy.of(excited).sum()
            self._required.extend(np.hstack([lifted(form.slope), instant[:, matter]]))
        sensitive = surrogate.lifted("test_basis", form.left.T @ sensitive_states(form, spectrum))
        self._sensitive = self._merged(self._sensitive, sensitive[-size:])
        if not self._structure:
            seen = form.left.T @ observability_root(form, surrogate.gramian_decay)
            self._observable = self._merged(self._observable, surrogate.lifted("test_basis", seen))

    def _merged(self, pool: Array, new: Array) -> Array:
        """The pool with the new snapshots, normalised, added; compressed by a POD."""
        if not (new := self._energy.free(new)).any():
            return pool
        new = new / np.sqrt(self._energy.of(new).sum() or 1)
        vectors, values = self._energy.principal(np.hstack([pool, new]))
        return (vectors * values)[:, values > self._cut * values[0]]

    def _bases(self) -> Iterator[tuple[Array, Array, float]]:
        """Those of `_free_bases`, each led by the vectors that every basis must have."""
        for basis, values, power in self._free_bases():
            first = np.full(self._required.size, values[0])
            yield np.hstack([self._required.vectors, basis]), np.append(first, values), power

    def _free_bases(self) -> Iterator[tuple[Array, Array, float]]:
        """Candidate Galerkin bases, each with its singular values and its `Family.guess_power`.

        The output error is the product of the errors of the excited and of the adjoint states.
        Which of them is cheaper to make small depends on the system, so several bases are tried.
        """
        excited, sensitive, energy = self._excited, self._sensitive, self._energy
        if not excited.size or not sensitive.size:
            yield energy.free(self._units[:, None]), np.ones(1), 1
            return
        yield *energy.principal(np.hstack([excited, sensitive])), 2
        yield *energy.principal(excited), 1
        if self._structure:
            right, left, values = balance(excited, sensitive, energy.matrix)
            for vectors in (right, left) if len(values) else ():
                yield energy.orthonormal(vectors), values, 1

    def second_order_families(self, surrogate: Surrogate) -> Iterator[Family]:
        """Families of ROMs of the system behind `surrogate`, whose model must be the `centre`."""
        assert self._structure is not None
        for basis, values, power in self._bases():
            projection = SecondOrderProjection(self._centre, self._structure, basis, self._rate)

            def model(size: int, projection: SecondOrderProjection = projection) -> Any:
                return surrogate.of_system(projection.model(size)._parts)

            yield Family("second-order Galerkin", model, values, power)

    def parametric_families(self, system: ParametricSystem, has_energy: bool) -> Iterator[Family]:
        for basis, values, power in self._bases():
            yield Family("Galerkin", self._parametric(system, basis, None), values, power)
        if not has_energy and self._observable.size and self._excited.size:
            right, left, values = balance(self._excited, self._observable, mass_of(self._centre))
            yield Family("balanced truncation", self._parametric(system, right, left), values)

    def _parametric(self, system: ParametricSystem, V: Array, W: Array | None) -> Any:
        """A function from a size to the parametric ROM on that many leading vectors of V and W."""
        count, units, halves = V.shape[1], self._units, 2 if self._structure else 1
        if self._structure:  # in pairs, so that any even number of leading vectors is a basis
            V = scipy.linalg.block_diag(V, V)[:, np.arange(2 * count).reshape(2, -1).T.ravel()]
            units = np.concatenate([units, self._rate * units])
        parts = galerkin_parts(self._centre, system.terms, V, W, units, self._rate)
        whole = ReducedParametricSystem(parts)
        whole.coefficients = system.coefficients
        return lambda size: whole.truncate(halves * size)

    def has_energy(self, systems: Iterator[LTISystem]) -> bool:
        """Whether each system dissipates on the snapshots, so that Galerkin models are stable."""
        basis = next(self._bases())[0]
        return all(self._energy.is_dissipated(system, basis) for system in systems)
