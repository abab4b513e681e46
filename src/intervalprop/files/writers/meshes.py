"""Fields on a mesh, for ParaView: as VTU, or as XDMF with its arrays in an HDF5 file beside it."""

import base64
import zlib
from abc import abstractmethod
from contextlib import ExitStack
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement
from xml.sax.saxutils import quoteattr

import h5py
import numpy as np

from intervalprop.atomic import replacing
from intervalprop.errors import InputError
from intervalprop.files.meshes.cells import LINE, POLYHEDRON, POLYLINE, SIZES, VERTEX, Cells
from intervalprop.files.meshes.xdmf import LAST_SIZED, TYPES
from intervalprop.files.results import Mesh
from intervalprop.files.writers.writer import Writer

Named = dict[str, np.ndarray]

MAX_BOXES = 100
_BLOCK_BYTES = 1 << 20
_ENVELOPE = {"_lower": np.minimum, "_upper": np.maximum}

# VTK's lists of vertices and of lines are no types of their own in XDMF.
_TYPES = TYPES | {2: TYPES[VERTEX], POLYLINE: TYPES[LINE]}


class MeshWriter(Writer):
    """A row is a box. Its fields go on the mesh, other numbers beside it, and text nowhere."""

    _cells: Cells
    _grid: tuple[int, ...] = ()

    def locate(self, mesh: Mesh) -> None:
        if 1 <= mesh.points.shape[1] <= 3:
            self._cells, self._grid = mesh.with_cells(), mesh.grid or (len(mesh),)
        self._check_located()

    def _check_located(self) -> None:
        if not self._grid:
            raise InputError(
                f"{self.path}: this format holds fields in 1 to 3 dimensions, which these outputs "
                "are not. Write .csv, .xlsx, .npz or .h5 instead."
            )

    def _start(self) -> None:
        self._check_located()

    def _write(self, arrays: Named, rows: int) -> None:
        for row in range(rows):
            fields, others = {}, {}
            for name, values in arrays.items():
                if values.dtype.kind not in "biuf":
                    continue
                if (field := self._by_point(values[row])) is None:
                    others[name] = values[row].reshape(1, -1).astype(np.float64)
                else:
                    fields[name] = self._cells.filled(field.astype(np.float64))
            self._write_box(self.rows + row + 1, with_widths(fields), others)

    @abstractmethod
    def _write_box(self, box: int, fields: Named, others: Named) -> None:
        """Fields are `[nodes or cells, components]`, and others `[1, components]`."""

    def _by_point(self, values: np.ndarray) -> np.ndarray | None:
        """The axis of channels may come before, among or after those of the points."""
        size = len(self._grid)
        for axis in [None, *range(min(size, values.ndim))]:
            moved = values if axis is None else np.moveaxis(values, axis, -1)
            if moved.shape[:size] == self._grid:
                return moved.reshape(np.prod(self._grid), -1)
        return None


def with_widths(fields: Named) -> Named:
    """`Y_width` after each pair of `Y_lower` and `Y_upper`."""
    result = {}
    for name, values in fields.items():
        result[name], stem = values, name.removesuffix("_upper")
        if stem != name and f"{stem}_lower" in fields:
            result[f"{stem}_width"] = values - fields[f"{stem}_lower"]
    return result


class VtuWriter(MeshWriter):
    """Of several boxes, each has arrays such as `Y_lower_box2`, and `Y_lower` bounds them all."""

    def __init__(self, path: Path, scratch: Path) -> None:
        super().__init__(path, scratch)
        self._stream = scratch.open("w", encoding="utf-8", newline="\n")
        self._plain: Named = {}
        self._others: list[Named] = []

    def _start(self) -> None:
        super()._start()
        cells = self._cells
        self._stream.write(
            '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
            'byte_order="LittleEndian" header_type="UInt64" compressor="vtkZLibDataCompressor">\n'
            f'<UnstructuredGrid>\n<Piece NumberOfPoints="{len(cells.nodes)}" '
            f'NumberOfCells="{len(cells.types)}">\n<Points>\n'
        )
        self._put({"Points": cells.nodes})
        self._stream.write("</Points>\n<Cells>\n")
        lists = {"connectivity": cells.connectivity, "offsets": cells.offsets[1:]}
        if len(cells.faces):
            ends = np.full(len(cells.types), -1)
            sizes = [1 + len(faces) + sum(map(len, faces)) for faces in cells.polyhedra()]
            ends[cells.types == POLYHEDRON] = np.cumsum(sizes)
            lists |= {"faces": cells.faces, "faceoffsets": ends}
        self._put({name: it.astype(np.int64) for name, it in lists.items()})
        self._put({"types": cells.types})
        self._stream.write(f"</Cells>\n<{self._tag}>\n")

    @property
    def _tag(self) -> str:
        return "CellData" if self._cells.centred else "PointData"

    def _write_box(self, box: int, fields: Named, others: Named) -> None:
        if box > MAX_BOXES:
            raise InputError(f"{self.path}: a .vtu holds {MAX_BOXES} boxes. Write .xdmf instead.")
        self._others.append(others)
        if box == 1:
            self._plain = fields
            return
        if box == 2:
            self._put(self._plain, "_box1")
        self._put(fields, f"_box{box}")
        self._plain = with_widths(
            {
                name: join(self._plain[name], values)
                for name, values in fields.items()
                for suffix, join in _ENVELOPE.items()
                if name.endswith(suffix)
            }
        )

    def _finish(self) -> None:
        self._check_located()
        self._put(self._plain)
        self._stream.write(f"</{self._tag}>\n</Piece>\n<FieldData>\n")
        rows = self._others
        self._put({name: np.concatenate([it[name] for it in rows]) for name in rows[0]})
        self._stream.write("</FieldData>\n</UnstructuredGrid>\n</VTKFile>\n")
        self._stream.flush()

    def _close(self) -> None:
        self._stream.close()

    def _put(self, arrays: Named, suffix: str = "") -> None:
        for name, values in arrays.items():
            kind = values.dtype.name.title().replace("Uint", "UInt")
            width = values.size // max(1, len(values))
            components = f' NumberOfComponents="{width}"' * (width > 1)
            self._stream.write(
                f'<DataArray type="{kind}" Name={quoteattr(name + suffix)}{components} '
                f'NumberOfTuples="{len(values)}" format="binary">{_encoded(values)}</DataArray>\n'
            )


def _encoded(values: np.ndarray) -> str:
    data = values.astype(values.dtype.newbyteorder("<")).tobytes()
    starts = range(0, len(data), _BLOCK_BYTES)
    blocks = [zlib.compress(data[start : start + _BLOCK_BYTES], 1) for start in starts]
    header = [len(blocks), _BLOCK_BYTES, len(data) % _BLOCK_BYTES, *map(len, blocks)]
    parts = np.array(header, "<u8").tobytes(), b"".join(blocks)
    return b"".join(map(base64.b64encode, parts)).decode()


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
