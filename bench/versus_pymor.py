"""POD against pyMOR; an ensemble of ROM runs against a batched NumPy loop, and against pyMOR."""

from common import np, options, race, require_close, rt, table, timed

# isort: split
import os

from pymor.algorithms.pod import pod as pymor_pod
from pymor.algorithms.timestepping import ImplicitMidpointTimeStepper
from pymor.core.logger import set_log_levels
from pymor.vectorarrays.numpy import NumpyVectorSpace
from scipy import sparse

import numpy_loops

given = options(__doc__)
set_log_levels({"pymor": "ERROR"})
random = np.random.default_rng(0)

# Singular values that fall as the paper's do: by five and a half decades over the modes kept.
rows, columns, modes = (2000, 100, 20) if given.quick else (65_536, 2000, 436)
values = 10 ** np.maximum(-5.3 * np.arange(columns) / modes, -15)
snapshots = (np.linalg.qr(random.normal(size=(columns, columns)))[0] * values) @ random.normal(
    size=(columns, rows)
)
vectors = NumpyVectorSpace(rows).from_numpy(snapshots.T)
found = {}
seconds = race(
    1 if given.quick else 3,
    lambda: found.update(ours=rt.pod(snapshots.T, modes=modes)),
    lambda: found.update(
        theirs=pymor_pod(vectors, modes=modes, rtol=0, method="method_of_snapshots")
    ),
)
require_close(found["ours"].singular_values, found["theirs"][1])
bases = found["ours"].vectors, found["theirs"][0].to_numpy()
table(
    [f"POD, {rows} x {columns}, {modes} modes", "seconds", "over ours", "orthonormal to"],
    [
        (name, time, time / seconds[0], abs(basis.T @ basis - np.eye(modes)).max())
        for name, time, basis in zip(("ranktwo", "pyMOR"), seconds, bases, strict=True)
    ],
)

if folder := os.environ.get("RANKTWO_REFERENCE_DATA"):
    name, system = "rail_1357", rt.LTISystem.from_file(f"{folder}/lti/rail_1357.mat")
else:
    name, ports = "a rod (no RANKTWO_REFERENCE_DATA)", np.eye(300)[::43]
    system = rt.LTISystem(
        sparse.diags_array([0.1, -0.2, 0.1], offsets=[-1, 0, 1], shape=(300, 300)), ports.T, ports
    )
samples, steps, dt = (16, 50, 90.0) if given.quick else (512, 1000, 4.5)
periods, phases = random.uniform(500, 4000, (2, samples + 8, 7, 1))
inputs = np.sin(2 * np.pi * (dt * np.arange(steps + 1) + phases) / periods)
rom = rt.galerkin(
    system,
    rt.pod(system.simulate(inputs[samples:], dt=dt, steps=steps, keep_states=True), modes=80),
)
inputs = inputs[:samples]
run = {"dt": dt, "steps": steps, "integrator": "midpoint"}  # the rule that pyMOR has too
full_seconds, full = timed(lambda: system.simulate(inputs, **run).outputs)
outputs = rom.simulate(inputs, **run).outputs
worst = (np.linalg.norm(outputs - full, axis=(1, 2)) / np.linalg.norm(full, axis=(1, 2))).max()
model = rom.to_pymor().with_(T=dt * steps, time_stepper=ImplicitMidpointTimeStepper(steps))


def pymor_outputs(count):
    from pymor.analyticalproblems.functions import GenericFunction

    results = []
    for middles in (inputs[:count, :, 1:] + inputs[:count, :, :-1]) / 2:
        lookup = GenericFunction(
            lambda t, middles=middles: middles[:, min(int(t[0] / dt), steps - 1)], 1, (7,)
        )
        results.append(model.output(input=lookup))
    return np.array(results)


some = 2 if given.quick else 8
require_close(pymor_outputs(2), outputs[:2])
require_close(numpy_loops.midpoint(rom, inputs, dt), outputs)
ours, loop, theirs = race(
    1 if given.quick else 5,
    lambda: rom.simulate(inputs, **run),
    lambda: numpy_loops.midpoint(rom, inputs, dt),
    lambda: pymor_outputs(some),
)
print(
    f"{name}: {rom.order} modes from 8 training runs; the worst of {samples} output errors is "
    f"{worst:.2%}"
)
theirs *= samples / some
table(
    [f"{samples} samples, {steps} midpoint steps", "seconds", "over ours"],
    [
        ("ranktwo, ROM", ours, 1.0),
        ("a batched NumPy loop, the same ROM", loop, loop / ours),
        (f"pyMOR, the same ROM, a sample at a time (scaled from {some})", theirs, theirs / ours),
        ("ranktwo, full model", full_seconds, full_seconds / ours),
    ],
)
