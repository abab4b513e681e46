"""Files of boxes as people type them."""

import csv
import dataclasses
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
import torch

from intervalprop import BoundsWarning, InputError
from intervalprop.questions.arguments import as_boxes
from intervalprop.questions.columns import named_inputs
from intervalprop.questions.schema import Schema
from intervalprop.questions.tables import named_boxes, read_boxes

pytestmark = pytest.mark.filterwarnings("error")


def schema_of(*names, **others):
    return Schema(dict.fromkeys(names, ()), ["sag"], (), None, torch.zeros(1, 0), **others)


SHELF = schema_of("load", "span", units={"load": "kN"}, constants={"E": 210.0, "grade": "C24"})
WOOD = schema_of(
    "ribs", "wood", integers=["ribs"], categories={"wood": ["birch ply", "oak", "pine"]}
)
BOX = [[1.2, 1.6], [2.16, 2.64]]


def typed(cell):
    try:
        return float(cell)
    except ValueError:
        return cell or None


def save_sheet(path, text):
    book = openpyxl.Workbook()
    for row in csv.reader(io.StringIO(text)):
        book.active.append(list(map(typed, row)))
    book.save(path)


@pytest.fixture
def boxes(tmp_path):
    def read(text, schema=SHELF, suffix="csv"):
        path, text = tmp_path / f"boxes.{suffix}", text.replace("|", "\n")
        save_sheet(path, text) if suffix == "xlsx" else path.write_text(text, encoding="utf-8")
        return ends(path, schema)

    return read


def ends(path, schema=SHELF):
    return np.concatenate(
        [np.stack([b.lower, b.upper], -1) for b, *_ in read_boxes(path, schema, 2)]
    )


