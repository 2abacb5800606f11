"""Density, shear speeds and attenuation in a solid spherical shell."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from .._base.arrays import Array, real_array
from .._base.errors import RanktwoError

EARTH_RADIUS_KM = 6371.0
EARTH_CORE_RADIUS_KM = 3480.0

# Rounding must not move a grid point that lies on a boundary into the layer below.
_ON_BOUNDARY_KM = 1e-9


@dataclass(frozen=True)
class Properties:
    """Fields (radius, angle), each with one column if it does not vary with angle.

    The speeds are those at the material's reference period. At the complex frequency s, both are
    multiplied by 1 + ln(s / w0) / (pi Q), where w0 is 2 pi over that period.
    """

    density_kg_m3: Array
    vsv_m_s: Array  # for shear across the layers: density vsv^2 is the radial modulus, L
    vsh_m_s: Array  # for shear within them: density vsh^2 is the polar modulus, N
    inverse_q: Array  # 0 where there is no loss


class Material:
    """A shell described by `function(radius_km, angle_deg) -> (density_kg_m3, vs_m_s)`.

    The function takes and returns arrays that broadcast against each other. Name the radii at
    which it jumps in `discontinuity_radii_km`, so that the high-order grid has element edges there.
    """

    _layered = False  # whether it is known not to vary with angle
    _anisotropic = False
    _attenuating = False
    _reference_period_s = 1.0

    def __init__(
        self,
        function: Callable[[Array, Array], tuple[Any, Any]],
        *,
        inner_radius_km: float = EARTH_CORE_RADIUS_KM,
        outer_radius_km: float = EARTH_RADIUS_KM,
        discontinuity_radii_km: Sequence[float] = (),
    ) -> None:
        if not 0 < inner_radius_km < outer_radius_km < np.inf:
            raise RanktwoError(
                f"material: the shell runs from radius {inner_radius_km:g} to {outer_radius_km:g} "
                "km; the inner radius must be above 0 and below the outer one"
            )
        for radius in discontinuity_radii_km:
            if not inner_radius_km < radius < outer_radius_km:
                raise RanktwoError(
                    f"material: the discontinuity at radius {radius:g} km is outside the shell "
                    f"({inner_radius_km:g} to {outer_radius_km:g} km)"
                )
        self._function = function
        self.inner_radius_km = float(inner_radius_km)
        self.outer_radius_km = float(outer_radius_km)
        self.discontinuity_radii_km = tuple(sorted({float(r) for r in discontinuity_radii_km}))

    def __call__(self, radius_km: Array, angle_deg: Array) -> tuple[Array, Array]:
        """Density and speed on the grid (radius, angle); one column if the angle plays no part."""
        radius, angle = np.reshape(radius_km, (-1, 1)), np.reshape(angle_deg, (1, -1))
        returned = self._function(*np.broadcast_arrays(*self._arguments(radius, angle)))
        if not isinstance(returned, tuple | list) or len(returned) != 2:
            raise RanktwoError("material: the function must return (density_kg_m3, vs_m_s)")
        density, speed = (
            _positive_field(values, name, radius, angle)
            for values, name in zip(returned, ("density_kg_m3", "vs_m_s"), strict=True)
        )
        if (density == density[:, :1]).all() and (speed == speed[:, :1]).all():
            return density[:, :1], speed[:, :1]
        return density, speed

    def _properties(self, radius_km: Array, angle_deg: Array) -> Properties:
        """All that the solvers need. The speed that a call returns is vsv."""
        density, speed = self(radius_km, angle_deg)
        return Properties(density, speed, speed, np.zeros((len(speed), 1)))

    def breaks_km(self) -> tuple[float, ...]:
        """The radii, ascending, between which the material is smooth."""
        return self.discontinuity_radii_km

    def slowest_m_s(self) -> float:
        """The lowest speed on a fine grid that also looks into every layer."""
        edges = np.array([self.inner_radius_km, *self.breaks_km(), self.outer_radius_km])
        radii = np.r_[np.linspace(edges[0], edges[-1], 2001), edges[1:] - 1e-6, edges[:-1] + 1e-6]
        return float(self(radii, np.linspace(0, 180, 361))[1].min())

    def fastest_profile(self) -> "Material":
        """The material that has, at all angles, what this one has where it is fastest."""
        return self if self._layered else _FastestProfile(self)

    def _arguments(self, radius: Array, angle: Array) -> tuple[Array, Array]:
        return radius, angle


class _FastestProfile(Material):
    _layered = True

    def __init__(self, material: Material) -> None:
        vars(self).update(vars(material), _function=self._profile)
        self._material = material

    def breaks_km(self) -> tuple[float, ...]:
        return self._material.breaks_km()

    def _arguments(self, radius: Array, angle: Array) -> tuple[Array, Array]:
        return radius, angle[:, :1]

    def _profile(self, radius_km: Array, angle_deg: Array) -> tuple[Array, Array]:
        density, speed = np.broadcast_arrays(*self._material(radius_km, np.linspace(0, 180, 91)))
        fastest = speed.argmax(axis=1, keepdims=True)
        return np.take_along_axis(density, fastest, 1), np.take_along_axis(speed, fastest, 1)


def _positive_field(values: Any, name: str, radius: Array, angle: Array) -> Array:
    field = real_array(values, f"material: {name}", finite=False)
    if field.shape not in ((), radius.shape, angle.shape, (radius.size, angle.size)):
        raise RanktwoError(
            f"material: {name} has shape {field.shape}; it must be a number or have the shape of "
            f"the function's arguments, {(radius.size, angle.size)}"
        )
    field = field * np.ones_like(radius)
    if not (good := np.isfinite(field) & (field > 0)).all():
        i, j = np.argwhere(~good)[0]
        where = f" and angle {angle[0, j]:g} degrees" if field.shape[1] > 1 else ""
        raise RanktwoError(
            f"material: {name} is {field[i, j]:g} at radius {radius[i, 0]:g} km{where}; "
            "it must be finite and above 0 throughout the solid shell"
        )
    return field


@dataclass(frozen=True)
class Layer:
    """Polynomial coefficients in metres below the layer's top, lowest power first."""

    top_km: float
    density_kg_m3: Sequence[float]
    vs_m_s: Sequence[float]  # vsv, if there is a vsh
    vsh_m_s: Sequence[float] | None = None
    q: Sequence[float] | None = None  # of shear; None for no loss


