"""A pandas table or a mapping of arrays, as a store like that of a file. All values are copied."""

import datetime
import math
import re
import sys
from collections.abc import Mapping, Sequence
from decimal import Decimal
from numbers import Integral, Real
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from intervalprop.errors import InputError
from intervalprop.files import units
from intervalprop.files.arrays import Arrays, Entry
from intervalprop.files.naming import indexed
from intervalprop.files.store import BadValueError, Block, Reading, Readings, Store
from intervalprop.files.text.body import closing_faults
from intervalprop.files.text.header import SAMPLE_ROWS
from intervalprop.files.text.numerals import MixedCells, cell_text, is_number, mixed_column

_UNNAMED = re.compile(r"Unnamed: \d+(_level_\d+)?")  # What pandas makes of an empty label.


def store(data: Any, name: Path) -> Store:
    """`name` stands where messages would name the file."""
    if isinstance(data, Mapping):
        return _of_mapping(data, name)
    if _is_pandas(data, "DataFrame"):
        return _of_frame(data, name)
    raise InputError(
        f"A {type(data).__name__} is not read as a table. Give a path, a pandas DataFrame, or a "
        "mapping from each name to its values, with one for each row."
    )


def as_array(values: Any) -> np.ndarray:
    """A copy of a list, an array, a tensor or a pandas column. What is missing is NaN or None.

    Arrays that differ in shape stay the cells of an array of objects.
    """
    if hasattr(values, "detach"):
        values = values.detach().cpu()
        return np.array((values.double() if values.is_floating_point() else values).numpy())
    if np.ma.isMaskedArray(values):
        return as_array(values.tolist())
    if _is_pandas(values, "Series", "Index") and not _is_numeric(values):
        return _of_cells(values.tolist())
    if hasattr(values, "__array__"):
        array = np.array(values)
        if _is_numeric(array):
            return array
        values = (array.astype(str) if array.dtype.kind in "mM" else array).tolist()
    if isinstance(values, list | tuple | range):
        return _of_cells(values)
    return _of_cells([values]).reshape(())


class _Columns(MixedCells):
    """A table whose rows go by the numbers that Python gives them."""

    in_memory = True

    def __init__(
        self, name: Path, labels: list[str], columns: list[np.ndarray], rows: np.ndarray
    ) -> None:
        ends = [list(map(str, it[-SAMPLE_ROWS:])) for it in columns if _is_worded(it)]
        faults = closing_faults(rows[-SAMPLE_ROWS:].tolist(), ends)
        super().__init__(name, labels, Block(columns, rows, 1.0, faults))

    def to_numbers(self, position: int, column: np.ndarray) -> np.ndarray:
        _check_regular(column)
        return super().to_numbers(position, column)

    def to_identifiers(self, column: np.ndarray) -> np.ndarray | None:
        return column if column.ndim == 1 and not _is_ragged(column) else None

    def to_reading(self, position: int, column: np.ndarray) -> Reading:
        _check_regular(column)
        if column.dtype.kind == "f":
            return Reading(column.astype(np.float64, copy=False))
        return super().to_reading(position, column)


class _Arrays(Arrays):
    """Entries that differ in length, as a field and its coordinates do."""

    in_memory = True

    def __init__(self, name: Path, labels: list[str], arrays: list[np.ndarray]) -> None:
        super().__init__(name, list(map(Entry.of, labels, arrays)))
        self._arrays = arrays

    def readings(self, positions: Sequence[int]) -> Readings:
        """An entry with words among its numbers is read as a table's column is."""
        worded = [it for it in positions if self._arrays[it].dtype.kind in "UO"]
        worded = [it for it in worded if self._arrays[it].ndim == 1]
        found = super().readings([it for it in positions if it not in worded])
        for position in worded:
            cells = self._arrays[position]
            column = _Columns(self.path, [self.labels[position]], [cells], np.arange(len(cells)))
            found.entries[position] = column.readings([0]).entries[0]
        return found

    def place(self, position: int, index: tuple[int, ...]) -> str:
        return f"{self.path}, array '{self.labels[position]}'" + f", index {list(index)}" * bool(
            index
        )


