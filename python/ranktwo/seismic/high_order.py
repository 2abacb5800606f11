"""The high-order scheme: spectral elements for the angular velocity w = v / (r sin(angle))."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import _core
from .._base.arrays import Array, Matrix
from .._base.machine import core
from ..lti.partitioned import step_limit
from .elements import assemble
from .materials import Material
from .polar_mesh import PolarMesh
from .radial_mesh import RadialMesh
from .shell import Grid


class HighOrderGrid(Grid):
    """The weights are scaled so that v^T Wv v / 2 is the kinetic energy in joules."""

    def __init__(self, material: Material, radial: RadialMesh, polar_elements: int) -> None:
        self._radial, self._polar = radial, PolarMesh(polar_elements)
        polar = self._polar
        self.radius_km, self.angle_deg = radial.nodes_km, np.degrees(polar.nodes)
        point_angles = np.degrees(polar.points)
        self.stress_radius_km, self.stress_angle_deg = radial.points_km, point_angles
        at_nodes, at_points = (
            radial.weights(material, self.angle_deg),
            radial.weights(material, point_angles),
        )

        axis = self.off_axis() == 0
        sines = np.where(axis, 1, np.sin(polar.nodes))
        around = 2 * np.pi * np.where(axis, polar.node_weights[1], polar.node_weights)
        self.scale = np.outer(1e3 * self.radius_km, sines)
        self.mass = at_nodes.mass * around
        self.radial_stiffness = at_nodes.radial_stiffness * around
        self.polar_stiffness = at_points.polar_stiffness * (2 * np.pi * polar.point_weights)
        self.radial_derivative = assemble(radial.derivatives)
        self.polar_derivative = assemble(list(polar.derivatives))

        density, speed = material(radial.points_km, self.angle_deg)
        self.radial_modulus = density * speed**2 * np.outer(1e3 * radial.points_km, sines)
        density, speed = material(self.radius_km, point_angles)
        self.polar_modulus = density * speed**2 * np.sin(polar.points)

    def kernel(self, dt: float, **shell: Any) -> _core.Stepper:
        return core().spectral(
            degrees=np.array(self._radial.degrees, dtype=np.int32),
            radial_derivative=np.concatenate([block.ravel() for block in self._radial.derivatives]),
            polar_derivative=self._polar.derivatives,
            inverse_mass=dt**2 * self.off_axis() / self.mass,
            radial_stiffness=self.radial_stiffness,
            polar_stiffness=self.polar_stiffness,
            **shell,
        )

    def stable_step(self) -> float:
        return self._stable_step

    @cached_property
    def _stable_step(self) -> float:
        radial = _line_magnitudes(self._radial.derivatives, self.radial_stiffness)
        polar = _line_magnitudes(list(self._polar.derivatives), self.polar_stiffness.T)
        rounds = int(np.clip(2e6 // self.nodes, 8, 20))
        return step_limit(lambda x: (radial(x) + polar(x.T).T) / self.mass, self.mass**-0.5, rounds)

    def sources(self, depth_km: Array, angle_deg: float) -> tuple[Matrix, Matrix, Array]:
        """A torque does work at the rate torque times w on the axis."""
        on_axis = self._polar.interpolation(np.zeros(1))
        work = sp.kron(sp.eye_array(self.shape[0]), on_axis.T, format="csr")
        B = sp.csc_array(sp.diags_array((self.scale / self.mass).ravel()) @ work)
        return B, self._radial.interpolation(self.radius_km[-1] - depth_km), depth_km

    def receivers(self, depth_km: Array, distance_deg: Array) -> tuple[Matrix, Array, Array]:
        radius_km, angle = self.radius_km[-1] - depth_km, np.radians(distance_deg)
        radial, polar = self._radial.interpolation(radius_km), self._polar.interpolation(angle)
        w = sp.vstack([sp.kron(radial[[i]], polar[[i]], format="csr") for i in range(len(angle))])
        arm = 1e3 * radius_km * np.sin(np.minimum(angle, np.pi - angle))
        C = sp.diags_array(arm) @ w @ sp.diags_array(1 / self.scale.ravel())
        return sp.csr_array(C), depth_km, distance_deg


def _line_magnitudes(derivatives: list[Array], stiffness: Array) -> Any:
    """x -> |D^T stiffness D| x along the first axis, with absolute values element by element."""
    starts = np.cumsum([0, *map(len, derivatives)])
    blocks = []
    for D, first in zip(derivatives, starts, strict=False):
        lines = stiffness[first : first + len(D)]
        products = (D[:, :, None] * D[:, None, :]).reshape(len(D), -1)
        blocks.append(np.abs(products.T @ lines).reshape(len(D) + 1, len(D) + 1, -1))

    def apply(x: Array) -> Array:
        x = np.ascontiguousarray(x)
        image = np.zeros_like(x)
        for block, first in zip(blocks, starts, strict=False):
            nodes = slice(first, first + len(block))
            image[nodes] += np.einsum("abj,bj->aj", block, x[nodes])
        return image

    return apply
