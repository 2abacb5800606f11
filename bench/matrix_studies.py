"""Studies of a user's matrices: the rail by each method, and very many samples."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import scipy.linalg
import yaml

from common import np, options, peak_memory_gb, rt, table, timed

INPUTS = [
    {"amplitude": {"uniform": [0.5, 2]}, "delay_s": {"uniform": [0, 1000]}},
    {"signal": "sine", "period_s": {"log-uniform": [100, 900]}},
    *({"amplitude": {"normal": [1, 0.1]}} for _ in range(5)),
]


def study(path, count, method):
    keys = {"system": {"file": str(path)}, "time": {"duration_s": 4500}, "inputs": INPUTS}
    return keys | {"outputs": {"interval_s": 10}, "samples": {"count": count}, "method": method}


def closed_form(path):
    """A function from one sample of a result to its true outputs, by the rail's modes."""
    rail = rt.LTISystem.from_file(path)
    rates, shapes = scipy.linalg.eigh(-rail.A.toarray(), rail.E.toarray())
    loads, sensors, rates = rail.B.T @ shapes, rail.C @ shapes, rates[:, None]

    def outputs(sample):
        t, w = sample.time.values, 2 * np.pi / sample.inputs_1_period_s.item()
        since = np.maximum(t - sample.inputs_0_delay_s.item(), 0)
        decay, heights = (
            np.exp(-rates * t),
            [sample[f"inputs_{i}_amplitude"].item() for i in range(2, 7)],
        )
        parts = [
            (sample.inputs_0_amplitude.item() * loads[0], -np.expm1(-rates * since) / rates),
            (loads[1], (rates * np.sin(w * t) - w * (np.cos(w * t) - decay)) / (rates**2 + w**2)),
            (heights @ loads[2:], (1 - decay) / rates),
        ]
        return sum((sensors * load) @ modes for load, modes in parts)

    return outputs


def stream(keys, output):
    seconds, result = timed(lambda: rt.run_study(keys, output, progress=False))
    result.close()
    return seconds, peak_memory_gb(), output.stat().st_size / 1e9


def main():
    given = options(__doc__)
    if not (data := os.environ.get("RANKTWO_REFERENCE_DATA")):
        print("rail_1357.mat is needed, in the folder lti of RANKTWO_REFERENCE_DATA")
        return
    path, rows = Path(data).resolve() / "lti" / "rail_1357.mat", []
    true_outputs = closed_form(path)
    with tempfile.TemporaryDirectory(dir=given.output) as name:
        folder = Path(name)
        for method in ["auto"] if given.quick else ["auto", "fom", "rom"]:
            (folder / "rail.yaml").write_text(
                yaml.safe_dump(study(path, 8 if given.quick else 512, method))
            )
            line = [sys.executable, "-m", "ranktwo", "run", "rail.yaml", "--quiet", "--overwrite"]
            seconds = timed(lambda line=line: subprocess.run(line, cwd=folder, check=True))[0]
            with rt.open_result(folder / "rail.nc") as result:
                samples = map(
                    lambda index: result.isel(sample=index), range(result.sizes["sample"])
                )
                pairs = ((sample.outputs.values, true_outputs(sample)) for sample in samples)
                error = max(
                    np.linalg.norm(ours - true) / np.linalg.norm(true) for ours, true in pairs
                )
                rows.append(
                    (result.method, f"{seconds:.1f}", f"{result.reached:.1e}", f"{error:.1e}")
                )
        table(["method", "seconds", "reported", "true error"], rows)
        rows = []
        for count in [100] if given.quick else [25_000, 100_000]:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                figures = fresh.submit(
                    stream, study(path, count, "auto"), folder / f"{count}.nc"
                ).result()
            rows.append((f"{count:,}", *(f"{figure:.1f}" for figure in figures)))
        table(["samples", "seconds", "peak memory, GB", "result, GB"], rows)


if __name__ == "__main__":
    main()
