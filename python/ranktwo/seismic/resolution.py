"""The high-order grid that keeps seismograms within a tolerance.

Two errors are weighed over the source's spectrum: the phase that the elements' dispersion
gathers over the whole duration, and the error of interpolating at a source or a receiver.
"""

from dataclasses import dataclass
from itertools import pairwise
from math import factorial

import numpy as np
import scipy.linalg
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
_MOST_ELEMENTS = 20_000


@dataclass(frozen=True)
class SourceBand:
    """The share of a far-field seismogram's energy at each angular frequency."""

    frequencies: Array
    shares: Array
    edge_rad_s: float  # what lies above is a small part of the tolerance
    lost: float  # that part, as a relative L2 error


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
        frequencies[:kept], shares[:kept], float(frequencies[edge]), float(above[edge])
    )


def _longest_element_s(band: SourceBand, degree: int, duration_s: float, tolerance: float) -> float:
    """The travel time across the longest element of this degree that meets the tolerance."""
    # The relative error of frequency is this times (k h)^(2 degree) (Ainsworth and Wajid 2009).
    dispersion = (factorial(degree) / factorial(2 * degree)) ** 2 / (2 * degree * (2 * degree + 1))
    w = band.frequencies

    def excess(log_time: float) -> float:
        kh = w * np.exp(log_time)
        phase = w * duration_s * dispersion * kh ** (2 * degree)
        interpolation = 2 * (kh / 4) ** (degree + 1) / factorial(degree + 1)
        return float(np.sqrt(band.shares @ (phase**2 + interpolation**2)) - tolerance)

    return float(np.exp(brentq(excess, -25, 25, xtol=1e-6)))


def _slowness(material: Material, band: SourceBand, radii_km: Array) -> Array:
    """s/km along the radius. Waves trapped in a slow layer decay into its neighbours at its rate."""
    own = 1e3 / material(radii_km, _SURVEY_ANGLES)[1].min(axis=1)
    reach = 6 / band.edge_rad_s
    distance = np.abs(radii_km[:, None] - radii_km) + 1e-9
    decay = np.sqrt(np.maximum(own**2 - own[:, None] ** 2, 0))
    return np.maximum(own, np.minimum(decay, reach / distance).max(axis=1))


def radial_mesh(
    material: Material, band: SourceBand, duration_s: float, tolerance: float, refine: float = 1
) -> RadialMesh:
    bounds = [material.inner_radius_km, *material.discontinuities_km, material.outer_radius_km]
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


def polar_elements(
    material: Material,
    mesh: RadialMesh,
    band: SourceBand,
    duration_s: float,
    tolerance: float,
    nearest_deg: float,
) -> int:
    """Enough for the slowest surface wave, and to keep receivers some elements off the source."""
    weights = mesh.weights(material, _SURVEY_ANGLES)
    slowest = np.unique((weights.mass / weights.polar_stiffness).argmax(axis=1))
    degree = max(_highest_degree(mesh, weights, column, band.edge_rad_s) for column in slowest[:8])
    crossing_s = np.pi * degree / band.edge_rad_s
    longest = _longest_element_s(band, SPECTRAL_DEGREE, duration_s, tolerance / 2)
    clearance = max(-np.log10(tolerance), 1) + 0.5
    count = int(
        np.ceil(max(crossing_s / longest, 180 * clearance / nearest_deg, _FEWEST_POLAR_ELEMENTS))
    )
    if count > _MOST_ELEMENTS:
        raise RanktwoError(_too_fine(band))
    return count


def _highest_degree(
    mesh: RadialMesh, weights: RadialWeights, column: int, frequency: float
) -> float:
    """The largest angular degree l of a toroidal mode below this frequency."""
    D = assemble(mesh.derivatives).toarray()
    mass, radial, polar = (field[:, column] for field in vars(weights).values())
    balance = (np.diag(frequency**2 * mass) - D.T @ (radial[:, None] * D)) / np.sqrt(
        np.outer(polar, polar)
    )
    top = scipy.linalg.eigvalsh(balance, subset_by_index=[len(mass) - 1] * 2)[0]
    return float(np.sqrt(top + 2))


def _too_fine(band: SourceBand) -> str:
    return (
        f"resolving periods down to {2 * np.pi / band.edge_rad_s:.3g} s takes more than "
        f"{_MOST_ELEMENTS} elements in one direction; raise source.period_s or the tolerance"
    )
