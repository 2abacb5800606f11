"""The high-order grid that keeps seismograms within a tolerance.

Two errors are weighed over the source's spectrum: the phase that the elements' dispersion
gathers over the whole duration, and the error of interpolating at a source or a receiver.
"""

from dataclasses import dataclass
from itertools import pairwise
from math import factorial

import numpy as np
from scipy.optimize import brentq
from scipy.special import erf

from .._base.arrays import Array
from .._base.errors import RanktwoError
from .._core import SPECTRAL_DEGREE
from .elements import assemble
from .materials import Material
from .radial_mesh import RadialMesh, RadialWeights
from .wavelets import Wavelet

_FEWEST_POLAR_ELEMENTS = 48  # the near field of a point source needs them at any period
_SURVEY_ANGLES = np.linspace(0, 180, 91)
_SURVEY_FREQUENCIES = 16
_MOST_ELEMENTS = 20_000


@dataclass(frozen=True)
class SourceBand:
    """The share of a far-field seismogram's energy at each angular frequency."""

    frequencies: Array
    shares: Array
    edge_rad_s: float  # what lies above is a small part of the tolerance
    tails: tuple[Array, Array]  # frequencies, and the relative L2 norm of what lies above each

    def lost_above(self, frequency: float) -> float:
        return float(np.interp(frequency, *self.tails))


def source_band(wavelet: Wavelet, period_s: float, tolerance: float) -> SourceBand:
    """A torque radiates its second derivative; shallow ones add the surface waves' half order."""
    first, last = wavelet.span_s(period_s)
    count = int(np.clip(256 * (last - first) / period_s, 4096, 2**18))
    times, step = np.linspace(first, last, count, retstep=True)
    values = wavelet(times, np.array([period_s]), np.zeros(1))[0]
    # A wavelet that goes on is faded out, so that the window's edges do not count as its own.
    values = (
        values * erf(np.minimum(times - first, last - times) / period_s / 2) ** 8
        if values[[0, -1]].any()
        else values
    )
    frequencies = 2 * np.pi * np.fft.rfftfreq(4 * count, step)
    # Beyond this a wavelet counts as rough, and is low-passed rather than resolved.
    considered = frequencies < 12 * 2 * np.pi / period_s
    energy = (np.abs(np.fft.rfft(values, 4 * count)) ** 2 * frequencies**5)[considered]
    if not energy.any():
        raise RanktwoError(f"source.wavelet is zero from {first:g} to {last:g} s after its delay")
    shares = energy / energy.sum()
    above = np.sqrt(np.cumsum(shares[::-1])[::-1])
    highest = np.count_nonzero(frequencies < 6 * 2 * np.pi / period_s)
    edge = min(np.count_nonzero(above > tolerance / 4), highest)
    kept = edge + edge // 4 if edge < highest else edge
    return SourceBand(
        frequencies[:kept],
        shares[:kept],
        float(frequencies[edge]),
        (frequencies[considered], above),
    )


def _longest_element(
    wavenumbers: Array, phases: Array, shares: Array, degree: int, tolerance: float
) -> float:
    """The longest element that keeps the RMS error within the tolerance, for waves with these
    wavenumbers and total phases, and for every row of `shares`."""
    # The relative error of frequency is this times (k h)^(2 degree) (Ainsworth and Wajid 2009).
    dispersion = (factorial(degree) / factorial(2 * degree)) ** 2 / (2 * degree * (2 * degree + 1))

    def excess(log_length: float) -> float:
        kh = wavenumbers * np.exp(log_length) / wavenumbers.max()
        phase = phases * dispersion * kh ** (2 * degree)
        interpolation = 2 * (kh / 4) ** (degree + 1) / factorial(degree + 1)
        return float(np.sqrt(np.max(shares @ (phase**2 + interpolation**2))) - tolerance)

    return float(np.exp(brentq(excess, -25, 15, xtol=1e-6)) / wavenumbers.max())


def _longest_element_s(band: SourceBand, degree: int, duration_s: float, tolerance: float) -> float:
    """As a travel time, for waves that go straight up and down."""
    return _longest_element(
        band.frequencies, band.frequencies * duration_s, band.shares, degree, tolerance
    )


def _slowness(material: Material, band: SourceBand, radii_km: Array) -> Array:
    """s/km along the radius. Waves trapped in a slow layer decay into its neighbours at its
    rate."""
    own = 1e3 / material(radii_km, _SURVEY_ANGLES)[1].min(axis=1)
    reach = 6 / band.edge_rad_s
    distance = np.abs(radii_km[:, None] - radii_km) + 1e-9
    decay = np.sqrt(np.maximum(own**2 - own[:, None] ** 2, 0))
    return np.maximum(own, np.minimum(decay, reach / distance).max(axis=1))


