"""The formats that meshio reads."""

import contextlib
import io
from pathlib import Path

import meshio
import numpy as np
from meshio._vtk_common import meshio_to_vtk_order, meshio_to_vtk_type

from intervalprop.files.meshes.cells import Cells
from intervalprop.files.meshes.content import Content, Quantity

# `meshio.read` would end the process on a damaged file.
_FORMATS = {
    ".vtu": meshio.vtu,
    ".vtk": meshio.vtk,
    ".msh": meshio.gmsh,
    ".med": meshio.med,
    ".xdmf": meshio.xdmf,
    ".xmf": meshio.xdmf,
    ".e": meshio.exodus,
    ".exo": meshio.exodus,
}


def read(path: Path) -> Content:
    with contextlib.redirect_stderr(io.StringIO()):
        mesh = _FORMATS[path.suffix.lower()].read(str(path))
    blocks = [
        (meshio_to_vtk_type[block.type], block.data[:, slice(None) if order is None else order])
        for block in mesh.cells
        for order in [meshio_to_vtk_order(block.type)]
    ]
    quantities = [Quantity.of(name, False, values) for name, values in mesh.point_data.items()]
    quantities += [
        Quantity.of(name, True, np.concatenate(parts)) for name, parts in mesh.cell_data.items()
    ]
    return Content(Cells.of(mesh.points, blocks), quantities)
