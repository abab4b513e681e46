"""One small result in each mesh format, most of them written by VTK or meshio."""

from functools import partial

import h5py
import meshio
import numpy as np
import pyvista as pv
from scipy.io import netcdf_file


def field(points):
    return 1 + points @ [1.0, 10.0, 100.0]


def with_fields(grid):
    """`w` at the nodes and `c` on the cells are the same function of the position."""
    grid.point_data["w"] = field(grid.points)
    grid.point_data["U"] = 2.0 * grid.points
    whole = grid.cast_to_unstructured_grid()
    centres = [whole.points[whole.get_cell(i).point_ids].mean(0) for i in range(grid.n_cells)]
    grid.cell_data["c"] = field(np.array(centres))
    return grid


def image():
    return pv.ImageData(dimensions=(4, 3, 2), spacing=(0.5, 0.25, 2), origin=(1, 2, 3))


def bricks():
    return with_fields(image().cast_to_rectilinear_grid().cast_to_structured_grid())


def mixed():
    """A quadratic wedge, a polyhedron, a quadratic brick and a line."""
    kinds = ("QuadraticWedge", "Polyhedron", "QuadraticHexahedron", "Line")
    from pyvista.examples import cells

    parts = [getattr(cells, kind)().translate([3 * i, 0, 0]) for i, kind in enumerate(kinds)]
    grid = pv.merge(parts, merge_points=False)
    grid.points = grid.points.astype(float).round(3)
    grid.clear_data()
    return with_fields(grid)


def shell():
    points = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 1], [2, 0, 1.0]])
    return with_fields(pv.PolyData(points, faces=[4, 0, 1, 2, 3, 3, 1, 4, 2], lines=[2, 0, 4]))


def vtu(path, mode="Appended", compressor="ZLib", encoded=False, big=False):
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    writer = vtkXMLUnstructuredGridWriter(file_name=str(path), encode_appended_data=encoded)
    writer.SetInputData(mixed())
    getattr(writer, f"SetDataModeTo{mode}")()
    getattr(writer, f"SetCompressorTypeTo{compressor}")()
    writer.SetBlockSize(256)
    if big:
        writer.SetByteOrderToBigEndian()
        writer.SetHeaderTypeToUInt64()
    writer.Write()


def legacy(path, make, binary=False, version=51):
    from vtkmodules.vtkIOLegacy import vtkDataSetWriter

    writer = vtkDataSetWriter(file_name=str(path), file_version=version, file_type=1 + binary)
    grid = make()
    grid.field_data["case"] = ["first run"]
    writer.SetInputData(grid)
    writer.Write()


def pieces(path):
    grid = bricks().cast_to_unstructured_grid()
    for name, cells in (("a.vtu", range(2)), ("b.vtu", range(2, 6))):
        grid.extract_cells(cells).save(path.with_name(name))
    listed = '<Piece Source="a.vtu"/><Piece Source="b.vtu"/>'
    kind = "PUnstructuredGrid"
    path.write_text(f'<VTKFile type="{kind}"><{kind}>{listed}</{kind}></VTKFile>')


def steps(path):
    bricks().save(path.with_name("late.vts"))
    listed = '<DataSet timestep="10" file="late.vts"/><DataSet timestep="9" file="early.vts"/>'
    path.write_text(f'<VTKFile type="Collection"><Collection>{listed}</Collection></VTKFile>')


def for_meshio(kinds=("hexahedron", "quad")):
    grid = bricks().cast_to_unstructured_grid()
    used = grid.cell_connectivity.reshape(-1, 8)
    blocks = [(kind, used[:, : 8 if kind == "hexahedron" else 4]) for kind in kinds]
    points = np.array(grid.points)
    centred = [field(points[block].mean(axis=1)) for _, block in blocks]
    return meshio.Mesh(points, blocks, {"w": field(points), "U": 2 * points}, {"c": centred})


def xdmf_steps(path):
    mesh = for_meshio()
    with meshio.xdmf.TimeSeriesWriter(path, data_format="XML") as writer:
        writer.write_points_cells(mesh.points, mesh.cells)
        writer.write_data(0.5, {"w": 0 * mesh.point_data["w"]})
        writer.write_data(1.0, mesh.point_data, mesh.cell_data)


def xdmf_grid(path):
    grid = bricks()
    with h5py.File(path.with_suffix(".h5"), "w") as file:
        file.update(w=grid["w"].reshape(2, 3, 4), U=grid["U"], c=grid["c"].reshape(1, 2, 3))
    arrays = "".join(
        f'<Attribute Name="{name}" Center="{centre}"><DataItem Format="HDF">{path.stem}.h5:/{name}'
        "</DataItem></Attribute>"
        for name, centre in (("w", "Node"), ("U", "Node"), ("c", "Cell"))
    )
    path.write_text(
        '<Xdmf><Domain><Grid><Topology TopologyType="3DCoRectMesh" Dimensions="2 3 4"/>'
        '<Geometry GeometryType="ORIGIN_DXDYDZ"><DataItem Dimensions="3">3 2 1</DataItem>'
        f'<DataItem Dimensions="3">2 0.25 0.5</DataItem></Geometry>{arrays}</Grid></Domain></Xdmf>'
    )


