"""The high-order step as the grid outgrows the cache, on a field that is nonzero everywhere."""

from common import np, options, race, rt, stepping, table

threads = [1, 2]
rt.configure(threads=max(threads))  # before anything starts the pool
given = options(
    __doc__, varying={"action": "store_true", "help": "a material that varies with angle"}
)
periods, node_steps, rounds = ([240, 120], 1e6, 1) if given.quick else ([120, 60, 30, 15], 1.5e8, 5)
reference = 1  # the period that the others are compared with


def varying(radius_km, angle_deg):
    depth_km = 6371 - radius_km
    return 3300 + 0.8 * depth_km, (4200 + depth_km) * (1 + 0.02 * np.cos(np.radians(5 * angle_deg)))


def study(period_s):
    return {
        "material": varying if given.varying else "prem",
        "time": {"duration_s": 3600},
        "source": {"depth_km": 150, "period_s": period_s},
        "receivers": {"distance_deg": [30, 60, 90]},
    }


systems = [rt.study_system(study(period)) for period in periods]
nodes = np.array([system.grid.nodes for system in systems])
steps = np.ceil(node_steps / nodes).astype(int)
works = []
for count in threads:
    rt.configure(threads=count)  # a stepper keeps the threads that it was built with
    works += [
        stepping(system, 0.9 * system.stable_step(), 1, length)
        for system, length in zip(systems, steps, strict=True)
    ]
each = race(rounds, *works).reshape(len(threads), -1) / (nodes * steps) * 1e9
ratios = each / each[:, [reference]]
over = f"over {periods[reference]} s"
print("ns a point and step:")
table(
    ["period", "grid", "1 thread", over, "2 threads", over],
    [
        (f"{period} s", "{} x {}".format(*system.grid.shape), ns[0], ratio[0], ns[1], ratio[1])
        for period, system, ns, ratio in zip(periods, systems, each.T, ratios.T, strict=True)
    ],
)
