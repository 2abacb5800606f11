"""The sparse step against SciPy's CSR loop and the machine's bandwidth."""

from common import limits, np, options, paper_keys, race, require_close, rt, stepping, table

given = options(__doc__)
grids = [(32, 128)] if given.quick else [(512, 2048), (1024, 4096)]


def scipy_steps(system, samples, steps):
    """With the step folded into the matrices, and the forcing on its one row."""
    Av, As, row, load = (
        0.1 * system.Av,
        0.1 * system.As,
        system.B.tocoo().row[0],
        0.1 * system.B.sum(),
    )
    v, s = (np.zeros((size, samples) if samples > 1 else size) for size in Av.shape)

    def work():
        nonlocal v, s
        for _ in range(steps):
            v += Av @ s
            v[row] += load
            s += As @ v
        return v

    return work


rows = []
for grid in grids:
    shell = rt.study_system(paper_keys(*grid))
    system = rt.PartitionedSystem(shell.Av, shell.As, shell.B, shell.C)
    expected = system.simulate(np.ones(6), dt=0.1, steps=5, save_every=5, keep_states=True).states[
        0, : shell.grid.nodes, -1
    ]
    require_close(scipy_steps(system, 1, 5)(), expected)
    for samples in (1, 16):
        steps = max(2**26 // samples // 2**20 // (grid[0] // 512 or 1) ** 2, 2)
        ours, scipy = (
            race(
                1 if given.quick else 7,
                stepping(system, 0.1, samples, steps),
                scipy_steps(system, samples, steps),
            )
            / steps
        )
        # Each entry and row pointer once; each state read twice and written once.
        moved = 12 * (system.Av.nnz + system.As.nnz) + system.order * (4 + 24 * samples)
        rows.append(
            (f"{grid[0]} x {grid[1]}", samples, 1e3 * ours, scipy / ours, moved / ours / 1e9)
        )
bandwidth = limits(given)[1]
print(f"axpy: {bandwidth:.3g} GB/s")
table(
    ["grid", "samples", "ms a step", "SciPy over ours", "GB/s", "of axpy"],
    [(*row, f"{row[-1] / bandwidth:.0%}") for row in rows],
)
