"""A field in two or three dimensions, drawn on its mesh's own cells if it has them.

A `Picture` takes the `Surface` that can be seen of the mesh, and finds its nearest triangle at each
pixel with `rasterise`: matplotlib has no depth buffer, and draws cells slowly.
"""

import re
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from intervalprop.files.meshes import cells as vtk
from intervalprop.files.meshes.cells import Cells
from intervalprop.files.results import Mesh

_PIXELS, _FEWEST_PIXELS_PER_FACE, _MOST_DOTS, _MOST_ELONGATED = 560, 100, 20_000, 8
_EYE = np.array([0.55, 0.68, 0.48])
_PIXELS_AT_ONCE = 1 << 20
Faces = tuple[np.ndarray, np.ndarray]  # `[faces, corners]`, and the cell of each.


def plain(text: str) -> str:
    """Keep matplotlib from reading a user's name as mathematics."""
    return re.sub(r"(?<!\\)\$", r"\\$", text)


class Picture:
    """One view of a mesh, in which any number of fields can be drawn.

    A solid is seen from the side on which the point `marked` lies, and that point is ringed.
    """

    def __init__(self, mesh: Mesh, marked: int | None = None) -> None:
        self._mesh, self._marked = mesh, marked
        self._cells = cells = mesh.with_cells()
        has_value = ~np.isnan(cells.filled(np.zeros(len(mesh))))
        if not cells.centred and len(cells.types):
            has_value = np.logical_and.reduceat(has_value[cells.connectivity], cells.offsets[:-1])
        self._surface = Surface.of(cells, has_value)
        self._axes, self._view = self._chosen_view()
        self._seen = cells.nodes @ self._view.T
        if len(triangles := self._surface.triangles):
            corners = self._seen[triangles]
            low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
            self._extent = low[0], high[0], low[1], high[1]
            size = np.maximum(high - low, 1e-300)
            counts = (_PIXELS * size[:2] / size[:2].max()).clip(_PIXELS / _MOST_ELONGATED).round()
            counts = counts if self._to_scale else np.full(2, _PIXELS)
            pixels = (corners - low) / size * [*counts, 1] - [0.5, 0.5, 0]
            self._raster = rasterise(pixels, int(counts[1]), int(counts[0]))
            self._light = self._lighting(corners)

    def draw(self, ax: Axes, values: np.ndarray, title: str, **style: Any) -> None:
        """`values` is `[points]`. `style` may hold `cmap`, `vmin` and `vmax`."""
        norm = Normalize(style.get("vmin"), style.get("vmax"))
        norm.autoscale_None(np.ma.masked_invalid(values))
        colours = ScalarMappable(norm, style.get("cmap"))
        ax.figure.colorbar(colours, ax=ax, shrink=0.85)
        surface, full = self._surface, self._cells.filled(values)
        if len(surface.triangles):
            self._faces(ax, full, colours)
        if len(surface.segments) and self._lines_show:
            self._lines(ax, full, colours)
        elif not len(surface.triangles):
            self._dots(ax, values, colours)
        if self._marked is not None:
            x, y, _ = self._view @ self._cells.positions()[self._marked]
            ax.plot(x, y, "o", color="red", fillstyle="none", markersize=11, mew=2, clip_on=False)
        self._frame(ax)
        ax.set_title(plain(title), fontsize="medium")

    def _chosen_view(self) -> tuple[list[int], np.ndarray]:
        """The two axes of a flat mesh; and as rows right, up and towards the eye."""
        extent = np.ptp(self._cells.nodes, axis=0)
        if extent.min() <= 1e-9 * extent.max():
            flat = 2 - int(extent[::-1].argmin())
            axes = [axis for axis in range(3) if axis != flat]
            return axes, np.eye(3)[[*axes, flat]]
        eye = _EYE * [1, -1, 1]
        if self._marked is not None:
            points = self._cells.positions()
            side = points[self._marked] - (points.min(axis=0) + points.max(axis=0)) / 2
            eye = np.where(np.abs(side) > 0.01 * extent, np.copysign(eye, side), eye)
        right = np.cross([0, 0, 1], eye)
        view = np.array([right, np.cross(eye, right), eye])
        return [], view / np.linalg.norm(view, axis=1, keepdims=True)

    @property
    def _to_scale(self) -> bool:
        """Coordinates that come without cells may be of different kinds, such as x and t."""
        extent = np.ptp(self._seen[:, :2], axis=0)
        spatial = self._mesh.cells or set(self._mesh.names) <= set("xyz")
        return not self._axes or bool(spatial and extent.max() <= _MOST_ELONGATED * extent.min())

    @property
    def _lines_show(self) -> bool:
        """Lines are drawn over all else, so not those that only trace the edges of faces."""
        return not np.isin(self._surface.segments, self._surface.triangles).all()

    def _lighting(self, corners: np.ndarray) -> np.ndarray:
        """Faces darken as they turn away, and edges are drawn where cells are large enough."""
        triangle, light = self._raster.triangle, np.ones(self._raster.triangle.shape)
        if not self._axes:
            normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
            facing = np.abs(normals @ [-0.3, 0.4, 0.866]) / np.linalg.norm(normals, axis=1).clip(
                1e-300
            )
            light = 0.72 + 0.28 * facing[triangle]
        face = np.where(triangle < 0, -1, self._surface.faces[triangle])
        if self._mesh.cells and (face >= 0).sum() > _FEWEST_PIXELS_PER_FACE * len(np.unique(face)):
            rows, columns = np.diff(face, axis=0, prepend=-1), np.diff(face, axis=1, prepend=-1)
            light = np.where((rows != 0) | (columns != 0), 0.6 * light, light)
        return light

    def _faces(self, ax: Axes, values: np.ndarray, colours: ScalarMappable) -> None:
        surface, triangle = self._surface, self._raster.triangle
        if self._cells.centred:
            seen = values[surface.cells[triangle]]
        else:
            seen = (values[surface.triangles[triangle]] * self._raster.weights).sum(axis=-1)
        image = colours.to_rgba(np.where(triangle < 0, np.nan, seen))
        image[..., :3] *= self._light[..., None]
        ax.imshow(image, origin="lower", extent=self._extent, aspect="auto")

    def _lines(self, ax: Axes, values: np.ndarray, colours: ScalarMappable) -> None:
        """Each is drawn in short parts, so that the colour changes along it."""
        segments = self._surface.segments
        parts = max(1, min(16, _MOST_DOTS // len(segments)))
        shares = np.linspace([1, 0], [0, 1], 2 * parts + 1)
        along = shares[::2] @ self._seen[segments]
        pieces = np.stack([along[:, :-1], along[:, 1:]], axis=2).reshape(-1, 2, 3)
        if self._cells.centred:
            shown = values[self._surface.segment_cells].repeat(parts)
        else:
            shown = (values[segments] @ shares[1::2].T).ravel()
        order = pieces[..., 2].sum(axis=1).argsort()
        lines = LineCollection(list(pieces[order, :, :2]), colors=colours.to_rgba(shown[order]))
        lines.set(linewidth=3, capstyle="round")
        ax.add_collection(lines)
        ax.autoscale()

    def _dots(self, ax: Axes, values: np.ndarray, colours: ScalarMappable) -> None:
        """Tiles where the points lie on a lattice, dots elsewhere: neither paints over a hole."""
        seen = self._cells.positions() @ self._view.T
        (x, column), (y, row) = (np.unique(axis, return_inverse=True) for axis in seen.T[:2])
        style: Any = {"norm": colours.norm, "cmap": colours.cmap, "rasterized": True}
        if self._axes and len(x) * len(y) <= 4 * len(seen):
            tiles = np.full((len(y), len(x)), np.nan)
            tiles[row, column] = values
            ax.pcolormesh(x, y, tiles, shading="nearest", **style)
            return
        shown = np.random.default_rng(0).permutation(len(seen))[:_MOST_DOTS]
        shown = shown[seen[shown, 2].argsort()]
        size = np.clip(20_000 / len(shown), 2, 60)
        ax.scatter(seen[shown, 0], seen[shown, 1], c=values[shown], s=size, linewidths=0, **style)

    def _frame(self, ax: Axes) -> None:
        """Axes for a flat mesh; for another, three arrows."""
        mesh = self._mesh
        names = list("xyz") if mesh.cells else [*map(plain, mesh.names), "", "", ""]
        if self._axes:
            ax.set_aspect("equal" if self._to_scale else "auto")
            ax.set(xlabel=names[self._axes[0]], ylabel=names[self._axes[1]])
            return
        ax.set_axis_off()
        ax.use_sticky_edges = False
        ax.set_aspect("equal", adjustable="datalim")
        ax.autoscale()
        for name, (x, y, _) in zip(names, 20 * self._view.T, strict=False):
            arrow = {"arrowstyle": "<-", "color": "grey", "shrinkA": 0, "shrinkB": 0}
            where: Any = {"xycoords": "axes fraction", "textcoords": "offset points"}
            ax.annotate(name, (0, 0), (x, y), arrowprops=arrow, ha="center", va="center", **where)


def _prism(sides: int) -> list[list[int]]:
    ring = list(range(sides))
    walls = [[i, (i + 1) % sides, sides + (i + 1) % sides, sides + i] for i in ring]
    return [ring, [sides + i for i in ring], *walls]


_FACES = {
    vtk.TETRA: [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]],
    vtk.PYRAMID: [[0, 1, 2, 3], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]],
    **{
        kind: _prism(sides)
        for kind, sides in {vtk.WEDGE: 3, vtk.HEXAHEDRON: 4, 15: 5, 16: 6}.items()
    },
}


