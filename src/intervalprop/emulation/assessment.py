"""The winning trial at the runs that were left out: it gets its allowance there, and is scored."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.emulation import allowance
from intervalprop.emulation.allowance import Residuals
from intervalprop.emulation.candidate import Trial
from intervalprop.emulation.channel import Channel
from intervalprop.emulation.folds import Rows, gridded
from intervalprop.emulation.reduction import Results, Square
from intervalprop.emulation.regressor import Moments
from intervalprop.emulation.tuning import ALLOWANCE, KRIGING
from intervalprop.errors import counted
from intervalprop.spec import Stored

_VALUES_AT_ONCE, _PLOTTED = 1 << 20, 4000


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
    """`plotted` holds the fields of `Validation`. Checks missed the `outliers` by far."""

    channel: Channel
    fit: Fit
    plotted: Float[Tensor, "4 samples"]
    outliers: Rows


def assess(name: str, trial: Trial, y: Results, caution: float) -> Assessed:
    channel, scores = allowance.uninflated(trial), _Scores(trial, y.shape[1], caution)
    for block in _blocks(trial, channel, y):
        inflation = allowance.inflation(trial, block.residuals)
        floor = allowance.error_between_levels(block.residuals) / inflation
        channel.inflation[block.nodes] = inflation
        channel.leftover[block.nodes] = channel.leftover[block.nodes].maximum(floor)
        scores.add(block, inflation * block.residuals.deviation)
    channel = dataclasses.replace(channel, caution=float(caution))
    return Assessed(channel, scores.fit(name), torch.cat(scores.plotted, dim=1), scores.outliers())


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
        self.squared, self.covered, self.far = 0.0, 0, torch.zeros(len(self.rows))
        self.plotted: list[Tensor] = []

    def add(self, block: _Checks, deviation: Float[Tensor, "checks nodes"]) -> None:
        physical, size, scored = block.channel.physical, block.residuals.size, self.scored
        self.squared += float((physical(block.estimate) - block.true)[scored].square().sum())
        self.covered += int((size <= self.caution * deviation)[scored].sum())
        far = (ALLOWANCE.outlier_deviations * deviation).clamp(min=ALLOWANCE.outlier_size)
        self.far += (size > far).sum(1)

        ends = (physical(block.estimate + side * self.caution * deviation) for side in (0, -1, 1))
        sample = slice(None, None, 1 + self.values // _PLOTTED)
        self.plotted.append(
            torch.stack([it[scored].flatten()[sample] for it in (block.true, *ends)])
        )

    def outliers(self) -> Rows:
        return self.rows[self.far > self.nodes / ALLOWANCE.outlier_nodes].unique()

    def fit(self, name: str) -> Fit:
        trial, task = self.trial, self.trial.task
        squared = trial.squared[trial.made][self.scored].mean(0)
        relative = float(task.reduction.error(squared)) / (task.spread or 1)
        too_few_runs = trial.freedom < ALLOWANCE.least_freedom and not trial.exact
        return Fit(
            name=name,
            model=_in_words(trial),
            error=trial.optimism * _between(trial) * (self.squared / self.values) ** 0.5,
            relative=trial.optimism * relative,
            covered=self.covered / self.values,
            poor=relative * max(1, trial.optimism / KRIGING.usual_optimism) > _poor_error(task.folds.distinct) or too_few_runs,
        )


def _between(trial: Trial) -> float:
    """How much the model doubts itself between the runs, beyond what the checks show."""
    u, random = trial.task.u, torch.Generator().manual_seed(0)
    if trial.exact or trial.optimism > KRIGING.usual_optimism or trial.task.folds.levels:
        return 1.0
    run, ahead, behind = u[torch.randint(len(u), (3, ALLOWANCE.between_points), generator=random)]
    moved = (run + ALLOWANCE.between_step * (ahead - behind)).clamp(u.amin(0), u.amax(0))
    points = moved.where(torch.tensor([not gridded(it) for it in u.T]), run)
    variance = trial.regressor.moments(points).variance.mean(0)
    ratio = float(trial.task.reduction.error(variance)) / trial.error()
    return min(max(ratio, 1) ** (2 * ALLOWANCE.between_power), ALLOWANCE.most_between)


def _poor_error(runs: int) -> float:
    """The relative error beyond which a fit is poor."""
    least, most = ALLOWANCE.poor_error_limits
    return min(max(ALLOWANCE.poor_error + runs / ALLOWANCE.poor_error_runs, least), most)


def _in_words(trial: Trial) -> str:
    sides = [side for side, on in zip(("inputs", "output"), trial.task.logs, strict=True) if on]
    words = trial.kind + (f" on the logarithm of the {' and '.join(sides)}" if sides else "")
    words += " on the square of the output" * isinstance(trial.task.reduction.link, Square)
    modes, nodes = trial.task.reduction.modes.shape
    return words if nodes == 1 else f"{words}, with {counted(modes, 'mode')}"
