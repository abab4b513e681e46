"""One table of spellings, through everything that looks for a name."""

import csv
from urllib.parse import quote

import pandas as pd
import pytest
import torch

from intervalprop import InputError
from intervalprop.data import Table
from intervalprop.files import names, units
from intervalprop.files.results import read_result
from intervalprop.questions.boxes import read_boxes
from intervalprop.questions.schema import Schema
from intervalprop.runs.reading import read_runs

NOTHING, SEVERAL = None, "several"
# What the user types, the names that there are, and the position of the one that is meant.
SPELLINGS = [
    ("max_stress", ["mass", "max_stress"], 1),
    ("max stress", ["mass", "max_stress"], 1),
    ("Max_Stress", ["max stress", "mass"], 0),
    ("maxStress", ["max_stress", "mass"], 0),
    ("'max stress'", ["max stress", "mass"], 0),
    ("von_mises", ["von-Mises", "mass"], 0),
    ("sag", ["mass", "sag [mm]"], 1),
    ("sag", ["Sag (mm)", "mass"], 0),
    ("sag", ["sag / mm", "mass"], 0),
    ("sag (mm)", ["sag [mm]", "mass"], 0),
    ("sag", ["P6 - mass [kg]", "P7 - sag [mm]"], 1),
    ("P7", ["P6 - mass [kg]", "P7 - sag [mm]"], 1),
    ("sag", ["sag (mm), Point: 3", "mass"], 0),
    ("Tmax", ["Tmax(K)", "mass"], 0),
    ("max(T)", ["max(S)", "max(T)"], 1),
    ("MAX(T)", ["max(S)", "max(T)"], 1),
    ("max", ["max(T)", "mass"], NOTHING),
    ("max(T)", ["max(S)", "mass"], NOTHING),
    ("strain", ["stress", "mass"], NOTHING),
    ("sag", ["sag (m)", "sag (mm)"], SEVERAL),
    ("max stress", ["max_stress", "Max_Stress"], SEVERAL),
]
# Among boxes, every column with an input's name may be part of its range, so these are refused.
NOT_FOR_BOXES = [
    ("sag [mm]", ["sag (m)", "sag (mm)"], 1),
    ("t", ["T", "t (s)"], 1),
    ("stress", ["stress (von Mises)", "mass"], 0),
    ("sag [m]", ["sag [mm]", "mass"], NOTHING),
    ("u @ t=0", ["u @ t=1", "mass"], NOTHING),
]


def written(folder, header, rows):
    with (folder / "table.csv").open("w", newline="") as stream:
        csv.writer(stream).writerows([header, *rows])
    return folder / "table.csv"


def runs_of(known):
    """Each column's whole part is its position."""
    return pd.DataFrame({"a": [row / 7 for row in range(12)]}).assign(
        **{name: [at + 0.1 + row / 20 for row in range(12)] for at, name in enumerate(known)}
    )


def by_find(name, known, _):
    return None if (found := names.find(name, known)) is None else known.index(found)


def as_output_of_a_model(name, known, _):
    found = Schema({"a": ()}, known, (), None, torch.zeros(1, 0)).channels_named(name)
    return found and found[1][0]


def as_output_of_runs(name, known, folder):
    frame = runs_of(known)
    path = written(folder, frame.columns, frame.to_numpy())
    return int(read_runs(path, [name], "a").samples.y.lower[0])


def as_input_of_a_frame(name, known, _):
    return int(read_runs(runs_of(known), "a", [name]).samples.x.lower[0])


def as_output_of_a_network(name, known, folder):
    frame = runs_of(known)
    path = written(folder, frame.columns, frame.to_numpy())
    return int(Table(str(path), [name], "a").load().train.y.lower[0])


def in_a_result_table(name, known, folder):
    return int(read_result(written(folder, known, [[0.5, 1.5]]), [name]).values[0, 0])


def in_a_mesh(name, known, folder):
    text = "# vtk DataFile Version 3.0\nbar\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 2 1 1\n"
    text += "ORIGIN 0 0 0\nSPACING 1 1 1\nPOINT_DATA 2\nFIELD f 2\n"
    text += "".join(f"{quote(it)} 1 2 float\n{at} {at}\n" for at, it in enumerate(known))
    (folder / "run.vtk").write_text(text)
    return int(read_result(folder / "run.vtk", [name]).values[0, 0])


def in_boxes(name, known, folder):
    schema = Schema({name: ()}, ["y"], (), None, torch.zeros(1, 0), units=stated(name))
    ((box, *_),) = read_boxes(written(folder, known, [[0.5, 1.5]]), schema, 10)
    return int(box.lower)


def stated(name):
    return {name: unit} if (unit := units.stated(name)) else {}


ENTRIES = [
    by_find,
    as_output_of_a_model,
    as_output_of_runs,
    as_input_of_a_frame,
    as_output_of_a_network,
    in_a_result_table,
    in_a_mesh,
]


@pytest.mark.filterwarnings("ignore::intervalprop.errors.BoundsWarning")
@pytest.mark.parametrize(
    ("entry", "name", "known", "expected"),
    [(entry, *row) for entry in [*ENTRIES, in_boxes] for row in SPELLINGS]
    + [(entry, *row) for entry in ENTRIES for row in NOT_FOR_BOXES],
)
def test_every_entry_point_finds_the_same(entry, name, known, expected, tmp_path):
    if expected == SEVERAL:
        with pytest.raises(InputError) as refusal:
            entry(name, known, tmp_path)
        assert all(it in str(refusal.value) for it in known)
    elif expected is NOTHING and entry not in (by_find, as_output_of_a_model):
        with pytest.raises(InputError, match=r"has no |lacks"):
            entry(name, known, tmp_path)
    else:
        assert entry(name, known, tmp_path) == expected


@pytest.mark.parametrize(
    "piece",
    [
        *("a - b", "a-b", "a/b", "a*b", "a**b", "-a", "+a", "a + 1", "a.1", "|a|", "(a)", "a(b)"),
        *(
            "a / m",
            "a in m",
            "P1 - a",
            "a @ b",
            "1: a",
            "a [mm]",
            "a_b [m]",
            "'a' + 'b'",
            "c",
            "U2",
        ),
    ],
)
def test_no_piece_of_a_formula_passes_for_a_name(piece):
    assert names.find(piece, ["a_b", "a [m]", "a_1", "-c", "U_2"]) is None


def test_an_operator_may_be_in_the_name_itself_or_part_the_words_of_a_column():
    assert names.find("L / D", ["L", "D", "L/D"]) == "L/D"
    assert names.find("a-b", ["a_b"], column=True) == "a_b"


@pytest.mark.parametrize(
    ("label", "unit"),
    [
        ("max(T)", ""),
        ("maxabs(S)", ""),
        ("areaAverage(T)", ""),
        ("u[3]", ""),
        ("max(T) [K]", "K"),
        ("T_max(K)", "K"),
        ("F / kN", "kN"),
    ],
)
def test_a_unit_is_told_from_an_argument(label, unit):
    assert units.split(label)[1] == unit
