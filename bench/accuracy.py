"""Misfit against run time for both schemes, and the high-order scheme's order of convergence."""

import sys

from scipy.interpolate import CubicSpline

from common import ROOT, figure, np, options, race, rt, table, timed

sys.path.insert(0, str(ROOT / "tests"))
import normal_modes

given = options(__doc__)
period, duration = (300, 2500) if given.quick else (60, 2000)
KEYS = {
    "scheme": "high-order",
    "time": {"duration_s": duration},
    "source": {"depth_km": 150, "period_s": period, "delay_s": 2 * period},
    "receivers": {"distance_deg": [30, 60, 90], "interval_s": 2},
}


def truth(depth_km, distance_deg, times):
    return normal_modes.seismograms(
        normal_modes.PREM,
        period_s=period,
        delay_s=2 * period,
        source_depths_km=[depth_km],
        receiver_depths_km=[0, 0, 0],
        distances_deg=distance_deg,
        times_s=times,
    )[0]


def misfit(values, expected):
    return (np.linalg.norm(values - expected, axis=1) / np.linalg.norm(expected, axis=1)).max()


def run(**changes):
    return rt.run_study(KEYS | changes, progress=False)


def fd2_keys(rows, step_s):
    return {
        "scheme": "fd2",
        "grid": {"radial_points": rows, "polar_points": 4 * rows},
        "time": {"duration_s": duration, "step_s": step_s},
    }


def fd2_misfit(result, step_s):
    """At the nodes really used, at the true half steps, and with the force scaled to a torque."""
    radius = 1e3 * (6371 - result.source_depth_km.item())
    dr, dth = 2891e3 / (result.radial_points - 1), np.pi / (result.polar_points - 1)
    torque = 2 * np.pi * radius**3 * np.sin(dth) ** 2 * dr * dth
    true = CubicSpline(
        times, truth(result.source_depth_km.item(), result.distance_deg.values, times), axis=1
    )
    return misfit(result.velocity[0].values * 1e18 / torque, true(times - step_s / 2))


times = np.arange(0, duration + 1, 2.0)
true, points = truth(150, [30, 60, 90], times), {"high-order": [], "fd2": []}
run(tolerance=0.5)  # imports
for tolerance in (0.1, 0.01) if given.quick else (0.3, 0.1, 0.03, 0.01, 1e-3, 1e-4):
    seconds, result = timed(lambda tolerance=tolerance: run(tolerance=tolerance))
    points["high-order"].append(
        (
            f"tolerance {tolerance:g}",
            f"{result.radial_points} x {result.polar_points}",
            seconds,
            misfit(result.velocity[0], true),
        )
    )
for rows, step_s in (
    [(32, 2.0)] if given.quick else [(256, 1.0), (512, 0.4), (512, 0.1), (1024, 0.2), (2048, 0.1)]
):
    seconds, result = timed(lambda rows=rows, step_s=step_s: run(**fd2_keys(rows, step_s)))
    points["fd2"].append(
        (f"step {step_s:g} s", f"{rows} x {4 * rows}", seconds, fd2_misfit(result, step_s))
    )
table(
    ["scheme", "setting", "grid", "seconds", "worst misfit"],
    [(name, *row[:3], f"{row[3]:.3%}") for name, rows in points.items() for row in rows],
)

ours, paper = race(
    1 if given.quick else 5, run, lambda: run(**fd2_keys(32 if given.quick else 512, 0.1))
)
print(
    f"default settings: {ours:.3g} s, {ours / paper:.2f} of the time of fd2 at 512 x 2048 with a "
    "step of 0.1 s"
)

made, axis = figure()
for name, rows in points.items():
    axis.loglog(*np.array([row[2:] for row in rows]).T * [[1], [100]], "o", label=name)
    for setting, grid, seconds, error in rows:
        axis.annotate(
            setting if name != "fd2" else f"{grid}\n{setting}",
            (seconds, 100 * error),
            (0, -20) if name == "fd2" else (7, -3),
            textcoords="offset points",
            fontsize="x-small",
            ha="center" if name == "fd2" else "left",
        )
axis.set(
    xlabel="run time (s)",
    ylabel="misfit at the worst receiver (%)",
    title=f"PREM, period {period} s, against the normal-mode sum",
)
axis.margins(0.12)
axis.legend(loc="lower right")
made.savefig(given.output / "misfit.png")

# A homogeneous shell has no thin layers, so every element has the full degree.
shell = {
    "material": {"layers": [{"top_km": 0, "density_kg_m3": 2500, "vs_m_s": 5000}]},
    "source": {"depth_km": 0, "period_s": 2 * period, "delay_s": 4 * period},
    "tolerance": 1e-5,
}
counts = [4, 6, 9] if given.quick else [5, 6, 7, 8, 10, 20]
*coarse, fine = (
    run(**shell, grid={"radial_points": 8 * n + 1, "polar_points": 64 * n + 1}).velocity[0]
    for n in counts
)
errors = np.array([misfit(values, fine) for values in coarse])
table(["elements in radius", "misfit to the finest grid"], zip(counts, errors, strict=False))
print(f"observed order: {-np.polyfit(np.log(counts[:-1]), np.log(errors), 1)[0]:.1f}")
