"""Smooth modes for an interval field. Each basis is `[coefficients, sensors]`."""

import math
from numbers import Integral
from typing import Any

import numpy as np

from intervalprop.errors import InputError, require_count
from intervalprop.questions.arguments import as_float64

_EXPLAINED = 0.999


def basis_from_length(positions: Any, length: float) -> np.ndarray:
    """Overlapping bumps, at most one correlation length apart.

    They are positive and sum to one. So a coefficient is the level of the field around its bump,
    in the field's own unit, and the field stays within the range of its coefficients.

    Args:
        positions: The sensors, `[sensors]` or `[sensors, dim]`.
        length: The distance within which the field's values move together.

    >>> intervalprop.basis_from_length(np.linspace(0, 1, 101), 0.25).shape
    (5, 101)
    """
    sensors = _positions(positions, "positions")
    if not (isinstance(length, int | float | np.number) and 0 < length < math.inf):
        raise InputError(f"The correlation length must be a positive number, not {length!r}.")
    low, extent = sensors.min(0), np.ptp(sensors, axis=0)
    steps = np.ceil(extent / length - 1e-9).clip(min=1)
    spacing = np.where(extent > 0, extent / steps, 1.0)
    # Of a lattice over the sensors, the nodes that are some sensor's nearest.
    cells = (sensors - low) / spacing
    nodes = np.unique(cells.round(), axis=0)
    if len(nodes) >= len(sensors):
        raise InputError(
            f"A correlation length of {length:g} is no longer than the sensors' spacing, so they "
            f"would stay independent. The sensors span {np.linalg.norm(extent):g}."
        )
    weights = np.exp(-2 * _squared_distances(nodes, cells))
    return weights / weights.sum(0)


def basis_from_points(positions: Any, points: Any) -> np.ndarray:
    """Modes that interpolate between control points; a coefficient is the value at its point.

    Like any smooth curve, the field may overshoot between the points. Modes that could not would
    be flat at each point, and so rougher than the fields that a model is trained on.

    Args:
        positions: The sensors, `[sensors]` or `[sensors, dim]`.
        points: The control points, in the same form; or how many to spread over the sensors.

    >>> intervalprop.basis_from_points([0, 1, 2], points=[0, 2]).round(2) + 0
    array([[1. , 0.5, 0. ],
           [0. , 0.5, 1. ]])
    """
    # Here, since `propagate` imports this module and should start quickly.
    from scipy.interpolate import RBFInterpolator

    sensors = _positions(positions, "positions")
    if isinstance(points, Integral):
        points = _spread(sensors, int(points))
    controls = _positions(points, "The control points")
    if controls.shape[1] != sensors.shape[1]:
        raise InputError(
            f"The sensors have {sensors.shape[1]} coordinates each, but the control points "
            f"{controls.shape[1]}. Give both the same."
        )
    apart = _squared_distances(controls, controls) + np.diag(np.full(len(controls), np.inf))
    if not apart.all():
        raise InputError("Two control points coincide. Remove one.")
    if len(controls) == 1:
        return np.ones((1, len(sensors)))
    spacing = np.sqrt(apart.min(1)).mean()
    modes = RBFInterpolator(
        controls, np.eye(len(controls)), kernel="multiquadric", epsilon=1 / spacing
    )
    return modes(sensors).T


def basis_from_runs(fields: Any, modes: int | None = None) -> np.ndarray:
    """The shapes that best make up the fields of some runs, each with a peak of one.

    Args:
        fields: `[runs, sensors]`.
        modes: How many to keep; by default, enough for 99.9% of the runs' variance.

    >>> intervalprop.basis_from_runs([[1, 2, 4], [2, 4, 8]]).round(2)
    array([[0.25, 0.5 , 1.  ]])
    """
    values = as_float64(fields, "The runs").numpy()
    if values.ndim < 2 or len(values) < 2 or not np.isfinite(values).all():
        raise InputError("The runs must be finite, of shape [runs, sensors], and two or more.")
    values = values.reshape(len(values), -1)
    _, sizes, shapes = np.linalg.svd(values, full_matrices=False)
    rank = int((sizes > 1e-10 * sizes[0]).sum())
    if modes is None:
        # The mean may dwarf the variation, so what is left out is measured against the latter.
        left = np.cumsum(sizes[::-1] ** 2)[::-1]
        allowed = (1 - _EXPLAINED) * len(values) * values.var(0).sum()
        modes = max(1, min(rank, int((left > allowed).sum())))
    require_count("modes", modes)
    if modes > rank:
        raise InputError(f"These runs span {rank} shapes, not {modes}. Ask for fewer modes.")
    shapes = shapes[:modes]
    return shapes / np.take_along_axis(shapes, np.abs(shapes).argmax(1)[:, None], axis=1)


def _spread(sensors: np.ndarray, count: int) -> np.ndarray:
    """Points evenly along a line of sensors; elsewhere, each as far as can be from the last."""
    require_count("The number of control points", count)
    if count > (distinct := len(np.unique(sensors, axis=0))):
        raise InputError(f"{count} control points are more than the {distinct} sensors.")
    if sensors.shape[1] == 1:
        return np.linspace(sensors.min(0), sensors.max(0), count)
    chosen, nearest = [], _squared_distances(sensors.mean(0)[None], sensors)[0]
    for index in range(count):
        chosen.append(sensors[nearest.argmax()])
        squared = _squared_distances(chosen[-1][None], sensors)[0]
        nearest = np.minimum(nearest, squared) if index else squared
    return np.array(chosen)


def _positions(values: Any, what: str) -> np.ndarray:
    points = as_float64(values, what).numpy()
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or not points.size or not np.isfinite(points).all():
        raise InputError(f"{what} must be finite, of shape [points] or [points, dim].")
    return points


def _squared_distances(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return ((a[:, None] - b) ** 2).sum(2)
