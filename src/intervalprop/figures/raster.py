"""Which triangle is seen at each pixel. matplotlib has no depth buffer, and draws cells slowly."""

from dataclasses import dataclass

import numpy as np

_PIXELS_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class Raster:
    """`triangle` is -1 where there is none; `weights` are those of its corners, `[..., 3]`."""

    triangle: np.ndarray
    weights: np.ndarray


def rasterise(corners: np.ndarray, rows: int, columns: int) -> Raster:
    """`corners` is `[triangles, 3, 3]`: the column, the row and the nearness of each corner."""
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
