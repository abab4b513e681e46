import pytest
import torch
from torch import nn
from torch.overrides import TorchFunctionMode

from intervalprop import Interval
from intervalprop.backbones import IntervalDeepONet, IntervalMLP, Sizes
from intervalprop.backbones.interval_weights import IntervalLinear, IntervalParameter

ACTIVATIONS = [nn.ReLU(), nn.LeakyReLU(0.1), nn.Tanh(), nn.SiLU()]


def randomised(module):
    for parameter in module.double().requires_grad_(False).parameters():
        parameter.normal_()
    return module


def draw(box):
    """A point of the box, often on its faces."""
    return box.lower + (2 * torch.rand_like(box.lower) - 0.5).clamp(0, 1) * box.width


def with_drawn_weights(layers, x):
    for layer in layers:
        if isinstance(layer, IntervalLinear):
            x = x @ draw(layer.weight()) + draw(layer.bias())
        else:
            x = layer.activation(x) if hasattr(layer, "activation") else layer(x)
    return x


def boxes():
    torch.manual_seed(0)
    radius = torch.tensor([0, 0.01, 1, 100]).repeat(5)[:, None]
    return Interval.around(torch.randn(20, 3), radius * torch.rand(20, 3)).to(torch.float64)


@pytest.mark.parametrize("activation", ACTIVATIONS, ids=str)
def test_sampled_weights_and_inputs_never_escape_an_mlp(activation):
    box, net = boxes(), IntervalMLP([2, 2], activation)
    net.build(Sizes(3, channels=2))
    bounds = randomised(net).layers(box)
    for _ in range(300):
        assert bounds.contains(with_drawn_weights(net.layers, draw(box)), 1e-9).all()


@pytest.mark.parametrize("interval_trunk", [False, True])
@pytest.mark.parametrize("activation", ACTIVATIONS, ids=str)
def test_sampled_weights_and_inputs_never_escape_a_deeponet(activation, interval_trunk):
    box, net = boxes(), IntervalDeepONet([2], [2], 3, 0, activation, interval_trunk)
    net.build(Sizes(3, points=4, channels=2, resolution=(400,)))
    points = torch.linspace(-1, 1, 4, dtype=torch.float64)[:, None]
    bounds = randomised(net).at(points).layers(box)
    for _ in range(300):
        branch = with_drawn_weights(net.branch_net, draw(box))
        trunk = with_drawn_weights(net.trunk_net, points).view(4, 2, 3)
        y = torch.einsum("bk,pck,ck->bpc", branch, trunk, draw(net.head.weight()))
        assert bounds.contains((y + draw(net.head.bias())).flatten(1), 1e-9).all()


def test_the_cheaper_form_is_exact_on_non_negative_inputs():
    box, layer = boxes().map(torch.relu), randomised(IntervalLinear(nn.Linear(3, 8)))
    general = layer(box)
    layer.non_negative = True
    torch.testing.assert_close(vars(layer(box)), vars(general))


def test_weights_stay_ordered_when_training_pushes_them_to_cross():
    weight = IntervalParameter(torch.zeros(3), spread=0.0)
    optimizer = torch.optim.Adam(weight.parameters(), lr=5)
    for _ in range(50):
        optimizer.zero_grad()
        weight().width.sum().backward()
        optimizer.step()
    assert ((weight().width >= 0) & (weight().width < 1e-6)).all()


@pytest.mark.parametrize("interval_trunk", [False, True])
def test_inference_builds_nothing_of_size_boxes_by_points_by_width(interval_trunk):
    sizes = []

    class Watch(TorchFunctionMode):
        def __torch_function__(self, func, types, args=(), kwargs=None):
            result = func(*args, **(kwargs or {}))
            sizes.append(result.numel() if isinstance(result, torch.Tensor) else 0)
            return result

    net = IntervalDeepONet([8], [8], 64, interval_trunk=interval_trunk)
    net.build(Sizes(3, points=400, resolution=(400,)))
    randomised(net)
    with Watch():
        net.at(torch.rand(400, 1).double()).layers(Interval.cat([boxes()] * 20))
    assert max(sizes) <= 400 * 400 * 64 / 8
