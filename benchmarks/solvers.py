"""Real solvers, from the deck to the report, against a grid of their own runs.

python benchmarks/solvers.py

The reference does not pass through the package's readers: it is parsed here, from what the
solver prints.
"""

import itertools
import re
import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path

import jinja2
import numpy as np
import yaml
from runs import COMMAND, HERE, scratch, write_checks

import intervalprop

BEAM = """*NODE, NSET=NALL
{% for i in range(11) %}{% for y, z in [(0, 0), (1, 0), (1, 1), (0, 1)] -%}
{{ 4 * i + loop.index }}, {{ 20 * i }}, {{ 10 * y }}, {{ "%.8f" % (depth * z) }}
{% endfor %}{% endfor -%}
*ELEMENT, TYPE=C3D8I, ELSET=BEAM
{% for i in range(10) -%}
{{ i + 1 }}{% for k in range(1, 9) %}, {{ 4 * i + k }}{% endfor %}
{% endfor -%}
*NSET, NSET=ROOT
1, 2, 3, 4
*NSET, NSET=TIP
41, 42, 43, 44
*MATERIAL, NAME=STEEL
*ELASTIC
{{ modulus }}, 0.3
*DENSITY
7.85e-9
*SOLID SECTION, ELSET=BEAM, MATERIAL=STEEL
*BOUNDARY
ROOT, 1, 3
"""
LOADED = "*CLOAD\nTIP, 3, {{ %s * load }}\n*NODE FILE\nU\n*NODE PRINT, NSET=NALL\nU\n*END STEP\n"
STEPS = "".join(f"*STEP, NLGEOM\n*STATIC\n{LOADED % share}" for share in (0.4, -1, 0.1))
HARMONIC = (
    "*STEP\n*FREQUENCY, STORAGE=YES\n4\n*END STEP\n*STEP\n*STEADY STATE DYNAMICS\n50, 160, 6\n"
    f"*MODAL DAMPING\n1, 4, 0.03\n{LOADED % 0.1}"
)
RANGES = {"load": [40, 60], "modulus": [195000, 215000], "depth": [4.7, 5.3]}
CIRCUIT = {
    "R1": [11187, 11413],
    "R2": [11187, 11413],
    "C1": [19e-9, 21e-9],
    "C2": [9.5e-9, 10.5e-9],
}


def grid(deck: str, ranges: dict, run: Callable[[str], np.ndarray]) -> np.ndarray:
    """The least and the greatest results of five values an input."""
    template = jinja2.Template(deck, keep_trailing_newline=True)
    rows = itertools.product(*(np.linspace(*ends, 5).tolist() for ends in ranges.values()))
    values = np.array([run(template.render(zip(ranges, row, strict=True))) for row in rows])
    return np.array([values.min(0), values.max(0)])


def printed(deck: str) -> np.ndarray:
    """CalculiX's displacements along z, `[tables, nodes]`."""
    Path("grid.inp").write_text(deck, encoding="utf-8")
    subprocess.run(["ccx", "grid"], check=True, capture_output=True)
    tables = Path("grid.dat").read_text(encoding="utf-8").split("displacements")[1:]
    return np.array([np.loadtxt(it.splitlines()[2:46])[:, 3] for it in tables])


def amplitude(deck: str) -> np.ndarray:
    parts = printed(deck)
    return np.hypot(parts[::2], parts[1::2]).max()


def gain(deck: str) -> np.ndarray:
    control = ".control\nrun\nwrdata gain.txt db(v(out))\nquit\n.endc\n.end"
    Path("grid.cir").write_text(re.sub(r"(?m)^\.end$", control, deck), encoding="utf-8")
    subprocess.run(["ngspice", "-b", "grid.cir"], check=True, capture_output=True)
    return np.loadtxt("gain.txt")[:, 1]


def compared(name: str, study: Path, output: str, true: np.ndarray) -> list[tuple]:
    """A limit that the reference breaks by 1% of its width must not pass in the report."""
    outs = [intervalprop.study(None, study, folder=f"s{s}", seed=s, root=None) for s in range(3)]
    width, rounding = true[1] - true[0], 1e-5 * abs(true).max()
    ratio = max((it.upper - it.lower).sum() / width.sum() for it in outs)
    beyond = np.array([np.maximum(it.lower - true[0], true[1] - it.upper) for it in outs])
    limit = f"{output} <= {true[1].max() - 0.01 * width.flat[true[1].argmax()]}"
    reports = [
        [*COMMAND, "report", f"s{s}", "--require", limit, "--exit-status", "-o", "r.html"]
        for s in range(3)
    ]
    statuses = [subprocess.run(it, capture_output=True, check=False).returncode for it in reports]
    print(f"{name}: {[len(it.runs) for it in outs]} runs, {true.min():.5g} to {true.max():.5g}")
    return [
        (f"{name}: width over the reference's", ratio, 1.1),
        (f"{name}: ends that miss the reference", (beyond > rounding).sum(), 0),
        (f"{name}: reports that miss a broken limit", sum(it != 3 for it in statuses), 0),
    ]


def calculix(name: str, steps: str, run: Callable[[str], np.ndarray]) -> list[tuple]:
    Path("beam.inp").write_text(BEAM + steps, encoding="utf-8")
    solver = {"command": ["ccx", "beam"], "templates": ["beam.inp"], "results": "beam.frd"}
    study = {"inputs": RANGES, "outputs": ["maxabs(U_z)"], "steps": "all", **solver}
    (path := Path("study.yaml")).write_text(yaml.safe_dump(study), encoding="utf-8")
    return compared(name, path, "maxabs(U_z)", grid(BEAM + steps, RANGES, run))


def ngspice() -> list[tuple]:
    folder = HERE.parent / "examples/ngspice"
    true = grid((folder / "filter.cir").read_text(encoding="utf-8"), CIRCUIT, gain)
    # Without its requirements, the study goes on until the whole range is known.
    study = Path(shutil.copytree(folder, "filter"), "study.yaml")
    keys = yaml.safe_load(study.read_text(encoding="utf-8"))
    study.write_text(yaml.safe_dump(keys | {"require": []}, sort_keys=False), encoding="utf-8")
    return compared("ngspice, AC", study, "db(v(out))", true)


if __name__ == "__main__":
    checks = []
    for part in (
        lambda: calculix("CalculiX, three steps", STEPS, lambda deck: abs(printed(deck)).max()),
        lambda: calculix("CalculiX, harmonic", HARMONIC, amplitude),
        ngspice,
    ):
        with scratch():
            checks += part()
    write_checks("solvers.csv", checks)
