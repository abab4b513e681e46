"""Certificates of networks that are no chains, against samples."""

import random

import pytest
import torch
from support import needs_lirpa
from torch import nn

from intervalprop import InputError, Interval
from intervalprop.backbones import Network
from intervalprop.propagation import CROWN, IBP, Certify, GradientSearch
from intervalprop.propagation.graph import curves
from intervalprop.propagation.graph.capture import capture
from intervalprop.propagation.graph.pieces import RelaxedGraph
from intervalprop.propagation.graph.slopes import Optimised

WIDTH = 8
CURVES = [
    *(nn.ReLU(), nn.ReLU(inplace=True), nn.LeakyReLU(0.2), nn.Tanh(), nn.Sigmoid(), nn.SiLU()),
    *(nn.GELU(), nn.GELU("tanh"), nn.Softplus(), nn.Softplus(3)),
]


class Apply(nn.Module):
    def __init__(self, function, *parts):
        super().__init__()
        self.function, self.parts = function, nn.ModuleList(parts)

    def forward(self, x):
        return self.function(x, *self.parts)


def add_in_place(x, inner):
    y = inner(x.clone()).clone()
    y[:, :3] -= 0.5 * x[:, 3:6]
    return y


def hooked(layer):
    layer.register_forward_pre_hook(lambda _, x: 1 - x[0])
    layer.register_forward_hook(lambda _, x, y: y / 2 + x[0].flip(1))
    return layer


def normalised():
    layer = nn.BatchNorm1d(WIDTH)
    for values in (layer.running_mean, layer.running_var, layer.weight.data):
        values.uniform_(0.3, 2)
    return layer


def block(rng, depth=2):
    """From `WIDTH` values to as many."""
    leaves = [
        lambda: nn.Sequential(nn.Linear(WIDTH, WIDTH), rng.choice(CURVES)),
        lambda: nn.Sequential(normalised(), nn.Dropout(), rng.choice(CURVES)),
        lambda: Apply(
            lambda x, conv: conv(x.view(-1, 2, 4)).flatten(1),
            nn.Conv1d(2, 2, 3, padding=1, padding_mode="reflect"),
        ),
        lambda: Apply(
            lambda x, conv: conv(x.reshape(-1, 2, 2, 2)).transpose(1, 2).flatten(1),
            nn.Conv2d(2, 2, 3, padding=1),
        ),
        lambda: Apply(lambda x: torch.cat(x.chunk(2, 1)[::-1], 1) - x.mean(1, keepdim=True)),
        lambda: Apply(lambda x: x * x.sigmoid() - 2),
        lambda: hooked(nn.Linear(WIDTH, WIDTH)),
    ]
    nested = [
        lambda: Apply(lambda x, inner: x + inner(x.clone()), block(rng, depth - 1)),
        lambda: Apply(add_in_place, block(rng, depth - 1)),
        lambda: nn.Sequential(block(rng, depth - 1), block(rng, depth - 1)),
    ]
    return rng.choice(leaves + nested * depth)()


@pytest.mark.parametrize("seed", range(24))
def test_no_sample_leaves_the_certificate_of_a_random_graph(seed, random_boxes, sampled_range):
    torch.manual_seed(seed)
    rng, curve = random.Random(seed), CURVES[seed % len(CURVES)]
    layers = nn.Sequential(nn.Linear(3, WIDTH), curve, block(rng), block(rng), nn.Linear(WIDTH, 2))
    for parameter in layers.parameters():
        parameter.data *= 2
    network = Network(layers.eval().requires_grad_(False))
    box = Interval.cat(random_boxes(1, it, 3, torch.float32) for it in (1e-6, 1, 30))
    found, true = Certify(60).certificate(network, box), sampled_range(network, box, 3000)
    assert found.outer.contains(true).all()
    assert found.outer.width[0].max() < 0.05
    assert (found.outer.width[1] < 1.3 * found.attained.width[1] + 0.05).all()
    graph = capture(network, box.centre[:1])
    for row, exact in enumerate(box.to(torch.float64).split(1)):
        assert Optimised(graph, exact, torch.inf).bounds().contains(true[row]).all()
    x = box.centre
    torch.testing.assert_close(
        capture(network, x[:1])(x.double()).float(), network(x), atol=1e-3, rtol=1e-4
    )


@pytest.mark.parametrize("curve", [nn.GELU(), nn.GELU("tanh"), nn.Softplus()], ids=str)
def test_the_lines_around_a_sampled_curve(curve):
    torch.manual_seed(0)
    z = Interval.around(8 * torch.randn(2000).double(), 10 ** (5 * torch.rand(2000).double() - 3))
    at = z.lower + z.width * torch.linspace(0, 1, 300).double()[:, None]
    lines = curves.relax(curve, z)
    assert Interval(lines.lower(at), lines.upper(at)).contains(curve(at)).all()
    assert curves.image(curve, z).contains(curve(at)).all()