@dataclass(frozen=True)
class Surface:
    """What can be seen of a mesh: the outer faces of its solids, its shells and its lines.

    Each of the `triangles` is part of one of the `faces`, of one of the `cells`.
    """

    triangles: np.ndarray
    faces: np.ndarray
    cells: np.ndarray
    segments: np.ndarray
    segment_cells: np.ndarray

    @classmethod
    def of(cls, cells: Cells, shown: np.ndarray) -> "Surface":
        """Of the cells for which `shown` is true."""
        flat: list[Faces] = []
        lines: list[Faces] = [(np.empty((0, 2), int), np.empty(0, int))]
        solid: dict[int, list[Faces]] = defaultdict(list)
        for kind, index, corners in cells.corners():
            corners, index = corners[shown[index]], index[shown[index]]
            if kind in (vtk.LINE, vtk.POLYLINE):
                lines += [(corners[:, i : i + 2], index) for i in range(corners.shape[1] - 1)]
            elif kind == vtk.STRIP:
                flat += [(corners[:, i : i + 3], index) for i in range(corners.shape[1] - 2)]
            elif kind in (vtk.TRIANGLE, vtk.QUAD, vtk.POLYGON):
                flat.append((corners, index))
            for face in _FACES.get(kind, []):
                if max(face) < corners.shape[1]:
                    solid[len(face)].append((corners[:, face], index))
        polyhedra = np.flatnonzero(cells.types == vtk.POLYHEDRON)
        for cell, faces in zip(polyhedra, cells.polyhedra(), strict=False):
            for own in faces if shown[cell] else ():
                solid[len(own)].append((own[None], np.array([cell])))
        flat += map(_outer, solid.values())
        return cls(*_fans(flat), *map(np.concatenate, zip(*lines, strict=True)))


