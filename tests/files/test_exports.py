"""Tables in the shapes that solvers export, with invented numbers."""

import pytest

from intervalprop.errors import InputError
from intervalprop.files import limits, read


def aligned(*rows, width=16):
    return "".join("".join(f"{cell:>{width}}" for cell in row) + "\n" for row in rows)


def comsol(*names):
    top = "% Model:              shelf.mph\n% Version:            COMSOL 6.1.0.252\n"
    top += "% Date:               Jan 9 2025, 14:02\n% Length unit:        m\n"
    rows = [[f"% {names[0]}", *names[1:]], ["1", "5", "0.5"], ["2", "6", "0.25"]]
    return top + "".join("".join(f"{cell:<24} " for cell in row) + "\n" for row in rows)


REPORT = (
    "*" * 60 + "\nField Output Report, written Thu Jan  9 14:02:11 2025\n\nSource 1\n---------\n\n"
    "   ODB: shelf.odb\n   Step: Step-1\n   Frame: Increment      1: Step Time =    1.000\n\n"
    'Loc 1 : Nodal values from source 1\n\nOutput sorted by column "Node Label".\n\n'
)
RULE = "-" * 49 + "\n"
PART = "Field Output reported at nodes for part: {}\n\n"
NODES = aligned(["Node", "U.U1", "U.U2"], ["Label", "@Loc 1", "@Loc 1"]) + RULE
SUMMARY = (
    "\n\n  Minimum                     5.        250.E-03\n         At Node               1"
    "               2\n\n  Maximum                     6.        500.E-03\n         At Node      "
    "         2               1\n\n           Total             11.        750.E-03\n\n"
)
FIRST, SECOND = aligned([1, "5.", "500.E-03"]), aligned([2, "6.", "250.E-03"])
DATA = "1 5 0.5\n2 6 0.25\n"
TECPLOT = 'TITLE = "a, b"\nVARIABLES = "n", "u 1", "w [mm]"\n'

