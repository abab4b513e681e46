"""The covariance under which the runs are most probable, by restricted maximum likelihood.

The kernels' formulas are repeated in NumPy: on tens of runs, autograd takes ten times as long.
"""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from scipy import sparse
from scipy.linalg import lapack
from scipy.optimize import minimize
from scipy.spatial.distance import squareform
from scipy.special import expit

from intervalprop.emulation.folds import gridded
from intervalprop.emulation.kernels import Covariance, Kernel, Product, Radial

Axes = Float[np.ndarray, "runs axes"]
Square = Float[np.ndarray, "runs runs"]
Shares = Float[np.ndarray, " axes"]
# From the slope of a cost in the matrix, to that in the points and in the logits of the shares.
Pullback = Callable[[Square], tuple[Axes, Shares]]
Points = Float[np.ndarray, "runs features"]
Results = Float[np.ndarray, "runs targets"]
_LEAST_NUGGET, _PRICE_OF_NOISE = -27.0, 0.15
_LIMITS = np.array([(-9.0, 5), (-14, 10), (-12, 12), (-100, 100), (-14, 8), (-25, 12)])


@dataclass(frozen=True)
class Family(ABC):
    """A kernel's shape, and which further parameters go with it.

    Attributes:
        smoothness: Of the Matérn function.
        warped: Whether each feature may be stretched at one end.
        ridged: Whether there is one more axis, in any direction: across a kink or a switch.
        scaled: Whether the function may be proportional to features, as it is to a load.
    """

    smoothness: float
    warped: bool = False
    ridged: bool = False
    scaled: bool = False

    @abstractmethod
    def correlations(self, a: Axes, logits: Shares) -> tuple[Square, Pullback]: ...

    @abstractmethod
    def kernel(self, metric: np.ndarray, logits: Shares) -> Kernel: ...

    @abstractmethod
    def shares(self, axes: int) -> int:
        """How many it has."""

    def _matern(self, squared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """And its derivative."""
        if self.smoothness == np.inf:
            value = np.exp(-0.5 * np.minimum(squared, 120))
            return value, -0.5 * value
        r = np.sqrt(2 * self.smoothness * squared)
        decay = np.exp(-np.minimum(r, 60))
        linear = (1 + r) * decay
        if self.smoothness == 1.5:
            return linear, -1.5 * decay
        return linear + 5 / 3 * squared * decay, -5 / 6 * linear


@dataclass(frozen=True)
class Radials(Family):
    def correlations(self, a: Axes, logits: Shares) -> tuple[Square, Pullback]:
        inner = a @ a.T
        lengths = inner.diagonal()
        value, derivative = self._matern(np.maximum(lengths[:, None] + lengths - 2 * inner, 0))

        def pullback(slope: Square) -> tuple[Axes, Shares]:
            pull = slope * derivative
            return 4 * (pull.sum(1)[:, None] * a - pull @ a), logits

        return value, pullback

    def kernel(self, metric: np.ndarray, logits: Shares) -> Kernel:
        return Radial(self.smoothness, torch.tensor(metric))

    def shares(self, axes: int) -> int:
        return 0


@dataclass(frozen=True)
class Products(Family):
    def correlations(self, a: Axes, logits: Shares) -> tuple[Square, Pullback]:
        (first, second), incidence = _pairs(len(a))
        shares, columns = expit(logits)[:, None], np.ascontiguousarray(a.T)
        apart = columns.take(first, 1) - columns.take(second, 1)
        value, derivative = self._matern(apart * apart)
        change = shares * (value - 1)
        factors = change + 1
        product = factors.prod(0)

        def pullback(slope: Square) -> tuple[Axes, Shares]:
            others = 2 * slope[first, second] * product / factors
            of_shares = np.einsum("ap,ap->a", others, change) * (1 - shares[:, 0])
            others *= derivative
            others *= apart
            return 2 * shares.T * (incidence @ others.T), of_shares

        return squareform(product, checks=False) + np.eye(len(a)), pullback

    def kernel(self, metric: np.ndarray, logits: Shares) -> Kernel:
        return Product(self.smoothness, torch.tensor(metric), torch.tensor(expit(logits)))

    def shares(self, axes: int) -> int:
        return axes


@functools.lru_cache(maxsize=2)
def _pairs(runs: int) -> tuple[tuple[np.ndarray, ...], sparse.csc_array]:
    """Every pair of runs, and the matrix that adds a pair to its first run, less its second."""
    pairs = np.triu_indices(runs, 1)
    count = len(pairs[0])
    entries = np.tile([1.0, -1.0], count), np.stack(pairs, 1).ravel(), 2 * np.arange(count + 1)
    return pairs, sparse.csc_array(entries, shape=(runs, count))


class Settings(NamedTuple):
    """A covariance's parameters. Those that its family does not have are empty.

    Attributes:
        rates: Logarithms of the inverse length along each feature.
        logits: Of the shares.
        warp: Of each feature.
        ridge: The further axis.
        gains: Logarithms of the variance of the part that is proportional to each feature.
        sizes: Logarithms of the trend and of the nugget.
    """

    rates: np.ndarray
    logits: np.ndarray
    warp: np.ndarray
    ridge: np.ndarray
    gains: np.ndarray
    sizes: np.ndarray

    @classmethod
    def initial(cls, u: Points) -> "Settings":
        rate, none = 0.7 - 0.5 * math.log(max(1.0, 12 * u.var(0).sum())), np.empty(0)
        return cls(np.full(u.shape[1], rate), none, none, none, none, np.array([-2.0, -10.0]))

    def of(self, family: Family) -> "Settings":
        """As a start for another family."""
        features = len(self.rates)

        def sized(values: np.ndarray, size: int, fill: float = 0.0) -> np.ndarray:
            return np.concatenate([values, np.full(size, fill)])[:size]

        return self._replace(
            logits=sized(self.logits, family.shares(features + family.ridged), 1.0),
            warp=sized(self.warp, features * family.warped),
            ridge=sized(self.ridge, features * family.ridged),
            gains=sized(self.gains, features * family.scaled),
        )

    @property
    def metric(self) -> Float[np.ndarray, "features axes"]:
        scales = np.diag(np.exp(self.rates))
        return np.column_stack([scales, self.ridge]) if len(self.ridge) else scales

    def covariance(self, family: Family) -> Covariance:
        kernel, sizes = family.kernel(self.metric, self.logits), torch.tensor(self.sizes).exp()
        warp, gains = torch.tensor(self.warp), torch.tensor(self.gains).exp()
        return Covariance(kernel, warp, gains, sizes[0].clone(), sizes[1].clone())


class Optimum(NamedTuple):
    """`cost` is the negative logarithm of the posterior density, but for a constant."""

    family: Family
    settings: Settings
    cost: float


def maximise(
    family: Family, start: Settings, u: Points, y: Results, steps: int, noise: float = math.inf
) -> Optimum:
    start = start.of(family)
    sizes = [len(part) for part in start]
    ends = np.cumsum(sizes).tolist()
    # The optimiser does best where all parameters matter alike.
    units = np.repeat([1.0, 2.0, 1.0, 2.0, 2.0, 4.0], sizes)

    def unpack(values: np.ndarray) -> Settings:
        values = values * units
        return Settings(*(values[end - size : end] for end, size in zip(ends, sizes, strict=True)))

    def cost(values: np.ndarray) -> tuple[float, np.ndarray]:
        settings = unpack(values)
        fit, prior = misfit(family, settings, u, y), _implausibility(settings)
        return fit[0] + prior[0], (np.concatenate(fit[1]) + np.concatenate(prior[1])) * units

    limits = np.repeat(_LIMITS, sizes, axis=0)
    if family.warped:
        # A warp can slide a few levels to wherever they fit, and says nothing of what is between.
        limits[ends[1] : ends[2]][[gridded(torch.from_numpy(column)) for column in u.T]] = 0
    limits[-1] = _LEAST_NUGGET, np.clip(2 * math.log(noise + 1e-300), -22, 3)
    found = minimize(
        cost,
        np.concatenate(start) / units,
        jac=True,
        method="L-BFGS-B",
        bounds=limits / units[:, None],
        options={"maxfun": steps, "ftol": 1e-5, "gtol": 3e-2, "maxls": 8, "maxcor": 20},
    )
    return Optimum(family, unpack(found.x), found.fun)


def misfit(family: Family, settings: Settings, u: Points, y: Results) -> tuple[float, Settings]:
    """The negative log likelihood, and its slope."""
    warped, by_warp = _warped(u, settings.warp)
    metric, (trend, nugget) = settings.metric, np.exp(settings.sizes)
    correlations, pullback = family.correlations(warped @ metric, settings.logits)
    gains = np.exp(settings.gains)
    scaling = 1 + warped * gains @ warped.T if len(gains) else 1.0
    value, slope = _restricted_likelihood(correlations * scaling + trend * u @ u.T, nugget, y)
    of_axes, of_logits = pullback(slope * scaling)
    of_metric, of_warped = warped.T @ of_axes, of_axes @ metric.T
    if len(gains):
        pull = slope * correlations @ warped * gains
        gains, of_warped = (pull * warped).sum(0), of_warped + 2 * pull
    return value, Settings(
        of_metric.diagonal() * metric.diagonal(),
        of_logits,
        (of_warped * by_warp).sum(0) if len(settings.warp) else settings.warp,
        of_metric[:, -1] if len(settings.ridge) else settings.ridge,
        gains,
        np.array([trend * (slope @ u * u).sum(), nugget * slope.trace()]),
    )


def _restricted_likelihood(gram: Square, nugget: float, y: Results) -> tuple[float, Square]:
    """With the mean and the amplitudes integrated out; and its slope in the matrix.

    Coefficients of one field are far from independent, so many count as the root of their number.
    """
    runs, targets = y.shape
    while True:
        factor, failed = lapack.dpotrf(gram + nugget * np.eye(runs), lower=True, overwrite_a=True)
        if not failed:
            break
        nugget = max(10 * nugget, 1e-14)
    inverse = lapack.dtrtri(factor, lower=True)[0]
    ones = inverse.sum(1)
    certainty = ones @ ones
    whitened = inverse - np.outer(ones, ones @ inverse / certainty)
    residuals = whitened @ y
    energy = (residuals * residuals).sum(0) + 1e-300
    volume = np.log(factor.diagonal()).sum() + np.log(certainty) / 2
    weights = whitened.T @ (residuals * np.sqrt((runs - 1) / energy))
    share = 0.5 / targets**0.5
    value = share * ((runs - 1) * np.log(energy).sum() + 2 * targets * volume)
    return value, share * (targets * (whitened.T @ whitened) - weights @ weights.T)


def _warped(u: Points, warp: np.ndarray) -> tuple[Points, Points]:
    """And its derivative in the warp."""
    if not len(warp):
        return u, u
    rate, inside = np.where(abs(warp) < 1e-6, 1e-6, warp), u.clip(-1.5, 1.5)
    growth = np.expm1(rate * inside)
    curve, beyond = growth / rate, (u - inside) * (1 + growth)
    return curve + beyond, (inside * (1 + growth) - curve) / rate + inside * beyond


def _implausibility(settings: Settings) -> tuple[float, Settings]:
    """A weak prior: lengths alike and near the runs' range, little warp, and little noise."""
    parts = [
        _normal(settings.rates, 0.0, 1.5, shared=1.5),
        _normal(settings.logits, 0.0, 2.0, shared=2.0),
        (1.5 * np.log1p(settings.warp**2 / 3).sum(), 3 * settings.warp / (3 + settings.warp**2)),
        _normal(settings.ridge, 0.0, 2.0),
        _normal(settings.gains, -1.0, 3.0),
    ]
    trend, of_trend = _normal(settings.sizes[:1], -2.0, 4.0)
    value = (
        sum(it[0] for it in parts) + trend + _PRICE_OF_NOISE * (settings.sizes[1] - _LEAST_NUGGET)
    )
    return value, Settings._make([*(it[1] for it in parts), np.append(of_trend, _PRICE_OF_NOISE)])


def _normal(
    values: np.ndarray, centre: float, spread: float, shared: float = 0.0
) -> tuple[float, np.ndarray]:
    """All values may move together by `shared`, besides each by `spread`."""
    off = values - centre
    slope = (off - off.sum() * shared**2 / (spread**2 + len(off) * shared**2)) / spread**2
    return off @ slope / 2, slope
