from itertools import pairwise, product

import pytest
import torch
from torch import nn

from intervalprop.backbones.network import Network
from intervalprop.interval import Interval


@pytest.fixture(params=[nn.ReLU(), nn.LeakyReLU(0.1), nn.Tanh(), nn.SiLU()], ids=str)
def any_activation(request):
    return request.param


@pytest.fixture
def random_network():
    """Builds seeded networks, with weights large enough to bend inside a unit box."""
    torch.manual_seed(0)

    def build(activation, sizes=(3, 9, 7, 5), outputs=None, projected=False, dtype=torch.float64):
        layers = [it for pair in pairwise(sizes) for it in (nn.Linear(*pair), activation)][:-1]
        if projected:
            layers.insert(0, nn.Linear(sizes[0], sizes[0], bias=False).requires_grad_(False))
        layers = nn.Sequential(*layers).to(dtype)
        for parameter in layers.parameters():
            parameter.data *= 2
        if outputs is None:
            return Network(layers)
        return Network(layers, torch.randn(outputs, sizes[-1], dtype=dtype, requires_grad=True))

    return build


@pytest.fixture
def random_boxes():
    def build(count, radius, inputs=3, dtype=torch.float64):
        centre = torch.randn(count, inputs, dtype=dtype)
        return Interval.around(centre, radius * torch.rand_like(centre))

    return build


@pytest.fixture
def sampled_range():
    """The range of a network over the corners of each box and points drawn inside it."""

    @torch.no_grad()
    def sample(network, box, count=300):
        inputs = box.lower.shape[1]
        corners = torch.tensor(list(product((0.0, 1.0), repeat=min(inputs, 8))))
        shares = torch.rand(count + len(corners), 1, inputs)
        shares[count:, 0, :8] = corners
        values = network((box.lower + shares * box.width).clamp(box.lower, box.upper))
        return Interval(values.amin(0), values.amax(0))

    return sample
