"""What every sound engine promises, and what IBP and CROWN add for training."""

import pytest
import torch
from torch import nn

from intervalprop.backbones.network import Network
from intervalprop.errors import InputError
from intervalprop.interval import Interval
from intervalprop.propagation.certify import Certify
from intervalprop.propagation.crown import CROWN, substitution
from intervalprop.propagation.crown import engine as crown
from intervalprop.propagation.ibp import IBP

trainable = pytest.mark.parametrize("engine", [IBP(), IBP(fold=False), CROWN()], ids=str)
sound = pytest.mark.parametrize("engine", [IBP(), IBP(False), CROWN(), Certify(2)], ids=str)
SHAPES = [
    {"sizes": (3, 4)},
    {"sizes": (3, 4), "outputs": 6, "projected": True},
    {"sizes": (3, 12, 1)},
    {"sizes": (3, 9, 7, 5), "outputs": 11},
    {"sizes": (3, 6, 10, 4, 8, 2), "projected": True},
]


def leaves(network):
    tensors = [*network.layers.parameters(), network.readout]
    return [tensor for tensor in tensors if tensor is not None and tensor.requires_grad]


def crown_results(network, box):
    bounds = CROWN()(network, box)
    with torch.no_grad():
        torch.testing.assert_close(CROWN()(network, box).upper, bounds.upper)
    grads = torch.autograd.grad((bounds.lower * bounds.upper).sum(), leaves(network))
    return bounds.lower, bounds.upper, *grads


@trainable
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_samples_and_corners_are_enclosed_with_finite_gradients(
    engine, dtype, any_activation, random_network, random_boxes, sampled_range
):
    for shape in SHAPES:
        network = random_network(any_activation, dtype=dtype, **shape)
        for radius in (0, 1e-6, 0.1, 1, 10, 1e4):
            box = random_boxes(12, radius, dtype=dtype)
            bounds = engine(network, box)
            rounding = 100 * torch.finfo(dtype).eps * (1 + radius)
            assert bounds.lower.dtype == dtype
            assert bounds.contains(sampled_range(network, box), rounding).all()
            if radius == 0:
                assert bounds.width.abs().max() <= rounding
            loss = (bounds.lower.square() + bounds.upper.square()).mean()
            assert all(it.isfinite().all() for it in torch.autograd.grad(loss, leaves(network)))


def test_bounds_worked_out_by_hand():
    # relu(x) + relu(-x) on [-1, 3]: the chords sum to x / 2 + 3 / 2, and the lower lines to x.
    layers = nn.Sequential(nn.Linear(1, 2, bias=False), nn.ReLU(), nn.Linear(2, 1, bias=False))
    layers[0].weight.data = torch.tensor([[1.0], [-1.0]])
    layers[2].weight.data = torch.tensor([[1.0, 1.0]])
    box = Interval(torch.tensor([[-1.0]]), torch.tensor([[3.0]]))
    for engine, expected in ((IBP(), (0, 4)), (CROWN(), (-1, 3)), (Certify(0), (0, 3))):
        bounds = engine(Network(layers), box)
        assert (bounds.lower.item(), bounds.upper.item()) == pytest.approx(expected, abs=1e-4)


def test_folding_the_readout_tightens_ibp(random_network, random_boxes):
    network, box = random_network(nn.ReLU(), outputs=11), random_boxes(8, 0.5)
    folded, unfolded = IBP()(network, box), IBP(fold=False)(network, box)
    assert unfolded.contains(folded, 1e-12).all()
    assert folded.width.mean() < 0.8 * unfolded.width.mean()


@pytest.mark.parametrize("radius", [1e-3, 0.05, 1.0])
def test_crown_gradients_match_finite_differences(
    any_activation, radius, random_network, random_boxes
):
    network = random_network(any_activation, (3, 8, 6, 7, 4), outputs=5)
    box = random_boxes(3, radius).map(lambda end: end.requires_grad_())

    def bounds(*_):
        result = CROWN()(network, box)
        return result.lower, result.upper

    inputs = [*leaves(network), box.lower, box.upper]
    assert torch.autograd.gradcheck(bounds, inputs, eps=1e-7, fast_mode=True)


@pytest.mark.parametrize("radius", [0.02, 1.0])
def test_crown_does_not_depend_on_its_chunks(radius, random_network, random_boxes, monkeypatch):
    network = random_network(nn.LeakyReLU(0.1), (3, 70, 50, 9), outputs=101)
    box = random_boxes(7, radius)
    whole = crown_results(network, box)
    monkeypatch.setattr(crown, "BOXES_PER_PASS", 5)
    monkeypatch.setattr(crown, "OUTPUTS_PER_PASS", 80)
    for size in (1, 120_000):
        monkeypatch.setattr(substitution, "CPU_TILE_BYTES", size)
        torch.testing.assert_close(crown_results(network, box), whole)


@pytest.mark.parametrize("activation", [nn.ReLU(), nn.LeakyReLU(0.1)], ids=str)
@pytest.mark.parametrize("radius", [0, 0.01, 0.1, 0.5])
def test_skipping_stable_and_dead_neurons_changes_nothing(
    activation, radius, random_network, random_boxes, monkeypatch
):
    network = random_network(activation, (3, 30, 20, 25, 30, 6), outputs=9)
    for linear in network.layers[::2]:
        linear.bias.data[::3] -= 10
    box = random_boxes(20, radius)
    monkeypatch.setattr(crown, "PAIRS_PER_PASS", 50)
    monkeypatch.setattr(crown, "SPARSE_SHARE", 1.0)
    sparse = crown_results(network, box)
    monkeypatch.setattr(crown, "SPARSE_SHARE", -1.0)
    monkeypatch.setattr(crown, "LIVE_SHARE", 0)
    torch.testing.assert_close(sparse, crown_results(network, box))


