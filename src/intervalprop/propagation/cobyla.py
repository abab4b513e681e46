"""The classic baseline: two derivative-free optimisations for each output of each box."""

import itertools
import warnings
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from intervalprop.backbones.network import Network
from intervalprop.errors import BoundsWarning, require_count
from intervalprop.interval import Interval
from intervalprop.propagation.attained import differentiable, is_tracked
from intervalprop.propagation.engine import Engine
from intervalprop.propagation.search import GradientSearch

# The sine comes no nearer to the end of a range than COBYLA's tolerance lets it.
_AT_END = 0.99


@dataclass(frozen=True)
class COBYLA(Engine):
    """SciPy's COBYLA, started at the centre of the box.

    Args:
        outputs: Solve only this many outputs, evenly spaced, since a whole field takes hours.
            Scores cover those alone; the gradient search fills in the rest of a field.
        evaluations: The most network evaluations for one optimisation.
    """

    outputs: int | None = None
    evaluations: int = 1000

    def __post_init__(self) -> None:
        require_count("evaluations", self.evaluations)
        if self.outputs is not None:
            require_count("outputs", self.outputs)

    def chosen(self, outputs: int) -> Tensor:
        """The indices of the outputs that COBYLA solves."""
        count = min(self.outputs or outputs, outputs)
        return (2 * torch.arange(count) + 1) * outputs // (2 * count)

    def __call__(self, network: Network, box: Interval) -> Interval:
        bounds, at = self._solve(network, box, locate=is_tracked(box))
        return differentiable(bounds, network, box, at)

    @torch.no_grad()
    def _solve(self, network: Network, box: Interval, locate: bool) -> tuple[Interval, Tensor]:
        outputs = network(box.lower[:1]).shape[1]
        chosen = self.chosen(outputs).to(box.lower.device)
        at = box.lower.new_empty(len(box), 2, outputs, box.lower.shape[1] * locate)
        if len(chosen) < outputs:
            message = (
                f"COBYLA solves {len(chosen)} of the {outputs} outputs of each box; the gradient "
                "search gives the others."
            )
            warnings.warn(message, BoundsWarning, stacklevel=3)
            search = GradientSearch()
            bounds, at = search.extremes(network, box) if locate else (search(network, box), at)
        else:
            bounds = Interval(*box.lower.new_empty(2, len(box), outputs))
        problems = list(itertools.product(range(len(box)), enumerate(chosen.tolist())))
        bar = tqdm(problems, desc="COBYLA", unit="output", delay=2, leave=False, mininterval=1)
        for row, (index, output) in bar:
            single = network.select(chosen[index : index + 1])
            for side, (sign, end) in enumerate([(1.0, bounds.lower), (-1.0, bounds.upper)]):
                least, x = self._least(single, box[row], sign)
                end[row, output], at[row, side, output] = sign * least, x[: at.shape[3]]
        return bounds, at

    def _least(self, network: Network, box: Interval, sign: float) -> tuple[float, Tensor]:
        """The minimum of `sign * network`, and about where it lies.

        `x = centre + radius * sin(t)` keeps every trial inside the box. COBYLA would otherwise
        overstep it, and spend nearly all its time on two constraints for each input.
        """
        from scipy.optimize import minimize

        centre, radius = box.centre, box.radius

        def objective(t: np.ndarray) -> float:
            return sign * network(centre + radius * torch.from_numpy(np.sin(t)).to(centre)).item()

        options = {"maxiter": max(self.evaluations, len(centre) + 2)}
        result = minimize(objective, np.zeros(len(centre)), method="COBYLA", options=options)
        if result.nfev >= options["maxiter"]:
            message = "COBYLA ran out of evaluations, so its bounds may be too narrow."
            warnings.warn(message, BoundsWarning, stacklevel=1)
        unit = torch.from_numpy(np.sin(result.x)).to(centre)
        return result.fun, centre + radius * unit.sign().where(unit.abs() > _AT_END, unit)
