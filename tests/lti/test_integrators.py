import numpy as np
import pytest
import scipy.linalg
import scipy.signal
import scipy.sparse as sp

import ranktwo as rt
from helpers import error


def matrices(order=7, seed=0):
    random = np.random.default_rng(seed)
    A, E = (sign * 2 * np.eye(order) + random.normal(size=(order, order)) / 3 for sign in (-1, 1))
    return (
        A,
        random.normal(size=(order, 2)),
        random.normal(size=(3, order)),
        random.normal(size=(3, 2)),
        E[::-1],
    )


def exact_response(A, B, C, D, E, frequency, times, start=None):
    """To cos(frequency t) on every input, from the exponential of the system and its source."""
    order = len(A)
    joint = scipy.linalg.block_diag(np.linalg.solve(E, A), [[0, -frequency], [frequency, 0]])
    joint[:order, order] = np.linalg.solve(E, B).sum(axis=1)
    step, x = (
        scipy.linalg.expm(joint * times[1]),
        np.r_[np.zeros(order) if start is None else start, 1, 0],
    )
    outputs = []
    for _ in times:
        outputs.append(C @ x[:order] + D.sum(axis=1) * x[order])
        x = step @ x
    return np.array(outputs).T


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize(
    ("integrator", "sampled", "order"),
    [
        ("midpoint", False, 2),
        ("midpoint", True, 2),
        ("rk4", False, 4),
        ("rk4", True, 4),
        ("exact", False, 4),
        ("exact", True, 2),
        ("auto", False, 4),
        ("auto", True, 2),
    ],
)
@pytest.mark.slow
def test_order_of_convergence(form, integrator, sampled, order):
    A, B, C, D, E = matrices()
    system, start, errors = (
        rt.LTISystem(form(A), form(B), form(C), D, form(E)),
        np.arange(7.0) / 7,
        [],
    )
    for steps in (240, 480):
        dt = 2 / steps
        values = np.cos(3 * dt * np.arange(steps + 1)) * np.ones((1, 2, 1))
        inputs = values if sampled else lambda t: np.full((1, 2), np.cos(3 * t))
        run = system.simulate(
            inputs, dt=dt, steps=steps, integrator=integrator, initial_state=start
        )
        errors.append(error(run.outputs[0], exact_response(A, B, C, D, E, 3, run.times, start)))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_the_l_stable_rule_has_order_five(form):
    A, B, C, D, E = matrices()
    system, start, errors = rt.LTISystem(form(A), B, C, D, form(E)), np.ones(7), []
    for steps in (40, 80):
        run = system.simulate(
            lambda t: [1, 1], dt=2 / steps, steps=steps, integrator="l-stable", initial_state=start
        )
        errors.append(error(run.outputs[0], exact_response(A, B, C, D, E, 0, run.times, start)))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(5, abs=0.2)


def test_exact_equals_scipy_for_sampled_inputs(kernels):
    A, B, C, D, _ = matrices()
    inputs = np.random.default_rng(1).normal(size=(2, 2, 21))
    run = rt.LTISystem(A, B, C, D).simulate(inputs, dt=0.7, steps=20, integrator="exact")
    assert (
        error(run.outputs[1], scipy.signal.lsim((A, B, C, D), inputs[1].T, run.times)[1].T) < 1e-12
    )


def test_leapfrog_is_second_order_at_half_steps():
    system, errors = rt.PartitionedSystem([[-2.0]], [[2.0]], [[1.0]], [[1.0]]), []
    for steps in (100, 200):
        run = system.simulate(np.sin, dt=5 / steps, steps=steps)
        t = run.times[1:] - 2.5 / steps
        errors.append(error(run.outputs[0, 0, 1:], (np.cos(t) - np.cos(2 * t)) / 3))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.05)
    run = system.simulate(np.sin, dt=0.01, steps=500, integrator="rk4")
    assert error(run.outputs[0, 0], (np.cos(run.times) - np.cos(2 * run.times)) / 3) < 1e-7


