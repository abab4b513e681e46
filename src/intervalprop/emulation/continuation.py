"""Curves beyond the end of their axis. Aligned with the others, a curve may stop short of them."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor

from intervalprop.emulation.process import Solution
from intervalprop.emulation.reduction import Results
from intervalprop.emulation.tuning_of_forms import CURVES

Curve = Callable[[np.ndarray], np.ndarray]


def continued(curve: Curve, spread: float) -> tuple[Curve | None, Curve | None]:
    """A curve on [0, 1] by the distance beyond each end, if it has settled or rings down there."""
    return _beyond(lambda at: curve(1 - at), spread), _beyond(curve, spread)


def _beyond(curve: Curve, spread: float) -> Curve | None:
    last = curve(np.linspace(1 - CURVES.edge, 1, 9))
    if np.ptp(last) < CURVES.settled * spread:
        return lambda beyond: np.full_like(beyond, last[-1])
    at = np.linspace(-CURVES.tail, 0, CURVES.tail_samples)
    values, tested = curve(1 + at), len(at) * 2 // 3
    early = _exponentials(at[:tested], values[:tested], spread)
    with np.errstate(all="ignore"):
        if early is None or not abs(early(at) - values).max() < CURVES.settled * spread:
            return None
    return _exponentials(at, values, spread)


def _exponentials(at: np.ndarray, values: np.ndarray, spread: float) -> Curve | None:
    """A sum of a few that do not grow, by the matrix pencil of Hua and Sarkar (1990)."""
    left, sizes, _ = np.linalg.svd(sliding_window_view(values, len(at) // 2), full_matrices=False)
    rank = int((sizes > CURVES.slight_exponential * spread * len(at)).sum())
    if not 0 < rank <= CURVES.most_exponentials:
        return None
    poles = np.linalg.eigvals(np.linalg.lstsq(left[:-1, :rank], left[1:, :rank], rcond=None)[0])
    rates = np.log(poles + 1e-300j) / (at[1] - at[0])
    if rates.real.max() > CURVES.most_growth:
        return None
    amplitudes = np.linalg.lstsq(np.exp(np.outer(at - at[0], rates)), values, rcond=None)[0]
    return lambda beyond: (np.exp(np.outer(beyond - at[0], rates)) @ amplitudes).real


def completed(shapes: Results, known: Bool[Tensor, "runs nodes"]) -> Results:
    """Where a run's shape is not known, it is regressed from those of the runs that go further."""
    if known.all() or not known.all(0).any():
        return shapes
    common = shapes[:, known.all(0)] - shapes[:, known.all(0)].mean(0)
    inner = common @ common.T / (common.square().sum(1).mean() + 1e-300)
    gram, shapes = inner + CURVES.quadratic * inner.square(), shapes.clone()
    patterns, which = known.unique(dim=1, return_inverse=True)
    for index, runs in enumerate(patterns.T):
        if runs.any() and not runs.all():
            solution = Solution(gram[runs][:, runs], CURVES.nugget, shapes[runs][:, which == index])
            guessed = solution.level + gram[~runs][:, runs] @ solution.weights
            shapes[~runs[:, None] & (which == index)] = guessed.flatten()
    return shapes
