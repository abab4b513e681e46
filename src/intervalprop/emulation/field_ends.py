"""Boxes with their monotone input fields put at one end or the other."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor

from intervalprop.emulation.response import Monotone
from intervalprop.emulation.tuning_of_forms import MONOTONE
from intervalprop.interval import Interval


class Cases(NamedTuple):
    """The extremes of these `rows` are those of the `boxes`, give or take a share of the width."""

    rows: Int[Tensor, " rows"] | slice
    boxes: list[Interval]
    doubt: Float[Tensor, "rows 1"]


def cases(box: Interval, fields: Sequence[Monotone]) -> Iterator[Cases]:
    """For each set of fields that some boxes widen evenly enough."""
    if not fields:
        yield Cases(slice(None), [box], box.lower.new_zeros(len(box), 1))
        return
    widths = [box.width[:, it.start : it.stop] for it in fields]
    evenness = torch.stack([it.mean(1) / it.amax(1).clamp(min=1e-300) for it in widths], dim=1)
    even = evenness >= MONOTONE.least_evenness
    doubts = evenness.new_tensor([it.doubt for it in fields]) / evenness.where(even, torch.inf)
    for used in even.unique(dim=0):
        rows = (even == used).all(1).nonzero()[:, 0]
        own = list(itertools.compress(fields, used.tolist()))
        sides = itertools.product((False, True), repeat=len(own))
        yield Cases(rows, [_held(box[rows], own, it) for it in sides], doubts[rows].amax(1, True))


def _held(box: Interval, fields: list[Monotone], sides: tuple[bool, ...]) -> Interval:
    low, high = box.lower.new_zeros(2, box.lower.shape[1], dtype=torch.bool)
    for field, is_high in zip(fields, sides, strict=True):
        (high if is_high else low)[field.start : field.stop] = True
    return Interval(box.upper.where(high, box.lower), box.lower.where(low, box.upper))