def radial_mesh(
    material: Material, band: SourceBand, duration_s: float, tolerance: float, refine: float = 1
) -> RadialMesh:
    bounds = [material.inner_radius_km, *material.discontinuity_radii_km, material.outer_radius_km]
    cuts = [np.linspace(low, high, max(2000 // len(bounds), 3)) for low, high in pairwise(bounds)]
    middles = [(radii[1:] + radii[:-1]) / 2 for radii in cuts]
    slowness = _slowness(material, band, np.concatenate(middles)).reshape(len(cuts), -1)
    longest = _longest_element_s(band, SPECTRAL_DEGREE, duration_s, tolerance / 2) / refine
    edges, degrees = [bounds[0]], []
    for radii, layer_slowness, middle in zip(cuts, slowness, middles, strict=True):
        # Near a small core, elements also stay short against the radius.
        times = np.r_[
            0, np.cumsum(np.diff(radii) * np.maximum(layer_slowness, longest / middle / 2))
        ]
        count = int(np.ceil(times[-1] / longest))
        if count > _MOST_ELEMENTS:
            raise RanktwoError(_too_fine(band))
        # A thin layer holds a wave for only a part of the time, and makes do with a low degree.
        held_s = duration_s * min(times[-1] * band.edge_rad_s / 6, 1)
        degree = next(
            (
                degree
                for degree in range(1, SPECTRAL_DEGREE)
                if times[-1] / count
                <= _longest_element_s(band, degree, held_s, tolerance / 2) / refine
            ),
            SPECTRAL_DEGREE,
        )
        edges += [*np.interp(np.arange(1, count) * times[-1] / count, times, radii), radii[-1]]
        degrees += [degree] * count
    return RadialMesh(np.array(edges), degrees)


def radial_mesh_of_size(
    material: Material, band: SourceBand, duration_s: float, tolerance: float, points: int
) -> RadialMesh:
    """The same grading with this many points, or the fewest above that whole elements allow."""
    mesh = radial_mesh(material, band, duration_s, tolerance)
    refine = points / len(mesh.nodes_km)
    while (
        len((mesh := radial_mesh(material, band, duration_s, tolerance, refine)).nodes_km) < points
    ):
        refine *= 1.05
    degrees, lengths = np.array(mesh.degrees), np.diff(mesh.edges_km)
    for _ in range(len(mesh.nodes_km) - points):
        if (degrees > 1).any():
            degrees[np.argmax(np.where(degrees > 1, degrees**2 / lengths, 0))] -= 1
    return RadialMesh(mesh.edges_km, degrees.tolist())


def polar_elements(
    material: Material,
    mesh: RadialMesh,
    band: SourceBand,
    duration_s: float,
    tolerance: float,
    depths_km: tuple[Array, Array],
    nearest_deg: float,
) -> int:
    """Enough for the toroidal modes that pass between sources and receivers at `depths_km`, and
    to keep the nearest receiver some elements away from the source."""
    weights = mesh.weights(material, _SURVEY_ANGLES)
    slowness = weights.mass / weights.polar_stiffness
    layered = np.allclose(slowness, slowness[:, :1], rtol=1e-9, atol=0)
    columns = [0] if layered else np.unique(slowness.argmax(axis=1))[:4].tolist()
    ends = [mesh.interpolation(material.outer_radius_km - depths) for depths in depths_km]
    degrees, phases, shares = [], [], []
    for group in np.array_split(np.arange(1, len(band.frequencies)), _SURVEY_FREQUENCIES):
        frequency = band.frequencies[group].mean()
        for column in columns:
            degree, shapes = _toroidal_modes(mesh, weights, column, frequency)
            if layered:
                source, receiver = ((end @ shapes) ** 2 for end in ends)
                excited = (
                    (source[:, None] * receiver).reshape(-1, len(degree)) * degree / frequency**3
                )
            else:
                excited = (degree == degree[-1])[None]  # scattering may feed the slowest mode
            degrees.append(degree)
            phases.append(np.full(len(degree), frequency * duration_s))
            shares.append(excited * band.shares[group].sum())
    share = np.hstack(shares)
    share /= share.sum(axis=1, keepdims=True)
    longest = _longest_element(
        np.hstack(degrees), np.hstack(phases), share, SPECTRAL_DEGREE, tolerance / 3
    )
    clearance = max(-np.log10(tolerance), 1) + 1
    count = int(
        np.ceil(max(np.pi / longest, 180 * clearance / nearest_deg, _FEWEST_POLAR_ELEMENTS))
    )
    if count > _MOST_ELEMENTS:
        raise RanktwoError(_too_fine(band))
    return count


def _toroidal_modes(
    mesh: RadialMesh, weights: RadialWeights, column: int, frequency: float
) -> tuple[Array, Array]:
    """The angular degrees, ascending, and the radial shapes of the waves at one frequency."""
    D = assemble(mesh.derivatives)
    stiffness = (D.T @ D.multiply(weights.radial_stiffness[:, [column]])).toarray()
    scale = weights.polar_stiffness[:, [column]] ** -0.5
    balance = scale * (np.diag(frequency**2 * weights.mass[:, column]) - stiffness) * scale.T
    squares, shapes = np.linalg.eigh(balance)
    travelling = squares >= min(0, squares[-1])
    return np.sqrt(np.maximum(squares[travelling], 0) + 2), scale * shapes[:, travelling]


def _too_fine(band: SourceBand) -> str:
    return (
        f"resolving periods down to {2 * np.pi / band.edge_rad_s:.3g} s takes more than "
        f"{_MOST_ELEMENTS} elements in one direction; raise source.period_s or the tolerance"
    )
