"""Fields are drawn on their cells."""

import numpy as np
import pytest
import pyvista as pv
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from intervalprop.files.results import Mesh, read_result
from intervalprop.reporting.fields import Picture, rasterise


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
