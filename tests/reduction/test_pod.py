import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import ranktwo as rt
from helpers import error


def with_values(values, rows, columns, seed=0):
    random = np.random.default_rng(seed)
    left, right = (
        np.linalg.qr(random.normal(size=(size, len(values))))[0] for size in (rows, columns)
    )
    return left * values @ right.T


def orthonormality(basis, weight=None):
    weighted = basis.vectors if weight is None else weight @ basis.vectors
    return np.abs(basis.vectors.T @ weighted - np.eye(basis.modes)).max()


@given(
    rows=st.integers(1, 40),
    columns=st.integers(1, 40),
    kind=st.sampled_from(["none", "vector", "dense", "sparse"]),
    seed=st.integers(0, 99),
)
def test_pod_is_the_weighted_svd_and_leaves_its_inputs_alone(rows, columns, kind, seed):
    random = np.random.default_rng(seed)
    snapshots, root = random.normal(size=(rows, columns)), np.diag(random.uniform(1, 3, rows))
    root = np.eye(rows) if kind == "none" else root + np.eye(rows, k=1) * (kind != "vector") / 2
    matrix = root.T @ root
    weight = {
        "none": None,
        "vector": np.diag(matrix),
        "dense": matrix,
        "sparse": sp.csr_array(matrix),
    }[kind]
    snapshots.flags.writeable = matrix.flags.writeable = False
    basis = rt.pod(snapshots, weight=weight)
    assert error(basis.singular_values, np.linalg.svd(root @ snapshots, compute_uv=False)) < 1e-13
    assert orthonormality(basis, matrix) < 1e-12
    assert error(basis.vectors @ (basis.vectors.T @ matrix @ snapshots), snapshots) < 1e-11


@pytest.mark.parametrize("decades", [0.5, 5, 12])
@pytest.mark.slow
def test_a_large_matrix_gives_the_svd_at_any_decay(decades):
    values = np.logspace(0, -decades * 2.5, 250)
    snapshots = with_values(values, 17_000, 250)
    basis = rt.pod(snapshots, modes=100)
    np.testing.assert_allclose(basis.singular_values, values[:100], rtol=1e-9, atol=2e-15)
    assert orthonormality(basis) < 1e-12
    residual = np.linalg.norm(snapshots - basis.vectors @ (basis.vectors.T @ snapshots))
    assert residual == pytest.approx(np.linalg.norm(values[100:]), rel=1e-3)


@pytest.mark.parametrize("unlucky", [False, True])
@pytest.mark.slow
def test_the_short_cut_by_a_sketch_is_as_accurate_or_is_not_used(monkeypatch, unlucky):
    from ranktwo.reduction import directions

    values = np.logspace(0, -30, 120)
    snapshots = with_values(values, 33_000, 120)
    snapshots[0] += 0.1 * np.eye(1, 120)[0]
    sketch, calls = directions.sketch_matrix(None, 33_000, 120), []
    sketch.data[0] *= not unlucky  # the one row that holds a mode of its own is lost
    monkeypatch.setattr(directions, "_MIN_SKETCH_WORK", 0)
    monkeypatch.setattr(directions, "sketch_matrix", lambda *_: sketch)
    monkeypatch.setattr(
        "ranktwo.reduction.pod.find_directions",
        lambda *given: calls.append(1) or directions.find_directions(*given),
    )
    basis, exact = rt.pod(snapshots, modes=20), np.linalg.svd(snapshots, compute_uv=False)[:20]
    np.testing.assert_allclose(basis.singular_values**2, exact**2, rtol=1e-12, atol=1e-16)
    assert orthonormality(basis) < 1e-12
    assert len(calls) == unlucky


def test_more_modes_than_the_rank():
    with pytest.warns(rt.RanktwoWarning, match="10 modes were asked for.*rank 3"):
        assert rt.pod(with_values([3, 2, 1], 50, 20), modes=10).vectors.shape == (50, 3)


def test_discarded_energy_is_a_share_of_the_squares():
    basis = rt.pod(np.diag([10.0, 1.0]), discarded_energy=0.01)
    assert basis.modes == 1
    assert basis.discarded_energy == pytest.approx(1 / 101)
    assert "99.009901%" in repr(basis)
    assert rt.pod(np.diag([10.0, 1.0]), discarded_energy=0.009).modes == 2
    assert rt.pod(np.diag([10.0, 1.0])).truncate(discarded_energy=0.01).modes == 1


def test_fourteen_decades_with_weights_over_eight():
    weight = np.logspace(-4, 4, 300)
    snapshots = with_values(np.logspace(0, -14, 30), 300, 40) / np.sqrt(weight)[:, None]
    basis = rt.pod(snapshots, modes=30, weight=weight)
    assert basis.modes == 30
    assert orthonormality(basis, np.diag(weight)) < 1e-12


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_extreme_units(scale):
    assert (
        error(rt.pod(scale * with_values([2, 1], 9, 5), modes=2).singular_values / scale, [2, 1])
        < 1e-14
    )


def test_a_tall_matrix_takes_little_memory():
    snapshots = np.random.default_rng(0).normal(size=(80_000, 3))
    tracemalloc.start()
    rt.pod(snapshots)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * snapshots.nbytes


@pytest.mark.parametrize(
    ("snapshots", "options", "message"),
    [
        (np.zeros((5, 3)), {}, "all zero"),
        (np.zeros((3, 5)), {"modes": 1}, "all zero"),
        (np.diag([1, np.nan]), {}, r"nan at index \(1, 1\)"),
        (np.full((2, 5), np.inf), {}, "inf at index"),
        (np.ones(4), {}, r"\(unknown, snapshot\)"),
        (np.eye(2) * 1j, {}, "complex"),
        (np.eye(2), {"modes": 0}, "modes is 0"),
        (np.eye(2), {"modes": 1, "discarded_energy": 0.1}, "not both"),
        (np.eye(2), {"discarded_energy": 1}, "below 1"),
        (np.eye(2), {"weight": [1, -1]}, "weight is -1"),
        (np.eye(2), {"weight": [[1, 2], [2, 1]]}, "positive definite"),
        (np.eye(2), {"weight": sp.csr_array([[1.0, 2], [2, 1]])}, "positive definite"),
        (rt.LTISystem(-1, 1, 1).simulate(dt=1, steps=1), {}, "keep_states=True"),
    ],
)
def test_bad_input_is_named(snapshots, options, message):
    with pytest.raises(rt.RanktwoError, match=message):
        rt.pod(snapshots, **options)
