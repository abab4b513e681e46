"""The allowance that a network's validation data call for."""

from collections.abc import Iterator
from dataclasses import dataclass

import torch
from jaxtyping import Float
from scipy import special
from torch import Tensor

from intervalprop.emulation.linear import Ridge
from intervalprop.interval import Interval
from intervalprop.model.allowance import Allowance
from intervalprop.model.flags import in_order
from intervalprop.model.network import NetworkSurrogate
from intervalprop.runs.samples import Samples

COVERAGE = 0.98
# They are bounded for every checkpoint, so these keep its cost far below that of an epoch.
_MOST_BOXES, _MOST_NODES, _VALUES_AT_ONCE = 500, 256, 1 << 16
# The parts of the allowance that may follow the width. The rest follows the node. Neither is ever
# left out, since a user's boxes may be narrower or wider than those held out.
_MIXES = (0.1, 0.3, 0.5, 0.7, 0.9)
# Runs have no width to follow. The error is taken to double over so many of the output's standard
# deviations, as it grows towards the corners of the runs' range. It is empirical.
_DOUBLING = 4.0
# Smooth runs cannot show the error at the rough shapes that a search finds. Each end gets this
# share of the width for it, which is empirical too.
_UNSEEN = 0.08
# A node whose error happened to be tiny is given this share of the usual one.
_LEAST_ERROR = 0.1

Values = Float[Tensor, "checks samples nodes"]


@dataclass(frozen=True, eq=False)
class HeldOut:
    """For each sample, some boxes whose true range holds its `y`. The first box is its own."""

    boxes: list[Interval]
    y: Interval
    on_points: bool

    @classmethod
    def of(cls, val: Samples, train: Samples, pointwise: bool) -> "HeldOut":
        """For a network that learnt `train`."""
        if pointwise:
            x, y = (Interval.point(it[:_MOST_BOXES].centre) for it in (val.x, val.y))
            return cls([x], y, on_points=True)
        if not val.exact:
            return cls([val.x[:_MOST_BOXES]], val.y[:_MOST_BOXES], on_points=False)
        runs = val[: _MOST_BOXES // 5]
        return cls([runs.x, *_cornered(runs.x.lower, train)], runs.y, on_points=True)

    @torch.no_grad()
    def allowance(self, network: NetworkSurrogate, coverage: float) -> Allowance:
        errors, shortfall, width = self._compared(network)
        errors = errors.maximum(_LEAST_ERROR * errors.mean(0))
        sampled, factors = errors[:: _stride(network)], []
        for channel, spread in enumerate(network.scale.tolist()):
            missed, error = shortfall[..., channel], sampled[:, channel]
            if network.pointwise:
                factor = _factor(missed / error, coverage)
                factors.append((factor, factor * float(error.mean()) / (_DOUBLING * spread)))
            else:
                factors.append(_least_mix(missed, error, width[..., channel], coverage))
        of_error, share = errors.new_tensor(factors).T
        unseen = _UNSEEN * bool(
            network.pointwise and network.projection and network.schema.in_field.any()
        )
        return Allowance(
            of_error * errors, share + unseen, coverage, len(self.y), self.on_points, unseen
        )

    def _compared(self, network: NetworkSurrogate) -> tuple[Tensor, Tensor, Tensor]:
        """The usual error `[points, channels]`, and at some nodes each shortfall and width."""
        y = self.y.map(lambda end: end.unflatten(1, (len(network.mesh), -1)))
        some, squares, kept = slice(None, None, _stride(network)), torch.zeros_like(y.lower[0]), []
        for rows in torch.arange(len(y)).split(max(1, _VALUES_AT_ONCE // squares.numel())):
            own, true = _estimate(network, self.boxes[0][rows], slice(None)), y[rows]
            errors = own.lower - true.lower, own.upper - true.upper
            squares += (errors[0].square() + errors[1].square()).sum(0) / 2
            found, true = [own[:, some]], true[:, some]
            found += [_estimate(network, it[rows], some) for it in self.boxes[1:]]
            shortfall = [(it.lower - true.lower).maximum(true.upper - it.upper) for it in found]
            kept.append(torch.stack([*shortfall, *(it.width for it in found)]))
        shortfalls, widths = torch.cat(kept, dim=1).chunk(2)
        return (squares / len(y)).sqrt(), shortfalls, widths


def _estimate(network: NetworkSurrogate, box: Interval, points: slice) -> Interval:
    """`[boxes, points, channels]`. A pointwise network has only its own points to check."""
    if network.pointwise:
        found = Interval.point(network.predict(box.lower.to(network.device)).estimate)
    else:
        found = network.estimated_at(box.to(network.device), points)
    return in_order(found.to("cpu")).map(lambda end: end.unflatten(1, (-1, len(network.scale))))


def _stride(network: NetworkSurrogate) -> int:
    return -(-len(network.mesh) // _MOST_NODES)


def _cornered(x: Float[Tensor, "runs inputs"], train: Samples) -> Iterator[Interval]:
    """Boxes that have a run at a corner where an output is likely to have an extreme.

    Those are all inputs low, all high, and both ends along the slope of one output after another.
    The boxes are from a tenth as wide as those trained on to as wide.
    """
    rows, values = torch.arange(len(x)), train.y.lower.shape[1]
    width = train.x.width[rows % len(train)] * torch.linspace(0.1, 1, len(x))[:, None]
    centres, targets = train.x.centre[:_MOST_BOXES], train.y.centre[:_MOST_BOXES]
    ridge = Ridge(centres / centres.std(0).clamp(min=1e-300), targets[:, rows * values // len(x)])
    rising = ridge.fitted(1e-3 * len(centres)).slopes.T > 0
    for high in (rising | True, rising & False, rising, ~rising):
        yield Interval(x - width * high, x + width * ~high)


def _least_mix(
    shortfall: Values, error: Float[Tensor, " nodes"], width: Values, coverage: float
) -> tuple[float, float]:
    """The factors of the error and of the width that reach the coverage with the least margin."""
    usual_error, usual_width = (float(it.mean()) or 1.0 for it in (error, width))

    def margin(mix: float) -> float:
        scale = (1 - mix) * error / usual_error + mix * width / usual_width
        return _factor(shortfall / scale, coverage)

    least, mix = min((margin(it), it) for it in _MIXES)
    return least * (1 - mix) / usual_error, least * mix / usual_width


def _factor(scores: Values, coverage: float) -> float:
    """Which a new sample's worst score stays under. If few show its tail, Student's t extends it.

    A field's nodes err together, so all of them count as no more than two values.
    """
    worst = scores.nan_to_num(0, 0, 0).amax(0).clamp(min=0)
    level = coverage * (1 + 1 / worst[:, :2].numel())
    found = float(worst.quantile(min(level, 1), interpolation="higher"))
    if level <= 1:
        return found
    tail = special.stdtrit(len(worst), (1 + coverage) / 2)
    return max(found, float(tail * worst.square().mean().sqrt()))
