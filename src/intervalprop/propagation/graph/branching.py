"""Branch and bound on the inputs of one box.

Each round takes the pieces that overshoot the attained range most, and halves each across the input
to which its relaxations owe most of their slack. A new piece is then trimmed to where its planes
still overshoot, and the corner that they point to is tried as an attained value.
"""

import time
from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor
from tqdm import tqdm

from intervalprop.interval import Interval
from intervalprop.propagation.graph.layers import Graph
from intervalprop.propagation.graph.pieces import Planes, RelaxedGraph

# A round splits this share of the pieces, so that choosing them costs little.
_ROUND, _FEWEST, _MANY, _NEURONS_AT_ONCE = 0.2, 8, 200, 1 << 18
# Short of all the way, since an allowance grows with what is attained.
_TOWARDS_LIMIT = 0.98


class _Pieces(NamedTuple):
    """`bounds` are by end, `settled` is as for `RelaxedGraph`, and `cut` is an input."""

    lower: Tensor
    upper: Tensor
    bounds: Float[Tensor, "pieces ends"]
    settled: Float[Tensor, "pieces neurons"]
    cut: Int[Tensor, " pieces"]

    def take(self, rows: Tensor) -> "_Pieces":
        return _Pieces(*(it[rows] for it in self))


class Branching:
    """`reached` is what each end attains `at` some input, and `bounds` what it cannot exceed."""

    def __init__(
        self,
        graph: Graph,
        box: Interval,
        first: Interval,
        reached: Tensor,
        at: Tensor,
        gap: float,
        limits: Tensor | None = None,
    ) -> None:
        """`first` are bounds on the whole box. With `limits` on the ends, it does just enough to
        tell whether they hold."""
        self._limits = limits
        self.graph, self.reached, self.at, self.gap = graph, reached.clone(), at.clone(), gap
        self._closed = reached.clone()
        self._rounding = self._rounding_at(box.centre)
        neurons = sum(len(it.exact.bias) for it in graph.layers[:-1])
        self._at_once = max(2, _NEURONS_AT_ONCE // (neurons + 2 * len(reached)))
        settled = box.lower.new_zeros(1, neurons, dtype=torch.float32)
        bounds, cut = torch.cat([-first.lower, first.upper], dim=1), box.lower.new_zeros(1).long()
        self._open = self._bounded(_Pieces(box.lower, box.upper, bounds, settled, cut))

    @property
    def bounds(self) -> Float[Tensor, " ends"]:
        return torch.cat([self._closed[None], self._open.bounds]).amax(0)

    def run(self, splits: float, deadline: float) -> None:
        with tqdm(desc="Certifying", unit=" splits", delay=3, leave=False, mininterval=1) as bar:
            while splits > 0 and not self._is_broken and time.monotonic() < deadline:
                self._open = pieces = self._still_open(self._open)
                if not len(excess := self._excess(pieces.bounds).amax(1)):
                    return
                count = int(min(splits, len(excess), max(_FEWEST, _ROUND * len(excess))))
                worst, rest = excess.argsort(descending=True).tensor_split([count])
                found = [pieces.take(rest)]
                if count > _MANY:
                    there = self._rounding_at(pieces.lower[worst[:1]])
                    self._rounding = self._rounding.maximum(there)
                for rows in worst.split(self._at_once // 2):
                    part, in_time = pieces.take(rows), time.monotonic() < deadline
                    found.append(self._bounded(_halved(part)) if in_time else part)
                self._open, splits = (
                    _Pieces(*map(torch.cat, zip(*found, strict=True))),
                    splits - count,
                )
                bar.set_postfix_str(f"{float(excess.max()):.1%} of the width to go", False)
                bar.update(count)

    @property
    def _widths(self) -> Float[Tensor, " ends"]:
        return self.reached.view(2, -1).sum(0).repeat(2).maximum(self._rounding)

    @property
    def _enough(self) -> Float[Tensor, " ends"]:
        room = 0.499 * self.gap * self._widths
        if self._limits is not None:
            room = (_TOWARDS_LIMIT * (self._limits - self.reached)).clamp(max=1e200)
        return self.reached + room.maximum(self._rounding)

    @property
    def _is_broken(self) -> bool:
        return self._limits is not None and bool((self.reached > self._limits).any())

    def _rounding_at(self, x: Float[Tensor, "1 inputs"]) -> Float[Tensor, " ends"]:
        """No split can remove it: it is all that the bounds of a point have."""
        return RelaxedGraph(self.graph, Interval.point(x)).bounds().width[0].repeat(2)

    def _excess(self, bounds: Tensor) -> Tensor:
        return (bounds - self._enough) / self._widths

    def _still_open(self, pieces: _Pieces) -> _Pieces:
        closed = (pieces.bounds <= self._enough).all(1)
        self._closed = torch.cat([self._closed[None], pieces.bounds[closed]]).amax(0)
        return pieces.take((~closed).nonzero()[:, 0])

    def _bounded(self, pieces: _Pieces) -> _Pieces:
        box, bounds, settled = Interval(*pieces[:2]), pieces.bounds.clone(), pieces.settled.clone()
        relaxed, enough = RelaxedGraph(self.graph, box, settled), self._enough
        rows, ends = (bounds > enough).nonzero(as_tuple=True)
        planes = relaxed.ends(rows, ends)
        bounds[rows, ends] = bounds[rows, ends].fmin(planes.bound)
        worst = self._excess(bounds).argmax(1)
        chosen = ends == worst[rows]
        self._try(
            box.centre[rows[chosen]] + box.radius[rows[chosen]] * planes.slopes[chosen].sign()
        )

        # What is trimmed off, or was closed for some ends alone, stays below these.
        self._closed = self._closed.maximum(bounds.minimum(enough).amax(0))
        live = bounds[rows, ends] > enough[ends]
        slack = Planes((planes.bound - enough[ends])[live], planes.slopes[live])
        trimmed = _trimmed(box, rows[live], slack)
        blame = relaxed.blame(worst) * (trimmed.width / box.width.clamp(min=1e-300))
        cut = blame.argmax(1).where(blame.amax(1) > 0, trimmed.width.argmax(1))
        found = _Pieces(trimmed.lower, trimmed.upper, bounds, settled, cut)
        return found.take(rows[live].unique())

    def _try(self, x: Float[Tensor, "points inputs"]) -> None:
        if len(x):
            values = self.graph(x)
            best, where = torch.cat([-values, values], dim=1).max(0)
            self.at = x[where].where((best > self.reached)[:, None], self.at)
            self.reached = self.reached.fmax(best)


def _trimmed(box: Interval, rows: Int[Tensor, " pairs"], over: Planes) -> Interval:
    """Each piece down to the hull of where its planes are above zero."""
    reach = (1.000001 * over.bound[:, None] / over.slopes.abs()).nan_to_num(torch.inf, torch.inf)
    own, index = box[rows], rows[:, None].expand_as(reach)
    lower = own.lower.where(~(over.slopes > 0), own.lower.maximum(own.upper - reach))
    upper = own.upper.where(~(over.slopes < 0), own.upper.minimum(own.lower + reach))
    return Interval(
        box.lower.scatter_reduce(0, index, lower, "amin", include_self=False),
        box.upper.scatter_reduce(0, index, upper, "amax", include_self=False),
    )


def _halved(pieces: _Pieces) -> _Pieces:
    cut = torch.nn.functional.one_hot(pieces.cut, pieces.lower.shape[1]).bool()
    middle = (pieces.lower + pieces.upper) / 2
    first = pieces._replace(upper=middle.where(cut, pieces.upper))
    second = pieces._replace(lower=middle.where(cut, pieces.lower))
    return _Pieces(*map(torch.cat, zip(first, second, strict=True)))
