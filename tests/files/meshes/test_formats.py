"""Every mesh format gives the right values at the right places, or an InputError."""

import contextlib
import struct
import zlib

import numpy as np
import pytest
import pyvista as pv
from mesh_samples import WRITERS, bricks, field, mixed, vtu

from intervalprop.errors import InputError
from intervalprop.files.results import read_result, read_results
from intervalprop.reporting.fields import Surface


@pytest.mark.parametrize("name", WRITERS)
def test_values_lie_where_they_were_written(tmp_path, name):
    WRITERS[name](sample := tmp_path / name)
    result = read_result(sample, ["w", "U"])
    points = result.mesh.points
    assert list(result.outputs.values()) == [1, 3]
    assert len(points) >= 5
    np.testing.assert_allclose(result.values, np.c_[field(points), 2 * points], rtol=1e-5)
    if sample.suffix != ".frd":
        result = read_result(sample, ["c"])
        np.testing.assert_allclose(result.values[:, 0], field(result.mesh.points), rtol=1e-5)


@pytest.mark.parametrize("name", [it for it in WRITERS if it not in ("hdf.exo", "aster.med")])
def test_damage_ends_in_a_result_or_an_input_error(tmp_path, name):
    """Damage within an HDF5 file is for that library to find."""
    WRITERS[name](sample := tmp_path / name)
    data, random = sample.read_bytes(), np.random.default_rng(0)
    expected = read_result(sample, ["w"]).values
    for _ in range(25):
        at, size = random.integers(len(data)), random.integers(1, 9)
        noise = random.choice([b"", b"-1", b"9" * 12, b"\n", b"\xff\xff\x7f", b"nan", b"0"])
        sample.write_bytes(data[:at] + noise + data[at + size :])
        with contextlib.suppress(InputError):
            assert np.isfinite(read_results([sample], ["w"]).values).all()
        sample.write_bytes(data[: data.rfind(b"\n", 0, at) + 1])
        with contextlib.suppress(InputError):
            np.testing.assert_array_equal(read_result(sample, ["w"]).values, expected)


@pytest.mark.parametrize("name", ["raw.vtu", "old.vtk", "new.vtk"])
def test_polyhedra_and_quadratic_cells_have_the_surface_that_vtk_finds(tmp_path, name):
    WRITERS[name](tmp_path / name)
    cells = read_result(tmp_path / name, ["w"]).mesh.cells
    corners = cells.nodes[Surface.of(cells, np.ones(4, bool)).triangles]
    sides = corners[:, 1:] - corners[:, :1]
    area = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1).sum() / 2
    assert area == pytest.approx(mixed().extract_surface(algorithm=None).area, rel=1e-2)


def test_gmsh_values_go_by_number_and_may_cover_a_part(tmp_path):
    (path := tmp_path / "a.msh").write_text(
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n3\n7 0 0 0\n3 1 0 0\n5 2 0 0\n$EndNodes\n"
        "$Elements\n3\n1 15 0 7\n8 1 2 0 0 7 3\n9 1 0 3 5\n$EndElements\n"
        '$NodeData\n1\n"w"\n1\n0\n3\n0\n1\n3\n3 10\n5 20\n7 0\n$EndNodeData\n'
        '$ElementData\n1\n"c"\n1\n0\n3\n0\n1\n2\n9 15\n8 5\n$EndElementData\n'
    )
    for name, x in (("w", [0, 1, 2]), ("c", [0.5, 1.5])):
        result = read_result(path, [name])
        assert result.mesh.points[:, 0].tolist() == x
        np.testing.assert_allclose(result.values[:, 0], np.multiply(10, x))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.vtk", "# vtk\nt\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 9999 9999 9999\n"),
        ("b.vtk", "# vtk\nt\nBINARY\nDATASET POLYDATA\nPOINTS 99999999999 float\n"),
        ("c.msh", "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n99999999999\n"),
        (
            "d.vti",
            '<VTKFile type="ImageData"><ImageData><Piece Extent="0 9999 0 9999 0 9999"/>'
            "</ImageData></VTKFile>",
        ),
    ],
)
def test_declared_sizes_are_refused_before_loading(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match="beyond the limit"):
        read_result(tmp_path / name, ["w"])


