"""The MED files of Code_Aster and Salome, through meshio."""

from functools import partial
from pathlib import Path

import h5py
import meshio
import numpy as np

from intervalprop.files import hdf5
from intervalprop.files.meshes.cells import Cells
from intervalprop.files.meshes.content import MeshFile, Quantity, Step, stacked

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


def read(path: Path) -> MeshFile:
    hdf5.check_opens(path)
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

    cells, by_time = Cells.of(mesh.points, blocks), dict[float, list[Quantity]]()
    for name, (components, times) in _fields(path).items():
        for index, time in enumerate(times):
            # meshio adds the step to each name.
            key = f"{name}[{index}] - {time:g}" if len(times) > 1 else name
            found = by_time.setdefault(time, [])
            if key in mesh.point_data:
                found.append(Quantity(name, False, partial(mesh.point_data.get, key), components))
            if key in mesh.cell_data:
                found.append(Quantity(name, True, partial(on_cells, key), components, gaps=True))
    steps = [
        Step(number, time, partial(MeshFile, cells, by_time[time]))
        for number, time in enumerate(sorted(by_time), start=1)
    ]
    last = {(it.name, it.centred): it for time in sorted(by_time) for it in by_time[time]}
    end = steps[-1].time if steps[1:] else None
    return MeshFile(cells, list(last.values()), steps=steps, time=end)


def _fields(path: Path) -> dict[str, tuple[list[str], list[float]]]:
    """The names of each field's components, and the times of its steps."""
    with h5py.File(path) as file:
        return {
            name: (
                bytes(field.attrs.get("NOM", b"")).decode().split(),
                [float(field[key].attrs.get("PDT", 0)) for key in sorted(field)],
            )
            for name, field in file.get("CHA", {}).items()
        }
