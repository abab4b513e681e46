"""The winning trial at the runs that were left out: it gets its allowance there, and is scored."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from intervalprop.emulation import allowance
from intervalprop.emulation.aligned import Aligned
from intervalprop.emulation.allowance import Residuals
from intervalprop.emulation.candidate import Trial
from intervalprop.emulation.channel import Channel
from intervalprop.emulation.folds import Folds, Rows
from intervalprop.emulation.peak import Peak
from intervalprop.emulation.reduction import Results
from intervalprop.emulation.regressor import Moments
from intervalprop.emulation.response import Response
from intervalprop.emulation.tuning import ALLOWANCE, KRIGING
from intervalprop.errors import counted
from intervalprop.model.calibration import CAUTION
from intervalprop.spec import Stored

_VALUES_AT_ONCE, _PLOTTED, _SAMPLED_NODES = 1 << 20, 4000, 64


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
    """`plotted` holds the fields of `Validation`. Checks missed the `outliers` by far, and the
    `surprises` by more than the regressor thought possible.

    `checks` are the response's coefficients at the runs that `folds` left out, or else NaN.
    """

    response: Response
    fit: Fit
    plotted: Float[Tensor, "4 samples"]
    outliers: Rows
    surprises: Rows
    checks: Moments
    folds: Folds
    optimism: float
    caution: float
    too_few_runs: bool


def assess(name: str, trial: Trial, y: Results, caution: float) -> Assessed:
    channel, scores = allowance.uninflated(trial), _Scores(trial, y.shape[1], caution)
    for block in _blocks(trial, channel, y):
        inflation = allowance.inflation(trial, block.residuals)
        floor = allowance.error_between_levels(block.residuals) / inflation
        channel.inflation[block.nodes] = inflation
        channel.leftover[block.nodes] = channel.leftover[block.nodes].maximum(floor)
        scores.add(block, inflation * block.residuals.deviation)
    channel = dataclasses.replace(channel, caution=float(caution))
    optimism, plotted = trial.optimism * _between(trial, channel), torch.cat(scores.plotted, dim=1)
    checked = *scores.outliers(), trial.checks, trial.task.folds, optimism
    fit = scores.fit(name, optimism)
    return Assessed(channel, fit, plotted, *checked, caution, _too_few_runs(trial))


def reassess(response: Aligned | Peak, parts: list[Assessed], y: Results, words: str) -> Assessed:
    """Of a response whose coefficients are those of its `parts`, against the real results.

    Its `floor` is what those still exceeded its bands by.
    """
    checks, folds = Moments.stacked([it.checks for it in parts]), parts[0].folds
    scored = folds.scored & checks.mean.isfinite().all(1)
    true = y[folds.rows[scored]]
    band = response.band(*(it[scored] for it in checks)).map(response.physical)
    beyond = (true - band.above).maximum(band.below - true).relu()
    caution, optimism = parts[0].caution, max(it.optimism for it in parts)
    floor = min(1, caution / CAUTION) * ALLOWANCE.still_beyond * beyond.square().mean(0).sqrt()
    too_few_runs = any(it.too_few_runs for it in parts)
    error = float((band.estimate - true).square().mean().sqrt())
    fit = Fit(
        name=parts[0].fit.name,
        model=words,
        error=optimism * error,
        relative=optimism * error / response.size,
        covered=float((beyond <= floor).double().mean()),
        poor=error / response.size > _poor_error(folds.distinct) or too_few_runs,
    )
    plotted = torch.stack([true, band.estimate, band.below - floor, band.above + floor]).flatten(1)
    return Assessed(
        dataclasses.replace(response, floor=floor / response.size),
        fit,
        plotted[:, :: 1 + plotted.shape[1] // _PLOTTED],
        torch.cat([it.outliers for it in parts]),
        torch.cat([it.surprises for it in parts]),
        checks,
        folds,
        optimism,
        caution,
        too_few_runs,
    )


def of_each_node(
    found: Assessed, names: list[str], y: Results, words: str
) -> tuple[Assessed, list[Fit], Float[Tensor, "nodes 4 samples"]]:
    """Where each node is an output: its own fit and plot, and a run that any one of them misses."""
    channel = found.response
    assert isinstance(channel, Channel)
    made = found.checks.mean.isfinite().all(1)
    rows, scored = found.folds.rows[made], found.folds.scored[made]
    mean, variance = (it[made] for it in found.checks)
    true, band = y[rows], channel.band(mean, variance)
    size = (channel.scaled(true) - band.estimate).abs()
    spread = channel.scaled(y).std(0, correction=0).clamp(min=1e-9)
    deviation = dataclasses.replace(channel, caution=1.0).allowance(variance)
    far = _far(size / spread, deviation / spread, deviation / channel.inflation / spread).any(2)

    plotted = torch.stack([true, *band.map(channel.physical)])[:, scored]
    errors = (plotted[1] - plotted[0]).square().mean(0).sqrt()
    relative = size[scored].square().mean(0).sqrt() / spread
    covered = (size <= channel.caution * deviation)[scored].double().mean(0)
    judged = relative * max(1, found.optimism / KRIGING.usual_optimism)
    poor = (judged > _poor_error(found.folds.distinct)) | found.too_few_runs
    columns = found.optimism * errors, found.optimism * relative, covered, poor
    each = zip(names, *(it.tolist() for it in columns), strict=True)
    return (
        found._replace(outliers=rows[far[0]].unique(), surprises=rows[far[1]].unique()),
        [Fit(name, words, *own) for name, *own in each],
        plotted[:, :: 1 + plotted.shape[1] // _PLOTTED].permute(2, 0, 1),
    )


def _far(size: Tensor, deviation: Tensor, uninflated: Tensor) -> Bool[Tensor, "2 checks nodes"]:
    """Which misses make an outlier, and which a surprise."""
    far = (ALLOWANCE.outlier_deviations * deviation).clamp(min=ALLOWANCE.outlier_size)
    odd = (ALLOWANCE.surprise_deviations * uninflated).clamp(min=ALLOWANCE.surprise_size)
    return torch.stack([size > far, size > odd])


class _Checks(NamedTuple):
    """The checks at some nodes: `true` in the output's units, `estimate` on the model's scale."""

    nodes: slice
    channel: Channel
    true: Float[Tensor, "checks nodes"]
    estimate: Float[Tensor, "checks nodes"]
    residuals: Residuals


def _blocks(trial: Trial, channel: Channel, y: Results) -> Iterator[_Checks]:
    """The checks that were made, at as many nodes as fit in memory."""
    folds, made = trial.task.folds, trial.made
    checks, rows = Moments(*(it[made] for it in trial.checks)), folds.rows[made]
    renumbered = made.cumsum(0) - 1
    levels = [renumbered[level] for level in folds.levels if made[level].all()]
    width = max(1, _VALUES_AT_ONCE // len(rows))
    for nodes in (slice(start, start + width) for start in range(0, y.shape[1], width)):
        part, true = channel.only(nodes), y[rows, nodes]
        estimate, deviation = checks.mean @ part.modes.double(), part.allowance(checks.variance)
        size = (part.scaled(true) - estimate).abs_()
        residuals = Residuals(size, deviation, folds.scored[made], levels)
        yield _Checks(nodes, part, true, estimate, residuals)


class _Scores:
    """Sums over the blocks, and a sample of their values for a plot."""

    def __init__(self, trial: Trial, nodes: int, caution: float) -> None:
        folds = trial.task.folds
        self.trial, self.nodes, self.caution = trial, nodes, caution
        self.rows, self.scored = folds.rows[trial.made], folds.scored[trial.made]
        self.values = int(self.scored.sum()) * nodes
        self.squared, self.covered, self.far = 0.0, 0, torch.zeros(2, len(self.rows))
        self.plotted: list[Tensor] = []

    def add(self, block: _Checks, deviation: Float[Tensor, "checks nodes"]) -> None:
        physical, size, scored = block.channel.physical, block.residuals.size, self.scored
        self.squared += float((physical(block.estimate) - block.true)[scored].square().sum())
        self.covered += int((size <= self.caution * deviation)[scored].sum())
        self.far += _far(size, deviation, block.residuals.deviation).sum(2)

        ends = (physical(block.estimate + side * self.caution * deviation) for side in (0, -1, 1))
        sample = slice(None, None, 1 + self.values // _PLOTTED)
        self.plotted.append(
            torch.stack([it[scored].flatten()[sample] for it in (block.true, *ends)])
        )

    def outliers(self) -> tuple[Rows, Rows]:
        """And the surprises."""
        far, odd = self.far > self.nodes / ALLOWANCE.outlier_nodes
        return self.rows[far].unique(), self.rows[odd].unique()

    def fit(self, name: str, optimism: float) -> Fit:
        trial, task = self.trial, self.trial.task
        squared = trial.squared[trial.made][self.scored].mean(0)
        relative = float(task.reduction.error(squared)) / (task.spread or 1)
        # The limit of a poor fit allows for the usual optimism.
        judged = relative * max(1, trial.optimism / KRIGING.usual_optimism)
        return Fit(
            name=name,
            model=_in_words(trial),
            error=optimism * (self.squared / self.values) ** 0.5,
            relative=optimism * relative,
            covered=self.covered / self.values,
            poor=judged > _poor_error(task.folds.distinct) or _too_few_runs(trial),
        )


def _too_few_runs(trial: Trial) -> bool:
    return trial.freedom < ALLOWANCE.least_freedom and not trial.exact


def _between(trial: Trial, channel: Channel) -> float:
    """How much more the model doubts itself between the runs than the checks show.

    New runs are made up by shuffling each feature, so this is not told of features that are tied.
    """
    u, folds = trial.task.u, trial.task.folds
    tied = (u.T.corrcoef().view(u.shape[1], -1).triu(1).abs() > 4 / len(u) ** 0.5).any()
    measured = trial.optimism > KRIGING.usual_optimism
    if trial.exact or tied or measured or folds.levels or trial.task.encoding.in_field.any():
        return 1.0
    shape = ALLOWANCE.between_points, u.shape[1]
    points = u.gather(0, torch.randint(len(u), shape, generator=torch.Generator().manual_seed(0)))
    some = channel.only(slice(None, None, 1 + channel.nodes // _SAMPLED_NODES))
    some = dataclasses.replace(some, caution=1.0, inflation=torch.ones_like(some.inflation))
    band = some.band(*channel.regressor.moments(points)).map(some.physical)
    made = trial.checks.mean[trial.made], trial.task.y[folds.rows[trial.made]]
    estimate, true = (some.physical(some.band(it, None).estimate) for it in made)
    ratio = ((band.above - band.below) / 2).square().mean() / (estimate - true).square().mean()
    most = min(ALLOWANCE.most_between, max(1, 1 / (trial.relative * trial.optimism)))
    return float((ratio.nan_to_num(1) ** ALLOWANCE.between_power).clamp(1, most))


def _poor_error(runs: int) -> float:
    """The relative error beyond which a fit is poor."""
    least, most = ALLOWANCE.poor_error_limits
    return min(max(ALLOWANCE.poor_error + runs / ALLOWANCE.poor_error_runs, least), most)


def _in_words(trial: Trial) -> str:
    sides = [side for side, on in zip(("inputs", "output"), trial.task.logs, strict=True) if on]
    words = trial.kind + (f" on the logarithm of the {' and '.join(sides)}" if sides else "")
    words += trial.task.reduction.link.words
    modes, nodes = trial.task.reduction.modes.shape
    return words if nodes == 1 else f"{words}, with {counted(modes, 'mode')}"
