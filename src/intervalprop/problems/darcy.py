"""Darcy flow in a notched triangle (the geometry of Lu et al., 2022)."""

from dataclasses import dataclass

import numpy as np

from intervalprop.problems.fields import AffineField
from intervalprop.problems.problem import Array

_HEIGHT = np.sqrt(3) / 2
_VERTICES = [
    *[(0, 0), (0.49, 0), (0.49, 0.4), (0.51, 0.4), (0.51, 0), (1, 0)],
    *[(0.75, _HEIGHT / 2), (0.5, _HEIGHT), (0.25, _HEIGHT / 2)],
]
_TRIANGLES = [(0, 1, 2), (0, 2, 8), (8, 2, 7), (2, 3, 7), (3, 6, 7), (3, 5, 6), (3, 4, 5)]
_EPS = 1e-9


@dataclass(frozen=True, kw_only=True)
class Darcy(AffineField):
    """`-laplace(u) = forcing`; `u` is 0 on the notch and a function of x on the outer boundary.

    Args:
        sensors: The boundary function is linear between this many points on [0, 1].
        grid: The outputs are the points of a `grid` x `grid` lattice strictly inside the domain.
        refinements: How often the seven coarse triangles are split in four.
        forcing: The source term divided by the permeability.
    """

    sensors: int = 101
    grid: int = 51
    refinements: int = 6
    forcing: float = 10.0
    length: float = 0.2
    splits: tuple[int, int, int] = (1000, 200, 200)

    def variables(self) -> tuple[dict[str, tuple[int, ...]], list[str]]:
        return {"boundary": (self.sensors,)}, ["pressure"]

    def sensor_positions(self) -> Array:
        return np.linspace(0, 1, self.sensors)

    def coordinates(self) -> Array:
        x, y = np.indices((self.grid, self.grid)).reshape(2, -1) / (self.grid - 1)
        inside = (y > _EPS) & (y < np.sqrt(3) * np.minimum(x, 1 - x) - _EPS) & ~_in_notch(x, y)
        return np.stack([x, y], axis=1)[inside]

    def assemble(self) -> tuple[Array, Array]:
        import skfem
        from scipy.sparse import vstack
        from scipy.sparse.linalg import splu
        from skfem.models.poisson import laplace, unit_load

        mesh = skfem.MeshTri(np.array(_VERTICES).T, np.array(_TRIANGLES).T)
        mesh = mesh.refined(self.refinements)
        basis = skfem.Basis(mesh, skfem.ElementTriP1())
        stiffness, inner, edge = (
            laplace.assemble(basis),
            mesh.interior_nodes(),
            mesh.boundary_nodes(),
        )
        outer = edge[~_in_notch(*mesh.p[:, edge])]

        # One column for each sensor's hat function on the boundary, and a last for the source.
        u = np.zeros((basis.N, self.sensors + 1))
        for column, hat in enumerate(np.eye(self.sensors)):
            u[outer, column] = np.interp(mesh.p[0, outer], self.sensor_positions(), hat)
        load = -(stiffness @ u)
        load[:, -1] += self.forcing * unit_load.assemble(basis)
        u[inner] = splu(stiffness[inner][:, inner].tocsc()).solve(load[inner])

        # The point locator's memory is points x candidate cells, so it gets a few at a time.
        points = self.coordinates()
        groups = np.array_split(points, 1 + len(points) // 64)
        values = vstack([basis.probes(group.T) for group in groups]) @ u
        return values[:, :-1], values[:, -1]


def _in_notch(x: Array, y: Array) -> np.ndarray:
    return (np.abs(x - 0.5) < 0.01 + _EPS) & (y < 0.4 + _EPS)