def _of_mapping(data: Mapping[Any, Any], name: Path) -> Store:
    """With one number or word a row in every entry, it is a table. A lone value fills a column."""
    values = list(data.values())
    if nested := [
        key for key, it in zip(data, values, strict=True) if isinstance(it, Mapping | set)
    ]:
        raise InputError(f"{name}: {nested[0]!r} must be a list or an array, with a value a row.")
    indices = [it.index for it in values if _is_pandas(it, "Series")]
    if any(len(it) == len(indices[0]) and not it.equals(indices[0]) for it in indices):
        raise InputError(
            f"{name} has pandas columns with different indices, so their rows could be paired by "
            "position or by index. Join them in one DataFrame, or give each one's .to_numpy()."
        )
    labels, stated = _header(list(data))
    arrays = list(map(as_array, values))
    if len(lengths := {len(it) for it in arrays if it.ndim}) == 1:
        arrays = [it if it.ndim else it.repeat(*lengths) for it in arrays]
    found: Store
    if len(lengths) == 1 and all(it.ndim == 1 for it in arrays):
        found = _Columns(name, labels, arrays, np.arange(*lengths))
    else:
        found = _Arrays(name, labels, arrays)
    found.units, found.categorical = stated, _categorical(values)
    return found


def _of_frame(frame: Any, name: Path) -> Store:
    """The levels of the index that have a name are columns too."""
    labels, stated = _header(list(frame.columns), frame.columns.names[-1])
    values = [column for _, column in frame.items()]
    levels = [i for i, it in enumerate(frame.index.names) if it is not None and it not in labels]
    labels = [str(frame.index.names[level]) for level in levels] + labels
    values = [frame.index.get_level_values(level) for level in levels] + values
    columns, stated = list(map(as_array, values)), [""] * len(levels) + stated
    numbered = frame.index.dtype.kind in "iu" and frame.index.is_unique and not frame.index.hasnans
    rows = np.array(frame.index, dtype=np.int64) if numbered else np.arange(len(frame))
    if not any(stated) and (first := _units_in_first_row(columns)):
        columns, rows, stated = [it[1:] for it in columns], rows[1:], first
    unnamed = [i for i, label in enumerate(labels) if not label]
    for i in unnamed:  # As in a file.
        labels[i] = "" if frame.iloc[:, i - len(levels)].isna().all() else f"c{i + 1}"
    found = _Columns(name, labels, columns, rows)
    found.units, found.categorical = stated, _categorical(values)
    found.row_labels = frozenset(unnamed) & {len(levels)}  # The index that `to_csv` writes.
    return found


def _header(keys: list[Any], last_level: Any = None) -> tuple[list[str], list[str]]:
    """The labels and their units. Of several levels, the last may hold the units."""
    parts = [list(map(_part, key if isinstance(key, tuple) else [key])) for key in keys]
    lasts = [it[-1] if len(it) > 1 else "" for it in parts]
    above = [_label(it[:-1] or it) for it in parts]
    named = str(last_level).casefold() in ("unit", "units")
    seeming = units.are_units(lasts) or units.are_dashes(lasts)
    if named or (seeming and len(set(above)) == len(above)):
        return above, lasts
    return list(map(_label, parts)), [""] * len(keys)


def _part(key: Any) -> str:
    return "" if _is_missing(key) or _UNNAMED.fullmatch(str(key)) else str(key).strip()


def _label(parts: list[str]) -> str:
    """`u[0]`, `load_lower` or `stress max`, from the levels of a header."""
    label, *rest = list(filter(None, parts)) or [""]
    if rest and all(map(str.isdecimal, rest)):
        return indexed(label, tuple(map(int, rest)))
    return label + "".join(f"_{it}" if it in ("lower", "upper") else f" {it}" for it in rest)


