"""The separated solver against other codes, closed forms and its own finer settings."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import lpmv, spherical_jn, spherical_yn

import normal_modes
import ranktwo as rt
from helpers import TENSOR, earthquake, error, misfit, velocity

TORQUE = {"moment_tensor_n_m": None}


@pytest.mark.parametrize(
    ("case", "tolerance", "allowed"),
    [(0, None, 0.01), (1, None, 0.01), (2, None, 0.01), (0, 0.001, 0.003), (1, 0.001, 0.003)],
)
@pytest.mark.slow
def test_the_direct_solution_method(reference, case, tolerance, allowed):
    with np.load(reference / "earthquakes" / "prem.npz") as known:
        source = {name: known[name][case] for name in ("depth_km", "period_s", "delay_s")}
        keys = earthquake(
            tolerance=tolerance,
            time={"duration_s": 3600},
            source=source | {"moment_tensor_n_m": known["moment_tensor_n_m"]},
            receivers={name: known[name] for name in ("distance_deg", "azimuth_deg")}
            | {"interval_s": 2},
        )
        assert misfit(velocity(keys)[0], known["velocity"][case]).max() < allowed


def test_the_published_mode_sum(reference):
    with np.load(reference / "normal-modes" / "prem.npz") as known:
        result = rt.run_study(
            {
                "time": {"duration_s": known["time_s"][-1]},
                "source": {"depth_km": 150, "period_s": 60, "delay_s": 120},
                "receivers": {"distance_deg": known["distance_deg"], "interval_s": 1},
            },
            progress=False,
        )
        assert result.attrs["scheme"] == "separated"
        found = result.velocity.sel(time=known["time_s"])[0]
        assert misfit(found, known["velocity"]).max() < 0.002


@pytest.mark.slow
def test_a_torque_agrees_with_time_stepping_and_the_mode_sum():
    receivers = {"distance_deg": [20, 45, 100], "depth_km": [0, 300, 0], "azimuth_deg": None}
    keys = earthquake(material="prem", source=TORQUE, receivers=receivers, tolerance=1e-3)
    found = velocity(keys)
    modes = normal_modes.seismograms(
        normal_modes.PREM,
        period_s=200,
        delay_s=400,
        source_depths_km=[100],
        receiver_depths_km=receivers["depth_km"],
        distances_deg=receivers["distance_deg"],
        times_s=np.arange(0, 3001, 10.0),
    )
    assert misfit(found, modes).max() < 1e-3
    assert misfit(found, velocity(keys | {"method": "fom"})).max() < 1e-3


def bessel_seismograms(depth_m, distance_deg, azimuth_deg, times_s, q):
    """In a homogeneous shell each degree is a sum of two spherical Bessel functions."""
    inner, outer, density, window_s = 3480e3, 6371e3, 3000.0, 8000.0
    s = 12 / window_s + 2j * np.pi / window_s * np.arange(90)[:, None]
    degree, radius = np.arange(1, 91), outer - depth_m
    speed = 5000 * (1 + np.log(s / (2 * np.pi)) / (np.pi * q))
    k = -1j * s / speed

    def value_and_strain(kind, r):
        value = kind(degree, k * r)
        return value, k * kind(degree, k * r, derivative=True) - value / r

    j_inner, y_inner = (value_and_strain(f, inner)[1] for f in (spherical_jn, spherical_yn))

    def free_below(r):
        j, y = value_and_strain(spherical_jn, r), value_and_strain(spherical_yn, r)
        return np.array(j) - np.array(y) * (j_inner / y_inner)

    value, strain = free_below(radius) / (density * speed**2 * outer**2 * free_below(outer)[1])
    angle, step, phi = np.radians(distance_deg), 1e-5, np.radians(180 - azimuth_deg)
    first, second = (
        (lpmv(m, degree, np.cos(angle + step)) - lpmv(m, degree, np.cos(angle - step)))
        * ((-1) ** m / (2 * step))
        for m in (1, 2)
    )
    m = TENSOR
    terms = strain * first * (m["rt"] * np.sin(phi) - m["rp"] * np.cos(phi))
    terms += (value / radius * second) * (
        (m["tt"] - m["pp"]) / 2 * np.sin(2 * phi) - m["tp"] * np.cos(2 * phi)
    )
    s = s[:, 0]
    spectrum = terms @ ((2 * degree + 1) / (4 * np.pi * degree * (degree + 1)))
    rate = np.pi / 400  # of a Ricker wavelet
    spectrum *= -np.sqrt(np.pi) * s**3 / (2 * rate**3) * np.exp((s / rate / 2) ** 2 - 800 * s)
    spectrum[0] /= 2
    return 2 / window_s * (np.exp(np.outer(times_s, s)) @ spectrum).real


@pytest.mark.slow
def test_a_homogeneous_shell_has_the_closed_form(kernels):
    layers = [{"top_km": 0, "density_kg_m3": 3000, "vs_m_s": 5000, "q": 60}]
    keys = earthquake(
        material={"layers": layers, "attenuation": True},
        source={"depth_km": 2000, "period_s": 400, "delay_s": 800},
        receivers={"distance_deg": [5, 70], "azimuth_deg": [30, 215]},
        tolerance=1e-5,
    )
    times_s = np.arange(0, 3001, 10.0)
    expected = [bessel_seismograms(2e6, *path, times_s, 60) for path in ((5, 30), (70, 215))]
    assert misfit(velocity(keys)[0], expected).max() < 1e-5


def worst_misfit(keys):
    """Against a hundredth of the tolerance, over all quantities."""
    keys["receivers"] |= {"quantities": ["displacement", "acceleration"]}
    found, finer = (rt.run_study(keys | {"tolerance": t}, progress=False) for t in (None, 1e-4))
    return max(
        misfit(found[q], finer[q]).max() for q in ("displacement", "velocity", "acceleration")
    )


@settings(max_examples=12)
@given(st.floats(0, 700), st.floats(1, 179), st.floats(0, 360))
@pytest.mark.slow
def test_any_depth_and_distance_holds_the_tolerance(depth, distance, azimuth):
    receivers = {"distance_deg": [1, distance, 179], "azimuth_deg": azimuth}
    keys = earthquake(source={"depth_km": depth}, receivers=receivers, time={"duration_s": 6000})
    assert worst_misfit(keys) < 0.01


@pytest.mark.parametrize("depth", [0.015, 0.1, 2890.95])
def test_dip_slip_next_to_a_free_surface_holds_the_tolerance(depth):
    """Its waves fall to nothing there."""
    source = {"depth_km": depth, "moment_tensor_n_m": {"rt": 1e18}}
    receivers = {"distance_deg": [55, 70], "depth_km": [0, 500]}
    assert worst_misfit(earthquake(source=source, receivers=receivers)) < 0.01


def layers(*rows, **more):
    names = "top_km", "density_kg_m3", "vs_m_s", "q"
    return {"layers": [dict(zip(names, row, strict=False)) for row in rows], **more}


HARD_MATERIALS = {
    "sediment": layers((0, 1800, 200, 20), (4, 2700, 3400, 500), (30, 3300, 4500, 150),
                       attenuation=True),
    "regolith": layers((0, 1500, [100, 1]), (3, 2800, 3100), (40, 3300, [4400, 1e-3])),
    "ramp": layers((0, 2600, 3200), (39, [2600, 0.3], [3200, 0.6]), (41, 3200, 4400)),
    "sliver": layers((0, 2600, 3200), (20, 2000, 900), (20.0001, 3200, 4400)),
    "tiny core": layers((0, 3000, 5000), inner_radius_km=1),
}  # fmt: skip


@pytest.mark.parametrize("name", HARD_MATERIALS)
@pytest.mark.slow
def test_hard_materials_hold_the_tolerance(name):
    receivers = {"distance_deg": [2, 40], "depth_km": [0, 60]}
    keys = earthquake(material=HARD_MATERIALS[name], source={"depth_km": 40.5}, receivers=receivers)
    assert worst_misfit(keys) < 0.01


def test_tapering_the_degrees_equals_waiting_for_them_to_die():
    """A receiver straight above the source makes the sum go on until its terms vanish."""
    keys = earthquake(source={"depth_km": 30}, tolerance=1e-4, receivers={"azimuth_deg": 30})
    whole = rt.run_study(
        keys | {"receivers": keys["receivers"] | {"distance_deg": [20, 70, 0]}}, progress=False
    )
    tapered = rt.run_study(keys, progress=False)
    assert whole.attrs["polar_points"] > 10 * tapered.attrs["polar_points"]
    assert misfit(tapered.velocity, whole.velocity[:, :2]).max() < 1e-4


@pytest.mark.filterwarnings("ignore:.*aliased")
@pytest.mark.parametrize("interval", [7.3, 50, 310])
def test_the_interval_changes_no_value(interval):
    coarse, fine = (velocity(earthquake(receivers={"interval_s": interval / n})) for n in (1, 10))
    assert error(coarse, fine[..., ::10]) < 1e-8
