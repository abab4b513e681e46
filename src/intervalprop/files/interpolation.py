"""A mesh's values at other points: those of another run's mesh, or a user's own.

Points are `[points, dim]`. Unless they form a lattice, their axes must be in comparable units.
"""

import numpy as np
from scipy.spatial import KDTree

_POINTS_AT_ONCE, _VALUES_AT_ONCE = 20_000, 500_000
_NEIGHBOURS = {1: 4, 2: 12, 3: 27}
# Along a line, the share of the values' range by which a fit may overshoot a jump.
_OVERSHOOT = 0.02


def off_mesh(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Which `target` points are extrapolated: beyond the extent, or two spacings into a hole."""
    scale, low, high = _scale(source), source.min(0), source.max(0)
    slack = 1e-5 * np.maximum(high - low, scale)
    beyond = ((target < low - slack) | (target > high + slack)).any(1)
    return beyond | _farther(source, target, spacings=2, rank=2 * source.shape[1] + 1)


def uncovered(source: np.ndarray, target: np.ndarray) -> int:
    """How many lie further off than the nodes or cell centres of the same region could."""
    if source.shape[1] == 1:
        x = np.unique(source)
        steps = np.diff(x)[[0, -1]] if len(x) > 1 else np.zeros(2)
        return int(((target < x[0] - 0.51 * steps[0]) | (target > x[-1] + 0.51 * steps[1])).sum())
    return int(_farther(source, target, spacings=1.5, rank=5 * source.shape[1]).sum())


def _farther(source: np.ndarray, target: np.ndarray, spacings: float, rank: int) -> np.ndarray:
    """From the nearest node, whose spacing is the distance to its neighbour of this `rank`."""
    scale = _scale(source)
    tree = KDTree(source / scale, balanced_tree=False)
    distance, nearest = tree.query(target / scale)
    return distance > spacings * tree.query(tree.data[nearest], [min(len(source), rank)])[0][:, 0]


def interpolate(
    source: np.ndarray, values: np.ndarray, target: np.ndarray, linear: bool = False
) -> np.ndarray:
    """`[source points, channels]` at `target`, by local quadratic fits through the nodes.

    The difference from `linear` fits tells the error.
    """
    rows = min(_POINTS_AT_ONCE, max(1, _VALUES_AT_ONCE // values.shape[1]))
    parts = np.array_split(target, -(-len(target) // rows))
    if source.shape[1] == 1:
        x, first = np.unique(source, return_index=True)
        values = values[first]
        overshoot = _OVERSHOOT * np.ptp(values, axis=0)
        return np.concatenate([_along_line(x, values, it[:, 0], overshoot, linear) for it in parts])
    scale = _scale(source)
    tree = KDTree(source / scale, balanced_tree=False)
    return np.concatenate([_in_space(tree, values, part / scale, linear) for part in parts])


def loss(
    source: np.ndarray, values: np.ndarray, target: np.ndarray, brought: np.ndarray
) -> np.ndarray:
    """The error of values that were `brought` to the `target`, as the way back shows it.

    Each target point answers for the source points nearest to it, between which a peak may lie.
    """
    missed, scale = np.abs(interpolate(target, brought, source) - values), _scale(source)
    error = missed[KDTree(source / scale, balanced_tree=False).query(target / scale)[1]]
    nearest = KDTree(target / scale, balanced_tree=False).query(source / scale)[1]
    np.maximum.at(error, nearest, missed)
    for sign in (-1, 1):
        at, channels = (sign * brought).argmax(0), np.arange(values.shape[1])
        short = (sign * values).max(0) - (sign * brought).max(0)
        error[at, channels] = np.maximum(error[at, channels], short)
    return error


def _along_line(
    x: np.ndarray, values: np.ndarray, at: np.ndarray, overshoot: np.ndarray, linear: bool
) -> np.ndarray:
    """From two nodes on either side. The fit is held near the values of the nearer two, unless the
    curvature is alike on both sides, as at a smooth peak (after Colella and Sekora, 2008)."""
    count, after = min(len(x), _NEIGHBOURS[1]), np.searchsorted(x, at)
    nodes = (after - 2).clip(0, len(x) - count)[:, None] + np.arange(count)
    near, places = values[nodes], x[nodes][..., None]
    fitted = _fitted(places - at[:, None, None], near, linear or count < 3)
    if count < _NEIGHBOURS[1] or linear:
        return fitted
    slopes = np.diff(near, axis=1) / np.diff(places, axis=1)
    left, right = (np.diff(slopes, axis=1) / (places[:, 2:] - places[:, :2])).swapaxes(0, 1)
    curvature = np.where(left * right > 0, np.minimum(abs(left), abs(right)), 0)
    cell = after.clip(1, len(x) - 1)[:, None] - [1, 0]
    # A parabola rises by a quarter of this over its chord.
    slack = np.maximum(curvature * np.diff(x[cell]) ** 2 / 2, overshoot)
    held = fitted.clip(values[cell].min(1) - slack, values[cell].max(1) + slack)
    return np.where(((x[0] <= at) & (at <= x[-1]))[:, None], held, fitted)


def _in_space(tree: KDTree, values: np.ndarray, points: np.ndarray, linear: bool) -> np.ndarray:
    nodes = tree.query(points, range(1, min(tree.n, _NEIGHBOURS.get(tree.m, 60)) + 1))[1]
    near = values[nodes]
    low, high = near.min(axis=1), near.max(axis=1)
    fitted = _fitted(tree.data[nodes] - points[:, None], near, linear)
    return fitted.clip(1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low)


def _scale(points: np.ndarray) -> np.ndarray:
    """Distances count in points along each axis of a lattice, and as they are elsewhere."""
    extent = np.ptp(points, axis=0)
    distinct = np.array([len(np.unique(axis)) for axis in points.T], float)
    if distinct.prod() <= 4 * len(points) and extent.any():
        return np.where(extent > 0, extent, extent.max()) / distinct
    return np.full(len(extent), extent.max() or 1.0)


def _fitted(offsets: np.ndarray, near: np.ndarray, linear: bool) -> np.ndarray:
    """At the origin, from the `[points, nodes, channels]` at `[points, nodes, dim]` from it."""
    distance, dim = np.linalg.norm(offsets, axis=2), offsets.shape[2]
    reach = distance.max(1, keepdims=True).clip(1e-300)
    offsets = offsets / reach[..., None]
    first, second = np.triu_indices(0 if linear else dim)
    ones = np.ones_like(offsets[..., :1])
    terms = np.concatenate([ones, offsets, offsets[..., first] * offsets[..., second]], axis=2)
    weighted = terms.mT / (distance / reach + 1e-3)[:, None] ** 3
    # Where the neighbours leave a term open, as across a shell, the ridge prefers the lower degree.
    ridge = np.diag([0, *[1e-6] * dim, *[1e-3 if dim > 1 else 1e-5] * len(first)])
    inverse = np.linalg.inv(weighted @ terms + ridge)
    fitted = inverse @ (weighted @ near)
    # One step of iterated Tikhonov undoes the ridge's bias on the terms that are determined.
    return (fitted + inverse @ (ridge @ fitted))[:, 0]
