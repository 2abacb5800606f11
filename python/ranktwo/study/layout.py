"""The variables and attributes of a result."""

import json
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.machine import info, version
from .problem import Problem

UNITS = {"velocity": "m/s", "displacement": "m", "acceleration": "m/s^2"}

_REPORTED = {
    "singular_values": (("mode",), "1", "singular values of the velocity snapshots"),
    "stress_singular_values": (("stress_mode",), "1", "singular values of the stress snapshots"),
    "training_period_s": (("training",), "s", "period of a training run"),
    "training_depth_km": (("training",), "km", "source depth of a training run"),
    "training_delay_s": (("training",), "s", "delay of a training run"),
    "check_sample": (("check",), "1", "sample that was also run with the full model"),
    "check_seismogram_error": (
        ("check", "receiver"),
        "1",
        "largest relative L2 error of the ROM's recorded quantities",
    ),
    "check_wavefield_error": (("check",), "1", "relative L2 error of the ROM's final wavefield"),
    "check_snapshot_error": (
        ("check",),
        "1",
        "largest relative L2 error of the ROM's recorded wavefields and stresses",
    ),
}


@dataclass(frozen=True)
class Variable:
    dimensions: tuple[str, ...]
    units: str
    long_name: str
    values: Array | None = None  # None for what the batches, or the statistics, fill in
    coordinate: bool = False


class Layout:
    def __init__(self, problem: Problem, *, only_sizes: bool = False) -> None:
        """With `only_sizes` the times are not listed, of which there may be very many."""
        clock = problem.clock
        times_s = np.broadcast_to(0.0, clock.count) if only_sizes else clock.times_s
        self.variables = _coordinates(problem, times_s)
        self.attributes: dict[str, Any] = {}
        trace, field = ("receiver", "time"), ("snapshot", "radius", "angle")
        for name in problem.quantities:
            self._add_ensemble(name, trace, UNITS[name], f"transverse {name}")
            self.variables[f"{name}_percentile"] = Variable(
                ("percentile", *trace), UNITS[name], f"percentiles of the transverse {name}"
            )
        if wavefield := problem.study.wavefield:
            self._add_ensemble("wavefield", field, "m/s", "velocity field")
            if wavefield.stress:
                self.variables["radial_stress"] = Variable(
                    ("sample", "snapshot", "stress_radius", "angle"), "Pa", "r-phi stress"
                )
                self.variables["polar_stress"] = Variable(
                    ("sample", "snapshot", "radius", "stress_angle"), "Pa", "theta-phi stress"
                )

    def _add_ensemble(
        self, name: str, dimensions: tuple[str, ...], units: str, meaning: str
    ) -> None:
        self.variables[name] = Variable(("sample", *dimensions), units, meaning)
        self.variables[f"{name}_mean"] = Variable(dimensions, units, f"mean {meaning}")
        self.variables[f"{name}_std"] = Variable(
            dimensions, units, f"standard deviation of the {meaning}"
        )

    def add_report(self, report: dict[str, Array]) -> None:
        self.variables |= {
            name: Variable(*_REPORTED[name], report[name]) for name in _REPORTED if name in report
        }

    def add_bounds(self) -> None:
        self.variables["relative_error_bound"] = Variable(
            ("sample",),
            "1",
            "bound on the velocity field's error in the energy norm, over the ROM's final norm",
        )
        self.variables["velocity_error_bound"] = Variable(
            ("sample", "receiver"), "m/s", "bound on the velocity's error at any time"
        )

    @property
    def sizes(self) -> dict[str, int]:
        given = [(v.dimensions, v.values) for v in self.variables.values() if v.values is not None]
        return {
            name: size
            for axes, values in given
            for name, size in zip(axes, values.shape, strict=True)
        }

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Of the variables that are still to be filled."""
        sizes = self.sizes
        return {
            name: tuple(sizes[axis] for axis in v.dimensions)
            for name, v in self.variables.items()
            if v.values is None
        }

    def bytes(self) -> int:
        given = sum(
            variable.values.nbytes
            for variable in self.variables.values()
            if variable.values is not None
        )
        return given + sum(8 * math.prod(shape) for shape in self.shapes().values())

    def bytes_per_sample(self) -> int:
        return sum(
            8 * math.prod(shape[1:])
            for name, shape in self.shapes().items()
            if self.variables[name].dimensions[0] == "sample"
        )


def _coordinates(problem: Problem, times_s: Array) -> dict[str, Variable]:
    samples, grid = problem.samples, problem.system.grid
    entries: dict[str, tuple[str, str, str, Any]] = {
        "time": ("time", "s", "time", times_s),
        "period_s": ("sample", "s", "source period", samples.period_s),
        "depth_km": ("sample", "km", "source depth asked for", samples.depth_km),
        "delay_s": ("sample", "s", "source delay", samples.delay_s),
        "source_depth_km": ("sample", "km", "source depth really used", problem.source_depth_km),
        "distance_deg": (
            "receiver",
            "degree",
            "receiver's angle from the axis, as really used",
            problem.distance_deg,
        ),
        "receiver_depth_km": (
            "receiver",
            "km",
            "receiver depth really used",
            problem.receiver_depth_km,
        ),
        "percentile": (
            "percentile",
            "percent",
            "percentile",
            np.unique(problem.study.statistics.percentiles),
        ),
    }
    if wavefield := problem.study.wavefield:
        entries["snapshot"] = ("snapshot", "s", "time of the wavefield", problem.field_times_s)
        entries["radius"] = ("radius", "km", "radius", grid.radius_km)
        entries["angle"] = ("angle", "degree", "angle from the axis", grid.angle_deg)
        if wavefield.stress:
            entries["stress_radius"] = (
                "stress_radius",
                "km",
                "radius of the radial stress",
                grid.stress_radius_km,
            )
            entries["stress_angle"] = (
                "stress_angle",
                "degree",
                "angle of the polar stress",
                grid.stress_angle_deg,
            )
    return {
        name: Variable((axis,), units, meaning, values, True)
        for name, (axis, units, meaning, values) in entries.items()
    }


def study_attributes(problem: Problem, method: str, reason: str) -> dict[str, Any]:
    machine, study = info(), problem.study
    versions = {name: version(name) for name in ("ranktwo", "numpy", "scipy")} | {
        "kokkos": machine["kokkos"]
    }
    resolved = problem.resolved() | {"method": method}
    for section in {"rom", "impulse"} - {method}:
        resolved.pop(section, None)
    return study._origin.attributes | {
        "study": json.dumps(resolved),
        "versions": json.dumps(versions),
        "kernels": machine["kernels"],
        "method": method,
        "method_reason": reason,
        "scheme": study.scheme,
        "step_s": problem.clock.dt,
        "radial_points": problem.mesh.radial_points,
        "polar_points": problem.mesh.polar_points,
        "inner_radius_km": problem.material.inner_radius_km,
        "outer_radius_km": problem.material.outer_radius_km,
        "source_angle_deg": problem.system.grid.source_angle_deg(study.source.angle_deg),
    }
