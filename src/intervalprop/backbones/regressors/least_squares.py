"""A linear function, with the prediction variance of least squares."""

from dataclasses import dataclass

from jaxtyping import Float
from torch import Tensor

from intervalprop.backbones.regressors.regressor import Features, Moments, Regressor, Targets


@dataclass(frozen=True, eq=False)
class LeastSquares(Regressor):
    """A point's leverage is the squared length of `(u - centre) @ whitening`."""

    centre: Float[Tensor, " features"]
    level: Float[Tensor, " targets"]
    slopes: Float[Tensor, "features targets"]
    whitening: Float[Tensor, "features directions"]
    noise: Float[Tensor, " targets"]

    def mean(self, u: Features) -> Targets:
        return self.level + (u - self.centre) @ self.slopes

    def moments(self, u: Features) -> Moments:
        leverage = ((u - self.centre) @ self.whitening).square().sum(1, keepdim=True)
        return Moments(self.mean(u), (1 + leverage) * self.noise)
