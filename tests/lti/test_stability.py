import numpy as np
import pytest
import scipy.linalg

import hard_systems as hard
import ranktwo as rt
from systems_to_reduce import circuit as circuit_ladder

FINITE_PARTS = {
    "decaying": (np.diag([-1.0, -3, -40]), True),
    "growing": (np.diag([-1.0, -3, 2]), False),
    "undamped": (scipy.linalg.block_diag([[0, 1], [-1, 0]], [[0, 300], [-300, 0]]), True),
    "barely growing": (np.array([[1e-6, 1], [-1, 1e-6]]), False),
    "free body": (np.array([[0, 1.0, 0], [0, 0, 0], [0, 0, -1]]), True),
    "three integrators": (np.eye(3, k=1), True),
    "double and growing": (np.array([[2, 1.0], [0, 2]]), False),
    "critically damped": (np.array([[-1, 1.0], [0, -1]]), True),
}


def stability(A, E=None):
    return rt.LTISystem(A, np.ones(len(A)), np.ones(len(A)), E=E).stability()


@pytest.mark.parametrize("name", FINITE_PARTS)
@pytest.mark.parametrize("chains", [[], [1, 1], [2, 1], [3]])
@pytest.mark.slow
def test_the_verdict_does_not_depend_on_coordinates(name, chains):
    (finite, stable), random = FINITE_PARTS[name], np.random.default_rng(1)
    E, A = hard.descriptor(finite, chains)
    for how in ["plain", "scaled", "rotated", "rotated and scaled"] * 3:
        Q, Z = hard.disguises(random, len(A), how)
        unit = 10.0 ** random.integers(-6, 7)
        report = stability(unit * Q @ A @ Z, Q @ E @ Z)
        assert (report.stable, len(report.poles)) == (stable, len(finite))
        assert report.growth_rate / unit == pytest.approx(
            np.linalg.eigvals(finite).real.max(), abs=1e-4
        )


@pytest.mark.parametrize("fast", [-1e14, -1e20, -1e36])
@pytest.mark.parametrize("slow", [2.0, -2.0, 1e-3])
def test_a_fast_pole_hides_no_slow_one(fast, slow):
    report = stability(np.array([[fast, 1], [1, slow]]))
    assert report.stable == (slow < 0)
    np.testing.assert_allclose(np.sort(report.poles), [fast, slow], rtol=1e-9)


def test_a_rotation_hides_no_slow_pole():
    for seed in range(10):
        Q = hard.rotation(np.random.default_rng(seed), 4)
        report = stability(Q @ np.diag([-1e13, -5e6, -1, 2]) @ Q.T)
        assert report.growth_rate == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize("damping", [2.0, 0.0, -2.0])
def test_a_penalty_loses_no_pole(damping):
    (M, _, K), (clamped_M, _, clamped_K) = (
        hard.beam(kind).second_order for kind in ("penalty", "clamped")
    )
    tip = np.eye(len(K))[-2]
    report = rt.LTISystem.from_second_order(M, damping * M, K, tip, tip).stability()
    frequencies = np.sqrt(scipy.linalg.eigvalsh(clamped_K, clamped_M) - damping**2 / 4)
    assert (report.stable, len(report.poles)) == (damping >= 0, 2 * len(K))
    np.testing.assert_allclose(
        np.sort(report.poles.imag)[len(K) :][: len(frequencies)], frequencies, rtol=1e-7
    )
    assert report.growth_rate == pytest.approx(-damping / 2, abs=1e-4)


def test_a_filter_keeps_its_poles():
    poles = hard.low_pass(10, 1e5)[0].stability().poles
    angles = np.pi * (np.arange(10) + 0.5) / 10 - np.pi / 2
    np.testing.assert_allclose(np.sort(np.angle(-poles)), angles, atol=1e-9)
    np.testing.assert_allclose(np.abs(poles), 1e5, rtol=1e-9)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_partitioned_system_with_a_stiff_part(sign):
    system = rt.PartitionedSystem(np.diag([-1e18, -sign * 2.0]), np.diag([1e18, 2]), [1, 1], [1, 1])
    assert system.stability().stable == (sign > 0)
    assert system.stability().growth_rate == pytest.approx(0 if sign > 0 else 2)


def test_equations_that_determine_nothing_are_named():
    with pytest.raises(rt.RanktwoError, match="do not determine the unknowns"):
        stability(np.diag([-1.0, 0]), np.diag([1.0, 0]))


@pytest.mark.parametrize("sections", [14, 20, 30])
def test_an_infinite_pole_of_index_two_stays_infinite(sections):
    circuit = circuit_ladder(sections, index=2)
    found = stability(circuit.A.toarray(), circuit.E.toarray())
    assert found.stable
    assert len(found.poles) == 2 * sections  # a coil and a capacitor in each