# Each holds the columns (1, 2), (5, 6) and (0.5, 0.25), by these names.
EXPORTS = {
    "comsol table": (comsol("p (kN)", "span (m)", "Largest sag (mm)"), "p|span|sag"),
    "comsol field": (comsol("x", "y", "T (K) @ t=0.1"), "x|y|T"),
    "comsol long names": (
        comsol("freq (Hz)", "Electric potential (V), Point: 3", "Heat flux (W/(m^2*K))"),
        "freq|Electric potential|heat flux",
    ),
    "comsol csv": (
        '% Model,a.mph\n% Date,"Jan 9 2025, 14:02"\n% x,y,"T (K), Point: (0, 1)"\n'
        "1,5,.5\n2,6,.25\n",
        "x|y|T",
    ),
    "comsol sweep": (
        "% Nodes,2\n% x,u (m) @ t=0, p=1,w (m) @ t=0, p=1\n1,5,.5\n2,6,.25\n",
        "x|u|w (m) @ t=0, p=1",
    ),
    "workbench": (
        "# \n# 01/09/2025 14:02:11\n# The parameters are:\n"
        "# ,P1 - L,P12 - Force Y [N],P2 - Total Deformation Maximum [m]\n#\n"
        "Name,P1,P12,P2\nDP 0,1,5,0.5\nDP 1,2,6,0.25\n",
        "L|P12|Total Deformation Maximum",
    ),
    "workbench in German": (
        "# ;P1 - L;P2 - F [N];P3 - w [m]\nName;P1;P2;P3\nDP 0;1;5;0,5\nDP 1;2;6;0,25\n",
        "L|F|w",
    ),
    "workbench outline": (
        "Name,P1 - L,P2 - F,P3 - w\nUnits,mm,N,m\nDP 0 (Current),1,5,0.5\nDP 1,2,6,0.25\n",
        "L|F|w",
    ),
    "mechanical": (
        "Node Number\tX Location (m)\tTotal Deformation (m)\n" + DATA.replace(" ", "\t"),
        "Node Number|X Location|deformation",
    ),
    "cfd-post": (
        "\n[Name]\nLine 1\n\n[Data]\nNode Number, X [ m ], Velocity [ m s^-1 ]\n"
        "1, 5, .5\n2, 6, .25\n",
        "Node Number|X|Velocity",
    ),
    "dakota": ("%eval_id interface x1 f\n1 NO_ID 5 0.5\n2 NO_ID 6 0.25\n", "eval_id|x1|f"),
    "abaqus": (REPORT + PART.format("A") + NODES + FIRST + SECOND + SUMMARY, "Node Label|U1|U.U2"),
    "abaqus parts": (
        REPORT
        + PART.format("A")
        + NODES
        + FIRST
        + SUMMARY
        + PART.format("B")
        + NODES
        + SECOND
        + SUMMARY,
        "Node Label|U.U1|U.U2",
    ),
    "abaqus elements": (
        REPORT
        + aligned(["Element Label", "Int", "S.Mises"], ["", "Pt", "@Loc 1"])
        + RULE
        + FIRST
        + SECOND
        + "\n  Minimum          250.E-03\n      At Element        2\n          Int Pt        6\n",
        "Element Label|Int Pt|S.Mises",
    ),
    "abaqus xy": (
        "\n"
        + aligned(["", "RF:RF2 PI: A-", "U:U2 PI: A-"], ["X", "1 N: 6", "1 N: 6"])
        + "\n"
        + FIRST
        + SECOND,
        "X|RF2|U2",
    ),
    "abaqus csv": (
        'ODB Name, Step, Node Label,   X,   U-U2\n"a.odb", Step-1,  1, 5., 500.E-03\n'
        '"a.odb", Step-1,  2, 6., 250.E-03\n',
        "Node Label|X|U2",
    ),
    "fluent report": (
        '"w-rfile"\n"Time Step" "w etc.."\n("Time Step" "flow-time" "w")\n' + DATA,
        "Time Step|flow-time|w",
    ),
    "fluent monitor": (
        '"Convergence history"\n"Iteration" "Flow Time" "Drag Force"\n' + DATA,
        "Iteration|Flow Time|drag",
    ),
    "fluent export": (
        "nodenumber     x-coordinate  pressure\n" + DATA,
        "nodenumber|x-coordinate|pressure",
    ),
    "openfoam": (
        "# Force coefficients\n# liftDir : (0 0 1)\n# magUInf : 2.0e+01\n#\n"
        "# Time      \tCd          \tCl(f)       \n" + DATA.replace(" ", "    \t"),
        "Time|Cd|Cl(f)",
    ),
    "openfoam probes": (
        "# Probe 0 (0 0 0)\n# Probe 1 (1 0 0)\n#   Probe   0   1\n#    Time\n" + DATA,
        "Time|probe_0|probe 1",
    ),
    "openfoam vectors": (
        "# Faces : 20\n# Time  \tareaAverage(U)\n1\t(5 0 0.5)\n2\t(6 0 0.25)\n",
        "Time|areaAverage(U)_x|areaAverage(U)_z",
    ),
    "openfoam forces": (
        "# CofR : (0 0 0)\n# Time  forces(pressure viscous)\tmoments(pressure viscous)\n"
        "1 \t((5 0 0) (0 0 0)) ((0 0 0) (0 .5 0))\n2 \t((6 0 0) (0 0 0)) ((0 0 0) (0 .25 0))\n",
        "Time|forces_pressure_x|moments_viscous_y",
    ),
    "openfoam force": (
        "# Time \t(total_x total_y total_z)\t(viscous_x viscous_y viscous_z)\n"
        "1\t(5 0 0)\t(0 0 0.5)\n2\t(6 0 0)\t(0 0 0.25)\n",
        "Time|total_x|viscous_z",
    ),
    "tecplot zones": (
        TECPLOT + 'ZONE T="a", I=1\n1 5 0.5\n# next\nZONE T="b"\n I=1, F=POINT\n2, 6, 0.25\n',
        "n|u 1|w",
    ),
    "tecplot names on lines": (
        'variables="n"\n"u"\n"w"\nzone\nDT=(SINGLE SINGLE SINGLE)\n' + DATA,
        "n|u|w",
    ),
    "tecplot bare names": ("VARIABLES = n u, w\n" + DATA, "n|u|w"),
    "tecplot block": (TECPLOT + "ZONE I=2, DATAPACKING=BLOCK\n1 2 5\n6 1*0.5 0.25\n", "n|u 1|w"),
    "tecplot wrapped": (TECPLOT + "ZONE I=2, F=POINT\n1 5\n0.5\n2 6\n0.25\n", "n|u 1|w"),
    "tecplot cells": (
        TECPLOT + "ZONE N=2, E=1, F=FEPOINT, ET=TRIANGLE\n" + DATA + "1 2 2\n",
        "n|u 1|w",
    ),
    "spaces in cells": (
        aligned(
            ["run", "kind of wood", "when", "span", "w"],
            [1, "birch ply", "2025-03-01 08:30", 5, 0.5],
            [2, "oak", "2025-03-01 09:30", 6, 0.25],
            width=20,
        ),
        "run|span|w",
    ),
    "names over units": (
        aligned(["Run no", "Clear span", "w"], ["[-]", "[m]", "[mm]"]) + FIRST + SECOND,
        "Run no|span|w",
    ),
    "markdown": (
        "```\n| n | u | w |\n|---|--:|---|\n| 1 | 5 | .5 |\n| 2 | 6 | .25 |\n```\n",
        "n|u|w",
    ),
    "wide digits": ("n,u\uff08mm\uff09,w\n\uff11,5,\uff10\uff0e5\n2,6,0.25\n", "n|u|w"),
}


