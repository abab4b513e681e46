"""Small probabilities in standard normal space, by importance sampling.

The cross-entropy method moves a mixture of unit normal distributions, level by level, onto each way
of failing. A part of the samples always stays with the plain and with a wider distribution, which
bounds the weights and finds what the mixture has missed.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

Normal = Float[Tensor, "samples dim"]
# Positive where it fails, for each way of failing.
Failing = Callable[[Normal], Float[Tensor, "samples ways"]]
_SAMPLES, _ELITE, _LEVELS, _MOST_CENTRES = 2048, 0.1, 14, 16
_PLAIN, _WIDE, _LEAST_SHARE = 0.06, 0.14, 0.1
# With so many failures among the samples, a way of failing needs no further level.
_ARRIVED = 40
_FEW_INPUTS = 12
# Below this, a way of failing is not followed further.
_NEGLIGIBLE = 1e-13
# Of the standard error of independent samples. Sobol points err less than those.
_ERRORS, _FEWEST_HITS = 3.0, 50


class Sample(NamedTuple):
    """The `weights` of the points in a set add up to its probability."""

    u: Normal
    weights: Float[Tensor, " samples"]


class Estimate(NamedTuple):
    """The ends allow for the sampling error."""

    value: float
    lower: float
    upper: float


@lru_cache(maxsize=8)
def _sobol(count: int, dim: int, seed: int) -> tuple[Normal, Tensor]:
    """Normal values, and a uniform one for each point."""
    cube = torch.quasirandom.SobolEngine(dim + 1, True, seed).draw(count, dtype=torch.float64)
    return torch.special.ndtri(cube[:, 1:].clamp(1e-12, 1 - 1e-12)), cube[:, 0].contiguous()


@dataclass(frozen=True, eq=False)
class Proposal:
    """`shares` add up to one."""

    centres: Float[Tensor, "centres dim"]
    shares: Float[Tensor, " centres"]

    @classmethod
    def plain(cls, dim: int) -> "Proposal":
        return cls(torch.zeros(1, dim, dtype=torch.float64), torch.ones(1, dtype=torch.float64))

    @classmethod
    def mixed(cls, parts: list["Proposal"], shares: list[float]) -> "Proposal":
        weights = torch.cat([it.shares * share for it, share in zip(parts, shares, strict=True)])
        return cls(torch.cat([it.centres for it in parts]), weights / weights.sum())

    def sample(self, count: int, seed: int = 0) -> Sample:
        dim = self.centres.shape[1]
        centres = torch.cat([self.centres.new_zeros(2, dim), self.centres])
        scales = torch.ones_like(centres[:, 0])
        scales[1] = min(3.0, 1 + 4 / dim**0.5)
        shares = torch.cat([scales.new_tensor([_PLAIN, _WIDE]), (1 - _PLAIN - _WIDE) * self.shares])
        noise, pick = _sobol(count, dim, seed)
        own = torch.searchsorted(shares.cumsum(0), pick).clamp(max=len(shares) - 1)
        u = centres[own] + scales[own, None] * noise
        each = shares.log() - dim * scales.log() - (torch.cdist(u, centres) / scales).square() / 2
        return Sample(u, (-u.square().sum(1) / 2 - each.logsumexp(1)).exp() / count)


def adapted(failing: Failing, dim: int) -> Proposal:
    proposal, arrived = Proposal.plain(dim), 0
    for level in range(_LEVELS):
        u, weights = proposal.sample(_SAMPLES, level % 4)
        excess, parts, chances, is_there = failing(u), [], [], []
        for way, own in enumerate(excess.T):
            is_there.append(bool((own > 0).sum() >= _ARRIVED))
            threshold = (
                0 if is_there[-1] else float(own.quantile(1 - _ELITE / len(excess.T) ** 0.5))
            )
            elite = own > threshold if (own > threshold).sum() >= 8 else own >= threshold
            chances.append(float(weights[elite].sum()))
            part = _fitted(u[elite], weights[elite])
            parts.append(_aligned(part, failing, way) if dim > _FEW_INPUTS else part)
        surest = max((it for it, own in zip(chances, is_there, strict=True) if own), default=0)
        open_ = [
            not own and it > max(_NEGLIGIBLE, 1e-3 * surest)
            for it, own in zip(chances, is_there, strict=True)
        ]
        shares = [
            1.0 if going else max(own * it / (surest or 1), _LEAST_SHARE)
            for it, own, going in zip(chances, is_there, open_, strict=True)
        ]
        proposal = Proposal.mixed(parts, shares)
        if (arrived := 0 if any(open_) else arrived + 1) == 2:
            break
    return proposal


def _fitted(u: Normal, weights: Tensor) -> Proposal:
    """By k-means from the farthest points. In many dimensions a centre needs many samples."""
    weights = weights.clamp(min=1e-300).minimum(10 * weights.quantile(0.95) + 1e-300)
    weights = weights / weights.sum()
    count = min(max(int(1 / weights.square().sum() / (4 * u.shape[1])), 2), _MOST_CENTRES)
    centres = u[weights.argmax(), None]
    while len(centres) < min(count, len(u)):
        centres = torch.cat(
            [centres, u[(weights * torch.cdist(u, centres).amin(1) ** 4).argmax(), None]]
        )
    for _ in range(4):
        own = (-torch.cdist(u, centres).square()).softmax(1) * weights[:, None]
        mass = own.sum(0).clamp(min=1e-300)
        centres = own.T @ u / mass[:, None]
    return Proposal(centres, mass.sqrt() / mass.sqrt().sum())


def _aligned(proposal: Proposal, failing: Failing, way: int) -> Proposal:
    """In many dimensions a centre is mostly noise, but failure is likeliest along the slope."""
    centres = proposal.centres
    steps = 0.5 * torch.eye(centres.shape[1], dtype=centres.dtype)
    ends = failing((centres[:, None] + torch.cat([steps, -steps])).flatten(0, 1))[:, way]
    slopes = -ends.view(len(centres), 2, -1).diff(dim=1)[:, 0]
    slopes = (slopes / slopes.norm(dim=1, keepdim=True)).nan_to_num(0, 0, 0)
    along = (centres * slopes).sum(1, keepdim=True)
    return Proposal((along * slopes).where(along > 0, centres), proposal.shares)


def estimated(excess: Float[Tensor, " samples"], weights: Tensor) -> Estimate:
    """Of a positive `excess`. With too few such samples, the upper end is that of a lower level."""

    def of(hits: Tensor) -> tuple[float, float]:
        own = weights * hits
        return float(own.sum()), _ERRORS * float(own.std()) * len(own) ** 0.5

    value, error = of(excess > 0)
    upper = value + error
    if (excess > 0).sum() < _FEWEST_HITS:
        level = excess.topk(_FEWEST_HITS).values[-1]
        # On a plateau no level will do, and the rule of three is all that is left.
        upper = min(sum(of(excess >= level)), value + error + _ERRORS * float(weights.max()))
    return Estimate(
        min(value, 1.0), min(max(0.0, value - error), 1.0), min(max(upper, value + error), 1.0)
    )


def smoothed(excess: Float[Tensor, "... samples ways"], weights: Tensor, blur: Tensor) -> Tensor:
    """The logarithm of the probability, with each limit blurred so that a search can follow it."""
    each = torch.special.log_ndtr((excess / blur).amax(-1).clamp(-1e6, 1e6))
    return (each + weights.clamp(min=math.ulp(0)).log()).logsumexp(-1)
