"""Kinds of covariance, with the derivatives that fitting needs.

They repeat the kernels' formulas in NumPy: on tens of runs, autograd takes ten times as long.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Float
from scipy import sparse
from scipy.spatial.distance import squareform
from scipy.special import expit

from intervalprop.backbones.regressors import Product, Radial
from intervalprop.backbones.regressors.kernels import Kernel

Axes = Float[np.ndarray, "runs axes"]
Square = Float[np.ndarray, "runs runs"]
Shares = Float[np.ndarray, " axes"]
# From the slope of a cost in the matrix, to that in the points and in the logits of the shares.
Pullback = Callable[[Square], tuple[Axes, Shares]]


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
