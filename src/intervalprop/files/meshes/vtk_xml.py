"""VTK's XML formats: one mesh, or a file that lists the files of its pieces or steps."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from intervalprop.files.meshes import grids
from intervalprop.files.meshes.cells import POLYHEDRON, Cells, face_stream, in_space
from intervalprop.files.meshes.content import Content, Quantity, read_piece
from intervalprop.files.meshes.cursor import from_text
from intervalprop.files.meshes.vtk_arrays import Document


def read(path: Path) -> Content:
    document = Document(path)
    grid = document.root.find(document.root.get("type", "none"))
    if grid is None:
        raise ValueError("it is no VTK XML file")
    if listed := [it for it in grid.iter() if it.get("file") or it.get("Source")]:
        return _collection(path, listed)
    pieces = [_piece(document, grid, piece) for piece in grid.findall("Piece")]
    return pieces[0] if len(pieces) == 1 else Content.joined(pieces)


def _collection(path: Path, listed: list[Element]) -> Content:
    times = [float(it.get("timestep") or 0) for it in listed]
    last = max(times)
    names = [it.get("file") or it.attrib["Source"] for it in listed]
    names = [name for name, time in zip(names, times, strict=True) if time == last]
    content = Content.joined([read_piece(path.parent / it.replace("\\", "/")) for it in names])
    timed = listed[0].get("timestep")
    return replace(content, steps=len(set(times)), time=last if timed else None)


def _piece(document: Document, grid: Element, piece: Element) -> Content:
    quantities = [
        Quantity(it.get("Name", ""), centred, partial(document.array, it), _components(it))
        for centred, tag in ((False, "PointData"), (True, "CellData"))
        for it in piece.findall(f"{tag}/DataArray")
    ]
    if "Extent" in piece.attrib:
        return Content(_structured(document, grid, piece), quantities)
    if not int(piece.attrib["NumberOfPoints"]):
        return Content(Cells.of(np.empty((0, 3)), []), [])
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
        return Content(grids.polygonal(nodes, lists), quantities)
    if not int(piece.attrib["NumberOfCells"]):
        return Content(Cells.of(nodes, []), quantities)
    arrays = _lists(document, piece, "Cells")
    types, offsets = arrays["types"].astype(np.uint8), np.r_[0, arrays["offsets"]]
    cells = Cells(nodes, types, offsets, arrays["connectivity"])
    if POLYHEDRON in types:
        cells = replace(cells, faces=_faces(arrays))
    return Content(cells, quantities)


def _components(array: Element) -> list[str]:
    names: list[str] = []
    while name := array.get(f"ComponentName{len(names)}"):
        names.append(name)
    return names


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
