"""The flags of an emulator, for a network that was trained on a fixed split."""

import dataclasses

import torch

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
        network = self.network
        network.support, network.poor = self.support, True
        if len(self.x):
            errors = network.predict(self.x.to(network.device)).estimate - self.y.to(network.device)
            relative = errors.view(-1, len(network.scale)).square().mean(0).sqrt() / network.scale
            network.poor = not bool((relative <= ALLOWANCE.poor_network_error).all())
