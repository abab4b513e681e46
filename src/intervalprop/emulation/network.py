"""A small network, for many runs of a function that kriging finds hard."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from tqdm import trange

from intervalprop.emulation.candidate import Candidate, FitProblem, Trial
from intervalprop.emulation.folds import Rows
from intervalprop.emulation.regressor import Features, Moments, Regressor, Targets
from intervalprop.emulation.variance import with_measured_variance
from intervalprop.errors import require_count
from intervalprop.optim import SOAP, schedule

_CUTOFF = 3e-3
# It does not beat kriging on fewer runs, nor reach a smaller relative error.
_FEWEST_RUNS, _LEAST_ERROR = 250, 5e-4
# It is given up once its error on the folds so far is this many times its rival's.
_LOSING = 1.15
_BATCH_SIZE, _LR = 256, 0.01


@dataclass(frozen=True, eq=False)
class Perceptron(Regressor):
    """Linear layers with SiLU between them. It knows nothing of its error."""

    weights: list[Tensor]
    biases: list[Tensor]

    def mean(self, u: Features) -> Targets:
        for index, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            u = torch.addmm(bias, torch.nn.functional.silu(u) if index else u, weight.T)
        return u


@dataclass(frozen=True)
class Network(Candidate):
    """A network that is trained once for each fold, and then on all runs.

    Args:
        hidden: The width of each hidden layer.
        steps: Of each training. One more is added for every 50 runs.
    """

    hidden: tuple[int, ...] = (64, 64, 64)
    steps: int = 2500

    def __post_init__(self) -> None:
        for size in (self.steps, *self.hidden):
            require_count("A network's steps and widths", size)

    def attempt(self, problem: FitProblem, rival: Trial | None) -> Trial | None:
        tasks = problem.tasks(_CUTOFF)
        task = next(it for it in tasks if rival is None or it.form == rival.task.form).sorted()
        if rival and (task.folds.distinct < _FEWEST_RUNS or rival.relative < _LEAST_ERROR):
            return None

        def predict(kept: Rows, rows: Rows) -> Moments:
            return self._train(task.u[kept], task.y[kept], problem.seed).moments(task.u[rows])

        for checks in task.folds.refitted(len(task.u), predict):
            if rival and not Trial("", task, rival.regressor, checks).ratio(rival) < _LOSING:
                return None
        network = self._train(task.u, task.y, problem.seed)
        return with_measured_variance(Trial("network", task, network, checks))

    def _train(self, u: Features, y: Targets, seed: int) -> Perceptron:
        stretch, steps = 3.0, self.steps + len(u) // 50
        inputs, targets = (stretch * u).float(), y.float()
        sizes = (u.shape[1], *self.hidden, y.shape[1])
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            layers = [nn.Linear(*pair, dtype=torch.float32) for pair in itertools.pairwise(sizes)]
            network = Perceptron([it.weight for it in layers], [it.bias for it in layers])

            def loss() -> Tensor:
                rows = torch.randint(len(u), (_BATCH_SIZE,))
                return (network.mean(inputs[rows]) - targets[rows]).square().sum(1).mean()

            descend([*network.weights, *network.biases], loss, steps)
        weights = [it.detach().double() for it in network.weights]
        biases = [it.detach().double() for it in network.biases]
        return Perceptron([stretch * weights[0], *weights[1:]], biases)


@torch.enable_grad()
def descend(parameters: list[Tensor], loss: Callable[[], Tensor], steps: int) -> None:
    optimizer = SOAP(parameters)
    for step in trange(steps, desc="Trying a network", delay=2, leave=False, disable=None):
        optimizer.param_groups[0]["lr"] = _LR * schedule(step / steps)
        optimizer.zero_grad()
        loss().backward()
        optimizer.step()
