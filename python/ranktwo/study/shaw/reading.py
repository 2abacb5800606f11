"""From a SHAW input.yaml to the study that gives the same numbers."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..._base.arrays import Array
from ..._base.errors import RanktwoError
from ...seismic.fd2 import POINTS_PER_WAVELENGTH
from ..origin import Origin, Place
from ..schema import Study
from .keys import Keys
from .material import read_material
from .mesh import MeshInfo, read_mesh_info
from .outputs import Outputs, Series, read_io

_WAVELETS = {
    "ricker": "ricker",
    "sinusoid": "sinusoid",
    "gaussDer": "gaussian-derivative",
    "gaussianDeriv": "gaussian-derivative",
    "gaussDeriv": "gaussian-derivative",  # as SHAW's manual spells it
}
_CHECKS = ("checkNumericalDispersion", "checkCfl")
# These choose how SHAW computes, not what.
_TUNING = ("exploitForcingSparsity", "includeMatPropInJacobian")
_COURANT_LIMIT = 0.28

# The keys with which a run's own messages start: SHAW's key, and how to name the value.
_SHAW_KEYS = {
    "time.step_s": ("general.dt", "general.dt"),
    "time": ("general.finalTime", "general.finalTime"),
    "grid.radial_points": ("general.meshDir", "general.meshDir: nr"),
    "grid": ("general.meshDir", "general.meshDir"),
    "samples": ("source.signal", "source.signal"),
    "material": ("material", "material"),
}


class _ShawOrigin(Origin):
    @contextmanager
    def locating(self) -> Iterator[None]:
        try:
            yield
        except RanktwoError as error:
            message = str(error).removesuffix(", or leave step_s out")
            key = re.split("[: ]", message)[0]
            if key not in _SHAW_KEYS:
                raise
            place, name = _SHAW_KEYS[key]
            prefix = self.prefix(tuple(place.lower().split(".")))
            raise RanktwoError(prefix + name + message.removeprefix(key)) from error


def is_shaw_input(keys: dict[str, Any]) -> bool:
    """Whether it has a section that only SHAW knows, and not the `time` that every study has."""
    sections = {name.lower(): value for name, value in keys.items()}
    source = sections.get("source")
    has_signal = isinstance(source, dict) and "signal" in map(str.lower, source)
    return "time" not in sections and ("general" in sections or has_signal)


def shaw_study(path: Path, given: dict[str, Any], lines: dict[Place, int]) -> Study:
    origin = Origin(path, lines)
    for name in given:
        if name.lower() in ("rom", "sampling"):
            raise RanktwoError(
                f"{origin.prefix((name.lower(),))}the {name} section of SHAW is not supported; "
                "remove it to run the full model, or write a study file (ranktwo init)"
            )
    root = Keys(given, ("general", "io", "source", "material"), origin)
    general = root.section("general", "meshDir", "dt", "finalTime", *_CHECKS, *_TUNING)
    for name in _TUNING:
        general.flag(name, True)
    dt = general.number("dt", 1e-9, 1e9)
    # SHAW truncates the quotient, even where only rounding has put it below a whole number.
    steps = int(general.number("finalTime", dt, 1e12 * dt) / dt)
    mesh = read_mesh_info(_mesh_file(general, path))
    material, speeds = read_material(root, mesh)
    source, samples_per_file = _source(root, mesh)
    series, receivers = read_io(root, steps)
    if general.flag("checkCfl", True):
        _check_courant_number(general, mesh, dt, speeds)
    if general.flag("checkNumericalDispersion", True):
        _check_dispersion(general, mesh, min(source["period_s"]), speeds)

    every = series["seismogram"].every if "seismogram" in series else 1
    return Study(
        _ShawOrigin(path, lines, Outputs(series, samples_per_file).attributes()),
        scheme="fd2",
        method="fom",  # "auto" might choose a ROM, which is not what the file asks for
        grid={"radial_points": mesh.radial_points, "polar_points": mesh.polar_points},
        time={"duration_s": steps * dt, "step_s": dt},
        material=material,
        source=source,
        receivers={"distance_deg": receivers, "interval_s": every * dt},
        wavefield=_wavefield(series, steps, dt) if "velocity" in series else None,
    )


def _mesh_file(general: Keys, path: Path) -> Path:
    """SHAW looks from the working folder, and a study from its own. Both are tried."""
    name = Path(os.path.expanduser(general.text("meshDir")), "mesh_info.dat")
    places = dict.fromkeys([path.parent / name, name])
    for place in places:
        if os.path.exists(place):
            return place
    general.refuse("meshDir", f"there is no file {' or '.join(map(str, places))}")


def _source(root: Keys, mesh: MeshInfo) -> tuple[dict[str, Any], int]:
    keys = root.section("source", "signal").section(
        "signal", "kind", "depth", "angle", "period", "delay", "forcingSize"
    )
    wavelet = _WAVELETS[keys.choice("kind", list(_WAVELETS))]
    angle, *other_angles = keys.numbers("angle", 0, 180, default=0)
    if other_angles:
        keys.refuse("angle", "a list of angles is not supported; run one input for each")
    lists = {
        "depth_km": keys.numbers("depth", 0, mesh.thickness_km + 1e-9),
        "period_s": keys.numbers("period", 1e-9, 1e9),
        "delay_s": keys.numbers("delay", 0, 1e12, default=0 if wavelet == "sinusoid" else None),
    }
    if wavelet == "sinusoid":  # SHAW ignores its delays, but each still counts as a sample
        lists["delay_s"] = [0.0] * len(lists["delay_s"])
    samples, size = math.prod(map(len, lists.values())), keys.count("forcingSize", 1)
    if samples % size:
        keys.refuse("forcingSize", f"it must divide the number of samples, {samples}")
    return {"wavelet": wavelet, "angle_deg": angle} | lists, size


def _wavefield(series: dict[str, Series], steps: int, dt: float) -> dict[str, Any]:
    """Both fields, whenever either is asked for."""
    often, seldom = sorted(series[kind].every for kind in ("velocity", "stress"))
    # The times of an interval are rounded to nanoseconds, which must leave them on their steps.
    if seldom % often == 0 and math.isclose(round(often * dt, 9), often * dt, rel_tol=1e-12):
        return {"interval_s": often * dt, "stress": True}
    wanted = {*range(often, steps + 1, often), *range(seldom, steps + 1, seldom)}
    return {"times_s": [step * dt for step in sorted(wanted)], "stress": True}


def _check_courant_number(general: Keys, mesh: MeshInfo, dt: float, speeds: Array) -> None:
    spacing_m = 1e3 * min(mesh.dr_km, mesh.dth_rad * mesh.inner_radius_km)
    longest = _COURANT_LIMIT * spacing_m / (math.sqrt(2) * speeds.max())
    if dt > longest:
        general.refuse(
            "dt",
            f"checkCfl allows up to {longest:.6g} s on this mesh. With checkCfl: false, only a "
            "step that is really unstable is refused",
        )


def _check_dispersion(general: Keys, mesh: MeshInfo, period_s: float, speeds: Array) -> None:
    spacing_m = 1e3 * max(mesh.dr_km, mesh.dth_rad * mesh.outer_radius_km)
    shortest = POINTS_PER_WAVELENGTH * spacing_m / speeds.min()
    if period_s < shortest * (1 - 1e-12):
        general.refuse(
            "checkNumericalDispersion",
            f"source.signal.period is {period_s:g}, but this mesh resolves only {shortest:.6g} s "
            "and longer. Use a finer mesh, or set the check to false to run with a warning",
        )
