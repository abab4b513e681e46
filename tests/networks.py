"""Small networks of each kind, with random weights, for tests that need no training."""

import torch
from torch import nn

from intervalprop import Interval, Model
from intervalprop.backbones import MLP, ConvNet, DeepONet, IntervalDeepONet
from intervalprop.model.allowance import Allowance
from intervalprop.model.network import BoxNetwork, PointNetwork
from intervalprop.propagation import (
    COBYLA,
    CROWN,
    IBP,
    CentreRadius,
    GradientSearch,
    IntervalArithmetic,
)
from intervalprop.questions.schema import Schema

POINTS = 12
KINDS = {
    "naive": lambda: BoxNetwork.of(DeepONet([8], [8], 4), CentreRadius()),
    "convolution": lambda: BoxNetwork.of(ConvNet(4, 2), CentreRadius()),
    "ibp": lambda: BoxNetwork.of(MLP([8], nn.Tanh()), IBP()),
    "crown": lambda: BoxNetwork.of(DeepONet([8, 8], [8], 4, activation=nn.LeakyReLU(0.1)), CROWN()),
    "inn": lambda: BoxNetwork.of(IntervalDeepONet([8], [8], 4), IntervalArithmetic()),
    "search": lambda: PointNetwork.of(DeepONet([8], [8], 4), GradientSearch(1, 8)),
    "searched_convolution": lambda: PointNetwork.of(ConvNet(4, 2), GradientSearch(1, 8)),
    "opt_prop": lambda: PointNetwork.of(MLP([8]), COBYLA(outputs=1)),
}


def network(kind):
    """From a field of twelve values near 100 to one on a grid of three by four."""
    torch.manual_seed(0)
    mesh = torch.cartesian_prod(torch.arange(3.0), torch.arange(4.0)).double()
    x = 100 + 3 * torch.randn(50, POINTS, dtype=torch.float64)
    surrogate, box = KINDS[kind](), Interval.around(x, torch.rand_like(x))
    surrogate.adapt(Schema({"f": (POINTS,)}, ["u"], (3, 4), None, mesh), box, box, None)
    floor = torch.rand(POINTS, 1, dtype=torch.float64)
    surrogate.allowance = Allowance(floor, torch.tensor([0.1]).double(), 0.98, 50, False)
    return Model(surrogate.requires_grad_(False))
