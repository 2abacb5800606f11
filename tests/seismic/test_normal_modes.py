"""The normal-mode sum is the truth for other tests, so it is checked here on its own."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import spherical_jn, spherical_yn

import normal_modes

INNER_M, OUTER_M, DENSITY, SPEED = 3480e3, 6371e3, 2500.0, 5000.0


def misfit(actual, expected):
    return np.linalg.norm(actual - expected, axis=-1) / np.linalg.norm(expected, axis=-1)


@pytest.mark.slow
def test_prem_matches_the_reference_seismograms(reference):
    with np.load(reference / "normal-modes" / "prem.npz") as expected:
        velocity = normal_modes.seismograms(
            normal_modes.PREM,
            period_s=60,
            delay_s=120,
            source_depths_km=[150],
            receiver_depths_km=[0, 0, 0],
            distances_deg=expected["distance_deg"],
            times_s=expected["time_s"],
        )
        assert misfit(velocity[0], expected["velocity"]).max() < 1e-3


@pytest.mark.parametrize("degree", [1, 2, 20, 100])
def test_homogeneous_shell_has_the_closed_form_frequencies(degree):
    cutoff_rad_s = 0.25

    def traction(bessel, argument):
        return argument * bessel(degree, argument, derivative=True) - bessel(degree, argument)

    def determinant(omega):
        inner, outer = omega * INNER_M / SPEED, omega * OUTER_M / SPEED
        j, y = spherical_jn, spherical_yn
        return traction(j, inner) * traction(y, outer) - traction(y, inner) * traction(j, outer)

    # The upper half of the band is resolved less well, since the wavelet hardly excites it.
    scan = np.linspace(1e-3, cutoff_rad_s / 2, 1000)
    brackets = np.flatnonzero(np.diff(np.sign(determinant(scan))))
    expected = [brentq(determinant, scan[i], scan[i + 1]) for i in brackets]

    spectrum = normal_modes.modes(normal_modes.HOMOGENEOUS, cutoff_rad_s, [6371.0])
    omega = next(omega for mode_degree, omega, _ in spectrum if mode_degree == degree)
    assert expected
    assert omega[(omega > scan[0]) & (omega < scan[-1])] == pytest.approx(expected, rel=1e-7)


@pytest.mark.slow
def test_direct_wave_is_the_whole_space_field_also_while_the_source_acts():
    period_s, delay_s, torque_n_m = 100.0, 150.0, 3e17
    source_depths_km = np.array([1400.0, 1500.0])
    receiver_depths_km = np.array([1450.0, 1100.0, 1700.0])
    distances_deg = np.array([5.0, 6.0, 8.0])
    # Ends before the first reflection arrives.
    times_s = np.arange(0.0, 480.0, 2.0)

    velocity = normal_modes.seismograms(
        normal_modes.HOMOGENEOUS,
        period_s=period_s,
        delay_s=delay_s,
        source_depths_km=source_depths_km,
        receiver_depths_km=receiver_depths_km,
        distances_deg=distances_deg,
        times_s=times_s,
        torque_n_m=torque_n_m,
    )

    receiver_m = (OUTER_M - 1e3 * receiver_depths_km)[:, None]
    off_axis_m = receiver_m * np.sin(np.radians(distances_deg))[:, None]
    height_m = receiver_m * np.cos(np.radians(distances_deg))[:, None]
    range_m = np.hypot(off_axis_m, height_m - (OUTER_M - 1e3 * source_depths_km)[:, None, None])
    rate = np.pi / period_s
    phase = rate * (times_s - delay_s - range_m / SPEED)
    ricker_slope = rate * (4 * phase**3 - 6 * phase) * np.exp(-(phase**2))
    ricker_curvature = rate**2 * (-8 * phase**4 + 24 * phase**2 - 6) * np.exp(-(phase**2))
    pattern = torque_n_m * off_axis_m / (8 * np.pi * DENSITY * SPEED**2 * range_m)
    expected = pattern * (ricker_slope / range_m**2 + ricker_curvature / (SPEED * range_m))
    assert misfit(velocity, expected).max() < 1e-5


def slow_layer_seismograms(**changes):
    arguments = {
        "period_s": 150,
        "delay_s": 225,
        "source_depths_km": [0, 100, 150],
        "receiver_depths_km": [0, 200, 2891],
        "distances_deg": [15, 60, 120],
        "times_s": np.arange(0.0, 2000.0, 10.0),
    }
    return normal_modes.seismograms(normal_modes.SLOW_LAYER, **arguments | changes)


def test_sum_has_converged_on_surfaces_and_discontinuities(monkeypatch):
    velocity = slow_layer_seismograms()
    monkeypatch.setattr(normal_modes, "CUTOFF", 5.0)
    monkeypatch.setattr(normal_modes, "KNOTS_PER_SHORTEST_WAVELENGTH", 4.0)
    assert misfit(velocity, slow_layer_seismograms()).max() < 1e-4


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"source_depths_km": [-1]}, "depths must be"),
        ({"receiver_depths_km": [0, 0, 3000]}, "depths must be"),
        ({"distances_deg": [30]}, "one depth and one distance"),
        ({"distances_deg": [0.1, 60, 120]}, "after 450 s"),
    ],
)
def test_unusable_geometry_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        slow_layer_seismograms(**changes)
