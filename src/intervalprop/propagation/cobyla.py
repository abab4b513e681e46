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
from intervalprop.propagation.engine import Engine
from intervalprop.propagation.search import GradientSearch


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

    @torch.no_grad()
    def __call__(self, network: Network, box: Interval) -> Interval:
        outputs = network(box.lower[:1]).shape[1]
        chosen = self.chosen(outputs).to(box.lower.device)
        if len(chosen) < outputs:
            message = (
                f"COBYLA solves {len(chosen)} of the {outputs} outputs of each box; the gradient "
                "search gives the others."
            )
            warnings.warn(message, BoundsWarning, stacklevel=2)
            bounds = GradientSearch()(network, box)
        else:
            bounds = Interval(*box.lower.new_empty(2, len(box), outputs))
        problems = list(itertools.product(range(len(box)), enumerate(chosen.tolist())))
        bar = tqdm(problems, desc="COBYLA", unit="output", delay=2, leave=False, mininterval=1)
        for row, (index, output) in bar:
            single = network.select(chosen[index : index + 1])
            bounds.lower[row, output].fill_(self._least(single, box[row], 1.0))
            bounds.upper[row, output].fill_(-self._least(single, box[row], -1.0))
        return bounds

    def _least(self, network: Network, box: Interval, sign: float) -> float:
        """The minimum of `sign * network`.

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
        return result.fun
