"""The flags of an emulator, for a network that was trained on a fixed split."""

import dataclasses

import torch
from torch import Tensor

from intervalprop.emulation.encoding import Inputs, encode
from intervalprop.emulation.folds import clusters
from intervalprop.emulation.support import support
from intervalprop.emulation.tuning import ALLOWANCE, KRIGING
from intervalprop.interval import Interval
from intervalprop.model.network import PointNetwork

_MOST_CHECKS = 256


class Vetting:
    """Held-out runs that repeat a training run say nothing of the error, so they are dropped."""

    def __init__(self, network: PointNetwork, trained: Inputs, x: Inputs, y: Interval) -> None:
        self.network, schema = network, network.schema
        runs = torch.cat([trained, x])
        encoding = encode(schema, runs, torch.zeros_like(schema.in_field), KRIGING.cutoff)
        labels = clusters(encoding(runs))
        new = (~torch.isin(labels[len(trained) :], labels[: len(trained)])).nonzero()[:, 0]
        self.x, self.y = x[new[:_MOST_CHECKS]], y[new[:_MOST_CHECKS]].centre
        # The network judges the shapes of input fields itself.
        self.support = dataclasses.replace(
            support(schema, trained, x[:0], new[:0], None), fields=None
        )

    @torch.no_grad()
    def __call__(self) -> None:
        """Judge the present weights."""
        self.network.support = self.support
        self.network.poor = not len(self.x) or is_poor(self.network, self.x, self.y)


@torch.no_grad()
def is_poor(network: PointNetwork, x: Inputs, y: Tensor) -> bool:
    errors = network.predict(x.to(network.device)).estimate - y.to(network.device)
    relative = errors.view(-1, len(network.scale)).square().mean(0).sqrt() / network.scale
    return not bool((relative <= ALLOWANCE.poor_network_error).all())