def _outer(parts: list[Faces]) -> Faces:
    """Those that belong to one cell only. A sum of random keys is the same in any order."""
    most = max(int(faces.max(initial=0)) for faces, _ in parts)
    keys = np.random.default_rng(0).integers(2**64, size=most + 1, dtype=np.uint64)
    sums = np.concatenate([keys[faces].sum(axis=1) for faces, _ in parts])
    order = sums.argsort()
    differs = np.r_[True, np.diff(sums[order]) != 0, True]
    single = np.zeros(len(sums), bool)
    single[order] = (differs[:-1] & differs[1:])[: len(sums)]
    faces, cells = map(np.concatenate, zip(*parts, strict=True))
    return faces[single], cells[single]


def _fans(polygons: list[Faces]) -> tuple[np.ndarray, ...]:
    parts, count = [(np.empty((0, 3), int), np.empty(0, int), np.empty(0, int))], 0
    for corners, cells in polygons:
        faces, count = count + np.arange(len(cells)), count + len(cells)
        parts += [(corners[:, [0, i, i + 1]], faces, cells) for i in range(1, corners.shape[1] - 1)]
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Raster:
    """`triangle` is -1 where there is none; `weights` are those of its corners, `[..., 3]`."""

    triangle: np.ndarray
    weights: np.ndarray


def rasterise(corners: np.ndarray, rows: int, columns: int) -> Raster:
    """The nearest triangle at each pixel.

    `corners` is `[triangles, 3, 3]`: the column, the row and the nearness of each corner.
    """
    size = rows * columns
    seen, weights, depth = np.full(size, -1), np.zeros((size, 3)), np.full(size, -np.inf)
    first = np.ceil(corners[..., :2].min(axis=1)).clip(0).astype(int)
    last = np.floor(corners[..., :2].max(axis=1)).clip(max=[columns - 1, rows - 1]).astype(int)
    spans = (last - first + 1).clip(0)
    (ax, ay), (bx, by) = (corners[:, 1:, :2] - corners[:, :1, :2]).transpose(1, 2, 0)
    area = ax * by - ay * bx
    counts = spans.prod(axis=1) * (np.abs(area) > 1e-12)
    cuts = np.flatnonzero(np.diff(counts.cumsum() // _PIXELS_AT_ONCE)) + 1
    for part in np.split(np.arange(len(corners)), cuts):
        it = part.repeat(counts[part])
        within = np.arange(len(it)) - (counts[part].cumsum() - counts[part]).repeat(counts[part])
        row, column = np.divmod(within, spans[it, 0])
        row, column = row + first[it, 1], column + first[it, 0]
        x, y = column - corners[it, 0, 0], row - corners[it, 0, 1]
        second, third = (x * by[it] - y * bx[it]) / area[it], (y * ax[it] - x * ay[it]) / area[it]
        shares = np.column_stack([1 - second - third, second, third])
        inside = (shares > -1e-9).all(axis=1)
        it, shares, pixel = it[inside], shares[inside], (row * columns + column)[inside]
        near = (shares * corners[it, :, 2]).sum(axis=1)
        np.maximum.at(depth, pixel, near)
        won = near == depth[pixel]
        seen[pixel[won]], weights[pixel[won]] = it[won], shares[won]
    shape = rows, columns
    return Raster(seen.reshape(shape), weights.reshape(*shape, 3))
