"""A parametric model holds its tolerance at points of the box that it has not seen."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import ranktwo as rt
import systems_to_reduce as cases
from systems_to_reduce import STEPS, conduction, pulses, true_errors, units


def two_materials(size, held=1e3):
    terms = [-sp.diags_array(held * units(size, 0)[0]), conduction(size, 0, size // 2)]
    terms.append(conduction(size, size // 2))
    B = np.hstack([size * units(size, size - 1).T, held * units(size, 0).T])
    return rt.ParametricSystem(terms, B, units(size, size // 3), coefficients=lambda k: [1, *k])


def free_beam():
    (M, K), (load, sensor) = cases.beam_matrices(), units(34, 32, 10)
    zeros, identity = np.zeros_like(M), np.eye(34)
    terms = [np.block([[zeros, identity], [zeros, zeros]])]
    terms += [np.block([[zeros, zeros], pair]) for pair in ([-K, zeros], [zeros, -K])]
    B, C, E = np.r_[0 * load, load], np.r_[sensor, 0 * sensor], scipy.linalg.block_diag(identity, M)
    return rt.ParametricSystem(terms, B, C, E=E, coefficients=lambda eta: [1, *eta])


def transport():
    return rt.ParametricSystem(cases.transport(60), 60 * units(60, 0).T, units(60, 30, 59))


def circuit():
    plain = cases.circuit(20, 1)
    losses = (plain.A + plain.A.T) / 2
    return rt.ParametricSystem([plain.A - losses, losses], plain.B, plain.C, plain.D, plain.E)


CASES = {
    "two materials": (lambda: two_materials(60), [[0.1, 0.1], [10, 10]], 4e-3),
    "large, with a penalty": (lambda: two_materials(700, 1e36), [[0.5, 1], [5, 1]], 4e-3),
    "free beam": (free_beam, [[0.7, 0], [1.4, 1e-4]], 4e-4),
    "transport": (transport, [[0.01, 2], [0.05, 0.5]], 6e-3),
    "circuit": (circuit, [[1, 0.3], [1, 1]], 4e-11),
}


def inside(box, count):
    return np.random.default_rng(5).uniform(np.min(box, 0), np.max(box, 0), (count, len(box[0])))


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_the_tolerance_holds_in_the_box(name):
    make, box, dt = CASES[name]
    system, run = make(), {"dt": dt, "steps": STEPS}
    inputs = system.at(box[0]).B.shape[1]
    rom = rt.reduce(system, pulses(8, inputs, 1), tolerance=1e-3, parameters=box, **run)
    assert isinstance(rom, rt.ParametricSystem)
    assert rom.order <= system.order / 2
    points, unseen = inside(box, 5), pulses(6, inputs, 2)
    true = true_errors(rom, system, points, unseen, **run)
    assert max(true.max(), rom.error) <= 1e-3
    assert all(rom.at(eta).stability() for eta in points)
    assert np.allclose(rom.output_error(points[:2], unseen, **run), true[:2], rtol=1e-3, atol=1e-9)


def test_a_band_and_named_parameters():
    system = two_materials(60)
    system.coefficients = lambda eta: [1, eta["left"], eta["right"]]
    box = [{"left": 0.1, "right": 3}, {"left": 5, "right": 1}]
    rom = rt.reduce(system, band_hz=(0, 20), tolerance=1e-4, parameters=box)
    for left, right in inside([[0.1, 3], [5, 1]], 4):
        eta, frequencies = {"left": left, "right": right}, np.linspace(0, 40 * np.pi, 30)
        true, found = (each.at(eta).frequency_response(frequencies) for each in (system, rom))
        assert np.abs(found - true).max() <= 1e-4 * np.abs(true).max()


def test_a_system_without_an_energy_stays_stable():
    """Each stage amplifies the last, so that A + A^T is far from negative."""
    chain = np.diag(-np.geomspace(1, 300, 24))
    chain -= 2 * np.eye(24, k=-1) * np.diag(chain)[:, None] * (np.arange(24) % 4 == 1)[:, None]
    chain += np.eye(24, k=-1) * np.geomspace(1, 300, 24)[:, None]
    system = rt.ParametricSystem([chain, -np.eye(24)], units(24, 0).T, units(24, 23))
    box, run = [[1, 0], [1, 2]], {"dt": 0.05, "steps": STEPS}
    rom = rt.reduce(system, pulses(8, 1, 1), tolerance=1e-3, parameters=box, **run)
    points = inside(box, 6)
    assert rom.order < 16
    assert true_errors(rom, system, points, pulses(4, 1, 2), **run).max() <= 1e-3
    assert all(rom.at(eta).stability() for eta in points)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [(None, "needs parameters"), ([], "needs parameters"), ([[1], [2]], "must be \\(term,\\)")],
)
def test_bad_parameters(parameters, message):
    with pytest.raises(rt.RanktwoError, match=message):
        rt.reduce(transport(), band_hz=(0, 1), tolerance=1e-3, parameters=parameters)


@pytest.mark.parametrize("name", ["two materials", "large, with a penalty", "free beam"])
@pytest.mark.slow
def test_uncertain_initial_states(name):
    make, box, dt = CASES[name]
    system = make()
    places = np.linspace(0, 1, system.order)
    shapes = np.array([places, np.sin(3 * places)])
    if name == "free beam":
        modes = scipy.linalg.eigh(*cases.beam_matrices()[::-1])[1][:, 2:4].T
        shapes = np.hstack([1e-3 * modes * [[1], [0]], modes * [[0], [1]]])

    def run(seed):
        states = np.random.default_rng(seed).normal(size=(6, 2)) @ shapes
        return {"initial_state": states, "dt": dt, "steps": STEPS}

    rom = rt.reduce(system, tolerance=1e-3, parameters=box, **run(1))
    assert rom.order <= system.order / 2
    assert true_errors(rom, system, inside(box, 4), **run(2)).max() <= 1e-3
