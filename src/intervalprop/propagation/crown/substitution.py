"""Back-substitution, the inner loop of CROWN.

`_rise` states the recurrence. Run that way on every box and output, it spends most of its
time allocating and streaming large temporaries. So `reach` cuts the coefficients `a` into tiles
that fit the cache, lays them out `[neurons, boxes, rows]` so that a stage is one matrix product,
and updates them in scratch buffers. That needs its own backward pass.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from math import ceil, prod
from typing import Any, NamedTuple

import torch
from jaxtyping import Bool, Float
from torch import Tensor
from torch.autograd.function import once_differentiable
from torch.compiler import is_exporting

from intervalprop.propagation.crown.products import product

CPU_TILE_BYTES = 2_400_000
ACCELERATOR_TILE_BYTES = 64_000_000
# The coefficients of so many pairs of a box and a row fit the cache.
PAIRS = 2048
# With fewer multiplications in a box, treating each on its own costs more than it saves.
LEAST_WORK = 3_000_000
# An exported graph has all boxes at once, so its memory is kept down by taking few rows.
_EXPORTED_ROWS = 64


class Stage(NamedTuple):
    """A hidden layer, in deviations from a reference point.

    With `z = weight @ x`, its output lies between `slope * z` and `(slope + spread) * z + gap`.
    The weight is `[neurons, inputs]` and the rest are `[boxes, neurons]`.
    """

    weight: Tensor
    slope: Tensor
    spread: Tensor
    gap: Tensor


def reach_pairs(weight: Tensor, stages: Sequence[Stage], radius: Tensor, boxes: Tensor) -> Tensor:
    """How far `weight[i] @ stages(x)` can fall and rise in box `boxes[i]`: `[2, pairs]`."""
    both = torch.stack([-weight, weight])
    return _rise(both, stages, radius, lambda values: values.index_select(0, boxes))


def reach_where(
    weight: Tensor, stages: Sequence[Stage], radius: Tensor, where: Bool[Tensor, "boxes rows"]
) -> Float[Tensor, " wanted"]:
    """Of every fall and then every rise that `reach` gives, those where the mask is set.

    This is `_rise` in place, without gradients.
    """
    top = torch.cat([-weight, weight])
    first_gap = stages[-1].gap @ top.relu().T
    at = where.nonzero().T.contiguous()
    found = first_gap.take(at[0] * len(top) + at[1])
    for total, (boxes, rows) in zip(found.split(PAIRS), at.split(PAIRS, dim=1), strict=True):
        # oneDNN compiles a kernel for each new shape, which the last few pairs would not repay.
        multiply = product if len(rows) == PAIRS else torch.matmul
        a = top.index_select(0, rows)
        for index, stage in enumerate(reversed(stages)):
            mixed, positive = stage.slope.index_select(0, boxes).mul_(a), a.relu_()
            if index:
                total += stage.gap.index_select(0, boxes).mul_(positive).sum(1)
            a = multiply(
                mixed.addcmul_(positive, stage.spread.index_select(0, boxes)), stage.weight
            )
        total += a.abs_().mul_(radius.index_select(0, boxes)).sum(1)
    return found


def _rise(
    a: Tensor, stages: Sequence[Stage], radius: Tensor, of_boxes: Callable[[Tensor], Tensor]
) -> Tensor:
    """`of_boxes` lines up values `[boxes, neurons]` with the rows of the coefficients `a`."""
    total = a.new_zeros(())
    for stage in reversed(stages):
        slope, spread, gap = map(of_boxes, stage[1:])
        positive = a.relu()
        total = total + (positive * gap).sum(2)
        a = (a * slope).addcmul_(positive, spread) @ stage.weight
    return total + (a.abs() * of_boxes(radius)).sum(2)


def reach(
    weight: Tensor, stages: Sequence[Stage], radius: Tensor, factors: Sequence[Tensor] = ()
) -> tuple[Tensor, Tensor]:
    """How far `weight @ stages(x)` can fall and rise while `|x| <= radius`: `[boxes, outputs]`.

    If `weight` is several maps in turn, `factors` are their weights.
    """
    if not stages:
        both = radius @ weight.abs().T
        return both, both
    if is_exporting():
        parts = torch.cat([-weight, weight]).split(_EXPORTED_ROWS)
        rises = [_rise(it[None], stages, radius, lambda values: values[:, None]) for it in parts]
        fall, rise = torch.cat(rises, dim=1).chunk(2, dim=1)
        return fall, rise
    top = torch.cat([-weight.T, weight.T], dim=1)
    tensors = [top, radius, *(tensor for stage in reversed(stages) for tensor in stage)]
    if torch.is_grad_enabled() and any(tensor.requires_grad for tensor in tensors):
        total = _Substitute.apply(*tensors)
    elif len(stages) == 1 and top.is_cpu and weight.numel() * radius.shape[1] > LEAST_WORK:
        total = reach_one_layer(weight, factors, stages[0], radius)
    else:
        total = _substitute(top, radius, stages[::-1], kept=None)
    # All boxes share the top coefficients, so the term of the first gap is a single product.
    fall, rise = torch.addmm(total, stages[-1].gap, top.relu()).chunk(2, dim=1)
    return fall, rise


class _Tiling:
    """Tiles that cover every box and row, and scratch memory the size of one."""

    def __init__(self, top: Tensor, radius: Tensor, stages: Sequence[Stage], buffers: int) -> None:
        width = max(max(stage.weight.shape) for stage in stages)
        size = CPU_TILE_BYTES if top.is_cpu else ACCELERATOR_TILE_BYTES
        columns = max(64, size // (width * top.element_size()))
        self.rows = _even_slices(top.shape[1], columns)
        self.boxes = _even_slices(len(radius), max(1, columns // max(1, top.shape[1])))
        largest = self.rows[0].stop * self.boxes[0].stop if self.rows and self.boxes else 0
        self._buffers = top.new_empty(buffers, width * largest).unbind()
        self._views: dict[tuple[int, ...], Tensor] = {}

    def __iter__(self) -> Iterator[tuple[slice, slice]]:
        return itertools.product(self.boxes, self.rows)

    def scratch(self, buffer: int, *shape: int) -> Tensor:
        key = (buffer, *shape)
        if key not in self._views:
            self._views[key] = self._buffers[buffer][: prod(shape)].view(shape)
        return self._views[key]


def _even_slices(length: int, most: int) -> list[slice]:
    size = ceil(length / ceil(length / most)) if length else 1
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def _per_neuron(values: Tensor) -> Tensor:
    """From `[boxes, neurons]` to a factor of a tile, `[neurons, boxes, 1]`."""
    return values.T[..., None]


def _substitute(
    top: Tensor, radius: Tensor, stages: Sequence[Stage], kept: list[Tensor] | None
) -> Tensor:
    """The total without the first gap, `[boxes, rows]`; `kept` collects each stage's result."""
    tiling = _Tiling(top, radius, stages, buffers=3)
    total = top.new_zeros(len(radius), 1, top.shape[1])
    factors = [
        (it.weight.T.contiguous(), _per_neuron(it.slope), _per_neuron(it.spread)) for it in stages
    ]
    gaps, radius = [stage.gap[:, None] for stage in stages], radius[:, None]
    top, top_positive = top[:, None], top.relu()[:, None]
    for boxes, rows in tiling:
        tile = boxes.stop - boxes.start, rows.stop - rows.start
        a, positive, subtotal = top[..., rows], top_positive[..., rows], total[boxes, :, rows]
        for index, (weight, slope, spread) in enumerate(factors):
            if index:
                positive = torch.clamp_min(a, 0, out=tiling.scratch(0, *a.shape))
                subtotal += torch.bmm(gaps[index][boxes], positive.transpose(0, 1))
            # The stages write their results to two buffers in turn.
            held, free = (1, 2) if index % 2 else (2, 1)
            mixed = a if index and kept is None else tiling.scratch(held, len(a), *tile)
            torch.mul(a, slope[:, boxes], out=mixed).addcmul_(positive, spread[:, boxes])
            spare = tiling.scratch(free, len(weight), prod(tile)) if kept is None else None
            a = product(weight, mixed.flatten(1), spare).unflatten(1, tile)
            if kept is not None:
                kept.append(a)
        a = a.abs_() if kept is None else torch.abs(a, out=tiling.scratch(0, *a.shape))
        subtotal += torch.bmm(radius[boxes], a.transpose(0, 1))
    return total[:, 0]


