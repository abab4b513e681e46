"""Boxes from a pandas table or a dictionary of columns, named as in a file of boxes."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from intervalprop.errors import InputError
from intervalprop.files import units
from intervalprop.interval import Interval
from intervalprop.model.boxes.assembly import assembled, check_present
from intervalprop.model.boxes.claims import claims
from intervalprop.model.boxes.ends import Part
from intervalprop.model.columns import join_inputs
from intervalprop.model.schema import Schema

_ORIGIN = Path("The table")


def named_boxes(table: Any, schema: Schema) -> Interval:
    columns = {str(label): values for label, values in table.items()}
    found = claims(list(columns), schema, _ORIGIN)
    check_present(found, list(columns), schema, _ORIGIN)
    parts = {label: _part(label, columns[label]) for label in found}
    return join_inputs(assembled(parts, found, schema, _ORIGIN, by_row=False), schema, _ORIGIN)


def _part(label: str, column: Any) -> Part:
    try:
        values, words = np.atleast_1d(np.array(np.asarray(column).tolist(), dtype=float)), None
    except (TypeError, ValueError):
        cells = np.atleast_1d(np.asarray(column, dtype=object))
        if cells.ndim > 1:
            raise InputError(f"{label!r} must be an array of real numbers.") from None
        words = np.array([str(cell).strip() for cell in cells], dtype=object)
        values = np.full(len(cells), np.nan)
    return Part(label, values, words, {(): units.stated(label, "")}, partial(_place, label))


def _place(label: str, index: tuple[int, ...]) -> str:
    return f"{_ORIGIN}, column {label!r}, position {index[0]}"
