"""Write 20 runs of a heated, L-shaped plate into the folder `plate`: a table, and a .vtu each."""

from pathlib import Path

import meshio
import numpy as np
import pandas as pd
import skfem
from scipy.stats import qmc
from skfem.models import laplace, mass, unit_load

RANGES = {"power": (2e4, 6e4), "conductivity": (10, 30), "film": (50, 400)}
MESH = skfem.MeshTri.init_lshaped().refined(4).scaled(0.1)


def temperature(power: float, conductivity: float, film: float) -> np.ndarray:
    """Heated throughout, and cooled along its left edge by air at 20 degrees."""
    plate = skfem.Basis(MESH, skfem.ElementTriP1())
    edge = plate.boundary(lambda x: np.isclose(x[0], -0.1))
    matrix = conductivity * laplace.assemble(plate) + film * mass.assemble(edge)
    return 20 + skfem.solve(matrix, power * unit_load.assemble(plate))


if __name__ == "__main__":
    shares = qmc.LatinHypercube(len(RANGES), seed=0).random(20)
    runs = pd.DataFrame(qmc.scale(shares, *zip(*RANGES.values(), strict=True)), columns=[*RANGES])
    runs["file"] = [f"run{number}.vtu" for number in range(1, 21)]
    (folder := Path("plate")).mkdir(exist_ok=True)
    for *inputs, name in runs.itertuples(index=False):
        points, cells = np.pad(MESH.p.T, [(0, 0), (0, 1)]), {"triangle": MESH.t.T}
        meshio.write_points_cells(folder / name, points, cells, {"T": temperature(*inputs)})
    runs.to_csv(folder / "runs.csv", index=False)