@pytest.mark.parametrize(
    "curve", [nn.ReLU(), nn.LeakyReLU(0.2), nn.Tanh(), nn.SiLU(), nn.GELU(), nn.Softplus()], ids=str
)
def test_every_edge_of_a_hull_is_sound_and_together_they_are_tight(curve):
    torch.manual_seed(0)
    z = Interval.around(8 * torch.randn(500).double(), 10 ** (5 * torch.rand(500).double() - 3))
    at = z.lower + z.width * torch.linspace(0, 1, 200).double()[:, None]
    slopes, offsets = (it[:, :, None] for it in curves.hull(curve, z))
    below, above = slopes * at + offsets
    between = Interval(below.amax(0), above.amin(0))
    assert between.contains(curve(at), 1e-12).all()
    assert between.width[[0, -1]][:, z.width < 2].max() < 0.01


@pytest.mark.parametrize("curve", [nn.ReLU, nn.Tanh, nn.SiLU])
def test_optimised_slopes_tighten_a_box_of_many_inputs(curve):
    torch.manual_seed(0)
    layers = [it for _ in range(3) for it in (nn.Linear(30, 30), curve())]
    network = Network(nn.Sequential(*layers, nn.Linear(30, 2)).requires_grad_(False))
    box = Interval.around(torch.randn(1, 30), torch.full((1, 30), 0.8))
    plain = RelaxedGraph(capture(network, box.centre), box.to(torch.float64)).bounds()
    with torch.inference_mode():
        found = Certify(1)(network, box)
    assert found.contains(GradientSearch()(network, box)).all()
    assert (found.width < 0.99 * plain.width).all()


@needs_lirpa
@pytest.mark.parametrize(
    "layer",
    [
        Apply(lambda x: x[:, :8] * x[:, 8:].tanh()),
        Apply(lambda x: x * x),
        Apply(lambda x: x.abs() - x.relu()),
        Apply(lambda x: x.sigmoid().exp()),
        Apply(lambda x, pool: pool(x.view(-1, 1, 4, 4)).flatten(1), nn.MaxPool2d(2)),
    ],
)
def test_auto_lirpa_takes_what_has_no_rule_here(layer, random_boxes, sampled_range):
    torch.manual_seed(0)
    network = Network(nn.Sequential(nn.Linear(3, 16), layer, nn.LazyLinear(2)))
    network(torch.ones(2, 3))
    box = Interval.cat(random_boxes(2, it, 3, torch.float32) for it in (1e-6, 1, 30))
    found = Certify()(network, box)
    assert found.contains(sampled_range(network, box, 3000)).all()
    assert found.width[0].max() < 0.1


class Skip(nn.Sequential):
    def forward(self, x):
        return super().forward(x) + 2 * x[..., :1]


@pytest.mark.parametrize("kind", ["forward", "hook"])
def test_an_own_forward_and_a_hook_are_certified_and_never_passed_over(kind):
    torch.manual_seed(0)
    layers = (Skip if kind == "forward" else nn.Sequential)(
        nn.Linear(2, 8), nn.ReLU(), nn.Linear(8, 1)
    )
    if kind == "hook":
        layers[0].register_forward_hook(lambda _, x, y: y + 9)
    box = Interval(torch.tensor([[3.0, 0]]), torch.tensor([[4.0, 1]]))
    for network in (Network(layers), Network(layers).after(nn.Linear(2, 2))):
        searched, certified = GradientSearch()(network, box), Certify()(network, box)
        assert certified.contains(searched).all()
        assert certified.width < 1.02 * searched.width + 1e-3
    for engine in (IBP(), CROWN()):
        with pytest.raises(InputError, match="hooks or its own"):
            engine(Network(layers), box)


@pytest.mark.parametrize(
    ("layer", "message"),
    [
        (nn.LayerNorm(2), "layer_norm"),
        (Apply(lambda x: x / (2 + x)), "div of two"),
        (Apply(lambda x: x if x.sum() > 0 else -x), "branches"),
        (Apply(lambda x: x + torch.rand(2)), "random"),
        (Apply(lambda x: x.half().float()), "float16"),
        (Apply(lambda x: x - x.mean(0)), "mix the rows"),
    ],
)
def test_what_has_no_rule_is_refused_by_name(layer, message):
    with pytest.raises(InputError, match=message):
        Certify()(Network(nn.Sequential(layer)), Interval(torch.zeros(1, 2), torch.ones(1, 2)))


def test_branching_finds_a_narrow_peak_and_closes_the_gap():
    def tent(x):
        distance = (x - 0.3217).relu() + (0.3217 - x).relu()
        return (1 - 200 * distance.sum(1, keepdim=True)).relu()

    box = Interval(torch.zeros(1, 3), torch.ones(1, 3))
    found = Certify(gap=0.01).certificate(Network(nn.Sequential(Apply(tent))), box)
    assert 0.99 < found.attained.upper <= 1 <= found.outer.upper < 1.01