@pytest.mark.parametrize(("declared", "message"), [(2**31, "beyond the limit"), (8, "incomplete")])
def test_compressed_data_grows_no_larger_than_declared(tmp_path, declared, message):
    block = zlib.compress(bytes(100_000))
    (path := tmp_path / "a.vtp").write_bytes(
        b'<VTKFile type="PolyData" compressor="vtkZLibDataCompressor"><PolyData>'
        b'<Piece NumberOfPoints="1"><Points><DataArray type="Float64" format="appended" '
        b'offset="0"/></Points></Piece></PolyData><AppendedData encoding="raw">_'
        + struct.pack("<7I", 4, declared, 0, *[len(block)] * 4)
        + block * 4
        + b"</AppendedData></VTKFile>"
    )
    with pytest.raises(InputError, match=message):
        read_result(path, ["w"])


def test_a_missing_piece_or_an_unknown_compressor_is_named(tmp_path):
    WRITERS["pieces.pvtu"](tmp_path / "all.pvtu")
    (tmp_path / "b.vtu").unlink()
    with pytest.raises(InputError, match=r"b\.vtu, which is missing"):
        read_result(tmp_path / "all.pvtu", ["w"])
    vtu(tmp_path / "c.vtu", compressor="LZ4")
    with pytest.raises(InputError, match="Save it with zlib"):
        read_result(tmp_path / "c.vtu", ["w"])


def test_parts_of_vectors_and_tensors(tmp_path):
    grid = bricks()
    stress = np.random.default_rng(0).normal(size=(24, 3, 3))
    stress += stress.mT
    grid["full"] = stress.reshape(24, 9)
    grid["S"] = stress[:, [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
    for index, name in enumerate(["S11", "S22", "S33", "S12", "S13", "S23"]):
        grid.GetPointData().GetArray("S").SetComponentName(index, name)
    grid.save(path := tmp_path / "a.vts")
    principal = np.linalg.eigvalsh(stress)
    mises = np.sqrt(((principal - np.roll(principal, 1, axis=1)) ** 2).sum(axis=1) / 2)
    expected = {
        **dict.fromkeys(["U_y", "U:1", "Uy"], grid["U"][:, 1]),
        **dict.fromkeys(["S_mises", "full_mises"], mises),
        **dict.fromkeys(["S_xz", "S13", "S.S13", "full_zx"], stress[:, 0, 2]),
        "U_magnitude": np.linalg.norm(grid["U"], axis=1),
        "max(S_mises)": mises.max(),
        "maxabs(S11)": np.abs(stress[:, 0, 0]).max(),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(read_result(path, [name]).values[:, 0], values, err_msg=name)
    refused = {"U2": "has the parts", "max(U)": "3 components", "w,c": "hide its peaks"}
    for names, message in (refused | {"w,max(w)": "is a field"}).items():
        with pytest.raises(InputError, match=message):
            read_result(path, names.split(","))


@pytest.mark.parametrize("name", ["w", "c"])
def test_renumbered_nodes_and_cells_are_matched_by_position(tmp_path, name):
    grid = bricks().cast_to_unstructured_grid()
    for run in range(3):
        random = np.random.default_rng(run)
        nodes, cells = random.permutation(24), random.permutation(6)
        used = nodes.argsort()[grid.cell_connectivity.reshape(6, 8)[cells]]
        own = pv.UnstructuredGrid({pv.CellType.HEXAHEDRON: used}, grid.points[nodes])
        own.point_data["w"], own.cell_data["c"] = run * grid["w"][nodes], run * grid["c"][cells]
        own.save(tmp_path / f"{run}.vtu")
    results = read_results(sorted(tmp_path.iterdir()), [name])
    expected = np.outer(range(3), field(results.mesh.cells.positions()))
    np.testing.assert_allclose(results.values[..., 0], expected)
    assert len(results.notes) == 1
