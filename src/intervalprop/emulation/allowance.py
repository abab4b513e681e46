"""From the winning trial to a channel whose allowance agrees with cross-validation."""

import dataclasses
from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.emulation.candidate import Trial
from intervalprop.emulation.folds import Rows
from intervalprop.emulation.measuring import localised
from intervalprop.emulation.reduction import Results
from intervalprop.model.emulator import Channel, Fit

_AT_ONCE, _SHOWN = 1 << 20, 4000
_ROUNDING = 3e-6
_POOR, _LEAST_FREEDOM = 0.7, 3
# A miss is far by its standard deviations, and material by its share of the output's spread.
_FAR_MISS, _MATERIAL = 7.5, 0.05


class Assessed(NamedTuple):
    """`missed` are the runs that cross-validation put far outside their bounds."""

    channel: Channel
    fit: Fit
    shown: Float[Tensor, "4 samples"]
    missed: Rows


def assess(name: str, trial: Trial, y: Results, caution: float) -> Assessed:
    task, reduction, folds = trial.task, trial.task.reduction, trial.task.folds
    channel = Channel(
        reduction.modes,
        task.y.square().mean(0).sqrt(),
        _leftover(trial),
        torch.ones_like(reduction.leftover),
        1.0,
        task.encoding,
        localised(trial),
        _blindness(trial),
        reduction.link,
        reduction.offset,
        reduction.size,
    )
    made = ~trial.checks.mean[:, 0].isnan()
    mean, variance = (it[made] for it in trial.checks)
    rows, honest = folds.rows[made], folds.honest[made]
    freedom = folds.distinct - 1 - min(task.u.shape[1], folds.distinct - 1)
    unsure = _unsure(freedom, trial.tuned / folds.distinct)
    squared, covered, beyond, shown = 0.0, 0, torch.zeros(len(rows)), []
    every = 1 + int(honest.sum()) * y.shape[1] // _SHOWN
    width = max(1, _AT_ONCE // len(rows))
    for start in range(0, y.shape[1], width):
        nodes = slice(start, start + width)
        part, true = channel.only(nodes), y[rows, nodes]
        estimate, deviation = mean @ part.modes.double(), part.allowance(variance)
        scores = ((part.link(true) - part.offset) / (part.size or 1) - estimate) / deviation
        inflation = unsure * scores.square().mean(0).sqrt().clamp(min=1)
        channel.inflation[nodes] = inflation.to(channel.inflation)
        scores = scores.abs_().div_(inflation)
        squared += float((part.physical(estimate) - true)[honest].square().sum())
        covered += int((scores[honest] <= caution).sum())
        beyond += ((scores > _FAR_MISS) & (scores * inflation * deviation > _MATERIAL)).sum(1)
        allowance = caution * inflation * deviation
        ends = [estimate, estimate - allowance, estimate + allowance]
        picked = [it[honest].flatten()[::every] for it in (true, *map(part.physical, ends))]
        shown.append(torch.stack(picked))

    count = int(honest.sum()) * y.shape[1]
    error = float(reduction.error(trial.squared[made][honest].mean(0)))
    relative = error / (float(reduction.error(task.y.square().mean(0))) or 1)
    poor = relative > _POOR or (freedom < _LEAST_FREEDOM and relative > 1e-5)
    fit = Fit(name, _words(trial), (squared / count) ** 0.5, relative, covered / count, poor)
    channel = dataclasses.replace(channel, caution=float(caution))
    return Assessed(channel, fit, torch.cat(shown, dim=1), rows[beyond > y.shape[1] / 10].unique())


def _leftover(trial: Trial) -> Float[Tensor, " nodes"]:
    """At least a solver's usual rounding, at any node that varies."""
    reduction = trial.task.reduction
    sizes = trial.task.y.square().mean(0).to(reduction.modes)
    spread = torch.cat([sizes @ part.square() for part in reduction.modes.split(1 << 16, dim=1)])
    return reduction.leftover.hypot((0 if trial.exact else _ROUNDING) * spread**0.25)


def _unsure(freedom: int, tuned: float) -> float:
    """The variance is itself estimated, and from runs that its parameters were tuned on."""
    return (1 + 1.5 / max(freedom, 1)) * (1 + 2.5 * min(tuned, 0.4))


def _blindness(trial: Trial) -> Float[Tensor, " coefficients"] | None:
    """Shapes that no input field took are taken to matter as much as the rarest ones that did."""
    encoding, u = trial.task.encoding, trial.task.u
    seen, last = encoding.seen.shape[1], encoding.matrix.shape[1]
    if not encoding.blind:
        return None
    rarest = torch.arange(last - max(1, seen // 4), last)
    steps = torch.nn.functional.one_hot(rarest, u.shape[1]) * u[:, rarest].std(0)[:, None]
    changes = trial.regressor.mean(u.mean(0) + steps) - trial.regressor.mean(u.mean(0) - steps)
    slopes = changes / (2 * steps.sum(1, keepdim=True))
    return slopes.square().mean(0)


def _words(trial: Trial) -> str:
    sides = [side for side, on in zip(("inputs", "output"), trial.task.logs, strict=True) if on]
    words = trial.kind + (f" on the logarithm of the {' and '.join(sides)}" if sides else "")
    modes, nodes = trial.task.reduction.modes.shape
    return words if nodes == 1 else f"{words}, with {modes} mode{'s' * (modes > 1)}"
