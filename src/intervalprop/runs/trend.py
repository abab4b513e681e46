"""A quick polynomial fit, by which odd values and odd columns are judged."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

_MOST_RUNS = 2000
_MOST_INPUTS = 100
# A trend that misses by no more than this share of the spread leaves nothing to explain.
_EXPLAINED = 0.01
Inputs = Float[np.ndarray, "runs inputs"]
Values = Float[np.ndarray, " runs"]


@dataclass(frozen=True)
class Trend:
    """`error` is the root mean square of the errors at runs that were left out one at a time."""

    values: Values
    error: float


def thinned(mask: Bool[np.ndarray, " runs"]) -> np.ndarray:
    """The indices of at most a few thousand of the chosen runs."""
    rows = np.flatnonzero(mask)
    if len(rows) <= _MOST_RUNS:
        return rows
    return np.sort(np.random.default_rng(0).choice(rows, _MOST_RUNS, replace=False))


def standardised(x: Inputs) -> Inputs:
    x = x[:, :: -(-x.shape[1] // _MOST_INPUTS) or 1]
    x = x / np.abs(x).max(axis=0).clip(1e-300)
    return (x - x.mean(axis=0)) / x.std(axis=0).clip(1e-12)


def trend(x: Inputs, y: Values, known: Bool[np.ndarray, " runs"]) -> Trend:
    """The best of three polynomials through the `known` runs, at all runs."""
    z = standardised(x)
    options = [z, np.c_[z, z**2]]
    if z.shape[1] <= 12:
        first, second = np.triu_indices(z.shape[1])
        options.append(np.c_[z, z[:, first] * z[:, second]])
    return min((_ridge(terms, y, known) for terms in options), key=lambda fit: fit.error)


def _ridge(terms: Inputs, y: Values, known: Bool[np.ndarray, " runs"]) -> Trend:
    terms = np.c_[np.full(len(terms), 100.0), terms]
    own, size = terms[known], np.abs(y[known]).max() or 1.0
    solver = np.linalg.solve(own.T @ own + 1e-4 * np.eye(own.shape[1]), own.T)
    values = terms @ (solver @ (y[known] / size))
    leverage = (own * solver.T).sum(axis=1)
    errors = (y[known] / size - values[known]) / (1 - leverage).clip(1e-12)
    return Trend(values * size, float(np.sqrt(np.mean(errors**2)) * size))


def misfit(x: Inputs, y: Values, among: Bool[np.ndarray, " runs"]) -> float:
    """The error of a trend through some runs, as a share of the spread of all. It is the lesser of
    that of the values, and that of their logarithms. Infinite if the runs are too few to tell."""
    usable = np.isfinite(np.c_[x, y]).all(axis=1)
    rows = np.union1d(thinned(usable), thinned(usable & among))
    table, known = np.c_[y, x][rows], among[rows]
    if known.sum() < min(x.shape[1], _MOST_INPUTS) + 3:
        return np.inf
    logs = np.where((table > 0).all(axis=0), np.log(table.clip(1e-300)), table)
    return min(trend(it[:, 1:], standardised(it[:, :1])[:, 0], known).error for it in (table, logs))


def dependence(
    column: Inputs, others: Inputs, ys: Sequence[Values], ratio: float = 0.6
) -> tuple[bool, bool]:
    """Whether some output clearly depends on this column, and whether all clearly do not.

    It does if the column lowers the error of a trend to this `ratio`.
    """
    depends, explained, both = False, True, np.c_[others, column]
    for y in ys:
        rows = np.isfinite(np.c_[both, y]).all(axis=1)
        if rows.sum() < 8 or not np.ptp(y[rows]):
            explained &= rows.sum() >= 8
            continue
        without, with_ = (misfit(x, y, rows) for x in (others, both))
        # Among few runs, a column of noise can lower the error by chance.
        depends |= without > _EXPLAINED and with_ < min(ratio, 1 - 6 / rows.sum()) * without
        explained &= without <= _EXPLAINED
    return depends, explained


def errors(column: Values, others: Inputs, y: Values) -> tuple[float, float]:
    """How much of the output is unexplained without this column and with it, from 0 to about 1."""
    rows = thinned(np.isfinite(np.c_[column, others, y]).all(axis=1))
    if len(rows) < 8 or not np.ptp(y[rows]):
        return 1.0, 1.0
    every, scaled = np.ones(len(rows), bool), standardised(y[rows, None])[:, 0]
    without, with_ = (trend(x[rows], scaled, every).error for x in (others, np.c_[others, column]))
    return without, with_


def follows(column: Values, others: Inputs, within: float = 0.1) -> bool:
    """Whether the other inputs all but fix this column, as they would a result."""
    if len(column) < 2 * others.shape[1] + 6 or len(np.unique(column)) < len(column) / 2:
        return False
    return misfit(others, column, np.ones(len(column), bool)) < within
