"""Seismograms of a spherical shell by toroidal normal-mode summation, as a truth for the solvers.

It shares no code with ranktwo and has no angular grid, element nodes or time steps: Legendre
functions in angle, Rayleigh-Ritz with smooth B-splines in radius, and closed-form oscillators.

A model is a list of layers from the bottom up, each (inner_km, outer_km, density, vs), where
density and vs take radii in km and give kg/m3 and m/s. Both surfaces are free.
"""

import itertools

import numpy as np
from numpy.polynomial import Polynomial
from scipy.interpolate import BSpline
from scipy.linalg import eigh
from scipy.special import legendre_p_all
from threadpoolctl import threadpool_limits

SPLINE_DEGREE = 7
KNOTS_PER_SHORTEST_WAVELENGTH = 2.3
# In peak frequencies. The Ricker spectrum has fallen to 4e-8 of its peak there.
CUTOFF = 4.6
# In periods. The Ricker wavelet has fallen to 1e-8 of its peak there.
HALF_DURATION = 1.5
# The cost grows as the inverse fourth power of the pulse's period.
SHORTEST_AFFORDABLE_PULSE_S = 15.0


def _constant(value):
    return lambda radius_km: np.full(np.shape(radius_km), float(value))


def _prem_polynomial(*coefficients):
    polynomial = Polynomial(coefficients)
    return lambda radius_km: 1e3 * polynomial(np.asarray(radius_km) / 6371.0)


_LOWER_MANTLE_DENSITY = _prem_polynomial(7.9565, -6.4761, 5.5283, -3.0807)

# Dziewonski and Anderson (1981), isotropic, with crust in place of the ocean.
PREM = [
    (3480.0, 3630.0, _LOWER_MANTLE_DENSITY, _prem_polynomial(6.9254, 1.4672, -2.0834, 0.9783)),
    (3630.0, 5600.0, _LOWER_MANTLE_DENSITY, _prem_polynomial(11.1671, -13.7818, 17.4575, -9.2777)),
    (5600.0, 5701.0, _LOWER_MANTLE_DENSITY, _prem_polynomial(22.3459, -17.2473, -2.0834, 0.9783)),
    (5701.0, 5771.0, _prem_polynomial(5.3197, -1.4836), _prem_polynomial(9.9839, -4.9324)),
    (5771.0, 5971.0, _prem_polynomial(11.2494, -8.0298), _prem_polynomial(22.3512, -18.5856)),
    (5971.0, 6151.0, _prem_polynomial(7.1089, -3.8045), _prem_polynomial(8.9496, -4.4597)),
    (6151.0, 6346.6, _prem_polynomial(2.6910, 0.6924), _prem_polynomial(2.1519, 2.3481)),
    (6346.6, 6356.0, _constant(2900), _constant(3900)),
    (6356.0, 6371.0, _constant(2600), _constant(3200)),
]
HOMOGENEOUS = [(3480.0, 6371.0, _constant(2500), _constant(5000))]
SLOW_LAYER = [
    (3480.0, 6171.0, _constant(4000), _constant(6000)),
    (6171.0, 6271.0, _constant(3000), _constant(3000)),
    (6271.0, 6371.0, _constant(3300), _constant(4500)),
]


def seismograms(
    model,
    *,
    period_s,
    delay_s,
    source_depths_km,
    receiver_depths_km,
    distances_deg,
    times_s,
    torque_n_m=1e18,
):
    """Velocity in m/s, as (source depth, receiver, time), for a Ricker torque about the polar axis.

    Receiver i is at receiver_depths_km[i] and distances_deg[i]. The result holds at all times, also
    while the source acts. The wavelet is not cut off at time zero, so a solver that starts from
    rest needs a delay of about 1.5 periods or more to match.

    Summing free oscillations gives the outgoing wave plus its mirror image in time, with none of
    the slowly converging quasi-static terms of forced ones. If the pulse is short against the
    travel time the two do not overlap, and dropping the times before its centre leaves the outgoing
    wave exactly. Smoothing with a Gaussian then widens that pulse to the wavelet asked for.
    """
    source_km = _radii_km(model, source_depths_km)
    receiver_km = _radii_km(model, receiver_depths_km)
    distances = np.radians(np.atleast_1d(distances_deg))
    if distances.shape != receiver_km.shape:
        raise ValueError("each receiver needs one depth and one distance")
    lags_s = np.atleast_1d(times_s) - delay_s

    # Strictly shorter than the wavelet, which leaves the Gaussian wide enough to sample.
    pulse_s = 0.95 * period_s
    if lags_s.min() < HALF_DURATION * period_s:
        separated_s = _least_travel_time_s(model, source_km, receiver_km, distances) / HALF_DURATION
        if separated_s < min(pulse_s, SHORTEST_AFFORDABLE_PULSE_S):
            raise ValueError(
                "a receiver this close to the source needs times after "
                f"{delay_s + HALF_DURATION * period_s:g} s, when the source has ended"
            )
        pulse_s = min(pulse_s, separated_s)
    gaussian_s = np.sqrt(period_s**2 - pulse_s**2)
    # Fine enough that the product of pulse and Gaussian does not alias.
    step_s = 1 / (5 * np.hypot(1 / pulse_s, 1 / gaussian_s))
    pulse_lags_s = np.arange(0, max(lags_s.max(), 0) + 2 * gaussian_s, step_s)

    pulse_response = np.zeros((source_km.size, receiver_km.size, pulse_lags_s.size))
    cutoff_rad_s = CUTOFF * 2 * np.pi / pulse_s
    # Threads only slow matrices this small.
    with threadpool_limits(1):
        spectrum = list(modes(model, cutoff_rad_s, np.concatenate([source_km, receiver_km])))
        legendre_slopes = legendre_p_all(len(spectrum), np.cos(distances), diff_n=1)[1]
        for degree, omega, shapes in spectrum:
            at_source, at_receiver = np.split(shapes, [source_km.size])
            # The Ricker spectrum divided by the Gaussian's.
            pulse_spectrum = (
                (2 * period_s / np.sqrt(np.pi))
                * (omega * period_s / (2 * np.pi)) ** 2
                * np.exp(-((omega * pulse_s / (2 * np.pi)) ** 2))
            )
            excitation = pulse_spectrum * at_source / (1e3 * source_km[:, None])
            angular = (2 * degree + 1) / (8 * np.pi) * np.sin(distances) * legendre_slopes[degree]
            amplitudes = excitation[:, None, :] * (angular[:, None] * at_receiver)
            pulse_response += amplitudes @ np.cos(np.outer(omega, pulse_lags_s))

    offsets = np.pi * (lags_s - pulse_lags_s[:, None]) / gaussian_s
    smoothing = step_s * np.sqrt(np.pi) / gaussian_s * np.exp(-(offsets**2))
    return torque_n_m * pulse_response @ smoothing


