"""Bounds on the mesh, as VTK's own readers see them."""

import numpy as np
import pytest
import pyvista as pv
from mesh_samples import WRITERS, field

from intervalprop.errors import InputError
from intervalprop.files import writing
from intervalprop.files.results import Mesh, read_result

formats = pytest.mark.parametrize("suffix", [".vtu", ".xdmf"])


def write(path, mesh, lower, upper):
    """One box at a time, as a long file of boxes arrives."""
    with writing(path) as writer:
        writer.locate(mesh)
        for box, ends in enumerate(zip(lower, upper, strict=True)):
            columns = {"case": "<a>", "w_lower": ends[0], "w_upper": ends[1], "poor_fit": box}
            writer.append({name: np.array([value]) for name, value in columns.items()})
    return path


@pytest.mark.parametrize("name", ["w", "c"])
@pytest.mark.parametrize(
    ("source", "suffix"),
    [("raw.vtu", ".vtu"), ("shell.vtp", ".vtu"), ("meshio.vtu", ".xdmf"), ("shell.vtp", ".xdmf")],
)
def test_bounds_lie_on_the_training_cells(tmp_path, source, suffix, name):
    WRITERS[source](tmp_path / source)
    result, original = read_result(tmp_path / source, [name]), pv.read(tmp_path / source)
    original, values = original.cast_to_unstructured_grid(), result.values.T
    written = pv.read(write(tmp_path / f"bounds{suffix}", result.mesh, values, 3 * values))
    data = written.cell_data if name == "c" else written.point_data
    for end, factor in (("lower", 1), ("upper", 3), ("width", 2)):
        np.testing.assert_allclose(data[f"w_{end}"], factor * original[name])
    np.testing.assert_array_equal(written.points, original.points)
    np.testing.assert_array_equal(written.cell_connectivity, original.cell_connectivity)
    sizes = [it.compute_cell_sizes()["Volume"] for it in (written, original)]
    np.testing.assert_allclose(*sizes)


def test_several_boxes_and_their_envelope(tmp_path):
    mesh, lower = Mesh(np.array([[2.0], [0], [1]])), np.array([[0.0, 5, 1], [2, 1, 1]])
    written = pv.read(write(tmp_path / "a.vtu", mesh, lower, lower + 1))
    assert written["w_lower_box1"].tolist() == [0, 5, 1]
    assert written["w_upper_box2"].tolist() == [3, 2, 2]
    assert (written["w_lower"].tolist(), written["w_width"].tolist()) == ([0, 1, 1], [3, 5, 1])
    assert written.field_data["poor_fit"].tolist() == [0, 1]
    assert written.cell_connectivity.tolist() == [1, 2, 2, 0]
    reader = pv.get_reader(write(tmp_path / "a.xdmf", mesh, lower, lower + 1))
    reader.set_active_time_value(2)
    assert reader.read()["w_lower"].tolist() == [2, 1, 1]


@formats
@pytest.mark.parametrize("axis", [0, 2])
def test_a_grid_of_vectors_gets_cells(tmp_path, suffix, axis):
    points = np.indices((4, 3)).reshape(2, -1).T * [1.0, 2.0]
    vectors = np.c_[points, np.ones(12)]
    shaped = np.moveaxis(vectors.reshape(4, 3, 3), 2, axis)
    path = write(tmp_path / f"a{suffix}", Mesh(points, grid=(4, 3)), [shaped], [shaped])
    written = pv.read(path)
    np.testing.assert_array_equal(written["w_lower"], written.points + np.array([0, 0, 1]))
    assert written.compute_cell_sizes()["Area"].tolist() == [2] * 6


@formats
def test_nodes_without_a_value_are_nan(tmp_path, suffix):
    WRITERS["job.frd"](tmp_path / "job.frd")
    mesh = read_result(tmp_path / "job.frd", ["w"]).mesh.at(np.arange(2, 24))
    values = field(mesh.points)[None]
    written = pv.read(write(tmp_path / f"a{suffix}", mesh, values, values))
    np.testing.assert_array_equal(written["w_upper"], [np.nan] * 2 + [*field(written.points)[2:]])


@formats
def test_a_failure_leaves_the_older_files(tmp_path, suffix):
    mesh, path = Mesh(np.eye(3)), tmp_path / f"a{suffix}"
    write(path, mesh, [np.zeros(3)], [np.ones(3)])
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(ValueError, match="shapes"):
        write(path, mesh, [np.ones(3), np.ones(2)], [np.ones(3)] * 2)
    with pytest.raises(InputError, match="holds fields"):
        write(path, Mesh(np.zeros((1, 0))), [1.0], [2.0])
    assert before == {file: file.read_bytes() for file in tmp_path.iterdir()}
