"""galerkin(system, pod(run)), with no options, whatever the scaling."""

import numpy as np
import pytest
import scipy.sparse as sp

import hard_systems as hard
import ranktwo as rt
from helpers import error


def rescaled_rod():
    units = 10 ** np.random.default_rng(0).uniform(-10, 10, 30)
    A = units[:, None] * hard.second_difference(30).toarray() / units
    return rt.LTISystem(A, units * np.eye(30)[0], np.eye(30)[8] / units)


SYSTEMS = {
    "penalty": (lambda: hard.beam("penalty"), 2e-4),
    "sparse penalty": (lambda: hard.beam("penalty", form=sp.csr_array), 2e-4),
    "massless": (lambda: hard.beam("massless"), 2e-4),
    "filter": (lambda: hard.low_pass(10, 1e5)[0], 3e-7),
    "floating capacitor": (hard.floating_capacitor, 0.01),
    "ladder": (lambda: hard.ladder(15), 1e-11),
    "ladder, other sign": (lambda: hard.ladder(15, -1), 1e-11),
    "rescaled rod": (rescaled_rod, 0.3),
}


@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.slow
def test_the_default_rom_is_accurate(name):
    system, dt = SYSTEMS[name][0](), SYSTEMS[name][1]

    def run(model, *widths, **options):
        def pulses(time):
            return np.sin(np.pi * np.minimum(time / dt / np.array(widths), 1)) ** 2

        return model.simulate(pulses, dt=dt, steps=600, **options)

    rom = rt.galerkin(system, rt.pod(run(system, 20, 60, 150, keep_states=True)))
    assert error(run(rom, 35, 100).outputs, run(system, 35, 100).outputs) < 1e-5


def test_an_input_through_a_penalty_is_named():
    A = hard.second_difference(9).toarray()
    A[0, 0] = -hard.PENALTY
    with pytest.warns(rt.RanktwoWarning, match="moves unknown 0 through a penalty"):
        rt.galerkin(rt.LTISystem(A, hard.PENALTY * np.eye(9)[0], np.eye(9)[4]), np.eye(9)[:, :5])
