"""`simulate` on dense systems, which takes many steps in one gemm, against a batched NumPy loop."""

import numpy_loops
from common import np, options, race, random_rom, require_close, rt, table

given = options(__doc__)
random = np.random.default_rng(0)
rounds, samples = (1, 32) if given.quick else (5, 512)


def long_run():
    sizes, steps, some = ((44, 41), 2000, 200) if given.quick else ((436, 417), 20_000, 400)
    inputs = random.normal(size=(samples, 1, steps))
    model = random_rom(*sizes)

    def ours():
        system = rt.PartitionedSystem(model.Av, model.As, model.B, model.C)
        return system.simulate(inputs, dt=0.1, steps=steps, save_every=10).outputs

    require_close(ours()[:2], numpy_loops.leapfrog(model, inputs[:2], 0.1, steps, 10), 1e-10)
    seconds, loop = race(rounds, ours, lambda: numpy_loops.leapfrog(model, inputs, 0.1, some, 10))
    print(f"NumPy's time for {steps} leapfrog steps is scaled from {some}")
    name = f"{sizes[0]} x {sizes[1]}, {steps} leapfrog steps, 1 input, 6 outputs every 10"
    return [(name, seconds, loop * steps / some)]


def small_system():
    order, steps = 80, 1000
    A = random.normal(size=(order, order)) - 10 * np.eye(order)
    matrices = A, random.normal(size=(order, 7)), random.normal(size=(6, order))
    inputs = random.normal(size=(samples, 7, steps + 1))

    def ours():
        return rt.LTISystem(*matrices).simulate(inputs, dt=0.01, steps=steps).outputs

    loops = [
        lambda loop=loop: loop(rt.LTISystem(*matrices), inputs, 0.01)
        for loop in (numpy_loops.exact, numpy_loops.exact_untuned)
    ]
    for loop in loops:
        require_close(ours(), loop(), 1e-10)
    seconds, best, untuned = race(2 * rounds, ours, *loops)
    return [
        (f"order {order}, {steps} exact steps, 7 inputs, 6 outputs at every step", seconds, best),
        ("the same, against the loop as one would first write it", seconds, untuned),
    ]


table(
    [f"{samples} samples, set-up included", "ranktwo, s", "NumPy loop, s", "over ours"],
    [(name, ours, loop, loop / ours) for name, ours, loop in long_run() + small_system()],
)