def modes(model, cutoff_rad_s, radii_km):
    """Yield (l, angular frequencies, W as (radius, mode)) for all modes below the cutoff.

    W is normalised so that the integral of rho W^2 r^2 dr is 1 in SI units.
    """
    knots_km = _knots_km(model, cutoff_rad_s)
    splines = BSpline(knots_km, np.eye(knots_km.size - SPLINE_DEGREE - 1), SPLINE_DEGREE)
    mass, radial_stiffness, angular_stiffness = _energy_matrices(model, splines)

    # In the modes of l = 1 the mass is the identity, so each degree is an ordinary eigenproblem.
    radial_eigenvalues, basis = eigh(radial_stiffness, mass)
    angular_stiffness = basis.T @ angular_stiffness @ basis
    basis_at_radii = splines(radii_km) @ basis
    for degree in itertools.count(1):
        stiffness = np.diag(radial_eigenvalues) + (degree - 1) * (degree + 2) * angular_stiffness
        eigenvalues, vectors = eigh(stiffness, driver="evd")
        kept = eigenvalues < cutoff_rad_s**2
        if not kept.any():
            return
        # Rounding can take the rigid rotation's zero eigenvalue just below zero.
        yield degree, np.sqrt(eigenvalues[kept].clip(0)), basis_at_radii @ vectors[:, kept]


def _knots_km(model, cutoff_rad_s):
    """Knots repeat at layer boundaries, where W is continuous but its slope is not."""
    knots = [model[0][0]]
    for layer in model:
        inner_km, outer_km = layer[:2]
        wavelength_km = 2 * np.pi * _speeds_km_s(layer).min() / cutoff_rad_s
        spans = int(np.ceil(KNOTS_PER_SHORTEST_WAVELENGTH * (outer_km - inner_km) / wavelength_km))
        knots += [inner_km] * SPLINE_DEGREE
        knots += list(np.linspace(inner_km, outer_km, spans + 1)[1:-1])
    return np.array(knots + [model[-1][1]] * (SPLINE_DEGREE + 1), dtype=float)


def _energy_matrices(model, splines):
    """The quadratic forms of rho r^2 W^2, mu (r W' - W)^2 and mu W^2, integrated over radius."""
    points, weights = np.polynomial.legendre.leggauss(SPLINE_DEGREE + 5)
    mass = radial_stiffness = angular_stiffness = 0
    for inner_km, outer_km, density, vs in model:
        edges_km = np.unique(splines.t.clip(inner_km, outer_km))
        half_spans_km = np.diff(edges_km)[:, None] / 2
        radii_km = (edges_km[:-1, None] + half_spans_km * (1 + points)).ravel()
        lengths_m = 1e3 * (half_spans_km * weights).ravel()
        rigidity = density(radii_km) * vs(radii_km) ** 2
        values = splines(radii_km).T
        shear = radii_km * splines(radii_km, nu=1).T - values
        mass += (values * lengths_m * density(radii_km) * (1e3 * radii_km) ** 2) @ values.T
        radial_stiffness += (shear * lengths_m * rigidity) @ shear.T
        angular_stiffness += (values * lengths_m * rigidity) @ values.T
    return mass, radial_stiffness, angular_stiffness


def _speeds_km_s(layer):
    inner_km, outer_km, _, vs = layer
    return np.asarray(vs(np.linspace(inner_km, outer_km, 65))) / 1e3


def _least_travel_time_s(model, source_km, receiver_km, distances):
    """A lower bound: the shortest chord at the model's highest speed."""
    chords_km = np.abs(receiver_km * np.exp(1j * distances) - source_km[:, None])
    return chords_km.min() / max(_speeds_km_s(layer).max() for layer in model)


def _radii_km(model, depths_km):
    inner_km, outer_km = model[0][0], model[-1][1]
    depths_km = np.atleast_1d(depths_km).astype(float)
    if not np.all((depths_km >= 0) & (depths_km <= outer_km - inner_km)):
        raise ValueError(f"depths must be from 0 to {outer_km - inner_km:g} km")
    return outer_km - depths_km
