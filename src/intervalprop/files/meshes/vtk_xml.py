"""VTK's XML formats: one mesh, or a file that lists the files of its pieces or steps."""

import binascii
import lzma
import re
import zlib
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from intervalprop.errors import InputError
from intervalprop.files import limits
from intervalprop.files.meshes import grids
from intervalprop.files.meshes.cells import POLYHEDRON, Cells, face_stream, in_space
from intervalprop.files.meshes.content import MeshFile, Quantity, Step, from_text, read_piece

_UNPACKERS: dict[str, Any] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}
_APPENDED = re.compile(rb"<AppendedData([^>]*)>\s*_")


class Document:
    """Raw appended data is not XML, so it is cut off before the rest is parsed."""

    def __init__(self, path: Path) -> None:
        self.path, data = path, path.read_bytes()
        self._appended, self._raw = memoryview(b""), False
        if found := _APPENDED.search(data):
            end = data.rfind(b"</AppendedData>")
            if end < 0:
                raise ValueError("it ends too early")
            self._appended, self._raw = memoryview(data)[found.end() : end], b"raw" in found[1]
            data = data[: found.start()] + b"</VTKFile>"
        self.root = ElementTree.fromstring(data.lstrip())
        self._big_endian = self.root.get("byte_order") == "BigEndian"
        self._size = self._dtype(self.root.get("header_type", "UInt32"))

    def array(self, element: Element) -> np.ndarray:
        """`[rows, components]`."""
        dtype, form = self._dtype(element.attrib["type"]), element.get("format", "ascii").lower()
        text = (element.text or "") + "".join(child.tail or "" for child in element)
        if form == "ascii":
            values = from_text(text, whole=dtype.kind != "f")
        else:
            if form == "appended":
                data = self._unpacked(self._appended[int(element.attrib["offset"]) :], self._raw)
            else:
                data = self._unpacked(memoryview("".join(text.split()).encode()), raw=False)
            values = np.frombuffer(data, dtype).astype(dtype.newbyteorder("="), copy=False)
        return values.reshape(-1, int(element.get("NumberOfComponents") or 1))

    def _dtype(self, name: str) -> np.dtype:
        if not re.fullmatch(r"(u?int|float)\d+", name.lower()):
            raise ValueError(f"an array holds {name} and not numbers")
        return np.dtype(name.lower()).newbyteorder(">" if self._big_endian else "<")

    def _unpacked(self, data: memoryview, raw: bool) -> memoryview:
        """A header gives the size; if compressed, the blocks' number, size and packed sizes."""
        compressor, item = self.root.get("compressor"), self._size.itemsize
        first = int(np.frombuffer(_taken(data, item, raw), self._size)[0])
        if not compressor:
            return _taken(data, item + first, raw)[item:]
        if compressor not in _UNPACKERS:
            raise InputError(f"{self.path} is packed by {compressor}. Save it with zlib or LZMA.")
        start = (3 + first) * item
        _, size, _, *packed = np.frombuffer(_taken(data, start, raw)[:start], self._size).tolist()
        limits.check_values(self.path, (first - 1) * size // 8)
        data, at, blocks = _taken(data, start + sum(packed), raw), start, []
        for length in packed:
            unpacker = _UNPACKERS[compressor]()
            most = min(size + 1, limits.MAX_UNSTREAMED_BYTES)
            blocks.append(unpacker.decompress(data[at : (at := at + length)], most))
            if not unpacker.eof:
                raise ValueError("a compressed block is incomplete")
        return memoryview(b"".join(blocks))


def _taken(data: memoryview, size: int, raw: bool) -> memoryview:
    """The first `size` bytes. In base64, a header may be padded apart from what follows it."""
    if not raw:
        text, parts, found = bytes(data[: 4 * (size // 3 + 3)]), [], 0
        while text and found < size:
            padding = text.find(b"=")
            end = min(
                4 * -((found - size) // 3), len(text) if padding < 0 else padding // 4 * 4 + 4
            )
            parts.append(binascii.a2b_base64(text[:end]))
            text, found = text[end:], found + len(parts[-1])
        data = memoryview(b"".join(parts))
    if len(data) < size:
        raise ValueError("an array is shorter than it declares")
    return data[:size]


def read(path: Path) -> MeshFile:
    document = Document(path)
    grid = document.root.find(document.root.get("type", "none"))
    if grid is None:
        raise ValueError("it is no VTK XML file")
    if listed := [it for it in grid.iter() if it.get("file") or it.get("Source")]:
        return _collection(path, listed)
    pieces = [_piece(document, grid, piece) for piece in grid.findall("Piece")]
    return pieces[0] if len(pieces) == 1 else MeshFile.joined(pieces)


def _collection(path: Path, listed: list[Element]) -> MeshFile:
    times = [float(it.get("timestep") or 0) for it in listed]
    names = [it.get("file") or it.attrib["Source"] for it in listed]

    def load(wanted: float) -> MeshFile:
        own = (name for name, time in zip(names, times, strict=True) if time == wanted)
        return MeshFile.joined([read_piece(path.parent / it.replace("\\", "/")) for it in own])

    timed = listed[0].get("timestep")
    ordered = enumerate(sorted(set(times)), start=1)
    return MeshFile.last_of(
        [Step(n, it if timed else None, partial(load, it)) for n, it in ordered]
    )


def _piece(document: Document, grid: Element, piece: Element) -> MeshFile:
    quantities = [
        Quantity(it.get("Name", ""), centred, partial(document.array, it), _components(it))
        for centred, tag in ((False, "PointData"), (True, "CellData"))
        for it in piece.findall(f"{tag}/DataArray")
    ]
    if "Extent" in piece.attrib:
        return MeshFile(_structured(document, grid, piece), quantities)
    if not int(piece.attrib["NumberOfPoints"]):
        return MeshFile(Cells.of(np.empty((0, 3)), []), [])
    nodes = _points(document, piece)
    if len(nodes) != int(piece.attrib["NumberOfPoints"]):
        raise ValueError("its list of nodes is incomplete")
    if grid.tag == "PolyData":
        lists = {
            kind: (np.r_[0, arrays["offsets"]], arrays["connectivity"])
            for kind in grids.POLY_KINDS
            if int(piece.get(f"NumberOf{kind}", 0))
            for arrays in [_lists(document, piece, kind)]
        }
        return MeshFile(grids.polygonal(nodes, lists), quantities)
    if not int(piece.attrib["NumberOfCells"]):
        return MeshFile(Cells.of(nodes, []), quantities)
    arrays = _lists(document, piece, "Cells")
    types, offsets = arrays["types"].astype(np.uint8), np.r_[0, arrays["offsets"]]
    cells = Cells(nodes, types, offsets, arrays["connectivity"])
    if POLYHEDRON in types:
        cells = replace(cells, faces=_faces(arrays))
    return MeshFile(cells, quantities)


def _components(array: Element) -> list[str]:
    """Only some may have a name."""
    count = min(int(array.get("NumberOfComponents") or 1), 100)
    names = [array.get(f"ComponentName{index}", "") for index in range(count)]
    return names if any(names) else []


def _points(document: Document, piece: Element) -> np.ndarray:
    return in_space(document.array(piece.findall("Points/DataArray")[0]))


def _lists(document: Document, piece: Element, tag: str) -> dict[str, np.ndarray]:
    arrays = {it.attrib["Name"]: document.array(it) for it in piece.findall(f"{tag}/DataArray")}
    return {
        name: it.ravel() if it.dtype.kind == "i" else it.ravel().astype(np.int64)
        for name, it in arrays.items()
    }


def _faces(arrays: dict[str, np.ndarray]) -> np.ndarray:
    """Since VTK 9.4 the faces are listed once, and each polyhedron refers to its own."""
    if "faces" in arrays:
        return arrays["faces"]
    faces = np.split(arrays["face_connectivity"], arrays["face_offsets"][:-1])
    cells = np.split(arrays["polyhedron_to_faces"], arrays["polyhedron_offsets"][:-1])
    streams = (face_stream([faces[face] for face in cell]) for cell in cells if len(cell))
    return np.array([item for stream in streams for item in stream], np.int64)


def _structured(document: Document, grid: Element, piece: Element) -> Cells:
    first, last = from_text(piece.attrib["Extent"], whole=True).reshape(3, 2).T
    shape = grids.checked_shape(document.path, last - first + 1)
    if grid.tag == "StructuredGrid":
        return grids.structured(_points(document, piece), shape)
    if grid.tag == "RectilinearGrid":
        axes = [document.array(it).ravel() for it in piece.findall("Coordinates/DataArray")]
        return grids.rectilinear(document.path, axes)
    origin, spacing = (from_text(grid.attrib[key]) for key in ("Origin", "Spacing"))
    turn = from_text(grid.get("Direction", "1 0 0 0 1 0 0 0 1")).reshape(3, 3)
    cells = grids.uniform(document.path, shape, first * spacing, spacing)
    return replace(cells, nodes=origin + cells.nodes @ turn.T)
