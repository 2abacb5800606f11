"""The paper's scaling studies: size, samples and threads; the speed-up maps; the roofline."""

from common import figure, limits, np, options, paper_keys, random_rom, rt, stepping, table, timed

given = options(__doc__)
most = rt.info()["threads"]
threads = sorted({min(2**k, most) for k in range(most.bit_length() + 1)})


def seconds_a_step(system, samples, work):
    """By thread count, from runs of about `work` multiply-adds a sample and step."""
    steps, seconds = 12 if given.quick else int(np.clip(work / samples, 12, 4000)), []
    for count in threads:
        rt.configure(threads=count)
        advance = stepping(system, 0.1, samples, steps)
        seconds.append(np.median([timed(advance)[0] for _ in range(3)]) / steps)
    return seconds


def speed_up_maps(times, counts, name, title):
    """s = tau(size, 1, 1) / tau(size, n, M) M / n, from times (size, sample count, threads)."""
    made, axes = figure(1, len(times), size=(2.6 * len(times) + 1, 3.6), sharey=True, squeeze=False)
    maps = {
        size: tau[0, 0] / tau * np.array(counts)[:, None] / threads for size, tau in times.items()
    }
    highest = max(values.max() for values in maps.values())
    for axis, (size, values) in zip(axes[0], maps.items(), strict=True):
        axis.imshow(values, origin="lower", aspect="auto", cmap="Blues", vmin=0, vmax=1.6 * highest)
        for (row, column), value in np.ndenumerate(values):
            axis.text(column, row, f"{value:.1f}", ha="center", va="center")
        axis.set(title=size, xlabel="threads n")
        axis.set_xticks(range(len(threads)), threads)
        axis.set_yticks(range(len(counts)), counts)
    axes[0, 0].set_ylabel("samples M")
    made.suptitle(title)
    made.savefig(given.output / f"{name}.png")
    print(f"{title}; ms a step with {' / '.join(map(str, threads))} threads:")
    table(
        ["size", *(f"M = {count}" for count in counts)],
        [
            (size, *(" / ".join(f"{1e3 * t:.3g}" for t in row) for row in tau))
            for size, tau in times.items()
        ],
    )


sizes, counts = (
    ([32], [1, 16]) if given.quick else ([256, 512, 1024, 2048], [1, 2, 4, 8, 16, 64, 256, 1024])
)
reduced = {
    size: np.array(
        [seconds_a_step(random_rom(size, size), count, 1e9 / size**2) for count in counts]
    )
    for size in sizes
}
speed_up_maps(
    {f"K = {size}": tau for size, tau in reduced.items()},
    counts,
    "speed-up-rom",
    "Reduced model, s(K, n, M)",
)

grids, few = (
    ([(16, 64)], [1, 4]) if given.quick else ([(256, 1024), (512, 2048), (1024, 4096)], [1, 4, 16])
)
shells = [rt.study_system(paper_keys(*grid)) for grid in grids]
for name, make in (
    ("sparse", lambda s: rt.PartitionedSystem(s.Av, s.As, s.B, s.C)),
    ("matrix-free", lambda s: s),
):
    full = {
        f"N = {shell.order:,}": np.array(
            [
                seconds_a_step(make(shell), count, (2e8 if name == "sparse" else 3e9) / shell.order)
                for count in few
            ]
        )
        for shell in shells
    }
    speed_up_maps(full, few, f"speed-up-{name}", f"Full model, {name}, s(N, n, M)")

peak, bandwidth = limits(given)
made, axis = figure()
intensity = np.logspace(-1, 2.5, 200)
axis.loglog(
    intensity,
    np.minimum(peak, bandwidth * intensity),
    color="black",
    label="axpy bandwidth and FMA peak",
)
size = 32 if given.quick else 4096
system, M = random_rom(size, size), np.array(counts[:-1] if len(counts) > 2 else counts)
seconds = np.array(
    [
        np.median([timed(work)[0] for _ in range(3)]) / 4
        for work in (stepping(system, 0.1, m, 4) for m in M)
    ]
)
flops, moved = 4 * size**2 * M, 16 * size**2 + 48 * size * M
axis.loglog(flops / moved, flops / seconds / 1e9, "o", label=f"reduced step, K = {size}")
for m, x, y in zip(M, flops / moved, flops / seconds / 1e9, strict=True):
    axis.annotate(f"M = {m}", (x, y), (4, -13), textcoords="offset points", fontsize="small")
axis.set(
    xlabel="arithmetic intensity (flop / byte)",
    ylabel="GFLOP/s",
    title="One sample is bound by memory, many by compute",
)
axis.legend(loc="lower right")
made.savefig(given.output / "roofline.png")
print(f"figures are in {given.output}")
