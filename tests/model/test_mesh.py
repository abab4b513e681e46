import pytest
import torch

from intervalprop.model.mesh import Neighbours


def grid(*sizes):
    axes = [torch.linspace(-1, 1, size, dtype=torch.float64) for size in sizes]
    return torch.cartesian_prod(*axes).view(-1, len(sizes))


def scattered(count, dim):
    generator = torch.Generator().manual_seed(count)
    return 2 * torch.rand(count, dim, dtype=torch.float64, generator=generator) - 1


@pytest.mark.parametrize("mesh", [grid(9), grid(5, 200), scattered(300, 2), grid(6, 7, 8)])
def test_a_quadratic_is_reproduced_and_any_values_are_at_the_nodes(mesh):
    def quadratic(x):
        return 1000 + (x.sum(1, keepdim=True) - 0.3) ** 2 + x[:, :1]

    points = 0.9 * scattered(50, mesh.shape[1])
    found = Neighbours(mesh, points).interpolate(quadratic(mesh))
    torch.testing.assert_close(found, quadratic(points), rtol=0, atol=1e-5)
    noise = scattered(len(mesh), 1)
    torch.testing.assert_close(Neighbours(mesh, mesh).interpolate(noise), noise, rtol=0, atol=1e-4)


def test_a_flat_or_tiny_mesh_still_gives_a_linear_field():
    for mesh in (grid(2), torch.nn.functional.pad(grid(7, 2), (0, 1))):
        points = mesh * 0.37
        found = Neighbours(mesh, points).interpolate(1000 + mesh[:, :1])
        torch.testing.assert_close(found, 1000 + points[:, :1], rtol=0, atol=1e-4)


def test_points_in_a_hole_or_beyond_the_extent_are_off_the_mesh():
    full = grid(21, 21)
    points = torch.tensor([[0.7, 0.7], [-0.55, 0.55], [1, -1], [-1.01, 0]])
    off = Neighbours(full[~(full > 0).all(1)], points).off_mesh()
    assert off.tolist() == [True, False, False, True]
    assert not Neighbours(grid(5, 200), scattered(99, 2)).off_mesh().any()
