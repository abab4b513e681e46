"""One run's values at the points of another mesh."""

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.spatial import KDTree

_POINTS_AT_ONCE = 20_000
_NEIGHBOURS = {2: 12, 3: 27}


def uncovered(source: np.ndarray, target: np.ndarray) -> int:
    """How many of the `target` points lie outside the region that `source` fills."""
    if source.shape[1] == 1:
        x = np.unique(source)
        steps = np.diff(x)[[0, -1]] if len(x) > 1 else np.zeros(2)
        return int(((target < x[0] - 0.51 * steps[0]) | (target > x[-1] + 0.51 * steps[1])).sum())
    scale = _scale(source)
    tree = KDTree(source / scale, balanced_tree=False)
    distance, nearest = tree.query(target / scale)
    rank = min(len(source), 5 * source.shape[1])
    spacing = tree.query(tree.data[nearest], [rank])[0][:, 0]
    return int((distance > 1.5 * spacing).sum())


def interpolate(source: np.ndarray, values: np.ndarray, target: np.ndarray) -> np.ndarray:
    """`[source points, channels]` at `target`: by local quadratic fits, or on a line by cubics."""
    if source.shape[1] == 1:
        return _along_line(source[:, 0], values, target[:, 0])
    scale = _scale(source)
    tree = KDTree(source / scale, balanced_tree=False)
    parts = np.array_split(target / scale, -(-len(target) // _POINTS_AT_ONCE))
    return np.concatenate([_fitted(tree, values, part) for part in parts])


def _along_line(x: np.ndarray, values: np.ndarray, at: np.ndarray) -> np.ndarray:
    """A spline finds a peak between two points, but rings at a jump; there PCHIP restrains it."""
    x, first = np.unique(x, return_index=True)
    values = values[first]
    if len(x) < 2:
        return values.repeat(len(at), axis=0)
    smooth, monotone = CubicSpline(x, values)(at), PchipInterpolator(x, values)(at)
    slack = 0.02 * np.ptp(values, axis=0)
    return smooth.clip(monotone - slack, monotone + slack)


def _scale(points: np.ndarray) -> np.ndarray:
    """Distances count in points along each axis of a lattice, and as they are elsewhere."""
    extent = np.ptp(points, axis=0)
    distinct = np.array([len(np.unique(axis)) for axis in points.T], float)
    if distinct.prod() <= 4 * len(points) and extent.any():
        return np.where(extent > 0, extent, extent.max()) / distinct
    return np.full(len(extent), extent.max() or 1.0)


def _fitted(tree: KDTree, values: np.ndarray, points: np.ndarray) -> np.ndarray:
    count = min(tree.n, _NEIGHBOURS.get(tree.m, 60))
    distance, nearest = tree.query(points, range(1, count + 1))
    reach = distance[:, -1:].clip(1e-300)
    offsets = (tree.data[nearest] - points[:, None]) / reach[..., None]
    first, second = np.triu_indices(tree.m)
    ones = np.ones_like(offsets[..., :1])
    terms = np.concatenate([ones, offsets, offsets[..., first] * offsets[..., second]], axis=2)
    weighted = terms.mT / (distance / reach + 1e-2)[:, None] ** 3
    # Where the neighbours leave a term open, as across a shell, the ridge prefers the lower degree.
    ridge = np.diag([0, *[1e-6] * tree.m, *[1e-3] * len(first)])
    near = values[nearest]
    fitted = np.linalg.solve(weighted @ terms + ridge, weighted @ near)[:, 0]
    low, high = near.min(axis=1), near.max(axis=1)
    return fitted.clip(1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low)
