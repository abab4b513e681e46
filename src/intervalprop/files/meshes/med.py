"""The MED files of Code_Aster and Salome, through meshio."""

import re
from functools import partial
from pathlib import Path

import meshio
import numpy as np

from intervalprop.files.meshes.cells import Cells
from intervalprop.files.meshes.content import MeshFile, Quantity, stacked

# MED turns its solids the other way than VTK. Cells of a higher order keep their corners.
_TYPES = {
    "vertex": (1, [0]),
    "line": (3, [0, 1]),
    "triangle": (5, [0, 1, 2]),
    "quad": (9, [0, 1, 2, 3]),
    "tetra": (10, [0, 2, 1, 3]),
    "hexahedron": (12, [0, 3, 2, 1, 4, 7, 6, 5]),
    "wedge": (13, [0, 2, 1, 3, 5, 4]),
    "pyramid": (14, [0, 3, 2, 1, 4]),
}
_STEP = re.compile(r"\[\d+\] - \S+$")


def read(path: Path) -> MeshFile:
    mesh = meshio.med.read(str(path))  # `meshio.read` would end the process on a damaged file.
    blocks = [
        (kind, block.data[:, order].astype(np.int64))
        for block in mesh.cells
        for kind, order in [_TYPES[block.type.rstrip("0123456789")]]
    ]

    def on_cells(name: str) -> np.ndarray:
        pieces = mesh.cell_data[name]
        if any(it is not None and it.ndim > 2 for it in pieces):
            raise ValueError(f"'{name}' lies at Gauss points; write it at the nodes")
        return stacked(pieces, [len(block) for _, block in blocks])

    # meshio adds the step to each name, and lists the steps in order.
    nodal, centred = ({_STEP.sub("", n): n for n in it} for it in (mesh.point_data, mesh.cell_data))
    quantities = [Quantity.of(name, False, mesh.point_data[key]) for name, key in nodal.items()]
    quantities += [
        Quantity(name, True, partial(on_cells, key), gaps=True) for name, key in centred.items()
    ]
    steps = 1 + (len(nodal) + len(centred) < len(mesh.point_data) + len(mesh.cell_data))
    return MeshFile(Cells.of(mesh.points, blocks), quantities, steps=steps)
