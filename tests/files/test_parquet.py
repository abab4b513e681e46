import datetime
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from intervalprop.errors import InputError
from intervalprop.files import read, read_chunks


@pytest.fixture
def saved(tmp_path):
    def save(**columns):
        pq.write_table(pa.table(columns), tmp_path / "runs.parquet", row_group_size=2)
        return tmp_path / "runs.parquet"

    return save


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        ([2e11 + 1e-4, 1e-9], [2e11 + 1e-4, 1e-9]),
        ([True, False], [1, 0]),
        ([Decimal("1.234"), Decimal("0.1")], [1.234, 0.1]),
        (["1.234", "2"], [1.234, 2]),
        (pa.array(["3", "3"]).dictionary_encode(), [3, 3]),
        ([[[1, 2]], [[3, 4]]], [[[1, 2]], [[3, 4]]]),
    ],
)
def test_column_types(saved, column, expected):
    assert read(saved(x=column)).variables("x")[0].lower.tolist() == expected


def test_chunks_keep_identifiers(saved):
    path = saved(
        x=[1, 2, 3], id=["a", None, "007"], run=[None, 5, 2**60 + 1], __index_level_0__=[4, 2, 9]
    )
    assert read(path).names == ["x", "id", "run"]
    _, (last, done) = read_chunks(path, "x", 2)
    assert (last.variables("x")[0].lower.tolist(), done) == ([3], 1)
    assert [ids.tolist() for ids in last.others("x", 1).values()] == [["007"], [2**60 + 1], [9]]


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([1, 2, None], "row 3, column 'x': the cell is empty"),
        ([1, 2, 2**53 + 1], "row 3, .* too large"),
        ([Decimal(2**53 + 1)], "row 1, .* too large"),
        ([[1, 2], [3, 4], [5]], "row 3, .* length differs"),
        ([[1, 2], [3, None]], r"row 2, column 'x', element \[1\]"),
        ([datetime.datetime(2024, 1, 2)], "holds dates"),
    ],
)
def test_refusals(saved, column, message):
    with pytest.raises(InputError, match=message):
        read(saved(x=column)).variables("x")
