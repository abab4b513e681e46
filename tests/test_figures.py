"""Charts show the numbers that they are given, and fields are drawn on their cells."""

import io
import sys

import matplotlib as mpl
import numpy as np
import pytest
import pyvista as pv
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imread

from intervalprop.decisions.studied import Step
from intervalprop.files.results import Mesh, read_result
from intervalprop.reporting import charts
from intervalprop.reporting.fields import Picture, rasterise


def ends(points):
    """Of two boxes and two channels."""
    lower = np.random.default_rng(0).random((2, points, 2))
    return lower, lower + 1


@pytest.mark.parametrize(("points", "dim"), [(1, 0), (9, 1), (9, 2)])
def test_a_notebook_shows_the_picture_that_a_file_holds(tmp_path, monkeypatch, points, dim):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    settings = dict(dict.items(mpl.rcParams))
    given = ["u"], np.random.default_rng(1).random((points, dim)), ends(points)
    shown = imread(io.BytesIO(charts.bounds_figure(*given)._repr_png_()))
    charts.bounds(tmp_path / "a.png", *given)
    np.testing.assert_array_equal(shown, imread(tmp_path / "a.png"))
    assert shown.std() > 0.05
    assert dict(dict.items(mpl.rcParams)) == settings


def test_each_bar_spans_the_bounds_of_its_box():
    lower, upper = ends(1)
    figure = charts.bounds_figure(["u", "v"], np.empty((1, 0)), (lower, upper), labels=["a", "b"])
    ax = figure.axes[1]
    assert (ax.get_ylabel(), [it.get_text() for it in ax.get_xticklabels()]) == ("v", ["a", "b"])
    bars = np.array(ax.collections[0].get_segments())[..., 1]
    np.testing.assert_array_equal(bars.T, [lower[:, 0, 1], upper[:, 0, 1]])


def test_each_band_is_that_of_its_channel_and_box():
    lower, upper = ends(5)
    ax = charts.bounds_figure(["u", "v"], np.arange(5.0)[:, None], (lower, upper)).axes[2]
    assert (ax.get_ylabel(), ax.get_title()) == ("v", "box 1")
    outline = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert set(outline) == {*lower[0, :, 1], *upper[0, :, 1]}


def test_wide_first_bounds_do_not_flatten_a_studys_progress():
    steps = [Step(4, [0, -1e6], [1, 1e6], [0, 3], [1, 4]), Step(9, [0, 1], [1, 6], [0, 2], [1, 5])]
    ax = charts.progress_figure(["u", "v"], steps).axes[1]
    assert [line.get_xydata().tolist() for line in ax.lines] == [[[4, 3], [9, 2]], [[4, 4], [9, 5]]]
    assert ax.get_ylim() == (-4, 11)


def drawn(mesh, values, marked=None):
    """The axes, and a function for the colour at a position in them."""
    ax = Figure().subplots()
    Picture(mesh, marked).draw(ax, values, "a $ b", cmap="gray", vmin=0, vmax=2)
    (canvas := FigureCanvasAgg(ax.figure)).draw()
    image = np.asarray(canvas.buffer_rgba())[::-1, :, :3] / 255
    return ax, lambda *at: image[tuple(ax.transData.transform(at).astype(int)[::-1])]


def saved(tmp_path, grid):
    grid.save(tmp_path / "a.vtu")
    result = read_result(tmp_path / "a.vtu", ["w"])
    return result.mesh, result.values[:, 0]


def test_a_hole_stays_open_and_values_are_interpolated(tmp_path):
    ring = pv.Disc(inner=0.5, outer=1, c_res=12).cast_to_unstructured_grid()
    ring["w"] = 1 + ring.points[:, 0]
    _, colour = drawn(*saved(tmp_path, ring))
    assert colour(0, 0).tolist() == [1, 1, 1]
    for x, y in ((0.7, 0.2), (-0.6, -0.35 - 0.2)):
        np.testing.assert_allclose(colour(x, y), (1 + x) / 2, atol=0.02)


@pytest.mark.parametrize("corner", [0, 5, 7])
def test_a_solid_is_seen_from_the_side_of_the_marked_cell(tmp_path, corner):
    cube = pv.ImageData(dimensions=(3, 3, 3)).cast_to_unstructured_grid()
    cube.cell_data["w"] = 2.0 * (np.arange(8) != corner)
    ax, colour = drawn(*saved(tmp_path, cube), marked=corner)
    assert colour(*ax.lines[0].get_xydata()[0]).max() < 0.05


def test_lines_are_coloured_along_their_length(tmp_path):
    frame = pv.lines_from_points([[0, 0, 0], [2, 0, 0], [2, 2, 0.0]]).cast_to_unstructured_grid()
    frame["w"] = frame.points[:, 0]
    _, colour = drawn(*saved(tmp_path, frame))
    np.testing.assert_allclose(colour(0.55, 0), 0.275, atol=0.05)


@pytest.mark.parametrize("dim", [2, 3])
def test_scattered_points_are_dots(dim):
    points = np.random.default_rng(0).random((50, dim))
    ax, _ = drawn(Mesh(points), points[:, 0])
    assert sorted(ax.collections[0].get_array()) == sorted(points[:, 0])


def test_the_nearest_triangle_is_seen_at_each_pixel():
    corners = np.random.default_rng(0).uniform(-3, 23, (15, 3, 3))
    pixels = np.array([[column, row, 1] for row in range(20) for column in range(16)])
    shares = pixels @ np.linalg.inv(np.dstack([corners[..., :2], np.ones((15, 3))]))
    depth = np.where((shares >= 0).all(axis=2), (shares @ corners[..., 2:])[..., 0], -np.inf)
    expected = np.where(np.isfinite(depth).any(axis=0), depth.argmax(axis=0), -1)
    np.testing.assert_array_equal(rasterise(corners, 20, 16).triangle.ravel(), expected)