def _stages(tensors: Sequence[Tensor]) -> list[Stage]:
    return [Stage(*tensors[start : start + 4]) for start in range(0, len(tensors), 4)]


class _Substitute(torch.autograd.Function):
    """`_substitute`, with gradients.

    The gradient with respect to `a` is the point where the bound is attained: the corner
    `sign(a) * radius` of the box, carried forwards along the line that each coefficient chose.
    """

    @staticmethod
    def forward(ctx: Any, top: Tensor, radius: Tensor, *tensors: Tensor) -> Tensor:
        kept: list[Tensor] = []
        total = _substitute(top, radius, _stages(tensors), kept)
        ctx.save_for_backward(top, radius, *tensors, *kept)
        return total

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor, ...]:
        saved, count = ctx.saved_tensors, len(ctx.needs_input_grad)
        (top, radius, *tensors), kept = saved[:count], iter(saved[count:])
        d_top, d_radius, *d_tensors = grads = [it.new_zeros(it.shape) for it in saved[:count]]
        stages, d_stages = _stages(tensors), _stages(d_tensors)
        needs_radius, needs_slope = ctx.needs_input_grad[1], ctx.needs_input_grad[3::4]
        factors = [(it.weight, *map(_per_neuron, it[1:])) for it in stages]
        tiling = _Tiling(top, radius, stages, buffers=3)
        upstream, radius = upstream.contiguous(), _per_neuron(radius)

        for boxes, rows in tiling:
            g = upstream[boxes, rows]
            *coefficients, last = top[:, None, rows], *(next(kept) for _ in stages)
            if needs_radius:
                d_radius[boxes] += (last.abs() * g).sum(2).T
            x = torch.sign(last, out=tiling.scratch(0, *last.shape)).mul_(g).mul_(radius[:, boxes])
            for index in reversed(range(len(stages))):
                a, d_stage = coefficients[index], d_stages[index]
                weight, *per_neuron = factors[index]
                slope, spread, gap = (it[:, boxes] for it in per_neuron)
                spare, positive, mixed = (tiling.scratch(it, len(a), *g.shape) for it in range(3))

                positive = torch.clamp_min(a, 0, out=positive) if index else a.relu()
                torch.mul(a, slope, out=mixed).addcmul_(positive, spread)
                d_stage.weight.add_(product(mixed.flatten(1), x.flatten(1).T))
                z = product(weight, x.flatten(1)).view_as(mixed)

                if needs_slope[index]:
                    d_stage.slope[boxes].add_(torch.mul(a, z, out=spare).sum(2).T)
                d_stage.spread[boxes].add_(torch.mul(positive, z, out=spare).sum(2).T)
                x = torch.mul(z, spread, out=spare)
                if index:
                    d_stage.gap[boxes].add_(torch.bmm(g[:, None], positive.permute(1, 2, 0))[:, 0])
                    x.addcmul_(gap, g)
                x.mul_(positive.sign_()).addcmul_(z, slope)
            d_top[:, rows] += x.sum(1)
        return tuple(grads)


