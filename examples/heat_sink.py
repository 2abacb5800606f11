"""A finned heat sink with uncertain loads and conductivities: the rank-3 form.

The conductivities of the base and of the fins scale two matrices, which are projected once.
Then 100 pairs of conductivities times 64 load histories run as one batch.
It also saves the matrices as sink.mat, for heat_sink_study.yaml.
"""

import numpy as np
import scipy.io
import scipy.sparse as sp

import ranktwo as rt

CELL_M, HEAT_CAPACITY, FILM_COEFFICIENT = 1e-3, 2.4e6, 150.0

# A cross-section of square cells: a base 6 mm thick, and seven fins of 3 by 30 mm.
height, across = np.indices((36, 57))
solid = (height < 6) | (across % 9 < 3)
number = np.cumsum(solid).reshape(solid.shape) - 1
in_base, cells = height[solid] < 6, solid.sum()

pairs = [
    (number[:-1], number[1:], solid[:-1] & solid[1:]),
    (number[:, :-1], number[:, 1:], solid[:, :-1] & solid[:, 1:]),
]
first, second = np.hstack([(one[joined], other[joined]) for one, other, joined in pairs])
identity = sp.eye_array(cells, format="csr")
difference = identity[first] - identity[second]
base, fins = (
    -difference[part].T @ difference[part] for part in (in_base[second], ~in_base[second])
)
open_faces = 4 - abs(difference).sum(axis=0) - (height[solid] == 0)
cooling = sp.diags_array(-FILM_COEFFICIENT * CELL_M * open_faces)

# Two chips under the base. Inputs are in W per metre of length, and outputs in K above the air.
chips = (
    np.array([(height == 0) & (abs(across - centre) <= 5) for centre in (14, 42)])[:, solid] / 11
)
capacity = HEAT_CAPACITY * CELL_M**2 * identity
sink = rt.ParametricSystem(
    [base, fins, cooling],
    chips.T,
    chips,
    E=capacity,
    coefficients=lambda conductivities: [*conductivities, 1],
)
terms = {"base": base, "fins": fins, "cooling": cooling}
scipy.io.savemat("sink.mat", terms | {"B": chips.T, "C": chips, "E": capacity})

random = np.random.default_rng(1)
conductivities = random.uniform([150, 120], [400, 240], (100, 2))  # W / (m K)
power, period = random.uniform(500, 1500, (64, 2)), random.uniform(20, 90, (64, 2))


def loads(time):
    return power * np.sin(np.pi * time / period) ** 2


stepping = {"dt": 0.25, "steps": 480, "save_every": 4}
training = sink.simulate(
    [(150, 240), (400, 120)], lambda time: loads(time)[:4], keep_states=True, **stepping
)
rom = rt.galerkin(sink, rt.pod(training, modes=20))
peaks = rom.simulate(conductivities, loads, **stepping).outputs.max(axis=(2, 3))
print(
    f"hottest chip of {peaks.size} cases: median {np.median(peaks):.1f} K, 99% "
    f"{np.percentile(peaks, 99):.1f} K"
)

full, reduced = (
    model.at(conductivities[0]).simulate(loads, **stepping).outputs for model in (sink, rom)
)
print(f"error of the ROM: {abs(reduced - full).max() / abs(full).max():.1e}")