@pytest.mark.parametrize("radius", [0, 0.003, 0.05, 1])
def test_screening_neurons_by_their_sign_changes_nothing(
    any_activation, radius, random_network, random_boxes, monkeypatch
):
    network = random_network(nn.LeakyReLU(0.1), (3, 30, 20, 25, 30, 6), outputs=9)
    network.layers[3], network.layers[5] = any_activation, nn.ReLU()
    box = random_boxes(40, radius)
    box.upper[0, 0] = torch.nan
    monkeypatch.setattr(crown, "SPARSE_SHARE", -1.0)
    every_neuron = CROWN()(network, box)
    monkeypatch.setattr(crown, "SETTLE_SHARE", 1.0)
    monkeypatch.setattr(crown, "SCREENED_PER_PASS", 1)
    monkeypatch.setattr(substitution, "PAIRS", 37)
    for boxes in (1, 7, 256):
        monkeypatch.setattr(crown, "BOXES_PER_PASS", boxes)
        with torch.no_grad():
            screened = CROWN()(network, box)
        torch.testing.assert_close(vars(screened), vars(every_neuron), equal_nan=True)


@pytest.mark.parametrize("radius", [0, 0.1, 1])
def test_one_hidden_layer_gives_the_same_bounds_box_by_box(
    any_activation, radius, random_network, random_boxes, monkeypatch
):
    network, box = random_network(any_activation, (3, 20, 6), outputs=9), random_boxes(6, radius)
    box.upper[0, 0] = torch.nan
    expected = CROWN()(network, box)
    monkeypatch.setattr(substitution, "LEAST_WORK", 0)
    with torch.no_grad():
        torch.testing.assert_close(vars(CROWN()(network, box)), vars(expected), equal_nan=True)


def test_a_layer_that_is_wholly_dead_gives_a_constant(random_network, random_boxes):
    network, box = random_network(nn.ReLU()), random_boxes(4, 1)
    network.layers[0].bias.data -= 100
    lower, upper, *_ = crown_results(network, box)
    torch.testing.assert_close((lower, upper), (network(box.centre),) * 2)


@sound
@pytest.mark.parametrize("end", ["lower", "upper"])
def test_nan_in_a_box_spoils_that_box_alone(
    engine, end, any_activation, random_network, random_boxes
):
    box = random_boxes(3, 0.5)
    getattr(box, end)[1, 2] = torch.nan
    bounds = engine(random_network(any_activation, outputs=4), box)
    assert bounds.lower[1].isnan().all()
    assert bounds.upper[1].isnan().all()
    bounds[[0, 2]].check()


@sound
def test_nan_in_a_weight_gives_nan(engine, any_activation, random_network, random_boxes):
    network = random_network(any_activation)
    network.layers[0].weight.data[0, 0] = torch.nan
    bounds = engine(network, random_boxes(2, 0.5))
    assert bounds.lower.isnan().all()
    assert bounds.upper.isnan().all()


@sound
def test_no_boxes_give_no_bounds(engine, random_network, random_boxes):
    assert engine(random_network(nn.SiLU()), random_boxes(0, 1)).upper.shape == (0, 5)


@sound
def test_mixed_precision_is_suspended(engine, random_network, random_boxes):
    network = random_network(nn.SiLU(), outputs=4, dtype=torch.float32)
    box = random_boxes(2, 0.5, dtype=torch.float32)
    with torch.autocast("cpu", torch.bfloat16):
        mixed = engine(network, box)
    assert torch.equal(mixed.upper, engine(network, box).upper)


@trainable
def test_a_training_step_runs_off_the_cpu(engine, any_activation, random_network, random_boxes):
    network = random_network(any_activation, projected=True)
    readout = torch.empty(6, 5, device="meta", dtype=torch.float64, requires_grad=True)
    network = Network(network.layers.to("meta"), readout)
    engine(network, random_boxes(4, 1).to("meta")).width.sum().backward()
    assert all(leaf.grad.is_meta for leaf in leaves(network))


class Doubled(nn.Linear):
    def forward(self, x):
        return 2 * super().forward(x)


@trainable
@pytest.mark.parametrize("layer", [nn.GELU(), nn.Dropout(), nn.LeakyReLU(-1), Doubled(3, 3)])
def test_other_layers_are_refused_by_name(engine, layer, random_boxes):
    network = Network(nn.Sequential(nn.Linear(3, 3), layer, nn.Linear(3, 1)))
    with pytest.raises(InputError, match=type(layer).__name__):
        engine(network, random_boxes(1, 1))


def test_a_float32_network_is_certified_on_a_float64_box(random_network, random_boxes):
    network, box = random_network(nn.SiLU(), dtype=torch.float32), random_boxes(2, 1)
    assert Certify(5)(network, box).contains(network(box.centre.float())).all()


@trainable
def test_a_final_activation_is_refused(engine, random_boxes):
    with pytest.raises(InputError, match="end with a Linear"):
        engine(Network(nn.Sequential(nn.Linear(3, 3), nn.ReLU())), random_boxes(1, 1))
