"""The high-order step as the grid outgrows the cache, on a field that is nonzero everywhere.

With --attenuation: an attenuating step against an elastic one, in three Earths.
"""

from common import np, options, race, rt, stepping, table

threads = [1, 2]
rt.configure(threads=max(threads))  # before anything starts the pool
given = options(
    __doc__,
    varying={"action": "store_true", "help": "a material that varies with angle"},
    attenuation={"action": "store_true", "help": "what attenuation adds to a step"},
)
periods, node_steps, rounds = ([240, 120], 1e6, 1) if given.quick else ([120, 60, 30, 15], 1.5e8, 5)
reference = 1  # the period that the others are compared with


def varying(radius_km, angle_deg):
    depth_km = 6371 - radius_km
    return 3300 + 0.8 * depth_km, (4200 + depth_km) * (1 + 0.02 * np.cos(np.radians(5 * angle_deg)))


def system(period_s, material):
    return rt.study_system(
        {
            "material": material,
            "time": {"duration_s": 3600},
            "source": {"depth_km": 150, "period_s": period_s},
            "receivers": {"distance_deg": [30, 60, 90]},
        }
    )


def nanoseconds(systems):
    """For a point and step: (threads, system)."""
    nodes = np.array([each.grid.nodes for each in systems])
    steps = np.ceil(node_steps / nodes).astype(int)
    works = []
    for count in threads:
        rt.configure(threads=count)  # a stepper keeps the threads that it was built with
        works += [
            stepping(each, step_s(each), 1, length)
            for each, length in zip(systems, steps, strict=True)
        ]
    return race(rounds, *works).reshape(len(threads), -1) / (nodes * steps) * 1e9


def step_s(shell):
    return 0.9 * shell.stable_step()


def by_size():
    systems = [system(period, varying if given.varying else "prem") for period in periods]
    each = nanoseconds(systems)
    ratios, over = each / each[:, [reference]], f"over {periods[reference]} s"
    table(
        ["period", "grid", "1 thread", over, "2 threads", over],
        [
            (f"{period} s", "{} x {}".format(*shell.grid.shape), ns[0], ratio[0], ns[1], ratio[1])
            for period, shell, ns, ratio in zip(periods, systems, each.T, ratios.T, strict=True)
        ],
    )


def by_attenuation():
    patch = {"top_km": 80, "bottom_km": 220, "from_deg": 40, "to_deg": 55}
    patched = {"model": "prem", "perturbations": [patch | {"vs_percent": -3}]}
    lossy_patch = {"perturbations": [patch | {"vs_percent": -3, "q_percent": -30}]}
    # Q is constant in each of PREM's layers, and varies within those of ak135f.
    cases = [("PREM", period, {"model": "prem"}, {}) for period in periods[reference:]]
    cases += [("ak135f", periods[reference], {"model": "ak135f"}, {})]
    cases += [("PREM with a local anomaly", periods[reference], patched, lossy_patch)]
    rows = []
    for name, period, material, lossy in cases:
        pair = system(period, material), system(period, material | lossy | {"attenuation": True})
        mechanisms = len(pair[1].grid.losses.relaxation(step_s(pair[1])).rates)
        elastic, attenuating = nanoseconds(pair).T
        rows.append(
            (name, f"{period} s", mechanisms, elastic[0], attenuating[0], *attenuating / elastic)
        )
    header = ["Earth", "period", "mechanisms", "elastic", "attenuating", "ratio", "on 2 threads"]
    table(header, rows)


print("ns a point and step:")
by_attenuation() if given.attenuation else by_size()
