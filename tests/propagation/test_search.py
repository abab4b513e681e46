import pytest
import torch
from support import interval
from torch import nn

from intervalprop import BoundsWarning
from intervalprop.backbones import Network
from intervalprop.propagation import COBYLA, GradientSearch, search


class Bowl(nn.Module):
    """Its minimum, 0, lies at 0.3 in each input, whose sensitivities differ a hundredfold."""

    def forward(self, x):
        return ((x - 0.3).square() * torch.logspace(0, -2, x.shape[-1])).sum(-1, keepdim=True)


def bowl(inputs):
    network = Network(nn.Sequential(Bowl()), torch.ones(1, 1, dtype=torch.float64))
    most = Bowl()(torch.full((inputs,), -1.0)).item()
    return network, interval([[-1] * inputs], [[1] * inputs]), most


@pytest.mark.parametrize("inputs", [1, 3, 40])
def test_it_finds_an_interior_minimum_and_a_corner_maximum(inputs):
    network, box, most = bowl(inputs)
    bounds = GradientSearch()(network, box)
    assert bounds.lower.item() == pytest.approx(0, abs=1e-4 * most)
    assert bounds.upper.item() == pytest.approx(most)


@pytest.mark.parametrize("outputs", [None, 6])
@pytest.mark.parametrize("radius", [0, 0.3, 2])
def test_it_reaches_dense_sampling_and_its_inputs_attain_it(
    any_activation, outputs, radius, random_network, random_boxes, sampled_range
):
    network, box = random_network(any_activation, outputs=outputs), random_boxes(8, radius)
    bounds, at = GradientSearch().extremes(network, box)
    dense = sampled_range(network, box, 5000)
    # A climb can stall on the ridge of a kink.
    share = 0.05 if isinstance(any_activation, nn.ReLU) else 0.01
    assert bounds.contains(dense, share * dense.width + 1e-12).all()
    assert box[:, None, None].contains(at, 1e-12).all()
    attained = network(at).diagonal(dim1=2, dim2=3)
    torch.testing.assert_close(attained, torch.stack([bounds.lower, bounds.upper], dim=1))


def test_blocks_and_inference_mode_change_nothing(random_network, random_boxes, monkeypatch):
    network, box = random_network(nn.SiLU(), outputs=7), random_boxes(5, 1)
    whole = GradientSearch()(network, box)
    monkeypatch.setattr(search, "CLIMBS_AT_ONCE", 30)
    with torch.inference_mode():
        torch.testing.assert_close(vars(GradientSearch()(network, box)), vars(whole))


def test_a_nan_network_gives_nan_bounds(random_network, random_boxes):
    network = random_network(nn.Tanh())
    network.layers[0].weight.data[0, 0] = torch.nan
    assert GradientSearch()(network, random_boxes(2, 1)).width.isnan().all()


def test_cobyla_finds_the_range_of_a_bowl():
    bounds = COBYLA()(bowl(2)[0], interval([[-0.7, -0.7]], [[1.3, 1.3]]) + torch.tensor(1e-6))
    assert [bounds.lower.item(), bounds.upper.item()] == pytest.approx([0, 1.01], abs=1e-4)


def test_cobyla_says_when_it_solves_a_subset_or_runs_out(random_network, random_boxes):
    network, box = random_network(nn.Tanh(), outputs=6), random_boxes(1, 0.1)
    with pytest.warns(BoundsWarning, match="1 of the 6 outputs"):
        bounds = COBYLA(outputs=1)(network, box)
    torch.testing.assert_close(
        vars(bounds), vars(GradientSearch()(network, box)), atol=1e-4, rtol=0
    )
    with pytest.warns(BoundsWarning, match="ran out"):
        COBYLA(evaluations=5)(network, box)