def _units_in_first_row(columns: list[np.ndarray]) -> list[str]:
    """Pandas reads the row of units beneath a header as data."""
    if not columns or len(columns[0]) < 2:
        return []
    first = [cell_text(it[0]).strip() if it.ndim == 1 else "" for it in columns]
    first = ["" if cell == "nan" else cell for cell in first]
    above_numbers = [
        cell
        for cell, column in zip(first, columns, strict=True)
        if column.ndim == 1 and any(is_number(str(it)) for it in column[1:SAMPLE_ROWS])
    ]
    return first if units.are_units(above_numbers) and not any(map(is_number, first)) else []


def _categorical(columns: list[Any]) -> frozenset[int]:
    kinds = (getattr(getattr(it, "dtype", None), "name", "") for it in columns)
    return frozenset(position for position, kind in enumerate(kinds) if kind == "category")


def _of_cells(given: Sequence[Any]) -> np.ndarray:
    cells = list(map(_cell, given))
    if any(isinstance(cell, np.ndarray) for cell in cells):
        return _stacked(cells)
    if not any(isinstance(cell, str) for cell in cells):
        cells = [math.nan if cell is None else cell for cell in cells]
    return mixed_column(cells) if cells else np.empty(0)


def _cell(value: Any) -> Any:
    """A Python number, text, an array, or None."""
    if isinstance(value, list | tuple | range) or hasattr(value, "__array__"):
        if not isinstance(value, np.generic):
            array = as_array(value) if value is not np.ma.masked else np.array(math.nan)
            return array if array.ndim else _cell(array.item())
        value = str(value) if value.dtype.kind in "mM" else value.item()
    if _is_missing(value):
        return None
    if isinstance(value, Integral):
        return value if isinstance(value, bool) else int(value)
    if isinstance(value, Real | Decimal):
        return float(value)
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else cell_text(value)


def _stacked(cells: list[Any]) -> np.ndarray:
    """A row that has nothing, or a word, in place of its array is NaN throughout."""
    filled = {
        row: np.asarray(cell)
        for row, cell in enumerate(cells)
        if not (cell is None or isinstance(cell, str)) and np.size(cell)
    }
    shapes = {cell.shape for cell in filled.values()}
    if len(shapes) == 1 and all(cell.dtype.kind in "biuf" for cell in filled.values()):
        stack = np.full((len(cells), *shapes.pop()), np.nan)
        stack[list(filled)] = list(filled.values())
        return stack
    ragged = np.empty(len(cells), object)
    for row in range(len(cells)):
        ragged[row] = filled.get(row, np.empty(0))
    return ragged


def _check_regular(column: np.ndarray) -> None:
    if not _is_ragged(column):
        return
    shape = next((cell.shape for cell in column if cell.size), ())
    for row, cell in enumerate(column):
        if cell.size and cell.dtype.kind not in "biuf":
            raise BadValueError((row,), "its array holds other things than real numbers.")
        if cell.size and cell.shape != shape:
            raise BadValueError(
                (row,),
                f"its shape is {list(cell.shape)}, but that of earlier rows is {list(shape)}. "
                "Give all rows the same points, and None for a run that failed.",
            )
    raise BadValueError((0,), "its arrays are all empty.")


def _is_ragged(column: np.ndarray) -> bool:
    return column.dtype == object and len(column) > 0 and isinstance(column[0], np.ndarray)


def _is_worded(column: np.ndarray) -> bool:
    return column.dtype.kind in "UO" and not _is_ragged(column)


def _is_numeric(values: Any) -> bool:
    return isinstance(values.dtype, np.dtype) and values.dtype.kind in "biufc"


def _is_missing(value: Any) -> bool:
    if isinstance(value, float | datetime.date):
        return value != value  # NaN and NaT
    return value is None or _is_pandas(value, "api.typing.NAType")


def _is_pandas(value: Any, *kinds: str) -> bool:
    """Without importing pandas: whoever holds such a value has done so."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, tuple(attrgetter(it)(pandas) for it in kinds))
