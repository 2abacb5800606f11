"""What strong local anomalies cost on the default grid, and how far it is from a fine one."""

from common import np, options, rt, table

given = options(__doc__)
period_s, duration_s, fine = (600, 3000, 3e-3) if given.quick else (100, 2000, 3e-4)
CASES = {
    "none": None,
    "20 km on the core, -30%, 15 to 25 degrees": (2871, 2891, -30, 15, 25),
    "top 400 km, -30%, 20 to 50 degrees": (0, 400, -30, 20, 50),
    "slab to 670 km, +8%, 30 to 30.5 degrees": (24.4, 670, 8, 30, 30.5),
    "top 400 km, -30%, 30 to 30.03 degrees": (0, 400, -30, 30, 30.03),
    "around the source, -30%, 0 to 0.06 degrees": (100, 220, -30, 0, 0.06),
}
NAMES = ("top_km", "bottom_km", "vs_percent", "from_deg", "to_deg")


def run(anomaly, tolerance):
    entries = [dict(zip(NAMES, anomaly, strict=True))] if anomaly else []
    keys = {
        "scheme": "high-order",
        "tolerance": tolerance,
        "time": {"duration_s": duration_s},
        "material": {"model": "prem", "perturbations": entries},
        "source": {"depth_km": 150, "period_s": period_s},
        "receivers": {"distance_deg": [15, 30.25, 60, 20], "depth_km": [0, 0, 0, 2891]},
    }
    keys["receivers"]["interval_s"] = period_s / 20
    return rt.run_study(keys, progress=False)


def misfit(result, expected):
    values, expected = result.velocity.values, expected.velocity.values
    return (np.linalg.norm(values - expected, axis=-1) / np.linalg.norm(expected, axis=-1)).max()


plain, rows = run(None, fine), []
for name, anomaly in CASES.items():
    usual, converged = run(anomaly, 0.01), run(anomaly, fine) if anomaly else plain
    rows.append(
        [
            name,
            f"{usual.radial_points} x {usual.polar_points}",
            f"{usual.step_s:g}",
            f"{misfit(converged, plain):.1%}",
            f"{misfit(usual, converged):.2%}",
        ]
    )
table(["anomaly", "points", "step, s", "its effect", "error"], rows)
