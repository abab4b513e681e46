"""The allowance for a model's error. At a point `x` and a node `n`, on the model's scale:

    allowance = caution * inflation[n] * sqrt(sum_k variance[k] * modes[k, n]^2 + leftover[n]^2)

    variance[k]  = regressor's variance * local factor + that of `beyond.py`
                   + unseen shapes * unseen_variance[k]
    inflation[n] = candidate's inflation * small-sample factor * max(1, rms(residual / deviation))
    leftover[n]  = max(hypot(truncation, rounding), share * worst level's error / inflation[n])

`Channel.allowance` evaluates the first line. This module finds its terms from the residuals of
cross-validation, and `tuning.AllowanceTuning` gives the reason for each constant.
"""

from typing import NamedTuple

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from intervalprop.emulation.beyond import with_beyond
from intervalprop.emulation.candidate import Trial
from intervalprop.emulation.channel import Channel
from intervalprop.emulation.folds import Rows
from intervalprop.emulation.tuning import ALLOWANCE
from intervalprop.emulation.variance import localised

ByNode = Float[Tensor, " nodes"]


class Residuals(NamedTuple):
    """Of cross-validation, on the model's scale.

    Attributes:
        size: By how much each check missed.
        deviation: The standard deviation that the model expected there.
        scored: The checks that tell the error between the runs.
        levels: The checks of each level of a grid that was left out.
    """

    size: Float[Tensor, "checks nodes"]
    deviation: Float[Tensor, "checks nodes"]
    scored: Bool[Tensor, " checks"]
    levels: list[Rows]


def uninflated(trial: Trial) -> Channel:
    """The channel whose allowance is one standard deviation, by the regressor's own account."""
    reduction = trial.task.reduction
    return Channel(
        modes=reduction.modes,
        sizes=trial.task.y.square().mean(0).sqrt(),
        leftover=reduction.leftover.hypot(_rounding(trial)),
        inflation=torch.ones_like(reduction.leftover),
        caution=1.0,
        encoding=trial.task.encoding,
        regressor=with_beyond(localised(trial), trial),
        unseen_variance=_unseen_variance(trial),
        link=reduction.link,
        offset=reduction.offset,
        size=reduction.size,
    )


def inflation(trial: Trial, residuals: Residuals) -> ByNode:
    """Raises the standard deviation to match the residuals, and never lowers it."""
    small_sample = 1 + ALLOWANCE.small_sample / max(trial.freedom, 1)
    standardised = (residuals.size / residuals.deviation).square_()
    rms = standardised.mean(0).maximum(standardised[residuals.scored].mean(0)).sqrt()
    return trial.inflation * small_sample * rms.clamp(min=1)


def error_between_levels(residuals: Residuals) -> ByNode:
    """The least standard deviation anywhere on a grid, and zero for other designs."""
    worst = torch.zeros_like(residuals.size[0])
    for level in residuals.levels:
        worst = worst.maximum(residuals.size[level].square().mean(0).sqrt())
    return ALLOWANCE.between_levels * worst


def _rounding(trial: Trial) -> ByNode:
    """A solver's usual rounding, at any node that varies."""
    modes = trial.task.reduction.modes
    variances = trial.task.y.square().mean(0).to(modes)
    at_nodes = torch.cat([variances @ part.square() for part in modes.split(1 << 16, dim=1)])
    return (0 if trial.exact else ALLOWANCE.solver_rounding) * at_nodes**0.25


def _unseen_variance(trial: Trial) -> Float[Tensor, " coefficients"] | None:
    """Shapes that no input field took are taken to matter as much as the rarest ones that did."""
    encoding = trial.task.encoding
    if not encoding.truncated:
        return None
    # The features of one field share its scale, and its rarest come last.
    scales = encoding.in_field[encoding.seen.abs().argmax(0)]
    counts = scales.unique_consecutive(return_counts=True)[1]
    features = torch.arange(encoding.matrix.shape[1])[-int(counts.sum()) :].split(counts.tolist())
    spreads = trial.task.u.std(0)
    whole = [it[spreads[it] > ALLOWANCE.faded_shapes * spreads[it[0]]] for it in features]
    rarest = [it[-max(1, len(it) // ALLOWANCE.rarest_shapes) :] for it in whole]
    return torch.stack([_squared_slopes(trial, features) for features in rarest]).amax(0)


def _squared_slopes(trial: Trial, features: Tensor) -> Float[Tensor, " coefficients"]:
    """Their mean over these features, by central differences about the middle of the runs."""
    u = trial.task.u
    steps = torch.nn.functional.one_hot(features, u.shape[1]) * u[:, features].std(0)[:, None]
    changes = trial.regressor.mean(u.mean(0) + steps) - trial.regressor.mean(u.mean(0) - steps)
    slopes = changes / (2 * steps.sum(1, keepdim=True))
    return slopes.square().mean(0)