def exodus(path, classic):
    """Two steps, of which the first is all zero."""
    mesh = for_meshio()
    steps = partial(np.multiply.outer, [0.0, 1.0])
    nodal = [mesh.point_data["w"], *mesh.point_data["U"].T]
    arrays = {
        "time_whole": steps(1.0),
        "name_nod_var": np.array(["w", "U_x", "U_y", "U_z"], "S8")[:, None].view("S1"),
        "name_elem_var": np.array(["c"], "S8")[:, None].view("S1"),
        **{f"coord{axis}": it for axis, it in zip("xyz", mesh.points.T, strict=True)},
        **{f"vals_nod_var{i + 1}": steps(it) for i, it in enumerate(nodal)},
        **{f"vals_elem_var1eb{i + 1}": steps(it) for i, it in enumerate(mesh.cell_data["c"])},
        **{f"connect{i + 1}": it.data.astype("i4") + 1 for i, it in enumerate(mesh.cells)},
    }
    kinds = {"connect1": "HEX8", "connect2": "SHELL4"}
    if not classic:
        with h5py.File(path, "w") as file:
            file.update(arrays)
            for name, kind in kinds.items():
                file[name].attrs["elem_type"] = np.bytes_(kind)
        return
    with netcdf_file(path, "w") as file:
        for size in {size for it in arrays.values() for size in it.shape}:
            file.createDimension(f"n{size}", size)
        for name, values in arrays.items():
            variable = file.createVariable(name, values.dtype, [f"n{it}" for it in values.shape])
            variable[:], variable.elem_type = values, kinds.get(name, "none")


def gmsh(path, version, binary):
    mesh = for_meshio(["hexahedron"])
    with np.printoptions(legacy="1.25"):
        meshio.gmsh.write(path, mesh, version, binary)


def frd(path):
    """The numbers run backwards; `w` is written with the wide exponents of Windows."""
    mesh = for_meshio(["hexahedron"])

    def rows(values, wide=False):
        texts = [[f"{it:12.5E}" for it in row] for row in values.reshape(24, -1)]
        texts = [[it.replace("E+", "E+0").strip() if wide else it for it in row] for row in texts]
        return [f" -1{100 - i:10}{''.join(row)}" for i, row in enumerate(texts)] + [" -3"]

    def block(name, values, time=1, kind=0):
        return [
            f"  100CL  101{time:12.5E}{24:12}{'':20}{kind:2}{1:5}{1:12}",
            f" -4  {name:8}{values.size // 24:5}    1",
            *(f" -5  D{i + 1:<7}    1    2    1    0" for i in range(values.size // 24)),
            *rows(values, wide=name == "w"),
        ]

    lines = ["    1C", f"    2C{24:30}{1:38}", *rows(mesh.points), f"    3C{6:30}{1:38}"]
    for number, used in enumerate(mesh.cells[0].data, start=1):
        lines += [f" -1{number:10}    1    0    1", " -2" + "".join(f"{100 - i:10}" for i in used)]
    lines += [" -3", *block("DISP", -mesh.points, time=0.5), *block("w", field(mesh.points))]
    lines += [*block("DISP", 2 * mesh.points), *block("DISP", -mesh.points, 70, kind=2), " 9999"]
    path.write_text("\n".join(lines) + "\n")


WRITERS = {
    "ascii.vtu": partial(vtu, mode="Ascii"),
    "inline.vtu": partial(vtu, mode="Binary"),
    "inline_plain.vtu": partial(vtu, mode="Binary", compressor="None"),
    "raw.vtu": vtu,
    "raw_plain_big.vtu": partial(vtu, compressor="None", big=True),
    "encoded_lzma.vtu": partial(vtu, compressor="LZMA", encoded=True),
    "encoded_plain.vtu": partial(vtu, compressor="None", encoded=True),
    "meshio.vtu": lambda path: meshio.vtu.write(path, for_meshio()),
    "shell.vtp": lambda path: shell().save(path),
    "bricks.vts": lambda path: bricks().save(path),
    "axes.vtr": lambda path: with_fields(image().cast_to_rectilinear_grid()).save(path),
    "image.vti": lambda path: with_fields(image()).save(path),
    "pieces.pvtu": pieces,
    "steps.pvd": steps,
    "blocks.vtm": lambda path: pv.MultiBlock([bricks(), shell()]).save(path),
    "new.vtk": partial(legacy, make=mixed),
    "new_binary.vtk": partial(legacy, make=mixed, binary=True),
    "old.vtk": partial(legacy, make=mixed, version=42),
    "old_shell.vtk": partial(legacy, make=shell, binary=True, version=42),
    "bricks.vtk": partial(legacy, make=bricks),
    "image.vtk": partial(legacy, make=lambda: with_fields(image())),
    "hdf.xdmf": lambda path: meshio.xdmf.write(path, for_meshio()),
    "raw.xdmf": lambda path: meshio.xdmf.write(path, for_meshio(), data_format="Binary"),
    "steps.xdmf": xdmf_steps,
    "grid.xmf": xdmf_grid,
    "classic.e": partial(exodus, classic=True),
    "hdf.exo": partial(exodus, classic=False),
    "old.msh": partial(gmsh, version="2.2", binary=False),
    "old_binary.msh": partial(gmsh, version="2.2", binary=True),
    "new.msh": partial(gmsh, version="4.1", binary=False),
    "new_binary.msh": partial(gmsh, version="4.1", binary=True),
    "job.frd": frd,
    "aster.med": lambda path: meshio.med.write(path, for_meshio()),
}
