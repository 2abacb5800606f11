"""Names and units, python-control, and runs as datasets."""

import numpy as np
import pytest
import scipy.io
import xarray as xr

import ranktwo as rt

K = np.array([[2.0, -1, 0], [-1, 2, -1], [0, -1, 3]])
B, C = np.eye(3)[:, :1], np.eye(3)[1:]
NAMES = {
    "input_names": ("heater",),
    "output_names": ("core", "rim µ"),
    "input_units": ("W",),
    "output_units": ("K", "°C"),
}
STEP = {"inputs": np.ones((4, 1, 6)), "dt": 0.1, "steps": 5}
SYSTEMS = {
    "first order": lambda **names: rt.LTISystem(-K, B, C, **names),
    "second order": lambda **names: rt.LTISystem.from_second_order(K, K, K, B, C, **names),
    "parametric": lambda **names: rt.ParametricSystem([-K, -np.eye(3)], B, C, **names),
    "partitioned": lambda **names: rt.PartitionedSystem(
        K, -K, B, C, energy=(np.ones(3), np.ones(3)), **names
    ),
}


def names_of(thing):
    return {key: getattr(thing, key) for key in NAMES}


@pytest.mark.parametrize("kind", SYSTEMS)
def test_names_reach_every_model_and_run(kind, tmp_path):
    assert names_of(SYSTEMS[kind]()) == dict.fromkeys(NAMES)
    system = SYSTEMS[kind](**{key: list(texts) for key, texts in NAMES.items()})
    rom = rt.galerkin(system, np.eye(3 if kind == "partitioned" else system.order))
    rom.truncate(2).save(tmp_path / "rom.nc")
    for model in (system, rom, rt.ReducedSystem.load(tmp_path / "rom.nc")):
        parameters = [[[1, 2]]] if kind == "parametric" else []
        assert names_of(model) == names_of(model.simulate(*parameters, **STEP)) == NAMES
        assert not parameters or names_of(model.at([1, 2])) == NAMES


def test_names_beside_a_file(tmp_path):
    for matrices in ({"A": -K}, {"M": K, "K": K}):
        scipy.io.savemat(tmp_path / "a.mat", matrices)
        assert names_of(rt.LTISystem.from_file(tmp_path / "a.mat", [0], [1, 2], **NAMES)) == NAMES


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ({"output_names": ["a"]}, "one entry for each output: 2, not 1"),
        ({"output_names": "ab"}, "2, not 1"),
        ({"output_names": ["a", "a"]}, "'a' is there 2 times"),
        ({"input_names": [" "]}, "must not be empty"),
        ({"input_units": [1]}, "text for each input"),
        ({"output_names": {"a", "b"}}, "must be a list"),
    ],
)
def test_refused_names(names, message):
    with pytest.raises(rt.RanktwoError, match=message):
        rt.LTISystem(-K, B, C, **names)


def test_a_run_as_a_dataset(tmp_path):
    run = SYSTEMS["first order"](**NAMES).simulate(**STEP, keep_states=True)
    run.to_xarray().to_netcdf(tmp_path / "run.nc", engine="h5netcdf")
    data = xr.load_dataset(tmp_path / "run.nc", engine="h5netcdf")
    assert data.outputs.dims == ("sample", "output", "time")
    np.testing.assert_array_equal(data.outputs.sel(output="core"), data.states.isel(unknown=1))
    np.testing.assert_array_equal(data.time, run.times)
    assert data.output_units.values.tolist() == ["K", "°C"]

    data = SYSTEMS["parametric"](output_units="K").simulate([[1, 2]] * 3, **STEP).to_xarray()
    assert dict(data.outputs.sizes) == {"parameter": 3, "sample": 4, "output": 2, "time": 6}
    assert (list(data), data.output.values.tolist()) == (["outputs"], [0, 1])
    assert data.outputs.attrs == {"units": "K"}

    run = rt.galerkin(SYSTEMS["partitioned"](), np.eye(3, 2), error_bound=True).simulate(**STEP)
    np.testing.assert_array_equal(run.to_xarray().error_bound, run.error_bound)


@pytest.fixture
def control():
    return pytest.importorskip("control")


def test_state_space_both_ways(control):
    system = rt.LTISystem(-K, B, C, [[1], [2]], np.diag([1.0, 2, 3]), **NAMES)
    theirs = system.to_control()
    assert (theirs.input_labels, theirs.output_labels) == (["heater"], ["core", "rim µ"])
    np.testing.assert_allclose(theirs(2j), system.frequency_response([2])[0])
    back = rt.LTISystem.from_control(theirs)
    np.testing.assert_allclose(back.frequency_response([2])[0], theirs(2j))
    assert (back.input_names, back.output_names) == (NAMES["input_names"], NAMES["output_names"])
    assert rt.LTISystem.from_control(control.ss(-K, B, C, 0)).output_names is None


def test_transfer_functions(control):
    tops = [[[1, 2], [3]], [[2, 0, 1], [0]], [[1e-20, 1e-20], [5, 1]]]
    bottoms = [[[2, 3, 4], [2]], [[2, 3, 4], [1]], [[1, 1, 9], [1, 7]]]
    theirs = control.tf(tops, bottoms, inputs=["a", "b"])
    system = rt.LTISystem.from_control(theirs)
    assert (system.order, system.input_names) == (5, ("a", "b"))
    np.testing.assert_allclose(system.frequency_response([1.5])[0], theirs(1.5j), rtol=1e-13)


def test_refused_systems(control):
    for system, message in (
        (control.ss(-K, B, C, 0, 0.1), "discrete time"),
        (control.tf([1], [1, 2], True), "discrete time"),
        (control.tf([1, 0, 0], [1, 2]), "more zeros than poles"),
        (control.tf([3], [1]), "constant gain"),
        (K, "not ndarray"),
    ):
        with pytest.raises(rt.RanktwoError, match=message):
            rt.LTISystem.from_control(system)
    with pytest.raises(rt.RanktwoError, match="E is singular"):
        rt.LTISystem(-K, B, C, E=np.diag([1.0, 1, 0])).to_control()