class LayeredMaterial(Material):
    """Layers from the surface down. A point on a boundary takes the layer above."""

    _layered = True

    def __init__(
        self,
        layers: Sequence[Layer],
        *,
        inner_radius_km: float = EARTH_CORE_RADIUS_KM,
        outer_radius_km: float = EARTH_RADIUS_KM,
        reference_period_s: float = 1.0,
    ) -> None:
        super().__init__(
            self._profile, inner_radius_km=inner_radius_km, outer_radius_km=outer_radius_km
        )
        tops = [layer.top_km for layer in layers]
        thickness = outer_radius_km - inner_radius_km
        if tops[0] != 0 or any(a >= b for a, b in pairwise([*tops, thickness])):
            raise RanktwoError(
                f"material: the layers' top_km are {tops}; they must start at 0, increase, and "
                f"stay above the bottom of the shell at {thickness:g} km"
            )
        self.layers = tuple(layers)
        self._tops_km = np.array(tops, dtype=float)
        self._anisotropic = any(layer.vsh_m_s is not None for layer in layers)
        self._attenuating = any(layer.q is not None for layer in layers)
        self._reference_period_s = reference_period_s
        self._coefficients = (
            _padded([layer.density_kg_m3 for layer in layers]),
            _padded([layer.vs_m_s for layer in layers]),
            _padded([layer.vs_m_s if layer.vsh_m_s is None else layer.vsh_m_s for layer in layers]),
            _padded([(np.inf,) if layer.q is None else layer.q for layer in layers]),
        )
        boundaries = np.array(self.breaks_km())
        above, below = self._values(boundaries), self._values(boundaries - 10 * _ON_BOUNDARY_KM)
        # Kinks and the tiny steps that come from rounded coefficients need no element edge.
        jumps = ~np.isclose(above, below, rtol=1e-3).all(axis=0)
        self.discontinuity_radii_km = tuple(boundaries[jumps].tolist())

    def breaks_km(self) -> tuple[float, ...]:
        return tuple((self.outer_radius_km - self._tops_km[:0:-1]).tolist())

    def _arguments(self, radius: Array, angle: Array) -> tuple[Array, Array]:
        return radius, angle[:, :1]

    def _values(self, radius_km: Array) -> list[Array]:
        """Density, vsv, vsh and Q."""
        depth_km = self.outer_radius_km - radius_km
        layer = np.maximum(np.searchsorted(self._tops_km, depth_km - _ON_BOUNDARY_KM) - 1, 0)
        below_top_m = (depth_km - self._tops_km[layer]) * 1e3
        return [
            np.polynomial.polynomial.polyval(below_top_m, table[:, layer], tensor=False)
            for table in self._coefficients
        ]

    def _profile(self, radius_km: Array, angle_deg: Array | None = None) -> tuple[Array, Array]:
        density, speed, *_ = self._values(radius_km)
        return density, speed

    def _properties(self, radius_km: Array, angle_deg: Array) -> Properties:
        density, vsv, vsh, q = self._values(np.reshape(radius_km, (-1, 1)))
        return Properties(density, vsv, vsh, 1 / q)


