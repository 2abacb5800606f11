"""The shell of a study, made definite: its samples, grid, step, sources and receivers."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.arrays import Array, Matrix, multiples
from ..._base.errors import RanktwoError, warn
from ..._base.machine import require_memory
from ...ensemble.keys import plain
from ...ensemble.samples import Samples, require_within
from ...ensemble.sampling import draw_samples
from ...seismic.clocks import QUANTITIES, Clock
from ...seismic.resolution import source_band
from ...seismic.shell import ShellSystem
from ...seismic.wavelets import WAVELETS, SampledShape, Wavelet
from . import discretisation, notices
from .discretisation import DEFAULT_TOLERANCE, Mesh
from .keys import ShellKeys
from .loading import material_of, wavelet_of
from .saved_grids import grid_facts, saved_facts, saved_mesh
from .sources import PARAMETERS, check_samples, completed_samples, source_parameters, span

DEFAULT_TORQUE_N_M = 1e18

_MOST_PLANNED_NODES = 600_000


@dataclass(frozen=True)
class Drive:
    """What forces a batch: each sample's signal, spread over the system's inputs by `mix`."""

    mix: Matrix  # sparse (sample, input)
    source: tuple[Wavelet, Array, Array] | Array  # a wavelet, periods and delays; or the signals

    def signals(self, clock: Clock) -> Array:
        return clock.signals(*self.source) if isinstance(self.source, tuple) else self.source


class Problem:
    """Checks everything that can be checked before any time step is taken.

    One that is `only_planned` must not be run: a large grid may be built on a simpler material.
    """

    def __init__(self, study: ShellKeys, *, only_planned: bool = False) -> None:
        self.study = study
        _check_scheme_keys(study)
        self.material, self.wavelet = material_of(study), wavelet_of(study)
        thickness = self.material.outer_radius_km - self.material.inner_radius_km
        self.draw = draw_samples(study, source_parameters(study))
        self.samples = completed_samples(study, self.draw, self.wavelet)
        check_samples(self.samples, "source", thickness)
        self.training = self._training_samples()
        check_samples(self.training, "rom.training", thickness)
        receivers = _receivers(study, thickness)
        self.field_times_s = _field_times(study)
        self.quantities = [
            name for name in QUANTITIES if name == "velocity" or name in study.receivers.quantities
        ]

        self.shortest_s = min(
            span(study, self.samples, "period_s")[0], self.training.period_s.min()
        )
        self.band = source_band(self.wavelet, self.shortest_s, study.tolerance or DEFAULT_TOLERANCE)
        self._ends = discretisation.path_ends(
            study, self.material, self.samples.depth_km, receivers
        )
        if saved := saved_facts(study, self.material):
            if study.scheme != "fd2":  # a saved grid keeps the tolerance that it was made for
                self.study = study = study.model_copy(update={"tolerance": saved["tolerance"]})
            self.mesh = saved_mesh(saved, study, self.material, self.band, self._ends)
            dt = float(saved["step_s"])
        else:
            self.mesh, dt = self._new_mesh(), 0.0
        # A function takes long to evaluate on a large grid, and a plan needs only the step.
        simplify = only_planned and self.mesh.nodes > _MOST_PLANNED_NODES
        grid = self.mesh.build(self.material.fastest_profile() if simplify else self.material)
        dt = dt or discretisation.choose_step(study, self.mesh, grid, self.band, self.field_times_s)
        self.clock = discretisation.make_clock(study, self.mesh, dt, self.band, self.field_times_s)
        C, self.receiver_depth_km, self.distance_deg = grid.receivers(*receivers)
        depths, by_sample = np.unique(
            np.r_[self.samples.depth_km, self.training.depth_km], return_inverse=True
        )
        B, weights, used_km = grid.sources(depths, study.source.angle_deg)
        self.source_depth_km = used_km[by_sample[: len(self.samples)]]
        self.inputs = np.unique(weights.indices)  # the radial nodes at which sources act
        self.all_inputs = B
        self.system = ShellSystem(grid, B[:, self.inputs], C)
        torque = study.source.torque_n_m
        self.strength = (
            1.0 if study.scheme == "fd2" else DEFAULT_TORQUE_N_M if torque is None else torque
        )
        self._check_resolution(receivers[1])

    def _training_samples(self) -> Samples:
        """By default the shortest and the longest period at each depth, with the least delay."""
        given, depths = self.study.rom.training, np.unique(self.samples.depth_km)
        if len(depths) > 4:
            depths = np.unique(np.quantile(depths, np.linspace(0, 1, 3)))
        defaults = (
            depths,
            np.unique(span(self.study, self.samples, "period_s")),
            [self.samples.delay_s.min()],
        )
        lists: list[Any] = [
            getattr(given, name, None) or default
            for name, default in zip(PARAMETERS, defaults, strict=True)
        ]
        require_memory(
            100 * math.prod(map(len, lists)),
            "rom.training: the product of its lists",
            "shorten them",
        )
        return Samples.product(**dict(zip(PARAMETERS, lists, strict=True)))

    def _new_mesh(self) -> Mesh:
        if self.study.scheme == "fd2":
            return discretisation.fd2_mesh(self.study, self.material, self.shortest_s)
        return discretisation.high_order_mesh(self.study, self.material, self.band, self._ends)

    def _check_resolution(self, distance_deg: Array) -> None:
        for asked in distance_deg[np.isin(self.distance_deg, (0, 180))][:1]:
            warn(
                f"the receiver at {asked:g} degrees is on the axis, or nearest to it, where the "
                "velocity is 0"
            )
        if (
            self.wavelet.takes_delay
            and (latest := self.samples.delay_s.max()) >= self.study.time.duration_s
        ):
            warn(
                f"source.delay_s is {latest:g}, so the run ends before the wavelet's centre; "
                "lengthen time.duration_s"
            )
        study, tolerance = self.study, self.study.tolerance or DEFAULT_TOLERANCE
        notices.check_aliasing(study, self.band)
        if resolved := self.mesh.band_rad_s:
            notices.check_torque(self.wavelet, self.shortest_s, self.band, resolved, tolerance)
        else:
            discretisation.check_dispersion(self.mesh, self.material, self.shortest_s)
        if resolved or study.source.delay_s is None:  # fd2 promises no tolerance
            notices.check_ends(self.wavelet, self.samples, study.time.duration_s, tolerance)

    def drive(self, samples: Samples, *, portable: bool = False) -> Drive:
        """With `portable`, a user's function is evaluated here, since it may not travel."""
        weights = self.system.grid.sources(samples.depth_km, self.study.source.angle_deg)[1]
        drive = Drive(
            self.strength * weights[:, self.inputs],
            (self.wavelet, samples.period_s, samples.delay_s),
        )
        ours = self.wavelet in WAVELETS.values() or isinstance(self.wavelet.shape, SampledShape)
        return Drive(drive.mix, drive.signals(self.clock)) if portable and not ours else drive

    def facts(self) -> dict[str, Any]:
        """What a saved model or saved responses must share with a study that loads them."""
        return grid_facts(self.study, self.material, self.mesh, self.clock.dt, self._ends)

    def resolved(self) -> dict[str, Any]:
        """The study with what was left open filled in."""
        keys = plain(self.study)
        keys["grid"] = {
            "radial_points": self.mesh.radial_points,
            "polar_points": self.mesh.polar_points,
        }
        keys["time"]["step_s"] = self.clock.dt
        keys["receivers"]["interval_s"] = self.clock.interval_s
        if not self.draw.random:
            del keys["samples"]["seed"], keys["samples"]["design"]
        if not self.study.samples.file:
            keys["source"].setdefault("delay_s", float(self.samples.delay_s[0]))
        if self.mesh.band_rad_s:
            keys["source"]["torque_n_m"] = self.strength
            keys.setdefault("tolerance", DEFAULT_TOLERANCE)
        return keys


