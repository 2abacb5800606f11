"""How much of a Love wave's spread is due to the upper mantle, and how much to the source?

    python examples/love_waves.py [draws]

Two depth ranges of the mantle and two numbers of the source are uncertain. Sobol' indices split the
variance of the seismogram among them, at every time. The picture goes to love_waves.png.
"""

import sys

import ranktwo as rt

half_a_percent = {"normal": [0, 0.5]}
study = {
    "time": {"duration_s": 1400},
    "material": {
        "model": "prem",
        "attenuation": True,
        "anisotropy": True,
        "perturbations": [
            {"top_km": 24.4, "bottom_km": 220, "vs_percent": half_a_percent},
            {"top_km": 220, "bottom_km": 670, "vs_percent": half_a_percent},
        ],
    },
    "source": {
        "fault": {
            "strike_deg": {"normal": [35, 8]},
            "dip_deg": 80,
            "rake_deg": 0,
            "magnitude": 6.5,
        },
        "depth_km": {"uniform": [30, 60]},
        "half_duration_s": 5,
    },
    "receivers": {"distance_deg": 40, "azimuth_deg": 55, "band_s": [80, 200], "interval_s": 2},
    "samples": {"count": int(sys.argv[1]) if len(sys.argv) > 1 else 256, "seed": 1},
    "statistics": {"sobol": True},
}
result = rt.run_study(study)
rt.plots.sobol(result).savefig("love_waves.png")

# The wave travels 40 degrees at about 4.4 km/s. Each time counts by its variance.
wave = result.isel(receiver=0).sel(time=slice(900, 1200))
shares = wave.velocity_sobol_total.weighted(wave.velocity_std**2).mean("time")
print("parameter                     waveform   peak")
for name in result.parameter.values:
    of_peak = wave.velocity_peak_sobol_total.sel(parameter=name).item()
    print(f"{name:30}{shares.sel(parameter=name).item():8.0%}{of_peak:7.0%}")
