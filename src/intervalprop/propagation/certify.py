"""Sound outer bounds on a network that was not trained through bounds."""

import math
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.backbones.network import Network
from intervalprop.errors import InputError, require_count
from intervalprop.interval import Interval
from intervalprop.propagation.chain import Chain, full_precision, working_dtype
from intervalprop.propagation.climbing import pattern
from intervalprop.propagation.crown.enclosure import Enclosure, intersection
from intervalprop.propagation.engine import Engine
from intervalprop.propagation.graph.branching import Branching
from intervalprop.propagation.graph.capture import OperatorError, capture
from intervalprop.propagation.graph.handoff import library_bounds
from intervalprop.propagation.graph.layers import Graph
from intervalprop.propagation.graph.pieces import RelaxedGraph
from intervalprop.propagation.graph.slopes import Optimised
from intervalprop.propagation.ibp import IBP

OUTPUTS_PER_GROUP = 2048
GAP, SECONDS = 0.01, 60.0
_SAMPLES, _CHECKED = 64, 16
# A split costs in proportion to the ends that are open, so beyond so many outputs fewer are made.
_FEW_OUTPUTS = 128
# With more uncertain inputs, splits gain so slowly that optimised slopes pay.
_FEW_INPUTS = 20
Attaining = Float[Tensor, "boxes 2 outputs inputs"]


class Certificate(NamedTuple):
    """The network stays within `outer`, and takes the `attained` values `at` some inputs."""

    outer: Interval
    attained: Interval
    at: Attaining


@dataclass(frozen=True)
class Certify(Engine):
    """CROWN intersected with IBP, on ever smaller pieces of each box.

    The bounds are computed in float64, without gradients, and hold for the network evaluated in
    float32 or better. A smaller budget only makes them wider.

    Args:
        splits: The most times that one box is halved, per group of 2,048 outputs; or None.
        gap: It stops once the certified width exceeds the attained one by less than this share.
        seconds: The most time for one box; or None.
    """

    splits: int | None = 2000
    gap: float = GAP
    seconds: float | None = None

    def __post_init__(self) -> None:
        if self.splits is not None or self.seconds is None:
            require_count("splits", self.splits, least=0)
        for name, value in (("gap", self.gap), ("seconds", self.seconds or 0)):
            if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
                raise InputError(f"{name} must be a number from 0 up, not {value!r}.")

    @classmethod
    def asked(
        cls,
        certify: "bool | Certify",
        gap: float | None,
        seconds: float | None,
        splits: int | None = None,
    ) -> "bool | Certify":
        """From a user's options. Time is the budget, unless only `splits` is given."""
        if gap is None and seconds is None and splits is None:
            return certify
        if certify is not True:
            raise InputError("--gap, --seconds and --splits are options of --certify; give it too.")
        seconds = SECONDS if seconds is None and splits is None else seconds
        return cls(splits, GAP if gap is None else gap, seconds)

    def __call__(self, network: Network, box: Interval) -> Interval:
        return self.certificate(network, box).outer if len(box) else IBP()(network, box)

    @torch.no_grad()
    def certificate(
        self,
        network: Network,
        box: Interval,
        at: Attaining | None = None,
        limits: Interval | None = None,
    ) -> Certificate:
        """`at` are inputs from a search, which it starts from. With `limits`, `[boxes, outputs]`,
        and time as its budget, it works until all of them are proved or one is broken."""
        limits = None if self.seconds is None else limits
        dtype = working_dtype(network, box)
        with full_precision(box):
            subject = _Subject(network, box[:1].centre.to(dtype))
            outer = subject.first_bounds(box.to(torch.float64))
            found = [
                self._of_box(
                    subject,
                    box[row, None],
                    outer[row, None],
                    None if at is None else at[row],
                    None
                    if limits is None
                    else torch.stack([-limits.lower[row], limits.upper[row]]),
                )
                for row in range(len(box))
            ]
        outer, attained = (Interval.cat(it[kind] for it in found) for kind in (0, 1))  # type: ignore[misc]
        return Certificate(
            _round_outwards(outer, dtype), attained, torch.cat([it.at for it in found])
        )

    def _of_box(
        self,
        subject: "_Subject",
        box: Interval,
        outer: Interval,
        at: Tensor | None,
        limits: Tensor | None,
    ) -> Certificate:
        start, exact = time.monotonic(), box.to(torch.float64)
        reached, at = subject.reached(box, at)
        outer, count = outer.map(torch.clone), reached.shape[1]
        loose = outer.width[0] > (1 + self.gap) * reached.sum(0)
        if limits is not None:
            loose = (torch.cat([-outer.lower, outer.upper]) > limits).any(0)
            loose &= ~(reached > limits).any()
        groups = [slice(it, it + OUTPUTS_PER_GROUP) for it in range(0, count, OUTPUTS_PER_GROUP)]
        if self.splits == 0 or not (box.width.any() and outer.width.isfinite().all()):
            groups = []
        for done, group in enumerate(groups, 1):
            if not loose[group].any() or not subject.graph or len(subject.graph.layers) == 1:
                continue
            graph, first = subject.graph.only(group), outer[:, group]
            deadline = start + (math.inf if self.seconds is None else self.seconds) * done / len(
                groups
            )
            if box.width.count_nonzero() > _FEW_INPUTS:
                first = intersection(first, Optimised(graph, exact, deadline).bounds())
            known = reached[:, group].flatten().double(), at[:, group].flatten(0, 1).double()
            branching = Branching(
                graph,
                exact,
                first,
                *known,
                self.gap,
                None if limits is None else limits[:, group].flatten(),
            )
            splits = math.inf if self.splits is None else self.splits
            branching.run(splits * min(1, _FEW_OUTPUTS / count), deadline)
            below, above = branching.bounds.view(2, -1)
            tighter = intersection(outer[0, group], Interval(-below, above))
            outer.lower[0, group], outer.upper[0, group] = tighter.lower, tighter.upper
            at[:, group] = branching.at.view_as(at[:, group])
        reached, at = subject.reached(box, at) if groups and loose.any() else (reached, at)
        attained = Interval(-reached[:1], reached[1:])
        if ((attained.lower < outer.lower) | (attained.upper > outer.upper)).any():
            raise _disagreement()
        return Certificate(outer, attained, at[None])