@pytest.mark.parametrize("samples", [1, 3, 45])
@pytest.mark.filterwarnings("ignore:the midpoint rule rings")
def test_sparse_midpoint_equals_dense_with_a_singular_mass(kernels, samples):
    A, B, C, D, E = matrices(30)
    A, E[4] = A - 3 * E, 0
    inputs = np.random.default_rng(2).normal(size=(samples, 2, 11))
    runs = [
        rt.LTISystem(form(A), B, C, D, form(E)).simulate(
            inputs, dt=0.1, steps=10, integrator="midpoint"
        )
        for form in (np.array, sp.csc_matrix)
    ]
    assert error(runs[0].outputs, runs[1].outputs) < 1e-11


@pytest.mark.parametrize("integrator", ["auto", "l-stable", "midpoint", "rk4", "exact"])
@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_a_field_is_an_input_on_every_row(form, integrator):
    A, B, C, _, E = matrices()
    inputs = np.random.default_rng(3).normal(size=(4, 2, 13))
    system, options = (
        rt.LTISystem(form(A), B, C, E=form(E)),
        {"dt": 0.1, "steps": 12, "integrator": integrator},
    )
    expected = system.simulate(inputs, **options).outputs
    assert (
        error(system.simulate(inputs / 4, field=B @ inputs * 0.75, **options).outputs, expected)
        < 1e-12
    )


@pytest.mark.parametrize("save_every", [1, 3, 10, 11])
def test_saved_times_and_values_match(save_every):
    system = rt.LTISystem([[-1.0]], [[1.0]], [[2.0]])
    run = system.simulate(
        lambda t: [1, 3],
        dt=0.1,
        steps=10,
        save_every=save_every,
        keep_states=True,
        integrator="exact",
    )
    np.testing.assert_allclose(run.times, 0.1 * np.arange(0, 11, save_every))
    expected = np.outer([1, 3], 1 - np.exp(-run.times))[:, None]
    np.testing.assert_allclose(run.states, expected, atol=1e-14)
    np.testing.assert_allclose(run.outputs, 2 * expected, atol=1e-14)


def test_second_order_system_keeps_its_energy():
    M, K = np.diag([1.0, 3.0]), np.array([[5.0, -2.0], [-2.0, 2.0]])
    system = rt.LTISystem.from_second_order(M, None, K, [1, 0], [0, 1], C_velocity=[2, 0])
    run = system.simulate(
        dt=0.2, steps=500, initial_state=[[1, 0, 0, 0], [0, 0, 0, 2]], keep_states=True
    )
    q, v = np.split(run.states, 2, axis=1)
    np.testing.assert_allclose(
        (q * (K @ q) + v * (M @ v)).sum(axis=1).T, [[5, 12]] * 501, rtol=1e-11
    )
    np.testing.assert_allclose(run.outputs[:, 0], q[:, 1] + 2 * v[:, 0], atol=1e-13)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_a_blow_up_names_its_step(form):
    # Each step multiplies by 3, and 3^210 is the first power above 1e100.
    system = rt.LTISystem(form([[1.0]]), [[1.0]], [[1.0]])
    with pytest.raises(rt.RanktwoError, match="blew up at step 210 of 5000"):
        system.simulate(
            dt=1.0, steps=5000, save_every=1000, initial_state=[1.0], integrator="midpoint"
        )


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("mixing", [np.eye(2), np.array([[0.3, 0.7], [-1.1, 0.2]])])
def test_an_algebraic_unknown_starts_where_its_equation_puts_it(form, mixing):
    # x' = -x + u and 0 = -z + x + u, so after a step z = 2 - exp(-t).
    A, E = mixing @ [[-1, 0], [1, -1]], mixing @ np.diag([1.0, 0])
    run = rt.LTISystem(form(A), mixing @ [1, 1], [0, 1], E=form(E)).simulate(
        lambda t: 1, dt=0.01, steps=50
    )
    assert error(run.outputs[0, 0], 2 - np.exp(-run.times)) < 1e-5


@pytest.mark.parametrize("seed", range(12))
def test_a_free_structure_moves_as_a_rigid_body(seed):
    stretch = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(29, 30))
    K = stretch.T @ sp.diags_array(np.random.default_rng(seed).uniform(1, 9, 29)) @ stretch
    system = rt.LTISystem.from_second_order(sp.eye_array(30), None, K, np.eye(30)[0], np.ones(30))
    run = system.simulate(lambda t: 1, dt=0.5, steps=40)
    assert error(run.outputs[0, 0], run.times**2 / 2) < 1e-11
