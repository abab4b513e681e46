import numpy as np
import pytest

from intervalprop.errors import InputError
from intervalprop.files import read_coordinates

POINTS = [[0.5, 7], [0.25, 8], [0.75, 6]]


@pytest.fixture
def mesh(tmp_path):
    def read(text, *model):
        (tmp_path / "mesh.csv").write_text(text)
        return read_coordinates(tmp_path / "mesh.csv", *model)

    return read


@pytest.mark.parametrize(
    "text",
    ["Y,note,X\n7,a,0.5\n8,b,0.25\n6,c,0.75\n", "0.5,7\n0.25,8\n0.75,6\n"],
    ids=["by name", "by position"],
)
def test_columns_come_in_the_order_of_the_model(mesh, text):
    assert mesh(text, ["x", "y"], 2).points.tolist() == POINTS


def test_other_names_than_the_models_are_refused(mesh):
    with pytest.raises(InputError, match=r"\['s', 'x'\], but the model's .* \['x', 'y'\]"):
        mesh("s,x\n1,2\n", ["x", "y"], 2)


@pytest.mark.parametrize(
    ("header", "numbers"),
    [("node,x,y", (1, 2, 3)), ("k,x,y", (0, 1, 2)), ("Node ID,x,y", (40, 7, 12)), ("", (1, 2, 3))],
)
def test_node_numbers_are_no_dimension(mesh, header, numbers):
    rows = [f"{number},{x},{y}" for number, (x, y) in zip(numbers, POINTS, strict=True)]
    with pytest.warns(UserWarning, match="numbers the points, and is left out"):
        found = mesh("\n".join([header, *rows]))
    assert (found.points.tolist(), found.names) == (POINTS, ["x", "y"] if header else [])


@pytest.mark.filterwarnings("error")
def test_a_coordinate_may_count(mesh):
    rows = "1,0.5\n2,0.5\n3,0.5\n"
    for found in (mesh(f"x,y\n{rows}"), mesh(rows, [], 2), mesh("k\n1\n2\n3\n")):
        np.testing.assert_array_equal(found.points[:, 0], [1, 2, 3])
