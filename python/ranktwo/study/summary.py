"""What one of our files holds, in a few lines, without reading its large arrays."""

import json
from typing import Any

import h5netcdf
import numpy as np

from .._base import netcdf
from .._base.files import PathLike
from .sampling import PARAMETERS
from .stores import open_result


def summarise(path: PathLike) -> dict[str, str]:
    kind = netcdf.kind_of(path)
    with netcdf.reading(path), h5netcdf.File(path, "r") as file:
        number, writer = file.attrs["format_version"], file.attrs["ranktwo_version"]
        lines = {str(path): f"{kind}, format version {number}, from ranktwo {writer}"}
        lines |= _result(path) if kind == "result" else _saved(file)
        for name in PARAMETERS:
            if f"training_{name}" in file.variables:
                lines[f"trained at {name}"] = _values(file[f"training_{name}"][...])
        if "check_sample" in file.variables:
            seismograms, fields = (
                file[f"check_{name}_error"][...].max() for name in ("seismogram", "wavefield")
            )
            lines["error of the checked seismograms"] = f"{100 * seismograms:.2g}%"
            lines["error of the checked final wavefields"] = f"{100 * fields:.2g}%"
    return lines


def _values(values: Any) -> str:
    distinct = np.unique(values)
    if len(distinct) <= 8:
        return ", ".join(f"{value:.6g}" for value in distinct)
    return f"{len(distinct):,} values from {distinct[0]:.6g} to {distinct[-1]:.6g}"


def _grid(mesh: Any, step_s: float) -> str:
    points = f"{mesh['radial_points']} x {mesh['polar_points']} points"
    return f"{mesh['scheme']}, {points}, step {step_s:.6g} s"


def _result(path: PathLike) -> dict[str, str]:
    with open_result(path) as result:
        facts, material = result.attrs, json.loads(result.attrs["study"])["material"]
        lines = {
            "scheme": _grid(facts, facts["step_s"]),
            "material": str(
                material.get("file", "layers") if isinstance(material, dict) else material
            ),
            "method": f"{facts['method']}, because {facts['method_reason']}",
            "samples": f"{result.sizes['sample']:,}",
            **{name: _values(result[name]) for name in (*PARAMETERS, "distance_deg")},
            "time (s)": _values(result["time"]),
            "variables": ", ".join(map(str, result.data_vars)),
        }
        if "snapshot" in result.coords:
            lines["wavefield times (s)"] = _values(result["snapshot"])
        if "rom_modes" in facts:
            sizes = [
                str(facts[name]) for name in ("rom_modes", "rom_stress_modes") if name in facts
            ]
            lines["ROM"] = f"{facts['rom_inner_product']}, {' and '.join(sizes)} modes"
        if "rom_reached" in facts:
            lines["tolerance"] = f"{facts['rom_tolerance']:g}, reached {facts['rom_reached']:.2g}"
        if "relative_error_bound" in result:
            lines["largest error bound"] = f"{result['error_bound'].max().item():.2g}"
        return lines


def _saved(file: Any) -> dict[str, str]:
    facts, lines = json.loads(file.attrs["facts"]), {}
    if "system" in facts:
        unknowns, modes = file["basis"].shape
        lines["model"] = f"{facts['system']}, {modes} modes of {unknowns:,} unknowns"
        if "stress_basis" in file.variables:
            lines["stress modes"] = str(file["stress_basis"].shape[1])
        lines["inputs and outputs"] = f"{file['B'].shape[1]} and {file['C'].shape[0]}"
    if "mesh" in facts:
        lines["scheme"] = _grid(facts["mesh"], facts["step_s"])
        lines["duration (s)"] = f"{facts['duration_s']:g}"
    if "distance_deg" in file.variables:
        lines["distance_deg"] = _values(file["distance_deg"][...])
        lines["depth_km"] = (
            _values(file["depth_km"][...]) if "depth_km" in file.variables else "any"
        )
    return lines
