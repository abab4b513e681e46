"""CalculiX's own files, of a bar in tension."""

import shutil
import subprocess

import numpy as np
import pytest

from intervalprop.errors import InputError
from intervalprop.files.results import read_result, read_results

CORNERS = [(0, 0), (1, 0), (1, 1), (0, 1)]
DECK = "\n".join(
    [
        "*NODE, NSET=ALL",
        *(f"{10 * x + i + 1}, {x}, {y}, {z}" for x in range(3) for i, (y, z) in enumerate(CORNERS)),
        "*ELEMENT, TYPE=C3D8, ELSET=BAR\n1,1,2,3,4,11,12,13,14\n2,11,12,13,14,21,22,23,24",
        "*NSET, NSET=ROOT\n1,2,3,4\n*NSET, NSET=TIP\n21,22,23,24\n*BOUNDARY\nROOT,1,3",
        "*MATERIAL, NAME=M\n*ELASTIC\n1000, 0\n*DENSITY\n1\n*SOLID SECTION, ELSET=BAR, MATERIAL=M",
        "*STEP\n*STATIC\n*CLOAD\nTIP,1,-5\n*NODE {0}\nU\n*{1}\nS",
        "*NODE PRINT, NSET=TIP\nU\n*NODE PRINT, NSET=ROOT, TOTALS=YES\nU,RF",
        "*EL PRINT, ELSET=BAR\nS\n*END STEP",
        "*STEP\n*BUCKLE\n1\n*CLOAD\nTIP,1,-1\n*END STEP\n*STEP\n*FREQUENCY\n2\n*END STEP\n",
    ]
)
PRINTED = """
 displacements (vx,vy,vz) for set TIP and time  0.5000000E+00

         5  1.000000E+00  0.000000E+00  0.000000E+00
         6  1.000000E+00  0.000000E+00  0.000000E+00

 displacements (vx,vy,vz) for set TIP and time  0.1000000E+01

         6  3.000000E+00 -1.500000-101  0.000000E+00 L
         5  2.000000E+00  0.000000E+00  0.000000E+00 L
"""


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX")
@pytest.mark.parametrize("cards", [("FILE", "EL FILE"), ("OUTPUT", "ELEMENT OUTPUT")])
def test_the_static_step_is_read_and_not_the_modes_after_it(tmp_path, cards):
    (tmp_path / "job.inp").write_text(DECK.format(*cards))
    subprocess.run(["ccx", "job"], cwd=tmp_path, check=True, capture_output=True)
    result = read_result(tmp_path / "job.frd", ["U1", "S_mises", "SXX"])
    x = result.mesh.points[:, 0]
    np.testing.assert_allclose(result.values, np.c_[-0.02 * x, 20 + 0 * x, -20 + 0 * x], rtol=1e-4)
    assert result.mesh.cells.centres().tolist() == [[0.5, 0.5, 0.5], [1.5, 0.5, 0.5]]
    names = ["min(U1@tip)", "max(S_mises)", "total_force_x", "frequency_1", "buckling_factor_1"]
    values = read_result(tmp_path / "job.dat", names).values[0]
    np.testing.assert_allclose(values[:3], [-0.04, 20, 20])
    for value in values[3:]:
        assert f"0.{value:.6E}".replace(".", "")[1:8] in (tmp_path / "job.dat").read_text()
    with pytest.raises(InputError, match="as in U@TIP"):
        read_result(tmp_path / "job.dat", ["U"])


def test_a_run_that_stopped_before_the_last_time_has_failed(tmp_path):
    paths = [tmp_path / f"{run}.dat" for run in range(4)]
    texts = [PRINTED, PRINTED[: PRINTED.rindex(" disp")], PRINTED, PRINTED[:-9]]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text)
    results = read_results(paths, ["U"])
    assert results.values.tolist() == [[[2, 0, 0], [3, -1.5e-101, 0]]] * 2
    assert "ends at time 0.5" in results.failed[1]
    assert "cut short" in results.failed[3]


def test_a_damaged_run_is_noticed_or_gives_the_true_values(tmp_path):
    """A digit that turns into another cannot be noticed, so the noise holds none."""
    random, paths = np.random.default_rng(0), [tmp_path / f"{run}.dat" for run in range(3)]
    good = PRINTED.removesuffix("0.000000E+00 L\n") + "4.000000E+12\n"
    texts = [good[:at] for at in range(len(good) + 1)]
    for at in random.integers(len(good), size=300):
        noise = random.choice(["\n", "\n\n", "NaN", "\0\0\0", "*****"])
        texts.append(good[:at] + noise + good[at + len(noise) :])
    failed = 0
    for path in paths:
        path.write_text(good)
    for text in texts:
        paths[2].write_text(text)
        try:
            results = read_results(paths, ["U"])
        except InputError as error:
            failed += str(paths[2]) in str(error)
            continue
        failed += len(results.failed)
        whole = [[2, 0, 4e12], [3, -1.5e-101, 0]]
        assert results.values.tolist() == [whole] * (3 - len(results.failed)), text
    assert len(good) <= failed < len(texts) - 50
