"""XDMF output, whose arrays lie in an HDF5 file beside it."""

from contextlib import ExitStack
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import h5py
import numpy as np

from intervalprop.atomic import replacing
from intervalprop.errors import InputError
from intervalprop.files.meshes.cells import LINE, POLYLINE, SIZES, VERTEX
from intervalprop.files.meshes.xdmf_types import LAST_SIZED, TYPES
from intervalprop.files.writers.on_mesh import MeshWriter, Named

# VTK's lists of vertices and of lines are no types of their own in XDMF.
_TYPES = TYPES | {2: TYPES[VERTEX], POLYLINE: TYPES[LINE]}


class XdmfWriter(MeshWriter):
    """The boxes are the steps of a time series, whose time is the number of the box."""

    def __init__(self, path: Path, scratch: Path) -> None:
        super().__init__(path, scratch)
        self._heavy, self._stack = path.with_name(f"{path.name}.h5"), ExitStack()
        self._mesh: list[Element] = []
        self._grids: list[Element] = []

    def _start(self) -> None:
        super()._start()
        heavy = self._stack.enter_context(replacing(self._heavy))
        self._file = self._stack.enter_context(h5py.File(heavy, "w"))
        geometry = Element("Geometry", GeometryType="XYZ")
        geometry.append(self._item("nodes", self._cells.nodes))
        self._mesh = [self._topology(), geometry]

    def _topology(self) -> Element:
        """Cells of a type that XDMF lacks keep their corners."""
        cells, groups = self._cells, []
        for linear, index, corners in cells.corners():
            kind, (start, end) = int(cells.types[index[0]]), cells.offsets[index[0] :][:2]
            if kind in _TYPES and SIZES.get(kind) == end - start:
                corners = cells.connectivity[cells.offsets[index, None] + np.arange(end - start)]
            elif (kind := linear) not in _TYPES:
                raise InputError(f"{self.path}: XDMF lacks VTK's cell {kind}. Write .vtu instead.")
            groups.append((*_TYPES[kind], index, corners.astype(np.int64)))
        topology = Element("Topology", NumberOfElements=str(len(cells.types)))
        if len(groups) == 1:
            _, name, _, used = groups[0]
            topology.attrib |= {"TopologyType": name, "NodesPerElement": str(used.shape[1])}
        else:
            topology.set("TopologyType", "Mixed")
            used = _mixed(groups, len(cells.types))
        topology.append(self._item("cells", used))
        return topology

    def _write_box(self, box: int, fields: Named, others: Named) -> None:
        grid = Element("Grid", Name=f"box {box}", GridType="Uniform")
        grid.extend([Element("Time", Value=str(box)), *self._mesh])
        centre = "Cell" if self._cells.centred else "Node"
        for where, arrays in ((centre, fields), ("Grid", others)):
            for name, values in arrays.items():
                kind = {1: "Scalar", 3: "Vector"}.get(values.shape[1], "Matrix")
                attribute = SubElement(
                    grid, "Attribute", Name=name, AttributeType=kind, Center=where
                )
                values = values[:, 0] if kind == "Scalar" else values
                attribute.append(self._item(f"box{box}/{len(grid)}", values))
        self._grids.append(grid)

    def _finish(self) -> None:
        self._check_located()
        root = Element("Xdmf", Version="2.0")
        series = SubElement(SubElement(root, "Domain"), "Grid", Name="boxes")
        series.attrib |= {"GridType": "Collection", "CollectionType": "Temporal"}
        series.extend(self._grids)
        ElementTree.indent(root)
        ElementTree.ElementTree(root).write(self._scratch, "utf-8", xml_declaration=True)
        self._stack.close()

    def _close(self) -> None:
        """Whatever `_finish` has not closed is incomplete, and must not replace an older file."""
        self._stack.__exit__(GeneratorExit, GeneratorExit(), None)

    def _item(self, key: str, values: np.ndarray) -> Element:
        self._file[key] = values
        kind, sizes = "Float" if values.dtype.kind == "f" else "Int", map(str, values.shape)
        item = Element("DataItem", NumberType=kind, Precision="8", Dimensions=" ".join(sizes))
        item.set("Format", "HDF")
        item.text = f"{self._heavy.name}:/{key}"
        return item


def _mixed(groups: list[tuple[int, str, np.ndarray, np.ndarray]], count: int) -> np.ndarray:
    """Each cell in turn: its type, its size if the type does not tell, and its nodes."""
    lengths, blocks = np.zeros(count, int), []
    for number, _, index, nodes in groups:
        head = [number, nodes.shape[1]][: 1 + (number <= LAST_SIZED)]
        blocks.append((index, np.hstack([np.tile(head, (len(index), 1)), nodes])))
        lengths[index] = len(head) + nodes.shape[1]
    stream, starts = np.empty(lengths.sum(), np.int64), lengths.cumsum() - lengths
    for index, rows in blocks:
        stream[starts[index, None] + np.arange(rows.shape[1])] = rows
    return stream