def _padded(polynomials: list[Sequence[float]]) -> Array:
    table = np.zeros((max(map(len, polynomials)), len(polynomials)))
    for column, coefficients in enumerate(polynomials):
        table[: len(coefficients), column] = coefficients
    return table


_LOWER_MANTLE_DENSITY = (7.9565, -6.4761, 5.5283, -3.0807)

# Outer radius in km, then density in g/cm3 and speed in km/s as polynomials in r / 6371 km.
_PREM = (
    (6371.0, (2.6,), (3.2,)),
    (6356.0, (2.9,), (3.9,)),
    (6346.6, (2.6910, 0.6924), (2.1519, 2.3481)),
    (6151.0, (7.1089, -3.8045), (8.9496, -4.4597)),
    (5971.0, (11.2494, -8.0298), (22.3512, -18.5856)),
    (5771.0, (5.3197, -1.4836), (9.9839, -4.9324)),
    (5701.0, _LOWER_MANTLE_DENSITY, (22.3459, -17.2473, -2.0834, 0.9783)),
    (5600.0, _LOWER_MANTLE_DENSITY, (11.1671, -13.7818, 17.4575, -9.2777)),
    (3630.0, _LOWER_MANTLE_DENSITY, (6.9254, 1.4672, -2.0834, 0.9783)),
)


# From 24.4 to 220 km the anisotropic model has these vsv and vsh.
_PREM_ANISOTROPIC_TOPS_KM, _PREM_VSV, _PREM_VSH = (
    (6346.6, 6291.0),
    (5.8582, -1.4678),
    (-1.0839, 5.7176),
)
# Shear Q, from each outer radius in km down.
_PREM_Q = {6371.0: 600.0, 6291.0: 80.0, 6151.0: 143.0, 5701.0: 312.0}


@cache
def prem(*, attenuation: bool = False, anisotropy: bool = False) -> LayeredMaterial:
    """PREM (Dziewonski and Anderson 1981) at 1 s, with the ocean replaced by crust."""
    rows = {top: profiles for top, *profiles in _PREM}
    if attenuation:  # Q jumps within the lid's polynomials
        rows[6291.0] = rows[6346.6]
    layers = []
    for top, (density, speed) in sorted(rows.items(), reverse=True):
        split = anisotropy and top in _PREM_ANISOTROPIC_TOPS_KM
        q = _PREM_Q[min(radius for radius in _PREM_Q if radius >= top)]
        layers.append(
            Layer(
                EARTH_RADIUS_KM - top,
                _below(top, density),
                _below(top, _PREM_VSV if split else speed),
                _below(top, _PREM_VSH) if split else None,
                (q,) if attenuation else None,
            )
        )
    return LayeredMaterial(layers)


def _below(top_radius_km: float, profile: Sequence[float]) -> Any:
    """From PREM's units and variable to those of a `Layer`."""
    scaled_radius = Polynomial([top_radius_km / EARTH_RADIUS_KM, -1e-3 / EARTH_RADIUS_KM])
    composed: Any = Polynomial(profile)(scaled_radius)
    return 1e3 * composed.coef