def reach_one_layer(
    top: Float[Tensor, "outputs neurons"],
    factors: Sequence[Tensor],
    stage: Stage,
    radius: Float[Tensor, "boxes inputs"],
) -> Float[Tensor, "boxes rows"]:
    """What the inputs add to the fall of every output, and then to its rise.

    This is the way through a single hidden layer to many outputs, without gradients. A coefficient
    `a` becomes `a * middle + |a| * half`, with the mean of the two lines' slopes and half their
    difference. The lower and the upper bound share both products, and each product leaves out the
    neurons whose factor is zero in that box: the dead ones, and for `half` all that are stable.
    The first is linear in `top`, so it can go through a narrow layer such as a DeepONet's features.
    """
    if not 0 < sum(it.numel() for it in factors) < top.numel():
        factors = [top]
    size, first, *others = (it.T.contiguous() for it in (top.abs(), *factors))
    half = stage.spread / 2
    middle = stage.slope + half
    total = top.new_empty(len(radius), 2, len(top))
    both = top.new_empty(2, radius.shape[1], len(top))
    fall, rise = both
    boxes = zip(radius, _live(middle), _live(half), total, strict=True)
    for radii, of_middle, of_half, out in boxes:
        weight, first_rows = _pair(stage.weight, first, *of_middle)
        *earlier, last = first_rows, *others
        signed = product(reduce(product, earlier, weight), last, fall)
        shared = product(*_pair(stage.weight, size, *of_half), rise)
        torch.sub(torch.add(shared, signed, out=rise), signed, alpha=2, out=fall)
        for sizes, end in zip(both.abs_(), out, strict=True):
            torch.mv(sizes.T, radii, out=end)
    return total.flatten(1)


def _live(factors: Float[Tensor, "boxes neurons"]) -> Iterator[tuple[Tensor, Tensor]]:
    """Of each box, the neurons whose factor is not zero, and those factors as a column."""
    boxes, neurons = factors.nonzero(as_tuple=True)
    counts = factors.count_nonzero(1).tolist()
    return zip(neurons.split(counts), factors[boxes, neurons, None].split(counts), strict=True)


def _pair(weight: Tensor, top: Tensor, live: Tensor, factor: Tensor) -> tuple[Tensor, Tensor]:
    """Two matrices whose product is `weight.T @ diag(factor) @ top`."""
    if len(live) < len(weight):
        weight, top = weight.index_select(0, live), top.index_select(0, live)
    return (weight * factor).T, top
