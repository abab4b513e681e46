import copy

import pytest
import torch
from torch import nn

from intervalprop.backbones.network import Network
from intervalprop.errors import InputError
from intervalprop.interval import Interval
from intervalprop.propagation import certify
from intervalprop.propagation.certify import Certify
from intervalprop.propagation.ibp import IBP


@pytest.mark.parametrize("inputs", [1, 3, 12])
def test_float32_samples_are_enclosed_without_tolerance(
    inputs, any_activation, random_network, random_boxes, sampled_range
):
    shape = {"sizes": (inputs, 16, 12, 6), "outputs": 9, "projected": inputs == 3}
    network = random_network(any_activation, dtype=torch.float32, **shape)
    box = Interval.cat(random_boxes(1, it, inputs, torch.float32) for it in (0, 1e-6, 0.3, 3, 1e4))
    bounds = Certify(splits=40)(network, box)
    assert bounds.lower.dtype == torch.float32
    assert bounds.contains(sampled_range(network, box, 5000)).all()
    assert bounds.width[0].max() < 2e-3


def test_the_margin_covers_cancellation(random_network):
    network = random_network(nn.ReLU(), (2, 16, 1), projected=True, dtype=torch.float32)
    network.layers[0].weight.data = torch.tensor([[0.3, -0.3], [0.7, -0.7]])
    x = 1e5 + torch.rand(200, 2)
    exact = Network(copy.deepcopy(network.layers).double())(x.double())
    assert (network(x) - exact).abs().max() > 1e-4
    bounds = Certify()(network, Interval.point(x))
    assert bounds.contains(network(x)).all()
    assert bounds.contains(exact).all()


def test_splitting_closes_in_on_the_true_range(random_network, random_boxes, sampled_range):
    network, box = random_network(nn.SiLU(), (3, 24, 24, 8), outputs=16), random_boxes(2, 2)
    true = sampled_range(network, box, 50_000)
    whole, coarse, fine = (it(network, box) for it in (Certify(0), Certify(20), Certify()))
    assert IBP()(network, box).contains(whole, 1e-3).all()
    assert whole.contains(coarse).all()
    assert coarse.contains(fine).all()
    assert fine.contains(true).all()
    assert whole.width.sum() > 1.5 * true.width.sum()
    assert fine.width.sum() < 1.03 * true.width.sum()


def test_a_box_is_split_however_many_inputs_are_uncertain(random_network, random_boxes):
    network, box = random_network(nn.Tanh(), (30, 16, 16, 2)), random_boxes(2, 4, inputs=30)
    box.upper[0, 2:] = box.lower[0, 2:]
    whole, split = Certify(0)(network, box), Certify(100)(network, box)
    assert (split.width[0] < 0.9 * whole.width[0]).all()
    assert (split.width[1] <= whole.width[1]).all()
    assert (split.width[1] < whole.width[1]).any()


def test_outputs_are_certified_in_groups(random_network, random_boxes, sampled_range, monkeypatch):
    monkeypatch.setattr(certify, "OUTPUTS_PER_GROUP", 4)
    network, box = random_network(nn.SiLU(), outputs=10), random_boxes(1, 0.5)
    bounds, true = Certify()(network, box), sampled_range(network, box, 5000)
    assert bounds.contains(true).all()
    assert (bounds.width < 1.1 * true.width).all()


@pytest.mark.parametrize("splits", [-1, 2.5])
def test_a_bad_budget_is_refused(splits):
    with pytest.raises(InputError, match="splits"):
        Certify(splits)
