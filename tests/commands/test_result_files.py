"""From one result file per run, as solvers write them, to bounds on the mesh."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import pyvista as pv

from intervalprop.cli import main
from intervalprop.files.results import read_results

EXAMPLE = Path(__file__).parents[2] / "examples" / "plate"
# By the file's name: the output, the lines above the rows, a row, and the lines beneath.
REPORTS = {
    "job.rpt": (
        "U.U2",
        f"{'*' * 60}\nField Output Report\n\n   Frame: Increment      1: Step Time =    1.000\n\n"
        f"      Node Label            U.U2\n{'@Loc 1':>32}\n{'-' * 33}\n",
        "{node:16}{w:16.6E}\n",
        "\n\n  Maximum           9.000000E+00\n         At Node               6\n",
    ),
    "w-rfile.out": (
        "w",
        '"w-rfile"\n"Time Step" "w etc.."\n("Time Step" "w" "flow-time")\n',
        "{node} {w} {x}\n",
        "",
    ),
    "w.dat": ("max(w)", "# Faces : 20\n# Time    \tmax(w)\n", "{x}\t{w}\n", ""),
}


@pytest.mark.parametrize("file", REPORTS)
def test_reports_of_solvers_are_fields(tmp_path, file):
    name, above, row, beneath = REPORTS[file]
    x, paths = np.arange(6) / 4, [tmp_path / f"{run}{file}" for run in range(3)]
    for run, path in enumerate(paths):
        rows = [row.format(node=i + 1, x=at, w=(run + 1) * at**2) for i, at in enumerate(x)]
        path.write_text(above + "".join(rows) + beneath)
    np.testing.assert_allclose(
        read_results(paths, [name]).values[..., 0], np.outer([1, 2, 3], x**2)
    )


def test_the_plate_is_bounded_on_its_own_cells(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    solver = runpy.run_path(str(EXAMPLE / "solve.py"), run_name="__main__")
    Path("plate/run7.vtu").write_bytes(Path("plate/run7.vtu").read_bytes()[:5000])
    main(["fit", "plate/runs.csv", "--outputs", "T", "-o", "m.ckpt", "--trainer.logger", "false"])
    main(["propagate", "m.ckpt", str(EXAMPLE / "boxes.csv"), "-o", "b.vtu", "--figure", "b.png"])
    bounds, run = pv.read("b.vtu"), pv.read("plate/run1.vtu")
    np.testing.assert_array_equal(bounds.points, run.points)
    np.testing.assert_array_equal(bounds.cell_connectivity, run.cell_connectivity)
    # Away from the cooled edge, the plate is hottest with most power and least of the rest.
    far = bounds.points[:, 0] > -0.05
    low, high = (solver["temperature"](*it)[far] for it in ((36e3, 18, 250), (44e3, 14, 150)))
    np.testing.assert_allclose(bounds["T_estimate_upper"][far], high, rtol=0.01)
    np.testing.assert_allclose(bounds["T_estimate_lower"][far], low, rtol=0.01)
    assert (bounds["T_lower"][far] <= low).all()
    assert (bounds["T_upper"][far] >= high).all()
    assert Path("b.png").stat().st_size > 10_000
