"""A convolutional network, for an output on the grid of an input field."""

from dataclasses import dataclass, replace

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.backbones.convolution import convolved, dense_layers
from intervalprop.backbones.grid import Grid
from intervalprop.emulation.candidate import Candidate, FitProblem, Task, Trial
from intervalprop.emulation.folds import Rows
from intervalprop.emulation.network import descend
from intervalprop.emulation.regressor import Features, Moments, Regressor, Targets
from intervalprop.emulation.tuning import KRIGING
from intervalprop.emulation.tuning_of_forms import CONVOLUTION
from intervalprop.emulation.variance import with_measured_variance

_POINTS_AT_ONCE = 1 << 15


@dataclass(frozen=True, eq=False)
class Convolved(Regressor):
    """From features to the inputs on the `grid`, and from its values to the coefficients."""

    grid: Grid
    to_inputs: Float[Tensor, "features inputs"]
    weights: list[Tensor]
    biases: list[Tensor]
    to_targets: Float[Tensor, "points targets"]

    def mean(self, u: Features) -> Targets:
        parts = u.split(1 + _POINTS_AT_ONCE // len(self.to_targets))
        return torch.cat(list(map(self.at_points, parts))).double() @ self.to_targets

    def at_points(self, u: Features) -> Float[Tensor, "rows points"]:
        """In float32, which is several times faster, and far finer than its error."""
        x = (u @ self.to_inputs).float()[:, None]
        return convolved(self.grid, x, self.weights, self.biases, torch.nn.functional.silu)[:, 0]


class Convolution(Candidate):
    """Every point of every run teaches it, so one split of the runs checks it well enough."""

    def attempt(self, problem: FitProblem, rival: Trial | None) -> Trial | None:
        if not (problem.grid and rival and rival.relative > CONVOLUTION.least_error):
            return None
        grid, tasks = problem.grid, problem.tasks(KRIGING.cutoff)
        task = next(it for it in tasks if it.form == rival.task.form).sorted()
        few = task.folds.distinct < CONVOLUTION.fewest_runs
        if few or len(grid.cells) > CONVOLUTION.most_points or not task.encoding.of_fields.any():
            return None
        fitted = list[Regressor]()

        def predict(kept: Rows, rows: Rows) -> Moments:
            fitted.append(_trained(task, grid, kept, problem.seed))
            return fitted[0].moments(task.u[rows])

        checks = next(task.folds.refitted(len(task.u), predict))
        trial = Trial("convolution", task, fitted[0], checks)
        return with_measured_variance(replace(trial, spare=int(trial.made.sum())))


def _trained(task: Task, grid: Grid, runs: Rows, seed: int) -> Convolved:
    grid, to_inputs = _inputs(task, grid)
    modes = task.reduction.modes.double()
    u, y = task.u[runs], (task.y[runs] @ modes).float()
    size = max(CONVOLUTION.fewest_in_batch, CONVOLUTION.points_in_batch // len(grid.cells))
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        layers = dense_layers(grid, 1, 1, CONVOLUTION.width, CONVOLUTION.depth)
        weights: list[Tensor] = [it.float().weight for it in layers]
        biases: list[Tensor] = [it.bias for it in layers]
        network = Convolved(grid, to_inputs, weights, biases, modes.T / modes.shape[1])

        def loss() -> Tensor:
            rows = torch.randint(len(u), (size,))
            return (network.at_points(u[rows]) - y[rows]).square().mean()

        descend([*weights, *biases], loss, CONVOLUTION.steps)
    weights, biases = ([it.detach() for it in both] for both in (weights, biases))
    return replace(network, weights=weights, biases=biases)


def _inputs(task: Task, grid: Grid) -> tuple[Grid, Float[Tensor, "features inputs"]]:
    """The fields on the grid as the features tell them, then the other features; all near 1."""
    encoding, (runs, features) = task.encoding, task.u.shape
    fields = task.u.new_zeros(features, *grid.fields.shape)
    own = encoding.of_fields.nonzero()[:, 0]
    fields[own] = encoding.seen.T[:, grid.fields]
    spreads = (task.u @ fields.flatten(1)).view(runs, *grid.fields.shape).std(0).mean(1)
    fields = (fields / spreads.clamp(min=1e-300)[:, None]).flatten(1)
    others = torch.eye(features).to(fields)[:, ~fields.any(1)] * CONVOLUTION.stretch
    scalars = fields.shape[1] + torch.arange(others.shape[1])
    grid = replace(grid, fields=torch.arange(fields.shape[1]).view_as(grid.fields), scalars=scalars)
    return grid, torch.cat([fields, others], dim=1)
