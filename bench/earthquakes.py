"""The separated solver, with attenuation and anisotropy, against elastic time stepping."""

import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from common import options, peak_memory_gb, race, rt, table, timed

REAL_PREM = {"model": "prem", "attenuation": True, "anisotropy": True}
TENSOR = [1.1e18, -1.9e18, 0.8e18, -0.7e18, 0.9e18, 1.3e18]
RANGES_KM = [(24.4, 220), (220, 400), (400, 670), (670, 2891)]


def stepped(depth_km, period_s):
    return {
        "scheme": "high-order",
        "time": {"duration_s": 3600},
        "source": {"depth_km": depth_km, "period_s": period_s},
        "receivers": {"distance_deg": [30, 60, 90]},
    }


def separated(depth_km, period_s):
    keys = stepped(depth_km, period_s) | {"scheme": "separated", "material": REAL_PREM}
    keys["source"]["moment_tensor_n_m"] = TENSOR
    keys["receivers"]["azimuth_deg"] = 30
    return keys


def many_earths(count, period_s):
    changes = [
        {"top_km": top, "bottom_km": bottom}
        | {"vs_percent": {"normal": [0, 2]}, "q_percent": {"uniform": [-30, 30]}}
        for top, bottom in RANGES_KM
    ]
    changes.append({"discontinuity_km": 24.4, "depth_km": {"uniform": [20, 45]}})
    material = REAL_PREM | {"perturbations": changes}
    return separated(150, period_s) | {"material": material, "samples": {"count": count}}


def run(keys):
    return lambda: rt.run_study(keys, progress=False)


def seconds_and_peak(keys):
    with tempfile.TemporaryDirectory() as folder:
        seconds = timed(lambda: rt.run_study(keys, Path(folder) / "a.nc", progress=False))[0]
    return seconds, peak_memory_gb()


def in_a_new_process(keys):
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(seconds_and_peak, keys).result()


if __name__ == "__main__":
    given = options(__doc__)
    stretch, rounds, earths = (6, 1, 5) if given.quick else (1, 3, 1000)
    run(separated(150, 300))()  # loads the modules and starts the threads
    studies = [(150, 60 * stretch), (150, 30 * stretch), (20, 60 * stretch)]
    times = [race(rounds, run(separated(*study)), run(stepped(*study))) for study in studies]
    table(
        ["source", "separated, s", "time stepping, s", "over separated"],
        [
            (f"{depth} km, {period} s", ours, stepping, stepping / ours)
            for (depth, period), (ours, stepping) in zip(studies, times, strict=True)
        ],
    )
    large = {
        f"{earths} Earths at {60 * stretch} s": many_earths(earths, 60 * stretch),
        f"one Earth at {10 * stretch} s": separated(150, 10 * stretch),
    }
    measured = [(name, *in_a_new_process(keys)) for name, keys in large.items()]
    table(
        ["study, with its file", "seconds", "time-stepping runs of the first row", "peak GB"],
        [(name, seconds, seconds / times[0][1], peak) for name, seconds, peak in measured],
    )
