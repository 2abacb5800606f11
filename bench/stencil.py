"""The matrix-free step against Devito, on a large grid, and for many samples."""

from common import np, options, paper_keys, race, require_close, ricker, rt, stepping, table
from devito_peer import VARIANTS, DevitoRun

given = options(__doc__)
small, large, steps, rounds = (
    ((32, 128), (64, 256), 400, 1) if given.quick else ((512, 2048), (2048, 8192), 20_000, 3)
)
system = rt.study_system(paper_keys(*small))
wavelet = ricker(0.1 * np.arange(steps), 50, 90)


def ours():
    return system.simulate(wavelet, dt=0.1, steps=steps, save_every=10).outputs[0, :, 1:]


def best_devito(fields):
    runs = [
        DevitoRun(system, 0.1, wavelet, fields, variant)
        for variant in VARIANTS[: 1 if given.quick else None]
    ]
    return runs[race(rounds, *(lambda run=run: run.run(steps // 50) for run in runs)).argmin()]


peers = {
    "velocity and displacement, as ours": best_devito(2),
    "velocity and two stresses, as published": best_devito(3),
}
for peer in peers.values():
    require_close(peer.run(steps // 5)[:, 9::10], ours()[:, : steps // 50])
seconds = race(rounds, ours, *(lambda peer=peer: peer.run(steps) for peer in peers.values()))
table(
    ["whole run", "seconds", "over ours"],
    [
        (name, time, time / seconds[0])
        for name, time in zip(
            ["ranktwo", *(f"Devito, {name}" for name in peers)], seconds, strict=True
        )
    ],
)

del peers
cases = [(small, 1, 3072), (large, 1, 192), (small, 16, 768)]
works = [
    stepping(rt.study_system(paper_keys(*grid)), 0.1, samples, count)
    for grid, samples, count in cases
]
points = np.array([grid[0] * grid[1] * samples * count for grid, samples, count in cases])
each = race(5 * rounds, *works) / points * 1e9
table(
    ["field nonzero everywhere", "samples", "ns a point and step", "over the first"],
    [
        (f"{grid[0]} x {grid[1]}", samples, time, time / each[0])
        for (grid, samples, _), time in zip(cases, each, strict=True)
    ],
)
