"""The reduced step against the FMA peak and the same loop in NumPy."""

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
works = stepping(paper, 0.1, 512, steps), numpy_steps(paper, 512, steps)
# The peak drifts on a shared machine, so each round has its own.
rounds = np.array([[limits(given, 1)[0], *(4e-9 * 436 * 417 * 512 * steps / race(1, *works))] for _ in range(1 if given.quick else 11)])
shares = np.median(rounds / rounds[:, :1], axis=0)
table(
    ["436 x 417, 512 samples", "GFLOP/s", "of the peak"],
    zip(("FMA peak", "ranktwo", "NumPy"), np.median(rounds, axis=0), (f"{share:.0%}" for share in shares), strict=True),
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
print("NumPy's time over ours:")
table(["K", *(f"M = {count}" for count in counts)], rows)