@pytest.fixture
def source(tmp_path):
    def opened(text):
        (tmp_path / "result.dat").write_text(text, encoding="utf-8")
        return read(tmp_path / "result.dat")

    return opened


def values(source, names):
    return [variable.lower.tolist() for variable in source.calling(names).variables(names)]


@pytest.mark.parametrize(("text", "names"), EXPORTS.values(), ids=EXPORTS)
def test_exports(source, text, names):
    assert values(source(text), names.split("|")) == [[1, 2], [5, 6], [0.5, 0.25]]


def test_a_fluent_plot_with_two_curves(source):
    curves = '((xy/key/label "a")\n0\t5\n)\n\n((xy/key/label "b 2")\n1\t6\n)\n'
    table = source(f'(title "Pressure")\n(labels "Position" "Static Pressure")\n\n{curves}')
    assert values(table, ["Position", "pressure"]) == [[0, 1], [5, 6]]


def test_a_vector_is_found_by_its_components(source):
    table = source(EXPORTS["openfoam vectors"][0])
    assert values(table, ["areaAverage(U)"]) == [[[5, 0, 0.5], [6, 0, 0.25]]]


@pytest.mark.parametrize(
    ("export", "name", "unit"),
    [
        ("comsol long names", "heat flux", "W/(m^2*K)"),
        ("comsol field", "T", "K"),
        ("workbench", "P12", "N"),
        ("workbench outline", "L", "mm"),
        ("cfd-post", "Velocity", "m s^-1"),
        ("names over units", "w", "mm"),
    ],
)
def test_units_are_kept(source, export, name, unit):
    assert source(EXPORTS[export][0]).calling([name]).variables([name])[0].units == {(): unit}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (REPORT + NODES + FIRST + SUMMARY + NODES.replace("U.U", "S.S") + SECOND, "other columns"),
        ("# n u w\n1 5 0.5\n# n u p\n2 6 0.25\n", "row 3: a table with other columns"),
        ("n u w\n" + DATA + "ERROR: the solution diverged\n", "row 4"),
        (TECPLOT + "ZONE I=3, F=BLOCK\n" + DATA, "6 values, but 3 points"),
        (TECPLOT + "ZONE N=3, E=1, F=FEPOINT\n" + DATA, "2 of its 3 nodes"),
        (TECPLOT + "ZONE I=2, VARLOCATION=([3]=CELLCENTERED)\n" + DATA, "cell-centred"),
        (TECPLOT + "ZONE F=BLOCK\n99999999999*1\n", "beyond the limit"),
        ("w (mm),w (in)\n1,2\n", "could mean"),
    ],
)
def test_refusals(source, text, message):
    with pytest.raises(InputError, match=message):
        values(source(text), ["U2" if "ODB" in text else "w"])


def test_the_size_of_a_tecplot_file_is_limited(source, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TECPLOT_BYTES", 10)
    with pytest.raises(InputError, match="beyond the limit"):
        source(TECPLOT + DATA)


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1251", "Ход"), ("gbk", "载荷"), ("cp1250", "Oś")]
)
def test_a_named_encoding(tmp_path, encoding, name):
    (path := tmp_path / "runs.csv").write_bytes(f"{name},y\n1,2\n".encode(encoding))
    assert read(path, encoding).names == [name, "y"]
    for wrong, message in (("utf-8", "is not in utf-8"), ("klingon", "not a known encoding")):
        with pytest.raises(InputError, match=message):
            read(path, wrong)
