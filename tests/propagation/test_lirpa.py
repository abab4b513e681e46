import importlib.util

import pytest
import torch
from support import needs_lirpa
from torch import nn

from intervalprop import Interval
from intervalprop.backbones import Network
from intervalprop.errors import InputError
from intervalprop.propagation import lirpa_compat
from intervalprop.propagation.crown import CROWN
from intervalprop.propagation.ibp import IBP
from intervalprop.propagation.lirpa import AutoLiRPA

METHODS = ["IBP", "CROWN", "CROWN-IBP", "alpha-CROWN"]
ACCEPTED = [(method, it) for method in METHODS for it in (nn.ReLU(), nn.LeakyReLU(0.25))]
ACCEPTED += [("IBP", nn.Tanh()), ("IBP", nn.SiLU())]


def bounds_and_gradients(engine, network, box):
    bounds = engine(network, box)
    tensors = [*network.layers.parameters(), network.readout]
    leaves = [tensor for tensor in tensors if tensor is not None and tensor.requires_grad]
    loss = (bounds.upper.tanh() - 2 * bounds.lower).mean()
    return bounds.lower, bounds.upper, *torch.autograd.grad(loss, leaves)


@needs_lirpa
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize(("method", "ours"), [("IBP", IBP()), ("CROWN", CROWN())])
@pytest.mark.parametrize(
    "shape",
    [
        {"sizes": (3, 4), "outputs": 6},
        {"sizes": (3, 16, 16, 16, 2)},
        {"sizes": (3, 16, 16, 16, 2), "outputs": 20, "projected": True},
    ],
    ids=["linear", "mlp", "deeponet"],
)
def test_our_engines_agree_as_weights_and_batches_change(
    method, ours, shape, dtype, random_network, random_boxes
):
    network = random_network(nn.ReLU(), dtype=dtype, **shape)
    for count, radius in ((6, 0.02), (1, 0.2), (9, 0.5)):
        box = random_boxes(count, radius, dtype=dtype)
        theirs = bounds_and_gradients(AutoLiRPA(method), network, box)
        mine = bounds_and_gradients(ours, network, box)
        torch.testing.assert_close(mine, theirs, rtol=1e-5, atol=1e-5)
        for parameter in network.layers.parameters():
            parameter.data += 0.02 * torch.randn_like(parameter)


@needs_lirpa
@pytest.mark.parametrize(("method", "activation"), ACCEPTED, ids=str)
def test_accepted_activations_are_enclosed(
    method, activation, random_network, random_boxes, sampled_range
):
    network = random_network(activation, outputs=4, dtype=torch.float32)
    for radius in (0, 1, 1e4):
        box = random_boxes(20, radius, dtype=torch.float32)
        with torch.inference_mode():
            bounds = AutoLiRPA(method)(network, box)
        assert bounds.contains(sampled_range(network, box), 1e-5 * (1 + radius)).all()


@needs_lirpa
@pytest.mark.parametrize("method", METHODS[:3])
def test_training_follows_inference_and_leaves_frozen_layers_frozen(
    method, random_network, random_boxes
):
    network = random_network(nn.LeakyReLU(0.25), outputs=4, projected=True)
    with torch.inference_mode():
        AutoLiRPA(method)(network, random_boxes(2, 1))
    for radius in (0, 1, 1e4):
        _, _, *grads = bounds_and_gradients(AutoLiRPA(method), network, random_boxes(5, radius))
        assert len(grads) == 7
        assert all(grad.isfinite().all() and grad.any() for grad in grads)


@needs_lirpa
def test_alpha_crown_is_tighter_and_for_inference_only(random_network, random_boxes):
    network, box = random_network(nn.ReLU(), outputs=4), random_boxes(5, 1)
    with pytest.raises(InputError, match="inference"):
        AutoLiRPA("alpha-CROWN")(network, box)
    with torch.no_grad():
        optimised, plain = AutoLiRPA("alpha-CROWN")(network, box), CROWN()(network, box)
    assert plain.contains(optimised, 1e-6).all()
    assert optimised.width.sum() < 0.99 * plain.width.sum()
    assert not optimised.lower.requires_grad
    assert all(parameter.grad is None for parameter in network.layers.parameters())
    assert network.readout.grad is None


@needs_lirpa
@pytest.mark.parametrize("method", METHODS)
@torch.no_grad()
def test_nan_in_gives_nan_out(method, random_network, random_boxes):
    network, box = random_network(nn.ReLU(), outputs=4), random_boxes(3, 1)
    box.upper[1, 0] = network.readout[3, 0] = torch.nan
    bounds = AutoLiRPA(method)(network, box)
    assert bounds.lower[1].isnan().all()
    assert bounds.upper[:, 3].isnan().all()
    bounds[[0, 2], :3].check()
    network.layers[0].bias[0] = torch.nan
    assert AutoLiRPA(method)(network, box).lower.isnan().all()


@needs_lirpa
@pytest.mark.parametrize("activation", [nn.Tanh(), nn.SiLU(), nn.GELU()], ids=str)
def test_other_activations_are_refused_by_name(activation, random_network, random_boxes):
    with pytest.raises(InputError, match=type(activation).__name__):
        AutoLiRPA("CROWN")(random_network(activation), random_boxes(1, 1))


def test_an_unknown_method_is_refused():
    with pytest.raises(InputError, match="CROWN-IBP"):
        AutoLiRPA("forward")


def test_without_the_library_the_error_says_how_to_get_it(
    random_network, random_boxes, monkeypatch
):
    lirpa_compat.import_lirpa.cache_clear()
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"pip install --no-deps auto_LiRPA==0\.3"):
        AutoLiRPA()(random_network(nn.ReLU()), random_boxes(1, 1))


@needs_lirpa
def test_alpha_crown_forgets_the_unstable_neurons_of_earlier_boxes():
    torch.manual_seed(0)
    layers = [it for size in (4, 64, 64) for it in (nn.Linear(size, 64), nn.ReLU())]
    network = Network(nn.Sequential(*layers, nn.Linear(64, 2)).requires_grad_(False))
    for boxes, radius in ((1, 0.1), (1, 0.01), (4, 0.01), (2, 1e-4), (2, 1)):
        centre = torch.randn(boxes, 4)
        bounds = AutoLiRPA("alpha-CROWN")(network, Interval(centre - radius, centre + radius))
        assert bounds.contains(network(centre), 1e-6).all()
