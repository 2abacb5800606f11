import numpy as np
import pytest
import scipy.io
import scipy.signal
import scipy.sparse as sp

import ranktwo as rt
from helpers import error

A, B, C = -np.eye(3) - np.eye(3, k=1), np.arange(6.0).reshape(3, 2), np.ones((1, 3))


def simulate(inputs=None, system=None, **options):
    return (system or rt.LTISystem(A, B, C)).simulate(
        inputs, **({"dt": 0.1, "steps": 10} | options)
    )


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: rt.LTISystem(A, None, C), "B is missing"),
        (lambda: rt.LTISystem(A, B.T, C), r"B has shape \(2, 3\).*transposed"),
        (lambda: rt.LTISystem(A, B, C, D=np.ones((2, 2))), "D has shape"),
        (lambda: rt.LTISystem(B, B, C), "A has shape"),
        (lambda: rt.LTISystem(A * 1j, B, C), "A has complex entries"),
        (lambda: rt.LTISystem(sp.csr_array(A * 1j), B, C), "A has complex entries"),
        (lambda: rt.LTISystem(A, B, C * np.nan), r"C holds nan at index \(0, 0\)"),
        (lambda: rt.LTISystem("A", B, C), "A must hold real numbers"),
        (lambda: rt.PartitionedSystem(B, B, B, C), r"As has shape \(3, 2\).*transposed"),
        (lambda: rt.PartitionedSystem(B, B.T, B, C, energy=([1, 1, 1], [1, 1])), "does not belong"),
        (lambda: simulate(np.ones((11, 2, 4))), r"\(any, 2, 11\).*transposed"),
        (lambda: simulate(np.ones((4, 2, 10))), r"\(any, 2, 11\)"),
        (
            lambda: simulate(lambda t: np.ones((2, 5))),
            r"inputs\(0\) has shape \(2, 5\).*transposed",
        ),
        (lambda: simulate(lambda t: np.ones((1 + (t > 0.5), 2))), r"inputs\(0.55\) has shape"),
        (lambda: simulate(lambda t: [1, np.nan if t > 0.5 else 0]), r"inputs\(0.55\) holds nan"),
        (lambda: simulate(np.ones((4, 2, 11)), initial_state=np.ones((5, 3))), r"\[4, 5\]"),
        (lambda: simulate(integrator="rk5"), "did you mean 'rk4'"),
        (lambda: simulate(integrator="leapfrog"), "not one for this LTISystem"),
        (lambda: simulate(dt=0), "dt is 0"),
        (lambda: simulate(steps=2.5), "steps is 2.5"),
        (lambda: simulate(steps=10**13), "of memory"),
        (
            lambda: simulate(system=rt.LTISystem(20 * np.eye(3), B, C), integrator="midpoint"),
            "step matrix .* is singular",
        ),
        (
            lambda: simulate(
                system=rt.LTISystem(20 * sp.eye_array(3), B, C), integrator="midpoint"
            ),
            "step matrix .* is singular",
        ),
        (
            lambda: simulate(system=rt.LTISystem(A, B, C, E=np.diag([1, 1, 0])), integrator="rk4"),
            "E is singular",
        ),
    ],
)
def test_bad_input_is_named(action, message):
    with pytest.raises(rt.RanktwoError, match=message):
        action()


def test_a_system_keeps_its_own_copy():
    given = A.copy()
    system = rt.LTISystem(given, B, C)
    given[:] = 0
    np.testing.assert_array_equal(system.A, A)


def test_a_file_without_b_is_refused(tmp_path):
    np.savez(tmp_path / "system.npz", A=A, C=C)
    with pytest.raises(rt.RanktwoError, match=r"system.npz: matrix B is missing; found A, C"):
        rt.LTISystem.from_file(tmp_path / "system.npz")


def test_scipy_round_trip():
    system = rt.LTISystem(A, B, C, [[1, 2]], np.diag([1.0, 2, 3]))
    back = rt.LTISystem.from_scipy(system.to_scipy())
    assert error(back.frequency_response([0.3, 2]), system.frequency_response([0.3, 2])) < 1e-14
    lag = rt.LTISystem.from_scipy(scipy.signal.lti([1], [1, 2]))
    assert lag.frequency_response([1]).item() == pytest.approx(1 / (2 + 1j))
    with pytest.raises(rt.RanktwoError, match="discrete time"):
        rt.LTISystem.from_scipy(scipy.signal.StateSpace(A, B, C, [[0, 0]], dt=0.1))


def test_pymor_round_trip():
    pytest.importorskip("pymor")
    system = rt.LTISystem(sp.csr_array(A), B, C, [[1, 2]], sp.diags_array([1.0, 2, 3]))
    model = system.to_pymor()
    assert error(model.transfer_function.eval_tf(2j), system.frequency_response([2])[0]) < 1e-14
    assert (
        error(
            rt.LTISystem.from_pymor(model).frequency_response([2]), system.frequency_response([2])
        )
        < 1e-14
    )


@pytest.mark.parametrize("name", ["CDplayer", "LF10", "building", "heat-cont", "iss", "rail_1357"])
def test_benchmark_systems_converge_to_their_exact_response(reference, name):
    system = rt.LTISystem.from_file(reference / "lti" / f"{name}.mat")
    frequency = {"rail_1357": 0.01, "heat-cont": 1.0}.get(name, 30.0)
    # The steady state in closed form: started on it, a run must stay on it.
    everything = rt.LTISystem(system.A, system.B, sp.eye_array(system.order), E=system.E)
    state = everything.frequency_response([frequency])[0, :, 0]
    errors = []
    for steps in (200, 400):
        run = system.simulate(
            lambda t: np.eye(1, system.B.shape[1]) * np.cos(frequency * t),
            dt=6 / frequency / steps,
            steps=steps,
            initial_state=state.real,
            integrator="midpoint",
        )
        errors.append(
            error(
                run.outputs[0], np.outer(system.C @ state, np.exp(1j * frequency * run.times)).real
            )
        )
    assert errors[1] < 2e-3
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize("name", ["CDplayer", "building", "heat-cont", "iss"])
@pytest.mark.slow
def test_steady_sinusoids_match_the_published_magnitudes(reference, name):
    path = reference / "lti" / f"{name}.mat"
    system, published = rt.LTISystem.from_file(path), scipy.io.loadmat(path)
    frequencies, magnitudes = published["w"].ravel(), published["mag"]
    response = (
        np.abs(system.frequency_response(frequencies)).transpose(0, 2, 1).reshape(magnitudes.shape)
    )
    np.testing.assert_allclose(response, magnitudes, rtol=1e-5, atol=1e-9 * magnitudes.max())

    peak, inputs = magnitudes[:, 0].argmax(), system.B.shape[1]
    frequency = frequencies[peak]
    dt = 2 * np.pi / frequency / 32
    steps = 32 * int(14 / -system.stability().growth_rate / (32 * dt) + 1)
    run = system.simulate(
        lambda t: np.outer([np.cos(frequency * t), np.sin(frequency * t)], np.eye(1, inputs)),
        dt=dt,
        steps=steps,
        save_every=steps,
        integrator="exact",
    )
    assert np.hypot(*run.outputs[:, 0, -1]) == pytest.approx(magnitudes[peak, 0], rel=1e-4)
