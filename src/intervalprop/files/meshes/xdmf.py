"""XDMF 2 and 3, with its arrays in the XML, in HDF5 or in raw files."""

import math
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from intervalprop.files import limits
from intervalprop.files.meshes import grids
from intervalprop.files.meshes.cells import LINE, POLYLINE, SIZES, Cells, in_space, records
from intervalprop.files.meshes.content import MeshFile, Quantity, Step, check_present, from_text

# XDMF's number and name for each of VTK's types of cell, whose order of nodes it shares.
# Those that it numbers up to `LAST_SIZED` state their size in a mixed list.
TYPES = {
    1: (1, "Polyvertex"),
    3: (2, "Polyline"),
    7: (3, "Polygon"),
    5: (4, "Triangle"),
    9: (5, "Quadrilateral"),
    10: (6, "Tetrahedron"),
    14: (7, "Pyramid"),
    13: (8, "Wedge"),
    12: (9, "Hexahedron"),
    21: (34, "Edge_3"),
    28: (35, "Quadrilateral_9"),
    22: (36, "Triangle_6"),
    23: (37, "Quadrilateral_8"),
    24: (38, "Tetrahedron_10"),
    27: (39, "Pyramid_13"),
    26: (40, "Wedge_15"),
    32: (41, "Wedge_18"),
    25: (48, "Hexahedron_20"),
    33: (49, "Hexahedron_24"),
    29: (50, "Hexahedron_27"),
}
LAST_SIZED = 3

_BY_NUMBER = {number: kind for kind, (number, _) in TYPES.items()}
_SYMMETRIC = ["xx", "xy", "xz", "yy", "yz", "zz"]


def read(path: Path) -> MeshFile:
    return MeshFile.last_of(_Document(path).steps())


class _Document:
    def __init__(self, path: Path) -> None:
        self._path, self._root = path, ElementTree.fromstring(path.read_bytes().lstrip())

    def steps(self) -> list[Step[MeshFile]]:
        series = (_in_order(it) for it in self._root.iter("Grid") if _is_temporal(it))
        grids = max(series, key=len, default=[])
        timed = len(grids) > 1 and grids[-1].find(".//Time[@Value]") is not None
        return [
            Step(
                number, _time(grid) if timed else None, partial(self._content, len(grids) - number)
            )
            for number, grid in enumerate(grids or [self._root], start=1)
        ]

    def _content(self, back: int) -> MeshFile:
        """So many steps before the last.

        Grids on one mesh, as FEniCS writes for each function, share it. Others are pieces.
        """
        leaves = list(self._grids(self._root.findall("Domain")[0], max(back, 0)))
        parts: list[MeshFile] = []
        for grid in [it for it in leaves if it.find("Attribute") is not None] or leaves:
            cells = self._cells(self._part(grid, "Topology"), self._part(grid, "Geometry"))
            quantities = list(self._quantities(grid, cells))
            for part in parts:
                if part.cells.has_topology_of(cells) and (part.cells.nodes == cells.nodes).all():
                    part.quantities.extend(quantities)
                    break
            else:
                parts.append(MeshFile(cells, quantities))
        return MeshFile.joined(parts)

    def _grids(self, parent: Element, back: int) -> Iterator[Element]:
        children = _in_order(parent)[-1 - back :][:1] if _is_temporal(parent) else None
        for grid in children or parent.findall("Grid"):
            yield from self._grids(grid, back) if grid.find("Grid") is not None else [grid]

    def _part(self, grid: Element, tag: str) -> Element:
        """A grid that lacks its topology or geometry includes that of a named grid or the first."""
        if (own := grid.find(tag)) is not None:
            return self._referred(own)
        pointers = " ".join(it.get("xpointer", "") for it in grid)
        names = re.findall(r"@Name=[\"']([^\"']*)", pointers)
        named = [it for it in self._root.iter("Grid") if it.get("Name") in names]
        return self._referred(next(it for at in [*named, self._root] for it in at.iter(tag)))

    def _referred(self, element: Element) -> Element:
        if not (target := element.get("Reference")):
            return element
        target = (element.text or "").strip() if target == "XML" else target
        return self._referred(self._root.findall(re.sub("^/Xdmf", ".", target))[0])

    def _quantities(self, grid: Element, cells: Cells) -> Iterator[Quantity]:
        def load(item: Element, count: int) -> np.ndarray:
            return self._array(item).reshape(count, -1)

        for it in grid.findall("Attribute"):
            if (centre := it.get("Center", "Node").lower()) in ("node", "cell"):
                count = len(cells.types if centre == "cell" else cells.nodes)
                symmetric = _kind(it, "AttributeType", "") == "tensor6"
                values = partial(load, it.findall("DataItem")[0], count)
                yield Quantity(it.get("Name", ""), centre == "cell", values, _SYMMETRIC * symmetric)

    def _cells(self, topology: Element, geometry: Element) -> Cells:
        name, layout = _kind(topology, "TopologyType", ""), _kind(geometry, "GeometryType", "xyz")
        arrays = [self._array(it).ravel() for it in geometry.findall("DataItem")]
        if layout.startswith("vxvy"):
            return grids.rectilinear(self._path, arrays)
        if name.endswith("mesh"):  # Dimensions, origin and spacing are all listed from z to x.
            sizes = topology.get("Dimensions") or topology.attrib["NumberOfElements"]
            shape = grids.checked_shape(self._path, map(int, sizes.split()[::-1]))
            if layout.startswith("origin"):
                return grids.uniform(self._path, shape, *(it[::-1] for it in arrays))
        nodes = np.column_stack(arrays) if "_" in layout else arrays[0].reshape(-1, len(layout))
        if name.endswith("mesh"):
            return grids.structured(nodes, shape)
        items = topology.findall("DataItem")
        used = self._array(items[0]).astype(np.int64) if items else np.arange(len(nodes))
        if name == "mixed":
            return _mixed(in_space(nodes), used.ravel())
        kind = _named(name)
        size = int(topology.get("NodesPerElement", 0)) or SIZES.get(kind) or used.shape[-1]
        used = used.reshape(-1, size) - int(topology.get("BaseOffset", 0))
        return Cells.of(nodes, [(POLYLINE if kind == LINE and size > 2 else kind, used)])

    def _array(self, item: Element) -> np.ndarray:
        item = self._referred(item)
        text, form = (item.text or "").strip(), item.get("Format", "XML").lower()
        if (kind := _kind(item, "ItemType", "uniform")) == "hyperslab":
            slab, whole = map(self._array, item.findall("DataItem"))
            cuts = slab.astype(np.int64).reshape(3, -1).T
            return whole[tuple(slice(at, at + step * count, step) for at, step, count in cuts)]
        if kind != "uniform":
            raise ValueError(f"arrays of the kind {kind} are not read")
        if form.startswith("hdf"):
            from intervalprop.files import hdf5

            file, _, name = text.rpartition(":")
            check_present(self._path.parent / file)
            return hdf5.dataset(self._path.parent / file, name)
        shape = [int(size) for size in item.attrib["Dimensions"].split()]
        limits.check_values(self._path, math.prod(shape))
        number = (item.get("NumberType") or item.get("DataType") or "Float").lower()
        if form == "xml":
            return from_text(text, whole="int" in number).reshape(shape)
        order = ">" if item.get("Endian") == "Big" else "<"
        size = 1 if "char" in number else int(item.get("Precision", 4))
        check_present(raw := self._path.parent / text)
        dtype, start = f"{order}{number[0].replace('c', 'i')}{size}", int(item.get("Seek", 0))
        return np.fromfile(raw, dtype, math.prod(shape), offset=start).reshape(shape)