@dataclass(frozen=True, eq=False)
class _Subject:
    """The network, and what is bounded in its place."""

    network: Network
    example: Float[Tensor, "1 inputs"]

    @cached_property
    def run(self) -> Network:
        return self.network.like(self.example)

    @cached_property
    def _captured(self) -> Graph | OperatorError:
        try:
            example = self.example.cpu()
            return capture(self.network.like(example), example).to(self.example.device)
        except OperatorError as error:
            return error

    @property
    def graph(self) -> Graph | None:
        return self._captured if isinstance(self._captured, Graph) else None

    def first_bounds(self, box: Interval) -> Interval:
        """Of whole boxes. They must hold the network at single points, each as a box of its own."""
        bound = self._unsplit
        with suppress(InputError):
            groups = Enclosure.of(Chain.of(self.network, torch.float64)).split(OUTPUTS_PER_GROUP)
            bound = lambda box: Interval.cat((it(box) for it in groups), dim=1)  # noqa: E731
        x = self._samples(box[:1], _CHECKED)[:: _CHECKED // 4]
        values, at_points = self.run(x), bound(Interval.point(x.double()))
        if ((values < at_points.lower) | (values > at_points.upper)).any():
            raise _disagreement()
        return bound(box)

    def reached(
        self, box: Interval, at: Tensor | None
    ) -> tuple[Float[Tensor, "2 outputs"], Tensor]:
        """Minus the least and the greatest value, and where, among samples and the inputs `at`."""
        x = self._samples(box, _SAMPLES)
        values = self.run(x)
        best, where = torch.stack([-values, values]).max(1)
        if at is None:
            return best, x[where]
        at = at.to(x).clamp(box.lower.to(x), box.upper.to(x))
        columns = torch.arange(values.shape[1], device=x.device)
        own = torch.stack(
            [sign * self.run.one_output(it, columns) for sign, it in zip((-1, 1), at, strict=True)]
        )
        return best.fmax(own), at.where((own >= best)[..., None], x[where])

    def _unsplit(self, box: Interval) -> Interval:
        if isinstance(graph := self._captured, Graph):
            return Interval.cat(RelaxedGraph(graph, it).bounds() for it in box.split(_CHECKED))
        if (
            found := library_bounds(self.network, _round_outwards(box, self.example.dtype))
        ) is None:
            raise graph
        return found.to(torch.float64)

    def _samples(self, box: Interval, count: int) -> Float[Tensor, "points inputs"]:
        unit, box = pattern(box.lower.shape[1], 1, count).to(self.example), box.to(self.example)
        return (box.centre + box.radius * unit).clamp(box.lower, box.upper)


def _disagreement() -> InputError:
    return InputError(
        "The network gave a value outside its certificate, so it does not compute what torch "
        "recorded of it. It may be random, keep a state, or mix the rows of a batch. Put it in "
        "evaluation mode, or leave --certify out."
    )


def _round_outwards(exact: Interval, dtype: torch.dtype) -> Interval:
    near = exact.to(dtype)
    infinity = torch.full_like(near.lower, torch.inf)
    return Interval(
        near.lower.where(near.lower <= exact.lower, near.lower.nextafter(-infinity)),
        near.upper.where(near.upper >= exact.upper, near.upper.nextafter(infinity)),
    )