S, T = "span_lower,span_upper", "2.16,2.64"
FORMS = [
    *(
        f"{header},{S}|1.2,1.6,{T}"
        for header in [
            "load_min,load_max",
            "Load Lower,Load Upper",
            "min load,max load",
            "LoadMin,LoadMax",
            "loadmin,loadmax",
            "minLoad,maxLoad",
            "load (min),load (max)",
            "load [min],load [max]",
            "load.lo,load.hi",
            "load-lb,load-ub",
            "Load from,Load to",
            "lower bound of load,upper bound of load",
            "load_min [kN],load_max [kN]",
            "load (kN)_lower,load (kN)_upper",
            "Load Min. (kN),Load Max. (kN)",
            "load_min_kN,load_max_kN",
            "P1 - load min [kN],P1 - load max [kN]",
        ]
    ),
    *(
        f"{header},{S}|1.4,0.2,{T}"
        for header in [
            "load,load_tol",
            "Load Nominal,Load Tolerance",
            "load,load ±",
            "load,load +/-",
            "load_mid,load_half_width",
            "load,tol",
            "load [kN],± [kN]",
        ]
    ),
    f"load,load_min,load_max,{S}|1.3,1.2,1.6,{T}",
    f"load,load_lower,load_upper,{S}|1.3,1.2,1.6,{T}",
    f"load,load_minus,load_plus,{S}|1.3,0.1,0.3,{T}",
    f"load,load tol-,load tol+,{S}|1.3,-0.1,+0.3,{T}",
    f"load,load lower deviation,load upper deviation,{S}|1,0.2,0.6,{T}",
    f"load,load_tol,{S}|1.3,+0.3/-0.1,{T}",
    f"load,load_tol,{S}|1.4,±0.2,{T}",
    f"load,load_range,{S}|1.3,1.2..1.6,{T}",
    f"load,load_range,{S}|1.4,± 0.2,{T}",
    f"load,load_tol,load_min,load_max,{S}|1.4,0.2,1.2,1.6,{T}",
    f"load,load_tol,load_min,load_max,{S}|1.4,,1.2,1.6,{T}",
    "load,span,span_tol|1.2..1.6,2.4,10%",
    "load,span,span_tol_pct|1.2..1.6,2.4,10",
    "load,span,span tol (%)|1.2..1.6,2.4,10",
    "load,span,span_tol|kN,m,%|1.2..1.6,2.4,10",
    "load,span,span_rel_tol|1.2..1.6,2.4,0.1",
    "load,tol,span,tol|1.4,0.2,2.4,0.24",
    "Tolerances, sheet 3||load,span|1.4 ± 0.2 kN,2.4 +/- 10%",
    'load,span|"[1.2, 1.6]","[2.16, 2.64]"',
    "load,,span,|min,max,min,max|1.2,1.6,2.16,2.64",
    "case,load,load,span,span|,nominal,tol,nominal,tol|A,1.4,0.2,2.4,0.24",
    "load,load case,span,E,grade,sag_lower_at_load|1.2..1.6,3,2.16..2.64,210,c24,1.5",
    "parameter,min,max|load,1.2,1.6|span,2.16,2.64",
    ",Lower Bound,Upper Bound|Span,2.16,2.64|Load (kN),1.2,1.6",
    "No.,Input,Unit,Nominal,Tolerance,Source|1,load,kN,1.4,0.2,drawing 7|"
    "2,span,m,2.4,10%,|3,E,GPa,210,0,",
    "name,nominal,min,max,tol|load,1.3,1.2,1.6,|span,2.4,-,-,0.24",
    "name,nominal,+,-|load,1.3,0.3,0.1|span,2.4,0.24,0.24",
    "name,value|load,1.4 ± 0.2|span,2.16 to 2.64",
    "input,range|load,1.2..1.6|span,2.16..2.64",
    "load,1.4 ± 0.2|span,2.16..2.64",
    "name,design A|load_min,1.2|load_max,1.6|span,2.4|span_tol,0.24",
    "bound,load,span|min,1.2,2.16|max,1.6,2.64",
    ",load,span|nominal,1.4,2.4|tolerance,0.2,10%",
]


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("text", FORMS)
def test_forms_of_one_box(boxes, text, suffix):
    np.testing.assert_allclose(boxes(text, suffix=suffix), [BOX], rtol=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "load,span|[1.2, 1.6],[2.16,2.64]",
        "load;span|1,4 ± 0,2;[2,16; 2,64]",
        "load span|1.4 ± 0.2   [2.16, 2.64]",
        "load\tspan|1.2 - 1.6\t2.4 +/- 10 %",
        "parameter;min;max|load;1,2;1,6|span;2,16;2,64",
        "parameter   lower bound   upper bound|load        1.2           1.6|"
        "span        2.16          2.64",
    ],
)
def test_forms_of_text(boxes, text):
    np.testing.assert_allclose(boxes(text), [BOX], rtol=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *(
            (f"load,{label},span|1.4,0.2,2.4", "looks like part of the range of 'load'")
            for label in ["load_std", "load sigma", "load_wiggle", "dload", "laod_tol", "std", ""]
        ),
        ("load,load_range,span|1.4,0.2,2.4", "width or half of it"),
        ("load,load_max,span|1.4,1.6,2.4", "no matching column for the lower end"),
        ("load_tol,span|0.2,2.4", "no matching column for the value"),
        ("load,span,tolerance|1.4,2.4,5%", "unclear which input"),
        ("load,load,span|1.2,1.6,2.4", "duplicate column"),
        ("load,load_tol,span|1.4,0.2,2|1.4,0.2,2|1.4,,2.4", "row 4, column 'load_tol': .*empty"),
        ("load,load_tol,span|1.4,-0.2,2.4", "negative"),
        ("load,load_tol,span|1.4,h7,2.4", "row 2, column 'load_tol'"),
        ("load,load_rel_tol,span|1.4,5,2.4", "meant in percent"),
        ("load,load_min,load_max,span|1.4,-0.2,0.2,2.4", "outside its range"),
        ("load,load_tol,load_min,load_max,span|1.4,0.1,1.2,1.6,2.4", "two different ranges"),
        ("load_min,load_max,span|1.6,1.2,2.4", "lower bound 1.6 is above"),
        ("load_min,load_max,span|1..2,3,2.4", "one number here"),
        ("load [N],span|1200..1600,2.4", "'load' is in N, not kN"),
        ("load,span|1400 ± 200 N,2.4", "'load' is in N, not kN"),
        ("load [kN],load_tol [N],span|1.4,200,2.4", "in kN and another in N"),
        ("load,span|5%,2.4", "percentage"),
        ("load,span,E|1.4,2.4,70", "every run had E = 210"),
        ("load,span,E,E_tol|1.4,2.4,210,5", "every run had E = 210"),
        ("load,span,grade|1.4,2.4,C16", "every run had grade = C24"),
        ("wind load,span|1.4,2.4", "no column 'load'"),
        ("name,a,b|load,1.2,1.6|span,2.16,2.64", "unclear what the columns"),
        ("load,1.2,1.6|span,2.16,2.64", "unclear what the columns"),
        ("name,mean,std|load,1.4,0.1|span,2.4,0.1", "looks like part of the range"),
        ("name,min,max|load,1.2,1.6", "no column 'span'"),
        ("name,min,max|load,1.2,1.6|span,2.16,", "row 3, column 'max': the cell is empty"),
        ("name,unit,min,max|load,N,1.2,1.6|span,m,2,3", "'load' is in N, not kN"),
        ("name,min,max|load,1,2|span,2,3|load,1,3", "'load' twice"),
    ],
)
def test_what_is_not_understood_is_never_a_zero_width(boxes, text, message):
    with pytest.raises(InputError, match=message):
        boxes(text)


def test_no_box_passes_for_a_remark_or_a_summary(boxes):
    assert len(boxes("load|1..2|[1.2; 1.6]|3 to 4", schema_of("load"))) == 3
    assert len(boxes("design,load,span|min,1,2|light duty only,1,2|standard,2,3")) == 3
    assert len(boxes("load span|[1, 2] 3|-----|[2, 3] 4")) == 2