def _kind(element: Element, key: str, default: str) -> str:
    return (element.get(key) or element.get("Type") or default).lower()


def _is_temporal(grid: Element) -> bool:
    return grid.get("CollectionType", "").lower() == "temporal"


def _in_order(series: Element) -> list[Element]:
    return sorted(series.findall("Grid"), key=_time)


def _time(grid: Element) -> float:
    time = grid.find(".//Time[@Value]")
    return 0.0 if time is None else float(time.attrib["Value"])


def _named(name: str) -> int:
    """Names may be short, such as Tri_6."""
    for kind, (_, full) in TYPES.items():
        (word, _, size), (our_word, _, our_size) = name.partition("_"), full.partition("_")
        if word and our_word.lower().startswith(word) and size == our_size:
            return kind
    raise ValueError(f"cells of type '{name}' are not read")


def _mixed(nodes: np.ndarray, stream: np.ndarray) -> Cells:
    """Each cell is its type, its size if the type does not tell, and its nodes."""

    def length(at: int) -> int:
        if (number := int(stream[at])) not in _BY_NUMBER:
            raise ValueError(f"cells of type {number} are not read")
        return 2 + int(stream[at + 1]) if number <= LAST_SIZED else 1 + SIZES[_BY_NUMBER[number]]

    starts = records(stream, None, length)
    first = starts[:-1]
    sized = stream[first] <= LAST_SIZED
    types = np.array([_BY_NUMBER.get(number, 0) for number in range(256)], np.uint8)[stream[first]]
    sizes = np.diff(starts) - 1 - sized
    types[(types == LINE) & (sizes > 2)] = POLYLINE
    used = np.delete(stream, np.r_[first, first[sized] + 1])
    return Cells(nodes, types, np.r_[0, sizes.cumsum()], used)
