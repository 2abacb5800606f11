"""Peaks, exceedance, sampling errors and Sobol' indices, against closed forms."""

import numpy as np
import pytest
import scipy.stats

import ranktwo as rt
from helpers import error, study

# Three first-order lags that settle at their inputs; the output is their sum with these gains.
GAINS = np.array([1.0, 2, 0.5])
LAGS = rt.LTISystem(-5 * np.eye(3), 5 * np.eye(3), GAINS)


def run(inputs, count, seed=0, system=LAGS, output=None, **keys):
    keys |= {"time": {"duration_s": 8}, "outputs": {"interval_s": 2}}
    keys |= {"system": system, "inputs": inputs, "samples": {"count": count, "seed": seed}}
    return rt.run_study(keys, output, progress=False)


def test_peaks_and_exceedance_of_a_normal_load():
    result = run([{"normal": [-1, 2]}, 0, 0], 4000, statistics={"levels": [1, 4, 40]})
    assert error(result.outputs_peak[:, 0], abs(result.inputs_0_amplitude)) < 1e-12
    chances = scipy.stats.foldnorm.sf([1, 4, 40], 0.5, scale=2)
    spread = result.outputs_exceedance_sampling_error[:, 0]
    assert (abs(result.outputs_exceedance[:, 0] - chances) < 3 * spread).all()
    np.testing.assert_allclose(spread[:2], np.sqrt(chances * (1 - chances) / 4000)[:2], rtol=0.1)
    assert spread[2] == pytest.approx(1 / 4000, rel=0.01)


@pytest.mark.slow
def test_sampling_errors_are_the_scatter_between_seeds():
    inputs = [{"log-uniform": [1, 9]}, {"normal": [0, 1]}, 0]
    results = [
        run(inputs, 400, seed, method="impulse").isel(time=-1, output=0) for seed in range(60)
    ]
    for name in ("outputs_mean", "outputs_std", "outputs_percentile", "outputs_peak_mean"):
        scatter = np.std([result[name] for result in results], axis=0, ddof=1)
        claimed = np.mean([result[f"{name}_sampling_error"] for result in results], axis=0)
        np.testing.assert_allclose(claimed, scatter, rtol=0.25)


def test_lists_have_no_sampling_error_and_do_not_shrink_it():
    assert "outputs_mean_sampling_error" not in run([[1, 2], 0, 0], 2, seed=None)
    alone, repeated = (run([{"normal": [0, 1]}, 0, other], 50) for other in (0, [0, 0, 0, 0]))
    assert error(repeated.outputs_mean_sampling_error, alone.outputs_mean_sampling_error) < 1e-12


@pytest.mark.slow
def test_sobol_indices_of_a_sum_and_of_a_product(tmp_path):
    inputs = [{"normal": [9, 1]}, {"uniform": [0, 3]}, {"normal": [0, 2]}]
    with run(inputs, 1024, output=tmp_path / "r.nc", statistics={"sobol": True}) as result:
        variances = GAINS**2 * [1, 9 / 12, 4]
        assert list(result.parameter.values) == [f"inputs_{i}_amplitude" for i in range(3)]
        assert result.sizes["sample"] == 5 * 1024
        for name in ("sobol_first", "sobol_total"):
            for indices in (
                result[f"outputs_{name}"][:, 0, -1],
                result[f"outputs_peak_{name}"][:, 0],
            ):
                np.testing.assert_allclose(indices, variances / variances.sum(), atol=0.01)
        assert not result.outputs_sobol_total[:, 0, 0].any()

    # y = u / k in the end, with u uniform on (-1, 1): k matters only together with u.
    family, k = rt.ParametricSystem([[[-1.0]]], 1, 1), {"k": {"uniform": [2, 8]}}
    result = run(
        [{"uniform": [-1, 1]}], 1024, system=family, parameters=k, statistics={"sobol": True}
    )
    share = (np.log(4) / 6) ** 2 * 16  # E[1/k]^2 / E[1/k^2]
    np.testing.assert_allclose(result.outputs_sobol_first[:, 0, -1], [0, share], atol=0.01)
    np.testing.assert_allclose(result.outputs_sobol_total[:, 0, -1], [1 - share, 1], atol=0.01)


def test_one_parameter_explains_everything():
    result = run([{"uniform": [0, 1]}, 1, 0], 256, statistics={"sobol": True})
    assert result.outputs_peak_sobol_total.item() == pytest.approx(1, abs=0.02)


def test_a_seismic_study_has_the_same_answers():
    source = {"period_s": {"uniform": [200, 300]}, "delay_s": {"uniform": [460, 900]}}
    keys = study("high-order", source=source, samples={"count": 128}, time={"duration_s": 2400})
    keys["receivers"]["quantities"] = ["displacement"]
    result = rt.run_study(keys | {"statistics": {"sobol": True, "levels": 1e-7}}, progress=False)
    for name in ("velocity", "displacement"):
        peaks = abs(result[name]).max("time")
        assert result[f"{name}_peak"].equals(peaks)
        assert error(result[f"{name}_peak_percentile"][2], peaks.median("sample")) < 1e-14
        np.testing.assert_array_equal(
            result[f"{name}_exceedance"][0], (peaks > 1e-7).mean("sample")
        )
    # A delay only shifts a seismogram, so the period alone decides its peak.
    assert result.velocity_peak_sobol_total.sel(parameter="delay_s").max() < 0.02
    assert result.velocity_peak_sobol_first.sel(parameter="period_s").min() > 0.95