@pytest.mark.parametrize("text", ["load,span,wind|1,2,5 ± 1", "name,value|load,1|span,2|wind,4..6"])
def test_a_range_of_something_else_is_warned_of(boxes, text):
    with pytest.warns(BoundsWarning, match="wind.* have no effect"):
        boxes(text)


def test_a_row_without_a_range_is_exact_and_said_to_be(boxes):
    with pytest.warns(BoundsWarning, match="'span' has no range"):
        found = boxes("name,nominal,min,max|load,1.3,1.2,1.6|span,2.4,,")
    assert found.tolist() == [[[1.2, 1.6], [2.4, 2.4]]]


@pytest.mark.parametrize(
    "text",
    [
        "box,name,min,max|a,load,1,2|,span,3,4|b,span,7,8|b,load,5,6|c,load,0,1|c,span,1,2",
        "name,a,b,c,note|load,1..2,5..6,0..1,checked|span,3..4,7..8,1..2,",
        "box,end,load,span|a,min,1,3|a,max,2,4|b,min,5,7|b,max,6,8|c,min,0,1|c,max,1,2",
    ],
)
def test_several_boxes_in_a_turned_table(boxes, tmp_path, text):
    assert boxes(text).reshape(3, 4).tolist() == [[1, 2, 3, 4], [5, 6, 7, 8], [0, 1, 1, 2]]
    chunks = read_boxes(tmp_path / "boxes.csv", SHELF, 2)
    assert [names["box"].tolist() for _, names, _ in chunks] == [["a", "b"], ["c"]]


def test_inputs_whose_own_names_look_like_ranges(boxes):
    schema = schema_of("T", "T_max", "t", "F [kN]", "P4")
    text = "T,T_max_lower,T_max_upper,t_min,t_max,F_min,F_max,P4 - span [m]|1,2,3,4,5,6,7,8"
    assert boxes(text, schema).tolist() == [[[1, 1], [2, 3], [4, 5], [6, 7], [8, 8]]]


def test_a_cell_shown_as_a_percentage_is_relative(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["other", 1])
    sheet = book.create_sheet("Boxes")
    for row in (["load", "span", "span_tol"], ["1.2..1.6", 2.4, 0.1]):
        sheet.append(row)
    sheet["C2"].number_format = "0%"
    book.save(tmp_path / "boxes.xlsx")
    np.testing.assert_allclose(ends(tmp_path / "boxes.xlsx"), [BOX])


def test_arrays_take_the_same_names(tmp_path):
    u, schema = (
        np.arange(6.0).reshape(3, 2),
        dataclasses.replace(SHELF, inputs={"u": (2,), "k": ()}),
    )
    np.savez(tmp_path / "boxes.npz", u_min=u, u_max=u + 1, k=[1, 2, 3], k_tol=[0.5] * 3)
    assert ends(tmp_path / "boxes.npz", schema)[2].tolist() == [[4, 5], [5, 6], [2.5, 3.5]]


def test_integers_and_categories(boxes):
    found = boxes("ribs,wood|1..4,oak|2.5 ± 1,Birch Ply|3,any", WOOD)
    assert found.reshape(3, 4).tolist() == [[1, 4, 1, 1], [2, 3, 0, 0], [3, 3, 0, 2]]
    assert boxes("name,min,max|wood,oak,|ribs,1,4", WOOD).tolist() == [[[1, 4], [1, 1]]]
    named = named_inputs(torch.tensor(found[..., 1]), WOOD)
    assert (named["ribs"].tolist(), named["wood"][1]) == ([4, 3, 3], "birch ply")
    for row, message in (("2.5,oak", "whole numbers"), ("2,teak", "one of birch ply, oak, pine")):
        with pytest.raises(InputError, match=f"row 2.*{message}"):
            boxes(f"ribs,wood|{row}", WOOD)


def test_named_columns_from_python():
    table = pd.DataFrame({"Span": [2.0], "load [kN]": [1.0]})
    for given in (table, table.iloc[0], {"span": 2, "load": [1]}):
        assert as_boxes(given, given, SHELF).lower.tolist() == [[1, 2]]
    two_levels = pd.DataFrame({("load", "N"): [1.0], ("span", "m"): [2.0]})
    for wrong in (table.rename(columns={"load [kN]": "load (N)"}), two_levels):
        with pytest.raises(InputError, match="'load' is in N, not kN"):
            as_boxes(wrong, wrong, SHELF)
    box = as_boxes([0.5, "oak"], {"wood": "oak", "ribs": 3.5}, WOOD)
    assert (box.lower.tolist(), box.upper.tolist()) == ([[1, 1]], [[3, 1]])


def test_a_table_in_memory_is_read_as_a_file_is():
    box = named_boxes(
        pd.DataFrame({"load": [1.4], "load_tol": [0.2], "span": ["2.16..2.64"]}), SHELF
    )
    np.testing.assert_allclose(torch.stack([box.lower, box.upper], -1), [BOX])
    with pytest.raises(InputError, match="'load' is in N, not kN"):
        named_boxes({"load_lower [N]": [1], "load_upper [N]": [2], "span": [2]}, SHELF)
