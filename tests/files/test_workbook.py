import datetime
import zipfile

import openpyxl
import pytest

from intervalprop.errors import InputError
from intervalprop.files import limits, read, read_chunks

CLEAN = [["x", "y"], [1.234, -2], [0.001, 4000]]


@pytest.fixture
def saved(tmp_path):
    def save(*sheets, hidden=(), edits=()):
        book = openpyxl.Workbook()
        for number, rows in enumerate(sheets):
            sheet = book.create_sheet(f"S{number}")
            sheet.sheet_state = "hidden" if number in hidden else "visible"
            for row in rows:
                sheet.append(row)
        book.save(path := tmp_path / "runs.xlsx")
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name).decode() for name in archive.namelist()}
        with zipfile.ZipFile(path, "w") as archive:
            for name, text in parts.items():
                for old, new in edits:
                    text = text.replace(old, new)
                archive.writestr(name, text)
        return path

    return save


def values(path):
    return [variable.lower.tolist() for variable in read(path).variables("xy")]


def result(value):
    return [(empty, f"<v>{value}</v>") for empty in ("<v />", "<v/>", "<v></v>")]


@pytest.mark.parametrize(
    "sheets",
    [
        [CLEAN],
        [[["Beam study"], [], [" X", "Y "], ["mm", "kN"], CLEAN[1], [], CLEAN[2]]],
        [[[], *([None, None, *row] for row in CLEAN)]],
        [[["x", "y"], [1.234, "-2"], ["0,001", "4.0D3"]]],
        [[["Notes only"]], CLEAN],
    ],
    ids=["clean", "title and units", "offset", "numbers as text", "notes sheet"],
)
def test_saved_forms(saved, sheets):
    assert values(saved(*sheets)) == [[1.234, 0.001], [-2, 4000]]


def test_several_sheets_of_data(saved):
    other = [["x", "y"], [7, 8]]
    with pytest.raises(InputError, match="several sheets: 'S0', 'S1'"):
        read(saved(CLEAN, other))
    assert values(saved(CLEAN, other, hidden=[0])) == [[7], [8]]


def test_a_wrongly_declared_size_loses_no_rows(saved):
    assert values(saved(CLEAN, edits=[("A1:B3", "A1:B2")]))[1] == [-2, 4000]


def test_formulas_give_their_saved_results(saved):
    edits = [*result(0), ('fullCalcOnLoad="1"', "")]
    assert values(saved([["x", "y"], [1, "=A2-1"]], edits=edits)) == [[1], [0]]


@pytest.mark.parametrize("edits", [[], result(0)], ids=["no result", "placeholder"])
def test_formulas_that_were_never_calculated(saved, edits):
    with pytest.raises(InputError, match=r"row 2, column 'x': the formula .* no saved result"):
        values(saved([["x", "y"], ["=1+1", "=2+2"], [3, 4]], edits=edits))


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (None, "empty"),
        ("#DIV/0!", "not a number"),
        (datetime.date(2024, 1, 2), "not a number"),
        ("1,234", "ambiguous"),
    ],
)
def test_bad_cells(saved, cell, message):
    path = saved([["Title"], *CLEAN, [], [1, cell]])
    with pytest.raises(InputError, match=f"row 6, column 'y': .*{message}"):
        [chunk.variables("xy") for chunk, _ in read_chunks(path, "xy", 2)]


def test_a_row_of_totals(saved):
    with pytest.raises(InputError, match="row 4: 'Sum' looks like a summary"):
        read(saved([["id", "x"], ["a", 1], ["b", 2], ["Sum", 3]])).variables("x")


def test_identifiers_keep_their_kind(saved):
    day = datetime.date(2024, 1, 2)
    rows = [["x", "text", "number", "mixed", "day"], [1, "007", 7, 1, day], [2, "b", 8, "2b", day]]
    assert {name: ids.tolist() for name, ids in read(saved(rows)).others("x", 2).items()} == {
        "text": ["007", "b"],
        "number": [7, 8],
        "mixed": [1, "2b"],
        "day": ["2024-01-02"] * 2,
    }


@pytest.mark.parametrize("limit", ["MAX_WORKBOOK_BYTES", "MAX_WORKBOOK_CELLS"])
def test_limits(saved, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 3)
    with pytest.raises(InputError, match="beyond the limit"):
        read(saved(CLEAN))
