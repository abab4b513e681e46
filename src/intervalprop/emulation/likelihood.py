"""The hyperparameters under which the runs are most probable, for one family of kernels.

The covariance of two runs `u` and `v`, with warped features `s` and `t`, is proportional to

    correlation(s @ metric, t @ metric) * (1 + sum(gains * s * t)) + trend * sum(u * v)

and a run's own variance has the nugget added.

`maximise` finds the mode of the restricted likelihood (REML) times a weak prior, by L-BFGS-B.
The formulas of `kernels.py` are repeated in NumPy, with their gradients by hand: on tens of runs,
autograd takes ten times as long. `tuning.LikelihoodTuning` holds the prior and the limits.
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
from intervalprop.emulation.kernels import WARP_REACH, Covariance, Kernel, Product, Radial
from intervalprop.emulation.tuning import LIKELIHOOD, Normal

Axes = Float[np.ndarray, "runs axes"]
Square = Float[np.ndarray, "runs runs"]
Shares = Float[np.ndarray, " axes"]
# From the slope of a cost in the matrix, to that in the points and in the logits of the shares.
Pullback = Callable[[Square], tuple[Axes, Shares]]
Points = Float[np.ndarray, "runs features"]
Results = Float[np.ndarray, "runs targets"]


@dataclass(frozen=True)
class KernelFamily(ABC):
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
    def correlations(self, a: Axes, logits: Shares) -> tuple[Square, Pullback]:
        """Of every pair of points, with the way back for a gradient."""

    @abstractmethod
    def kernel(self, metric: np.ndarray, logits: Shares) -> Kernel:
        """The same function in torch, as a checkpoint stores it."""

    @abstractmethod
    def shares(self, axes: int) -> int:
        """How many shares it has, which tell how much of each axis' factor varies."""

    def _matern(self, squared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The correlation at each squared distance, and its derivative in that."""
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
class RadialFamily(KernelFamily):
    """That of `kernels.Radial`: a function of the distance."""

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
class ProductFamily(KernelFamily):
    """That of `kernels.Product`: one factor for each axis."""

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


class Hyperparameters(NamedTuple):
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
    def initial(cls, u: Points) -> "Hyperparameters":
        """Lengths grow with the root of the dimension, as distances do."""
        # A feature that is uniform over its range has a variance of 1/12.
        dimension = max(1.0, 12 * u.var(0).sum())
        rates = np.full(u.shape[1], LIKELIHOOD.first_rate - 0.5 * math.log(dimension))
        none = np.empty(0)
        return cls(rates, none, none, none, none, np.array(LIKELIHOOD.first_sizes))

    def of(self, family: KernelFamily) -> "Hyperparameters":
        """As a start for another family."""
        features = len(self.rates)

        def sized(values: np.ndarray, size: int, fill: float = 0.0) -> np.ndarray:
            return np.concatenate([values, np.full(size, fill)])[:size]

        return self._replace(
            logits=sized(
                self.logits, family.shares(features + family.ridged), LIKELIHOOD.first_logit
            ),
            warp=sized(self.warp, features * family.warped),
            ridge=sized(self.ridge, features * family.ridged),
            gains=sized(self.gains, features * family.scaled),
        )

    @property
    def metric(self) -> Float[np.ndarray, "features axes"]:
        scales = np.diag(np.exp(self.rates))
        return np.column_stack([scales, self.ridge]) if len(self.ridge) else scales

    def covariance(self, family: KernelFamily) -> Covariance:
        kernel, sizes = family.kernel(self.metric, self.logits), torch.tensor(self.sizes).exp()
        warp, gains = torch.tensor(self.warp), torch.tensor(self.gains).exp()
        return Covariance(kernel, warp, gains, sizes[0].clone(), sizes[1].clone())


class Optimum(NamedTuple):
    """`cost` is the negative logarithm of the posterior density, but for a constant."""

    family: KernelFamily
    parameters: Hyperparameters
    cost: float

    def covariance(self) -> Covariance:
        return self.parameters.covariance(self.family)


def maximise(
    family: KernelFamily,
    start: Hyperparameters,
    u: Points,
    y: Results,
    steps: int,
    noise: float = math.inf,
) -> Optimum:
    """With about `steps` evaluations, and a nugget of at most `noise` squared."""
    start = start.of(family)
    sizes = [len(part) for part in start]
    ends = np.cumsum(sizes).tolist()
    units = np.repeat([float(it.unit) for it in LIKELIHOOD.ranges], sizes)

    def unpack(values: np.ndarray) -> Hyperparameters:
        values = values * units
        return Hyperparameters(
            *(values[end - size : end] for end, size in zip(ends, sizes, strict=True))
        )

    def cost(values: np.ndarray) -> tuple[float, np.ndarray]:
        parameters = unpack(values)
        fit, of_fit = negative_log_likelihood(family, parameters, u, y)
        prior, of_prior = _negative_log_prior(parameters)
        return fit + prior, (np.concatenate(of_fit) + np.concatenate(of_prior)) * units

    found = minimize(
        cost,
        np.concatenate(start) / units,
        jac=True,
        method="L-BFGS-B",
        bounds=_limits(start, u, noise) / units[:, None],
        options={
            "maxfun": steps,
            "ftol": LIKELIHOOD.cost_tolerance,
            "gtol": LIKELIHOOD.slope_tolerance,
            "maxls": LIKELIHOOD.line_searches,
            "maxcor": LIKELIHOOD.memory,
        },
    )
    return Optimum(family, unpack(found.x), found.fun)


def _limits(start: Hyperparameters, u: Points, noise: float) -> Float[np.ndarray, "parameters 2"]:
    limits = Hyperparameters._make(
        np.tile([float(it.least), it.most], (len(part), 1))
        for it, part in zip(LIKELIHOOD.ranges, start, strict=True)
    )
    if len(start.warp):
        # A warp can slide a few levels to wherever they fit, and says nothing of what is between.
        limits.warp[[gridded(torch.from_numpy(column)) for column in u.T]] = 0
    ceiling = np.clip(2 * math.log(noise + 1e-300), *LIKELIHOOD.nugget_ceiling)
    limits.sizes[1] = LIKELIHOOD.least_nugget, ceiling
    return np.concatenate(limits)


def negative_log_likelihood(
    family: KernelFamily, parameters: Hyperparameters, u: Points, y: Results
) -> tuple[float, Hyperparameters]:
    """And its gradient. Each `of_x` is the gradient in `x`, by the chain rule from `slope`."""
    warped, by_warp = _warped(u, parameters.warp)
    metric, (trend, nugget) = parameters.metric, np.exp(parameters.sizes)
    correlations, pullback = family.correlations(warped @ metric, parameters.logits)
    gains = np.exp(parameters.gains)
    scaling = 1 + warped * gains @ warped.T if len(gains) else 1.0
    value, slope = _restricted_likelihood(correlations * scaling + trend * u @ u.T, nugget, y)

    of_axes, of_logits = pullback(slope * scaling)
    of_metric, of_warped = warped.T @ of_axes, of_axes @ metric.T
    of_gains = gains
    if len(gains):
        pull = slope * correlations @ warped * gains
        of_gains, of_warped = (pull * warped).sum(0), of_warped + 2 * pull
    return value, Hyperparameters(
        rates=of_metric.diagonal() * metric.diagonal(),
        logits=of_logits,
        warp=(of_warped * by_warp).sum(0) if len(parameters.warp) else parameters.warp,
        ridge=of_metric[:, -1] if len(parameters.ridge) else parameters.ridge,
        gains=of_gains,
        sizes=np.array([trend * (slope @ u * u).sum(), nugget * slope.trace()]),
    )


def _restricted_likelihood(gram: Square, nugget: float, y: Results) -> tuple[float, Square]:
    """Its negative logarithm, and the gradient of that in the matrix `K`. For each target it is

        ((runs - 1) * log(y' P y) + log det K + log(1' inv(K) 1)) / 2

    with the mean and the amplitude integrated out. `P` is `inv(K)` without the part for the mean.
    Coefficients of one field are far from independent, so many count as the root of their number.
    """
    runs, targets = y.shape
    factor = _cholesky(gram, nugget)
    inverse = lapack.dtrtri(factor, lower=True)[0]
    ones = inverse.sum(1)
    mean_precision = ones @ ones
    # P is whitening' whitening.
    whitening = inverse - np.outer(ones, ones @ inverse / mean_precision)
    residuals = whitening @ y
    squares = (residuals * residuals).sum(0) + 1e-300
    half_log_det = np.log(factor.diagonal()).sum() + np.log(mean_precision) / 2
    weights = whitening.T @ (residuals * np.sqrt((runs - 1) / squares))
    share = 0.5 / targets**0.5
    value = share * ((runs - 1) * np.log(squares).sum() + 2 * targets * half_log_det)
    return value, share * (targets * (whitening.T @ whitening) - weights @ weights.T)


def _cholesky(gram: Square, nugget: float) -> Square:
    """Of `gram` plus the nugget, which grows until rounding no longer spoils the factor."""
    while True:
        noisy = gram + nugget * np.eye(len(gram))
        factor, failed = lapack.dpotrf(noisy, lower=True, overwrite_a=True)
        if not failed:
            return factor
        nugget = max(10 * nugget, 1e-14)


def _warped(u: Points, warp: np.ndarray) -> tuple[Points, Points]:
    """As `Covariance.warped`, and its derivative in the warp."""
    if not len(warp):
        return u, u
    rate, inside = np.where(abs(warp) < 1e-6, 1e-6, warp), u.clip(-WARP_REACH, WARP_REACH)
    growth = np.expm1(rate * inside)
    curve, beyond = growth / rate, (u - inside) * (1 + growth)
    return curve + beyond, (inside * (1 + growth) - curve) / rate + inside * beyond


def _negative_log_prior(parameters: Hyperparameters) -> tuple[float, Hyperparameters]:
    """And its gradient."""
    rates, of_rates = _normal(parameters.rates, LIKELIHOOD.rates)
    logits, of_logits = _normal(parameters.logits, LIKELIHOOD.logits)
    warp, of_warp = _heavy_tailed(parameters.warp, LIKELIHOOD.warp_width, LIKELIHOOD.warp_power)
    ridge, of_ridge = _normal(parameters.ridge, LIKELIHOOD.ridge)
    gains, of_gains = _normal(parameters.gains, LIKELIHOOD.gains)
    trend, of_trend = _normal(parameters.sizes[:1], LIKELIHOOD.trend)
    nugget = LIKELIHOOD.nugget_penalty * (parameters.sizes[1] - LIKELIHOOD.least_nugget)
    of_sizes = np.append(of_trend, LIKELIHOOD.nugget_penalty)
    gradient = Hyperparameters(of_rates, of_logits, of_warp, of_ridge, of_gains, of_sizes)
    return rates + logits + warp + ridge + gains + trend + nugget, gradient


def _normal(values: np.ndarray, prior: Normal) -> tuple[float, np.ndarray]:
    centre, spread, shared = prior
    off = values - centre
    slope = (off - off.sum() * shared**2 / (spread**2 + len(off) * shared**2)) / spread**2
    return off @ slope / 2, slope


def _heavy_tailed(values: np.ndarray, width: float, power: float) -> tuple[float, np.ndarray]:
    return power * np.log1p(values**2 / width).sum(), 2 * power * values / (width + values**2)
