import numpy as np
import pytest

import intervalprop
from intervalprop.files.interpolation import interpolate, off_mesh
from intervalprop.files.results import read_results


def grid(*sizes):
    axes = np.meshgrid(*(np.linspace(-1, 1, size) for size in sizes), indexing="ij")
    return np.stack(axes, axis=-1).reshape(-1, len(sizes))


def scattered(count, dim):
    return np.random.default_rng(count).uniform(-1, 1, (count, dim))


@pytest.mark.parametrize("mesh", [grid(9), grid(5, 200), scattered(300, 2), grid(6, 7, 8)])
def test_a_quadratic_is_reproduced_and_any_values_are_at_the_nodes(mesh):
    def quadratic(x):
        return 1000 + (x.sum(1, keepdims=True) - 0.3) ** 2 + x[:, :1]

    points = 0.9 * scattered(50, mesh.shape[1])
    found = interpolate(mesh, quadratic(mesh), points)
    np.testing.assert_allclose(found, quadratic(points), rtol=0, atol=1e-5)
    noise = scattered(len(mesh), 1)
    np.testing.assert_allclose(interpolate(mesh, noise, mesh), noise, rtol=0, atol=1e-4)


@pytest.mark.parametrize("linear", [False, True])
def test_a_flat_or_tiny_mesh_still_gives_a_linear_field(linear):
    for mesh in (grid(2), np.pad(grid(7, 2), ((0, 0), (0, 1)))):
        found = interpolate(mesh, 1000 + mesh[:, :1], mesh * 0.37, linear)
        np.testing.assert_allclose(found, 1000 + 0.37 * mesh[:, :1], rtol=0, atol=1e-4)


def test_a_smooth_peak_between_coarse_or_uneven_nodes_is_kept():
    for x in (grid(4), np.array([[-1, -0.9, -0.89, -0.88, -0.87, 0.7, 1]]).T):
        assert interpolate(x, 1 - x**2, np.zeros((1, 1))).item() == pytest.approx(1, abs=1e-4)


def test_points_in_a_hole_or_beyond_the_extent_are_off_the_mesh():
    full = grid(21, 21)
    points = np.array([[0.7, 0.7], [-0.55, 0.55], [1, -1], [-1.01, 0]])
    assert off_mesh(full[~(full > 0).all(1)], points).tolist() == [True, False, False, True]
    assert not off_mesh(grid(5, 200), scattered(99, 2)).any()


def test_a_model_and_result_files_give_one_answer(tmp_path):
    """For a unit step, at points of which the last lies just off the mesh."""
    x, at, a = np.linspace(0, 1, 21), np.linspace(0, 1.01, 200), np.linspace(1, 2, 8)
    paths = [tmp_path / f"{run}.csv" for run in range(3)]
    for path, points in zip(paths, (at, at, x), strict=True):
        np.savetxt(path, np.c_[points, points > 0.52], delimiter=",", header="x,u", comments="")
    results = read_results(paths, ["u"])
    assert "2 of them lie off" in results.notes[-1]
    model = intervalprop.fit({"a": a, "u": a[:, None] * (x > 0.52)}, "u", coordinates=x)
    with pytest.warns(intervalprop.BoundsWarning, match="2 of the coordinates"):
        found = model.propagate({"a": 1}, coordinates=at).estimate_upper[0]
    np.testing.assert_allclose(found, results.values[2, :, 0], atol=1e-6)
    assert found.max() <= 1.02 + 1e-6
