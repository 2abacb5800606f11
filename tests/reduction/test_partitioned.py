import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import ranktwo as rt
from helpers import error, numpy_leapfrog


def conservative(seed=0, velocities=14, stresses=11):
    """With fewer stresses than velocities it also has rigid motions."""
    random = np.random.default_rng(seed)
    As, Wv, Ws = (
        random.normal(size=(stresses, velocities)),
        10 ** random.uniform(-1, 1, velocities),
        10 ** random.uniform(-1, 1, stresses),
    )
    B, C = random.normal(size=(velocities, 2)), random.normal(size=(3, velocities))
    return rt.PartitionedSystem(
        sp.csr_array(-As.T * Ws / Wv[:, None]), sp.csr_array(As), B, C, energy=(Wv, Ws)
    )


INPUTS = np.random.default_rng(1).normal(size=(3, 2, 60))
OPTIONS = {"dt": 0.02, "steps": 60, "keep_states": True}


def test_separate_bases_as_published(tmp_path):
    system, random = conservative(), np.random.default_rng(2)
    V, S = (np.linalg.qr(random.normal(size=shape))[0] for shape in ((14, 6), (11, 5)))
    rt.galerkin(system, (V, S)).save(tmp_path / "rom.nc")
    rom, V, S = rt.ReducedSystem.load(tmp_path / "rom.nc").truncate((5, 3)), V[:, :5], S[:, :3]
    reduced = numpy_leapfrog(V.T @ system.Av @ S, S.T @ system.As @ V, V.T @ system.B, INPUTS, 0.02)
    growth = np.exp(1.2 * np.sqrt(np.linalg.eigvals(rom.Av @ rom.As) + 0j).real.max())
    with pytest.warns(rt.RanktwoWarning, match=f"grows {growth:.4g}-fold"):
        run = rom.simulate(INPUTS, **OPTIONS)
    assert (
        error(
            rom.reconstruct(run), np.concatenate([V @ reduced[:, :5], S @ reduced[:, 5:]], axis=1)
        )
        < 1e-12
    )


@pytest.mark.parametrize("velocities_only", [False, True])
def test_a_complete_basis_reproduces_the_full_run(velocities_only):
    system = conservative(stresses=17)
    start = np.r_[np.ones(14), system.As @ np.arange(14.0)]
    full = system.simulate(INPUTS, initial_state=start, **OPTIONS)
    rom = rt.galerkin(system, np.eye(14) + 0.1 if velocities_only else rt.pod(full))
    assert (
        error(rom.reconstruct(rom.simulate(INPUTS, initial_state=start, **OPTIONS)), full.states)
        < 1e-9
    )


def test_modal_form_is_the_gemm_trajectory(kernels):
    rom = rt.galerkin(conservative(velocities=70, stresses=50), np.eye(70)[:, :61])
    modal, gemm = (
        rom.simulate(INPUTS, integrator=name, save_every=7, **OPTIONS)
        for name in ("modal", "leapfrog")
    )
    assert error(modal.outputs, gemm.outputs) < 1e-12
    assert error(modal.states, gemm.states) < 1e-12


@given(
    seed=st.integers(0, 999),
    modes=st.integers(1, 14),
    courant=st.floats(0.01, 0.999),
    smooth=st.booleans(),
    integrator=st.sampled_from(["modal", "leapfrog"]),
)
@pytest.mark.slow
def test_the_energy_rom_is_stable_and_its_bound_holds(seed, modes, courant, smooth, integrator):
    system, random = conservative(seed, stresses=11 + seed % 8), np.random.default_rng(seed)
    options = OPTIONS | {"dt": courant * system.stable_step()}
    inputs = np.cumsum(INPUTS, axis=2) if smooth else INPUTS
    full = system.simulate(inputs, **options).states[:, :14]
    basis = rt.pod(full[0] + 1e-9 * random.normal(size=(14, 61)), weight=system.energy[0])
    rom = rt.galerkin(system, basis, error_bound=True).truncate(modes)
    assert rom.stability().stable
    assert rom.stable_step() >= system.stable_step()
    run = rom.simulate(inputs, integrator=integrator, **options)
    true = np.sqrt(system.energy[0] @ (rom.reconstruct(run)[:, :14] - full) ** 2)
    assert (run.error_bound >= true).all()


def test_the_bound_is_sharp_for_a_kick_that_the_basis_misses():
    system = rt.PartitionedSystem(
        -np.eye(2), np.eye(2), [0, 1], [1, 1], energy=(np.ones(2), np.ones(2))
    )
    run = rt.galerkin(system, [1, 0], error_bound=True).simulate(
        np.eye(1, 9), dt=0.1, steps=9, save_every=3
    )
    np.testing.assert_allclose(run.error_bound, [[0, *[0.1 / np.sqrt(1 - 0.05**2)] * 3]], rtol=1e-9)


def test_a_sliced_bound_equals_a_direct_one():
    system, basis = conservative(), np.random.default_rng(3).normal(size=(14, 9))
    roms = (
        rt.galerkin(system, basis, error_bound=True).truncate(4),
        rt.galerkin(system, basis[:, :4], error_bound=True),
    )
    assert error(*(rom.simulate(INPUTS, **OPTIONS).error_bound for rom in roms)) < 1e-10


def test_stable_step_is_below_the_true_limit():
    system = conservative()
    limit = 2 / np.sqrt(np.abs(np.linalg.eigvals((system.Av @ system.As).toarray())).max())
    assert 0.6 * limit < system.stable_step() <= limit
