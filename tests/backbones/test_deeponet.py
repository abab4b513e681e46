import torch

from intervalprop import Interval
from intervalprop.backbones import DeepONet, Sizes
from intervalprop.backbones.projection import Projection
from intervalprop.propagation import LowerUpper


def test_the_naive_head_is_a_dense_layer_on_both_elementwise_products():
    torch.manual_seed(0)
    net = DeepONet([5], [5], features=4, frequencies=0)
    net.build(Sizes(6, points=7, resolution=(7,), paired=True))
    head = net.branch_net[-1].weight
    head.data.normal_()
    points, box = torch.rand(7, 1), Interval.around(torch.randn(2, 3), torch.rand(2, 3))
    halves = net.branch_net[:-1](torch.cat([box.lower, box.upper], 1))
    products = halves[:, None] * net.trunk_net(points).repeat(1, 2)
    expected = products @ head.flatten(1).T
    bounds = LowerUpper()(net.at(points), box)
    torch.testing.assert_close(torch.stack([bounds.lower, bounds.upper], dim=2), expected)


def test_the_projection_keeps_the_span_of_the_data_and_notices_what_leaves_it():
    torch.manual_seed(0)
    basis = torch.linalg.qr(torch.randn(6, 6)).Q
    x = torch.randn(100, 2) @ basis[:2] + 3
    projection = Projection.of(x, in_field := torch.full((6,), True), cutoff=1e-3)
    assert projection.linear.out_features == 2
    torch.testing.assert_close(projection.linear(x + basis[3]), projection.linear(x))
    assert not projection.discards(x + 5 * basis[0]).any()
    assert projection.discards(x + basis[3]).all()
    assert Projection.of(torch.randn(100, 6), in_field, cutoff=1e-3) is None


def test_the_projection_keeps_a_faint_direction_that_explains_the_outputs():
    torch.manual_seed(0)
    size, clearance = torch.randn(2, 200, 1, dtype=torch.float64)
    x = torch.cat([size, size + 1e-4 * clearance, size], dim=1)
    in_field = torch.full((3,), True)
    assert Projection.of(x, in_field, 1e-2, [size]).linear.out_features == 1
    assert Projection.of(x, in_field, 1e-2, [size + clearance]).linear.out_features == 2
    assert Projection.of(x, ~in_field, 1e-2, [size]).linear.out_features == 2
