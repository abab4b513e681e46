"""What cross-validation found."""

from dataclasses import dataclass

from jaxtyping import Float
from torch import Tensor

from intervalprop.spec import Stored


@dataclass(frozen=True)
class Fit(Stored):
    """How well one output is predicted at runs that were left out.

    Attributes:
        name: The output, or its channel.
        model: What was chosen, in words.
        error: The root mean square error, in the output's units.
        relative: The error over the standard deviation of the runs, on the model's scale.
        covered: The share of the left-out values that lay within their bounds.
        poor: Whether the model predicts too badly, or from too few runs, for its bounds to count.
    """

    name: str
    model: str
    error: float
    relative: float
    covered: float
    poor: bool


@dataclass(frozen=True, eq=False)
class Validation(Stored):
    """Left-out values beside their predictions and bounds: all, or a sample if there are many."""

    true: Float[Tensor, "samples channels"]
    estimate: Float[Tensor, "samples channels"]
    lower: Float[Tensor, "samples channels"]
    upper: Float[Tensor, "samples channels"]
