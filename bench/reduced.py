"""The reduced model's single step against the FMA peak and the same loop in NumPy."""

from common import limits, np, options, race, random_rom, require_close, stepping, table

given = options(__doc__)


def numpy_steps(system, samples, steps):
    """One product for each half step, forcing included, into arrays that exist already."""
    Av, As = 0.1 * np.hstack([system.Av, system.B]), 0.1 * system.As
    v, stacked, dv, ds = (
        np.zeros((size, samples) if samples > 1 else size) for size in (*Av.shape, len(Av), len(As))
    )

    def work():
        nonlocal v
        outputs = None
        for step in range(1, steps + 1):
            stacked[-1] = 1
            v += np.matmul(Av, stacked, out=dv)
            stacked[:-1] += np.matmul(As, v, out=ds)
            if step % 10 == 0:
                outputs = system.C @ v
        return outputs

    return work


paper, steps = random_rom(436, 417), 10 if given.quick else 60
require_close(
    numpy_steps(paper, 3, 10)().T,
    paper.simulate(np.ones((3, 1, 10)), dt=0.1, steps=10).outputs[:, :, -1],
)
works = {
    "ranktwo, two products a step": stepping(paper, 0.1, 512, steps),
    "NumPy, two products a step": numpy_steps(paper, 512, steps),
    "ranktwo, one product a step, as from rest": stepping(paper, 0.1, 512, steps, whole_run=20_000),
}
flops = 2 * 436 * 512 * np.array([2 * 417, 2 * 417, 436])
# The peak drifts on a shared machine, so each round has its own.
rounds = [
    (limits(given, 1)[0], race(1, *works.values()) / steps) for _ in range(1 if given.quick else 15)
]
shares = np.array([flops / seconds / 1e9 / peak for peak, seconds in rounds])
print(f"FMA peak: {np.median([peak for peak, _ in rounds]):.3g} GFLOP/s")
table(
    ["436 x 417, 512 samples", "ms a step", "of the peak"],
    zip(
        works,
        1e3 * np.median([seconds for _, seconds in rounds], axis=0),
        map("{:.0%}".format, np.median(shares, axis=0)),
        strict=True,
    ),
)

sizes, counts = (
    ([64], [1, 16])
    if given.quick
    else ([256, 512, 1024, 2048, 4096], [1, 2, 4, 8, 16, 64, 256, 1024])
)
rows = []
for size in sizes:
    system = random_rom(size, size)
    rows.append([size])
    for samples in counts:
        steps = 10 if given.quick else max(int(1e9 / size**2 / max(samples, 6)), 1)
        ours, numpy = race(
            1 if given.quick else 5 if steps < 2 else 9,
            stepping(system, 0.1, samples, steps),
            numpy_steps(system, samples, steps),
        )
        rows[-1].append(numpy / ours)
print("NumPy's time over ours, both with two products a step:")
table(["K", *(f"M = {count}" for count in counts)], rows)
