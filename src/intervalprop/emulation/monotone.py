"""Whether an output moves one way with every value of an input field.

Smooth runs fix only the smooth part of a node's response to the field. A model that cuts it off
there ripples, and a box on every sensor adds the ripples up. If a response of one sign explains the
runs as well, it is the most local explanation, and the extremes lie at the field's two ends.
If none does, and the response does not fade towards the rarest shapes, as for a wave below its
resonance, then rougher ones may do anything.
"""

from dataclasses import replace

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.emulation.channel import Channel
from intervalprop.emulation.encoding import Inputs, varying
from intervalprop.emulation.response import Monotone
from intervalprop.emulation.tuning_of_forms import MONOTONE
from intervalprop.model.calibration import CAUTION
from intervalprop.questions.schema import Schema

Slopes = Float[Tensor, "nodes sensors"]


def with_fields_judged(
    channel: Channel, schema: Schema, x: Inputs, squared: Float[Tensor, " coefficients"]
) -> Channel:
    """The channel was fitted to the runs `x`, with this `squared` error."""
    if not channel.encoding.truncated:
        return channel
    leading, x = channel.only(channel.leaders), x[:: 1 + len(x) // MONOTONE.most_runs]
    monotone, undamped = [], []
    for own in schema.input_groups.values():
        if not (schema.in_field[own.start] and (moving := varying(x)[own]).any()):
            continue
        effect = _Effect(leading, x, own.start + moving.nonzero()[:, 0], squared)
        if effect.is_pinned_down():
            continue
        if (share := effect.opposed()) < MONOTONE.most_opposed:
            doubt = (MONOTONE.least_doubt + 2 * share) * channel.caution / CAUTION
            monotone.append(Monotone(own.start, own.stop, doubt))
        elif effect.is_undamped():
            undamped.append([own.start, own.stop])
    return replace(channel, monotone=monotone[: MONOTONE.most_fields], undamped=undamped)


class _Effect:
    """That of one field's `sensors` on a channel's nodes, at a few of the runs."""

    def __init__(self, channel: Channel, x: Inputs, sensors: Tensor, squared: Tensor) -> None:
        self.channel, self.x, self.sensors, self.modes = channel, x, sensors, channel.modes.double()
        self.error = (squared @ self.modes.square() + channel.leftover.square()).sqrt()
        field = x[:, sensors] - x[:, sensors].mean(0)
        _, values, shapes = torch.linalg.svd(field, full_matrices=False)
        kept = values > MONOTONE.cutoff * values[0]
        self.spreads, self.shapes = values[kept] / len(x) ** 0.5, shapes[kept]
        runs = x[:: 1 + len(x) // MONOTONE.runs]
        self.slopes = [self.modes.T @ _jacobian(channel, run)[:, sensors] for run in runs]

    def is_pinned_down(self) -> bool:
        """Whether ripples and the allowance for unseen shapes would add next to nothing anyway."""
        channel, sensors, slopes = self.channel, self.sensors, self.slopes[0]
        seen = int(channel.encoding.seen[sensors].any(0).sum())
        if seen == len(sensors) or channel.unseen_variance is None:
            return True
        variance = channel.unseen_variance * channel.encoding.in_field[sensors].square().sum()
        unseen = CAUTION * (variance @ self.modes.square()).sqrt()
        smooth = slopes.sum(1).abs()
        excess = (slopes.abs().sum(1) + unseen - smooth) / _floored(smooth)
        return bool(excess.mean() < MONOTONE.least_doubt)

    def opposed(self) -> float:
        """The greatest share of a node's response that must have the other sign, at any run."""
        x, mean = self.x, self.channel.mean
        step = torch.zeros_like(x[0])
        step[self.sensors] = MONOTONE.step * x[:, self.sensors].std(0)
        rises = (mean(x + step) - mean(x - step)) @ self.modes
        sign = torch.where(rises.mean(0) < 0, -1, 1)
        worst = float(((-sign * rises).relu().amax(0) / _floored(rises.abs().mean(0))).max())
        for slopes in self.slopes:
            if worst >= MONOTONE.most_opposed:
                break
            size = _floored((slopes @ self.shapes.T * self.spreads).norm(dim=1))
            misfit = self.error.clamp(*(it * size for it in MONOTONE.misfits))
            nearest = _least_negative(
                sign[:, None] * slopes, self.shapes, misfit[:, None] / self.spreads
            )
            shares = (-nearest).relu().sum(1) / _floored(nearest.abs().sum(1))
            worst = max(worst, float(shares.max()))
        return worst

    def is_undamped(self) -> bool:
        """Whether the rarest shapes that the model resolves matter about as much as any."""
        gains = torch.stack([(it @ self.shapes.T).norm(dim=0) for it in self.slopes]).mean(0)
        noise = MONOTONE.resolved * self.error.norm() / gains.max()
        least = max(MONOTONE.rarest * self.spreads[0], noise)
        seen = int(self.channel.encoding.seen[self.sensors].any(0).sum())
        resolved = gains[:seen][self.spreads[:seen] > least]
        last = resolved[len(resolved) - len(resolved) // MONOTONE.bands :]
        return bool(len(last) and last.max() > MONOTONE.damped * resolved.max())


def _floored(sizes: Float[Tensor, " nodes"]) -> Float[Tensor, " nodes"]:
    return sizes.clamp(min=MONOTONE.least_size * sizes.max() + 1e-300)


def _jacobian(
    channel: Channel, x: Float[Tensor, " inputs"]
) -> Float[Tensor, "coefficients inputs"]:
    with torch.enable_grad():
        copies = x.repeat(len(channel.modes), 1).requires_grad_()
        return torch.autograd.grad(channel.mean(copies).trace(), copies)[0]


def _least_negative(
    slopes: Slopes, shapes: Float[Tensor, "shapes sensors"], slack: Float[Tensor, "nodes shapes"]
) -> Slopes:
    """Slopes within the `slack` of these along each shape, and as nearly positive as can be.

    It is the splitting of Douglas and Rachford, between those two convex sets.
    """
    along = slopes @ shapes.T
    low, high = along - slack, along + slack

    def fitting(tried: Slopes) -> Slopes:
        found = tried @ shapes.T
        return torch.addmm(tried, found.clamp(low, high) - found, shapes)

    state = slopes
    for _ in range(MONOTONE.steps):
        state = fitting(state.abs()) + state.clamp(max=0)
    return fitting(state.relu())
