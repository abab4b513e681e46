"""From the winning trial to a channel whose allowance agrees with cross-validation."""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.emulation.candidate import Trial
from intervalprop.emulation.channel import Channel
from intervalprop.emulation.folds import Rows
from intervalprop.emulation.reduction import Results
from intervalprop.emulation.regressor import Moments
from intervalprop.emulation.variance import localised
from intervalprop.errors import counted
from intervalprop.spec import Stored

_AT_ONCE, _SHOWN = 1 << 20, 4000
_ROUNDING = 1.5e-5
_LEAST_FREEDOM = 3
# On a grid the variance knows little of what lies between levels. The error there is taken to be
# at least this share of that at the level which was missed most when it was left out.
_BETWEEN_LEVELS = 0.2
# A miss is far by its standard deviations, and material by its share of the output's spread.
_FAR_MISS, _MATERIAL = 7.5, 0.05


@dataclass(frozen=True)
class Fit(Stored):
    """How well one output is predicted at runs that were left out.

    Attributes:
        name: The output, or its channel.
        model: What was chosen, in words.
        error: The root mean square error, in the output's units.
        relative: The error over the standard deviation of the runs, on the model's scale.
        covered: The share of the left-out values that lay within their bounds.
        poor: Whether the model predicts too badly, or from too few runs, for its bounds to count.
    """

    name: str
    model: str
    error: float
    relative: float
    covered: float
    poor: bool


@dataclass(frozen=True, eq=False)
class Validation(Stored):
    """Left-out values beside their predictions and bounds: all, or a sample if there are many."""

    true: Float[Tensor, "samples channels"]
    estimate: Float[Tensor, "samples channels"]
    lower: Float[Tensor, "samples channels"]
    upper: Float[Tensor, "samples channels"]


class Assessed(NamedTuple):
    """`missed` are the runs that cross-validation put far outside their bounds."""

    channel: Channel
    fit: Fit
    shown: Float[Tensor, "4 samples"]
    missed: Rows


def assess(name: str, trial: Trial, y: Results, caution: float) -> Assessed:
    task, folds = trial.task, trial.task.folds
    made = ~trial.checks.mean[:, 0].isnan()
    checks, rows = Moments(*(it[made] for it in trial.checks)), folds.rows[made]
    honest, freedom = folds.honest[made], max(folds.distinct - 1 - task.u.shape[1], 0)
    levels = [(made.cumsum(0) - 1)[checks] for checks in folds.levels if made[checks].all()]
    # The variance is itself estimated, as in Student's t.
    doubt = trial.doubt * (1 + 1.5 / max(freedom, 1))
    channel, count = _channel(trial), int(honest.sum()) * y.shape[1]

    squared, covered, far, shown = 0.0, 0, torch.zeros(len(rows)), []
    width = max(1, _AT_ONCE // len(rows))
    for nodes in (slice(start, start + width) for start in range(0, y.shape[1], width)):
        part, true = channel.only(nodes), y[rows, nodes]
        estimate, deviation = checks.mean @ part.modes.double(), part.allowance(checks.variance)
        misses = ((part.link(true) - part.offset) / (part.size or 1) - estimate).abs_()
        scores = (misses / deviation).square_()
        inflation = doubt * scores.mean(0).maximum(scores[honest].mean(0)).sqrt().clamp(min=1)
        for level in levels:
            floor = _BETWEEN_LEVELS * misses[level].square().mean(0).sqrt() / inflation
            channel.leftover[nodes] = channel.leftover[nodes].maximum(floor)
        channel.inflation[nodes], deviation = inflation, inflation * deviation
        squared += float((part.physical(estimate) - true)[honest].square().sum())
        covered += int((misses <= caution * deviation)[honest].sum())
        far += (misses > (_FAR_MISS * deviation).clamp(min=_MATERIAL)).sum(1)
        ends = (part.physical(estimate + side * caution * deviation) for side in (0, -1, 1))
        sample = [it[honest].flatten()[:: 1 + count // _SHOWN] for it in (true, *ends)]
        shown.append(torch.stack(sample))

    relative = float(task.reduction.error(trial.squared[made][honest].mean(0))) / (task.spread or 1)
    poor = relative > _tolerated(folds.distinct) or (freedom < _LEAST_FREEDOM and not trial.exact)
    return Assessed(
        dataclasses.replace(channel, caution=float(caution)),
        Fit(name, _words(trial), (squared / count) ** 0.5, relative, covered / count, poor),
        torch.cat(shown, dim=1),
        rows[far > y.shape[1] / 10].unique(),
    )


def _tolerated(runs: int) -> float:
    """The relative error beyond which a fit is poor. Many runs vouch even for wide bounds."""
    return min(max(0.6 + runs / 200, 0.7), 0.85)


def _channel(trial: Trial) -> Channel:
    """Whose allowance is one standard deviation by the regressor's own account."""
    reduction = trial.task.reduction
    return Channel(
        modes=reduction.modes,
        sizes=trial.task.y.square().mean(0).sqrt(),
        leftover=_leftover(trial),
        inflation=torch.ones_like(reduction.leftover),
        caution=1.0,
        encoding=trial.task.encoding,
        regressor=localised(trial),
        unseen_variance=_unseen_variance(trial),
        link=reduction.link,
        offset=reduction.offset,
        size=reduction.size,
    )


def _leftover(trial: Trial) -> Float[Tensor, " nodes"]:
    """At least a solver's usual rounding, at any node that varies."""
    reduction = trial.task.reduction
    sizes = trial.task.y.square().mean(0).to(reduction.modes)
    spread = torch.cat([sizes @ part.square() for part in reduction.modes.split(1 << 16, dim=1)])
    return reduction.leftover.hypot((0 if trial.exact else _ROUNDING) * spread**0.25)


def _unseen_variance(trial: Trial) -> Float[Tensor, " coefficients"] | None:
    """Shapes that no input field took are taken to matter as much as the rarest ones that did."""
    encoding = trial.task.encoding
    if not encoding.blind:
        return None
    # The directions of one field share its scale, and its rarest come last.
    counts = encoding.in_field[encoding.seen.abs().argmax(0)].unique_consecutive(
        return_counts=True
    )[1]
    ends = encoding.matrix.shape[1] - counts.sum() + counts.cumsum(0)
    rarest = [torch.arange(end - max(1, n // 4), end) for n, end in zip(counts, ends, strict=True)]
    return torch.stack([_squared_slopes(trial, features) for features in rarest]).amax(0)


def _squared_slopes(trial: Trial, features: Tensor) -> Float[Tensor, " coefficients"]:
    u = trial.task.u
    steps = torch.nn.functional.one_hot(features, u.shape[1]) * u[:, features].std(0)[:, None]
    changes = trial.regressor.mean(u.mean(0) + steps) - trial.regressor.mean(u.mean(0) - steps)
    slopes = changes / (2 * steps.sum(1, keepdim=True))
    return slopes.square().mean(0)


def _words(trial: Trial) -> str:
    sides = [side for side, on in zip(("inputs", "output"), trial.task.logs, strict=True) if on]
    words = trial.kind + (f" on the logarithm of the {' and '.join(sides)}" if sides else "")
    modes, nodes = trial.task.reduction.modes.shape
    return words if nodes == 1 else f"{words}, with {counted(modes, 'mode')}"
