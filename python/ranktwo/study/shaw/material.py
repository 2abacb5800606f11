"""SHAW's material section, as that of a study."""

from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from ..._base.arrays import Array
from ...seismic.materials import EARTH_CORE_RADIUS_KM, EARTH_RADIUS_KM, prem
from .keys import Keys
from .mesh import MeshInfo

_LAYERS = {"unilayer": ("layer",), "bilayer": ("layer1", "layer2"), "prem": ()}
_PROFILES = {"density": "density_kg_m3", "velocity": "vs_m_s"}

# A point on the boundary is in the lower layer in SHAW, but in the upper one in a study. So a
# boundary that meets the grid is raised by this much, and its polynomials are moved with it.
_LIFT_KM = 1e-7


def read_material(root: Keys, mesh: MeshInfo) -> tuple[Any, Array]:
    """The study's `material`, and the speed at each radius that the scheme samples."""
    names = [name for layers in _LAYERS.values() for name in layers]
    keys = root.section("material", "kind", *names)
    if keys.text("kind").lower() == "custom":
        keys.refuse(
            "kind",
            "that material is compiled into SHAW. Give it to a study as layers, a file or a "
            f"Python function. Allowed here: {', '.join(_LAYERS)}",
        )
    kind = keys.choice("kind", list(_LAYERS))
    for name in names:
        if name in keys and name not in _LAYERS[kind]:
            keys.refuse(name, f"the kind {kind} takes {' and '.join(_LAYERS[kind]) or 'no layers'}")
    if kind != "prem":
        return _layered(keys, kind, mesh)
    if (mesh.inner_radius_km, mesh.outer_radius_km) != (EARTH_CORE_RADIUS_KM, EARTH_RADIUS_KM):
        keys.refuse(
            "kind",
            f"it needs a mesh from rCmb {EARTH_CORE_RADIUS_KM:g} to rSurf {EARTH_RADIUS_KM:g} km, "
            f"not {mesh.inner_radius_km:.12g} to {mesh.outer_radius_km:.12g}",
        )
    return "prem", prem()(mesh.sampled_radii_km(), np.zeros(1))[1]


def _layered(keys: Keys, kind: str, mesh: MeshInfo) -> tuple[dict[str, Any], Array]:
    depth_km = mesh.outer_radius_km - mesh.sampled_radii_km()
    sections, tops_km, lift_km = [keys.section(_LAYERS[kind][0], *_PROFILES)], [0.0], 0.0
    if kind == "bilayer":
        sections.append(keys.section("layer2", "depth", *_PROFILES))
        boundary_km = sections[1].number("depth", 1e-6, mesh.thickness_km)
        lift_km = _LIFT_KM if np.abs(depth_km - boundary_km).min() < _LIFT_KM / 10 else 0.0
        tops_km.append(boundary_km - lift_km)

    layers, speeds = [], np.empty_like(depth_km)
    for section, top_km, bottom_km in zip(sections, tops_km, [*tops_km[1:], np.inf], strict=True):
        inside = (top_km <= depth_km) & (depth_km < bottom_km)
        layer: dict[str, Any] = {"top_km": top_km}
        for name, ours in _PROFILES.items():
            profile = _profile(section, name)(Polynomial([-1e3 * lift_km if top_km else 0, 1]))
            values = profile(1e3 * (depth_km[inside] - top_km))
            if (wrong := (values < 1e-20) | (values > 1e20)).any():
                value, depth = values[wrong][-1], depth_km[inside][wrong][-1]
                section.refuse(
                    name,
                    f"that gives {value:g} at a depth of {depth:g} km, but it must be above 0 and "
                    "below 1e20. The polynomial is in metres below the layer's top",
                )
            layer[ours] = profile.coef.tolist()
            if name == "velocity":
                speeds[inside] = values
        layers.append(layer)
    radii = {"radius_km": mesh.outer_radius_km, "inner_radius_km": mesh.inner_radius_km}
    return {"layers": layers} | radii, speeds


def _profile(layer: Keys, name: str) -> Polynomial:
    if len(coefficients := layer.numbers(name)) > 3:
        layer.refuse(name, "SHAW takes at most 3 coefficients")
    return Polynomial(coefficients)
