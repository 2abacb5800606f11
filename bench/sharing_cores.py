"""What threads that spin while they wait cost: beside NumPy, and beside another study.

Each figure comes from new processes, since OpenMP and OpenBLAS read their settings as they start.
"""

import json
import os
import resource
import subprocess
import sys

from common import options, table, timed

given = options(__doc__)
SETTINGS = {
    "as ranktwo sets them": {},
    "the libraries' defaults": {"GOMP_SPINCOUNT": "300000", "OPENBLAS_THREAD_TIMEOUT": "28"},
}

IN_TURN = """
import sys, time, numpy as np, ranktwo as rt
random = np.random.default_rng(0)
system = rt.LTISystem(random.normal(size=(80, 80)) - 20 * np.eye(80), np.ones(80), np.ones(80))
loads, X = random.normal(size=(512, 1, 101)), random.normal(size=(500, 500))
works = [lambda: system.simulate(loads, dt=0.01, steps=100), lambda: X @ X]

def cpu_seconds(works):
    time.sleep(0.15)
    started = time.process_time()
    for work in works * int(sys.argv[1]):
        work()
    return time.process_time() - started

works[0]()
print(np.median([
    cpu_seconds(works) / (cpu_seconds(works[:1]) + cpu_seconds(works[1:]))
    for _ in range(int(sys.argv[2]))
]))
"""

STUDY = "import json, sys, ranktwo as rt; rt.run_study(json.loads(sys.argv[1]), progress=False)"


def start(variables, code, *arguments):
    line = [sys.executable, "-W", "ignore", "-c", code, *map(str, arguments)]
    return subprocess.Popen(line, env=os.environ | variables, stdout=subprocess.PIPE, text=True)


def finish(*processes):
    printed = [process.communicate()[0] for process in processes]
    if any(process.returncode for process in processes):
        sys.exit("a measurement failed")
    return printed


def study(method, period, count):
    period *= 3 if given.quick else 1
    source = {
        "depth_km": 150,
        "delay_s": 2 * period,
        "period_s": {"uniform": [period, 1.5 * period]},
    }
    return {
        "time": {"duration_s": 2000},
        "source": source,
        "samples": {"count": count, "seed": 1},
        "receivers": {"distance_deg": [30, 60]},
        "method": method,
    }


def wall_and_cpu(work):
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    return timed(work)[0], sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def side_by_side(variables, keys):
    """Seconds alone, and the time and the CPU time of two at once over twice that of one."""
    arguments = variables, STUDY, json.dumps(keys)
    alone = wall_and_cpu(lambda: finish(start(*arguments)))
    together = wall_and_cpu(lambda: finish(start(*arguments), start(*arguments)))
    return alone[0], together[0] / (2 * alone[0]), together[1] / (2 * alone[1])


settings = list(SETTINGS.items())[: 1 if given.quick else None]
repeats = (2, 1) if given.quick else (25, 5)
table(
    ["waiting threads", "CPU time of simulate and NumPy products in turn, over that apart"],
    [(name, float(finish(start(variables, IN_TURN, *repeats))[0])) for name, variables in settings],
)
studies = [study("fom", 90, 2), study("rom", 180, 64)][: 1 if given.quick else None]
table(
    ["method", "waiting threads", "alone, s", "two at once, over two in turn", "their CPU time"],
    [
        (keys["method"], name, *side_by_side(variables, keys))
        for keys in studies
        for name, variables in settings
    ],
)