def _check_scheme_keys(study: ShellKeys) -> None:
    if study.scheme == "fd2" and study.tolerance:
        raise RanktwoError(
            "tolerance is for the high-order scheme; fd2 follows its dispersion criterion or the "
            "grid"
        )
    if study.scheme == "fd2" and study.source.torque_n_m is not None:
        raise RanktwoError(
            "source.torque_n_m is for the high-order scheme; fd2 has a unit force density at one "
            "node"
        )
    if study.scheme != "fd2" and study.source.angle_deg:
        raise RanktwoError(
            f"source.angle_deg is {study.source.angle_deg:g}; the high-order source is a torque on "
            "the axis, so only 0 is allowed"
        )
    if study.source.torque_n_m == 0:
        raise RanktwoError("source.torque_n_m is 0; it must not be")
    if study.rom.load and study.impulse.load:
        raise RanktwoError(
            "rom.load and impulse.load belong to different methods; give one of them"
        )


def _receivers(study: ShellKeys, thickness_km: float) -> tuple[Array, Array]:
    depth, distance = np.array(study.receivers.depth_km), np.array(study.receivers.distance_deg)
    require_within(distance, "receivers.distance_deg", 0, 180, "0 to 180 degrees")
    require_within(
        depth,
        "receivers.depth_km",
        0,
        thickness_km + 1e-9,
        f"0 to {thickness_km:g} km, the depth of the solid shell",
    )
    if len({len(depth), len(distance)} - {1}) > 1:
        raise RanktwoError(
            f"receivers.depth_km has {len(depth)} values; give one, or one for each of the "
            f"{len(distance)} distances"
        )
    count = max(len(depth), len(distance))
    return np.resize(depth, count), np.resize(distance, count)


def _field_times(study: ShellKeys) -> Array:
    if study.wavefield is None:
        return np.empty(0)
    duration, interval = study.time.duration_s, study.wavefield.interval_s
    meaning = f"0 to time.duration_s, {duration:g}"
    if interval is None:
        times = np.array(study.wavefield.times_s)
        require_within(times, "wavefield.times_s", 0, duration * (1 + 1e-12), meaning)
        return times
    require_within(
        np.array([interval]),
        "wavefield.interval_s",
        duration / 1e6,
        duration,
        f"{duration / 1e6:g} to {duration:g}",
    )
    return multiples(interval, int(duration / interval + 1e-9) + 1)[1:]
