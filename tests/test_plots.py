import json
import sys

import numpy as np
import pytest
from matplotlib._pylab_helpers import Gcf
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

import ranktwo as rt
from ranktwo import plots
from ranktwo.cli import main

STUDY = {
    "scheme": "fd2",
    "grid": {"radial_points": 13, "polar_points": 61},
    "time": {"duration_s": 3000, "step_s": 10},
    "source": {"depth_km": 480, "period_s": [1100, 1150, 1200, 1300], "delay_s": 900},
    "receivers": {"distance_deg": [60, 30, 75], "interval_s": 20, "quantities": ["acceleration"]},
    "wavefield": {"interval_s": 1000},
    "method": "fom",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plots")
    one_sample = {"source": STUDY["source"] | {"period_s": 1200}}
    rt.run_study(STUDY | one_sample, folder / "fom.nc").close()
    rom = {"inner_product": "euclidean", "modes": [16, 15], "save": folder / "model.nc"}
    rom["check_samples"] = 0  # it is coarse, so that its errors show
    rt.run_study(STUDY | {"method": "rom", "rom": rom}, folder / "rom.nc").close()
    return folder


def loaded(path):
    with rt.open_result(path) as dataset:
        return dataset.load()


@pytest.fixture
def rom(folder):
    return loaded(folder / "rom.nc")


@pytest.fixture
def fom(folder):
    return loaded(folder / "fom.nc")


def lines(axes):
    return {line.get_label(): line.get_xydata().T for line in axes.lines}


def assert_fit_for_a_paper(figure):
    FigureCanvasAgg(figure)
    figure.draw_without_rendering()
    box = figure.get_tightbbox()
    assert (box.min >= 0).all() and (box.max <= figure.get_size_inches()).all()
    assert all(axes.get_ylabel() for axes in figure.axes) and figure.axes[-1].get_xlabel()
    assert not Gcf.get_all_fig_managers()


@pytest.mark.slow
def test_bands_show_the_ensemble(rom):
    figure = plots.bands(rom, quantity="acceleration")
    axes, values = figure.axes[0], rom.acceleration.values[:, 1]
    assert axes.get_title("right") == "Receiver 1 at 30°"
    assert axes.get_ylabel() == "Acceleration\n(m/s²)"
    close = {"rtol": 0, "atol": 1e-12 * np.abs(values).max()}
    np.testing.assert_allclose(lines(axes)["Mean"], [rom.time, values.mean(axis=0)], **close)
    np.testing.assert_allclose(lines(axes)["Median"][1], np.median(values, axis=0), **close)
    for band, levels in zip(axes.collections, [(5, 95), (25, 75)], strict=True):
        x, y = band.get_paths()[0].vertices.T
        drawn = [(y[x == time].min(), y[x == time].max()) for time in rom.time.values]
        np.testing.assert_allclose(drawn, np.percentile(values, levels, axis=0).T, **close)
        assert band.get_label() == "Percentiles {} to {}".format(*levels)
    assert_fit_for_a_paper(figure)


def test_a_record_section_puts_each_trace_at_its_distance(rom):
    figure = plots.record_section(rom, sample=2, phases=[])
    traces = rom.velocity.values[2]
    for line, trace, distance in zip(figure.axes[0].lines, traces, [60, 30, 75], strict=True):
        offset = line.get_ydata() - distance
        shape = offset / np.abs(offset).max()
        np.testing.assert_allclose(shape, trace / np.abs(trace).max(), atol=1e-12)
    assert_fit_for_a_paper(figure)


def test_arrivals_include_the_delay(fom):
    taup = pytest.importorskip("obspy.taup")
    figure = plots.record_section(fom)
    curves, depth = lines(figure.axes[0]), fom.source_depth_km.item()
    for arrival in taup.TauPyModel("prem").get_travel_times(depth, 70, ["S", "sS", "SS", "ScS"]):
        time, distance = curves[arrival.name]
        crossings = np.flatnonzero((distance[:-1] - 70) * (distance[1:] - 70) <= 0)
        assert np.abs(time[crossings] - 900 - arrival.time).min() < 2
    assert_fit_for_a_paper(figure)
    with pytest.raises(rt.RanktwoError, match="phase"):
        plots.record_section(fom, phases=["$x^$"])


@pytest.mark.parametrize("obstacle", ["obspy", "prem and ak135f"])
def test_arrivals_that_cannot_be_had_are_left_out_unless_named(fom, monkeypatch, obstacle):
    if obstacle == "obspy":
        monkeypatch.setitem(sys.modules, "obspy.taup", None)
    else:
        fom.attrs["study"] = json.dumps(json.loads(fom.study) | {"material": {"file": "mars.nd"}})
    assert len(plots.record_section(fom).axes[0].lines) == 3
    with pytest.raises(rt.RanktwoError, match=obstacle):
        plots.record_section(fom, phases=["S"])


def at_nodes(mesh, result):
    """What the cells that hold the result's nodes show."""
    x, y = np.moveaxis(np.asarray(mesh.get_coordinates()), 2, 0)
    edges = np.hypot(x, y)[:, 3], np.degrees(np.arctan2(y, -x))[2]
    nodes = result.radius.values, result.angle.values
    cells = (np.searchsorted(each[1:-1], at) for each, at in zip(edges, nodes, strict=True))
    return np.asarray(mesh.get_array())[np.ix_(*cells)]


def assert_shows(mesh, result, field):
    np.testing.assert_allclose(at_nodes(mesh, result), field, 0, 1e-12 * float(abs(field).max()))


def test_a_wavefield_is_smooth_between_its_nodes(rom):
    def wave(radius_km, angle_deg):
        return np.sin(radius_km / 300) * np.cos(angle_deg / 4)  # 8 nodes a wavelength

    smooth = rom.assign(wavefield=0 * rom.wavefield + wave(rom.radius, rom.angle))
    (mesh,) = plots.wavefield(smooth).axes[0].collections
    corners = np.asarray(mesh.get_coordinates())
    x, y = np.moveaxis(corners[1:, 1:] + corners[:-1, :-1], 2, 0) / 2
    expected = wave(np.hypot(x, y), np.degrees(np.arctan2(y, -x)))
    assert np.abs(mesh.get_array() - expected).max() < 0.1
    assert np.abs(np.diff(mesh.get_array())).max() < 0.06  # 0.7 from node to node


@pytest.mark.parametrize("listed", [True, False])
def test_a_wavefield_shows_the_discontinuities(rom, listed):
    if not listed:  # as in a result of the first release
        del rom.attrs["discontinuity_radii_km"]
    arcs = [line for line in plots.wavefield(rom).axes[0].lines if line.get_gid()]
    depths = [6371 - np.hypot(*line.get_data()).mean() for line in arcs]
    assert depths == pytest.approx([670, 400, 220, 24.4, 15])


@pytest.mark.slow
def test_pdfs_embed_truetype_fonts(fom, tmp_path):
    for figure in (plots.bands(fom, receivers=0), plots.wavefield(fom)):
        figure.savefig(tmp_path / "figure.pdf")
        content = (tmp_path / "figure.pdf").read_bytes()
        assert b"/FontFile2" in content and b"/Type3" not in content


def test_the_median_is_drawn_over_the_mean_even_if_it_is_not_stored(rom):
    axes = plots.bands(rom.sel(percentile=[5, 95]), receivers=0).axes[0]
    mean, median = axes.lines
    np.testing.assert_array_equal(median.get_ydata(), np.median(rom.velocity[:, 0], axis=0))
    assert median.zorder > mean.zorder


def test_the_default_arrivals_reach_from_the_epicentre_into_the_shadow(fom):
    taup = pytest.importorskip("obspy.taup")
    fom.attrs["study"] = json.dumps(json.loads(fom.study) | {"material": {"model": "prem"}})
    wide = fom.assign_coords(distance_deg=("receiver", [5.0, 60, 120]))
    curves, model = lines(plots.record_section(wide).axes[0]), taup.TauPyModel("prem")
    for name, distance in (("s", 5), ("Sdiff", 120)):
        (arrival,) = model.get_travel_times(fom.source_depth_km.item(), distance, [name])
        times, distances = curves[name][:, np.argsort(curves[name][1])]
        assert np.interp(distance, distances, times) == pytest.approx(900 + arrival.time, abs=1)
    assert "Sdiff" not in lines(plots.record_section(fom).axes[0])


def test_each_node_of_an_uneven_grid_lies_in_its_own_cell(rom):
    uneven = rom.isel(radius=[0, 1, 2, 9, 12], angle=[0, 1, 4, 20, 21, 50, 60])
    figure = plots.wavefield(uneven, sample=1, time_s=2000)
    (mesh,) = figure.axes[0].collections
    assert_shows(mesh, uneven, uneven.wavefield[1, 1])
    assert mesh.norm(0) == 0.5
    assert mesh.colorbar.ax.get_ylabel() == "Velocity (m/s)"
    assert_fit_for_a_paper(figure)


def test_a_result_at_rest_can_be_drawn(fom):
    still = fom.assign(wavefield=0 * fom.wavefield, velocity=0 * fom.velocity)
    assert plots.wavefield(still).axes[0].collections[0].norm(0) == 0.5
    assert set(plots.record_section(still, phases=[]).axes[0].lines[0].get_ydata()) == {60}
    assert plots.comparison(still, still).axes[2].get_title() == "Error"


@pytest.mark.slow
def test_an_animation_has_a_frame_for_each_time_in_order(rom, tmp_path):
    figure = plots.animation(rom.isel(snapshot=[2, 0, 1]), tmp_path / "waves.gif", sample=3)
    with Image.open(tmp_path / "waves.gif") as gif:
        assert gif.n_frames == 3
    assert_shows(figure.axes[0].collections[0], rom, rom.wavefield[3, 2])


@pytest.mark.parametrize("name", ["rom.nc", "model.nc"])
@pytest.mark.slow
def test_singular_values_and_the_cut(folder, rom, name):
    figure = plots.singular_values(folder / name)
    curves = lines(figure.axes[0])
    for part, values, kept in (
        ("Velocity", rom.singular_values.values, 16),
        ("Stress", rom.stress_singular_values.values, 15),
    ):
        np.testing.assert_allclose(np.nan_to_num(curves[part][1]), values / values[0])
        assert curves[f"{kept} modes kept"].ravel().tolist() == [kept, values[kept - 1] / values[0]]
    assert_fit_for_a_paper(figure)


def test_a_comparison_of_wavefields_finds_the_shared_source(rom, fom):
    figure = plots.comparison(rom, fom.isel(snapshot=[1]))
    reduced, full = rom.wavefield.values[2, 1], fom.wavefield.values[0, 1]
    for axes, field in zip(figure.axes, [reduced, full, reduced - full], strict=True):
        assert_shows(axes.collections[0], rom, field)
    error = np.sqrt(((reduced - full) ** 2).sum() / (full**2).sum())
    assert f"{100 * error:.2g}%" in figure.axes[2].get_title()
    assert_fit_for_a_paper(figure)


def test_a_comparison_of_seismograms_finds_the_shared_receivers_and_times(rom, fom):
    reference = fom.drop_vars("wavefield").isel(receiver=[2, 1, 0], time=slice(None, None, 2))
    figure = plots.comparison(rom, reference)
    reduced, full = rom.velocity.values[2, 2, ::2], fom.velocity.values[0, 2, ::2]
    curves = lines(figure.axes[-2])
    np.testing.assert_array_equal(curves["ROM, 16 modes"][1], reduced)
    np.testing.assert_array_equal(curves["Full model"][1], full)
    np.testing.assert_array_equal(figure.axes[-1].lines[0].get_ydata(), reduced - full)
    assert_fit_for_a_paper(figure)


def test_results_that_do_not_match_are_not_compared(rom, fom):
    with pytest.raises(rt.RanktwoError, match="different grids"):
        plots.comparison(rom, fom.isel(radius=slice(1, None)))
    with pytest.raises(rt.RanktwoError, match="none in the place of receiver 1"):
        plots.comparison(rom, fom.isel(receiver=[0]), quantity="velocity")


@pytest.mark.parametrize(
    ("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")]
)
@pytest.mark.slow
def test_the_command_replaces_only_pictures(folder, tmp_path, capsys, suffix, start):
    output = tmp_path / f"$x^$.{suffix}"
    command = ["plot", str(folder / "fom.nc"), "--output", str(output), "--receiver"]
    main([*command, "0"])
    first = output.read_bytes()
    main([*command, "1"])
    assert first.startswith(start) and output.read_bytes() != first
    output.write_bytes(b"%PDF-1.5 my thesis")
    with pytest.raises(SystemExit):
        main([*command, "0"])
    assert "is not a picture" in capsys.readouterr().err
    assert output.read_bytes() == b"%PDF-1.5 my thesis"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("rom.nc --sample 0", "--sample does not apply to --kind bands"),
        ("rom.nc --output rom.nc", "must end in .png"),
        ("rom.nc --output gone/a.png", "does not exist"),
        ("rom.nc --kind animation --output a.png", "must end in .gif"),
        ("rom.nc --kind wavefield --time 1500", "the nearest are at 1000, 2000, 3000 s"),
        ("rom.nc --kind wavefield --time nan", "no wavefield at nan"),
        ("rom.nc --kind record-section --sample 4", "allowed: 0 to 3"),
        ("rom.nc --quantity displacement", "receivers.quantities"),
        ("rom.nc --kind comparison", "needs --reference"),
        ("rom.nc --kind comparison --reference fom.nc --sample 0", "period_s 1100"),
        ("rom.nc --kind comparison --reference fom.nc --time 1000 --receiver 0", "a time is for"),
        ("fom.nc --kind singular-values", "method: rom"),
        ("model.nc", "'result' is needed"),
    ],
)
@pytest.mark.slow
def test_the_command_refuses_with_one_message(folder, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(folder)
    with pytest.raises(SystemExit) as stop:
        main(["plot", *arguments.split()])
    assert stop.value.code == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert sorted(path.name for path in folder.iterdir()) == ["fom.nc", "model.nc", "rom.nc"]
