"""Features that every run's curve has, and their places: peaks, dips, flanks and fronts."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from intervalprop.emulation.tuning_of_forms import CURVES
from intervalprop.files.coordinates import vertices

Curves = Float[np.ndarray, "runs nodes"]
Line = Float[np.ndarray, " nodes"]
Marks = Float[np.ndarray, "runs marks"]


class _Turn(NamedTuple):
    """A peak, whose `sign` is 1, or a dip."""

    place: float
    sign: int
    prominence: float
    node: int


def landmarks(places: Line, curves: Curves) -> list[Marks]:
    """Each way to choose them, in rising order of place. Which is best, cross-validation tells."""
    turns = [_turns(places, it) for it in curves]
    found = [*_of_turns(turns), *_of_flanks(places, curves, turns), *_of_front(places, curves)]
    usable = (it for it in found if np.isfinite(it).all() and (np.diff(it) > 0).all())
    return list({it.tobytes(): it for it in usable if np.ptp(it, axis=0).any()}.values())


def _turns(places: Line, curve: Line) -> list[_Turn]:
    from scipy.signal import find_peaks

    found = []
    for sign in (1, -1):
        nodes, about = find_peaks(sign * curve, prominence=CURVES.prominence * np.ptp(curve))
        pairs = zip(vertices(places, curve, nodes), about["prominences"], nodes, strict=True)
        found += [_Turn(place, sign, prominence, node) for place, prominence, node in pairs]
    return sorted(found)


def _leading(turns: list[_Turn], sign: int, count: int) -> list[_Turn]:
    return sorted((it for it in turns if it.sign == sign), key=lambda it: -it.prominence)[:count]


def _of_turns(turns: list[list[_Turn]]) -> Iterator[Marks]:
    """The most prominent few, or as many from either end as every run has."""
    common, counts = min(map(len, turns)), range(CURVES.most_prominent + 1)
    choices = [[it[:common] for it in turns], [it[len(it) - common :] for it in turns]] + [
        [sorted(_leading(it, 1, peaks) + _leading(it, -1, dips)) for it in turns]
        for peaks, dips in itertools.product(counts, counts)
    ]
    for chosen in choices:
        if chosen[0] and len({tuple(it.sign for it in own) for own in chosen}) == 1:
            yield np.array([[it.place for it in own] for own in chosen])


def _of_flanks(places: Line, curves: Curves, turns: list[list[_Turn]]) -> Iterator[Marks]:
    """The most prominent peak or dip, and where the curve is at half of its height."""
    for sign in (1, -1):
        if all(tops := [_leading(it, sign, 1) for it in turns]):
            rows = []
            for curve, (top,) in zip(curves, tops, strict=True):
                crossed = _crossings(places, curve, curve[top.node] - sign * top.prominence / 2)
                before, after = crossed[crossed < top.place], crossed[crossed > top.place]
                rows.append([max(before, default=np.nan), min(after, default=np.nan)])
            yield np.array(rows)


def _of_front(places: Line, curves: Curves) -> Iterator[Marks]:
    """Where each curve first crosses some shares of its range."""
    for shares in CURVES.front_shares:
        rows = [
            [
                min(_crossings(places, it, it.min() + share * np.ptp(it)), default=np.nan)
                for share in shares
            ]
            for it in curves
        ]
        yield np.sort(rows, axis=1)


def _crossings(places: Line, curve: Line, level: float) -> np.ndarray:
    nodes = np.flatnonzero(np.diff(curve > level))
    return places[nodes] + (level - curve[nodes]) / np.diff(curve)[nodes] * np.diff(places)[nodes]
