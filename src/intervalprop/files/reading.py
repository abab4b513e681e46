"""Open a file, a folder or a table in memory with the reader for its format."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, Union

from intervalprop.errors import InputError, require_file
from intervalprop.files import arrays
from intervalprop.files.arrays import Arrays, Entry
from intervalprop.files.source import Source
from intervalprop.files.store import Store, unreadable

if TYPE_CHECKING:
    import pandas as pd

Readable = Union[str, Path, "pd.DataFrame", Mapping[Any, Any], Source]

_WORKBOOKS, _PARQUET = (".xlsx", ".xlsm"), (".parquet", ".pq")
_ARRAYS: dict[str, Callable[[Path], list[Entry]]] = {
    **dict.fromkeys([".npy", ".npz"], arrays.numpy_entries),
    **dict.fromkeys([".h5", ".hdf5", ".hdf"], arrays.hdf5_entries),
    ".mat": arrays.matlab_entries,
    **dict.fromkeys([".pt", ".pth"], arrays.torch_entries),
}
_REFUSED = {
    **dict.fromkeys([".xls", ".xlsb", ".ods", ".numbers"], "Save the sheet as .xlsx or .csv."),
    **dict.fromkeys([".pkl", ".pickle", ".joblib"], "Pickles can run code. Save it as .npz."),
    **dict.fromkeys([".gz", ".zip", ".bz2", ".xz", ".7z", ".tar"], "Unpack it first."),
    **dict.fromkeys([".json", ".jsonl", ".xml", ".yaml", ".yml"], "Save it as .csv or .npz."),
}


# Solvers' own formats. A file with such an extension that is text may still be a table.
_FOREIGN = {
    r"\.(op2|xdb|f06|pch)": ("Nastran", "Export the result as a table or as .vtu"),
    r"(.*d3plot|binout|d3thdt)\d*": ("LS-DYNA", "Export a curve as CSV, or a state as .vtu"),
    r"\.(odb|fil|sim)": ("Abaqus or STAR-CCM+", "Write a field or XY report, as .rpt or CSV"),
    r"\.(rst|rth|cas|res)": ("Ansys", "Export the result as a text table"),
    r"\.cgns": ("CGNS", "Save it from ParaView as .vtu or .vtm"),
    r"\.(plt|szplt)": ("Tecplot", "Write it as a text file"),
    r"\.mph": ("COMSOL", "Export a table, or the data as .vtu"),
}
_TEXT_BUT_FOREIGN = (".f06", ".pch", ".odb", ".op2", ".cgns")


def read(path: Readable, encoding: str | None = None, wanted: Sequence[str] = ()) -> Source:
    """Open a table, an array file, a folder of array files, a DataFrame or a mapping of arrays.

    `encoding` is that of text. The `wanted` names choose among sheets, and among header rows.
    """
    if isinstance(path, Source):
        return path
    if not isinstance(path, str | os.PathLike):
        return from_memory(path)
    path = Path(path).expanduser()
    with unreadable(path):
        return Source(_open(path, encoding, wanted))


def from_memory(data: object, called: str = "the table") -> Source:
    """A DataFrame or a mapping of arrays. Files that it names are sought in the current folder."""
    from intervalprop.files import memory

    return Source(memory.store(data, Path(called)))


def read_chunks(
    path: str | Path, names: Iterable[str], rows: int, encoding: str | None = None
) -> Iterator[tuple[Source, float]]:
    """Stream `names` at most `rows` rows at a time, with the share of the file done so far."""
    return read(path, encoding).chunks(names, rows)


def _open(path: Path, encoding: str | None, wanted: Sequence[str]) -> Store:
    suffix = path.suffix.lower()
    if path.is_dir():
        return _folder(path)
    require_file(path)
    if not path.is_file():
        raise InputError(f"{path} is a pipe or a device. Save the data to a file first.")
    if suffix in _REFUSED:
        raise InputError(f"{path}: {suffix} files are not read. {_REFUSED[suffix]}")
    _refuse_foreign(path)
    if path.stat().st_size == 0:
        raise InputError(f"{path} is empty: it has no data rows.")
    if suffix == ".npy" and (table := arrays.numpy_table(path)):
        return table
    if suffix in _ARRAYS:
        entries = _entries(path)
        _refuse_databases(path, {entry.name.partition("/")[0] for entry in entries})
        return Arrays(path, entries)
    if suffix in _WORKBOOKS:
        return import_module(f"{__package__}.workbook").table(path, wanted)
    if suffix in _PARQUET:
        return import_module(f"{__package__}.parquet").table(path)
    return import_module(f"{__package__}.text.delimited").table(path, encoding, wanted)


def _refuse_foreign(path: Path) -> None:
    for pattern, (solver, remedy) in _FOREIGN.items():
        if any(re.fullmatch(pattern, it.lower()) for it in (path.suffix, path.name)):
            with path.open("rb") as stream:
                start = stream.read(4096)
            is_wide = start.startswith((b"\xff\xfe", b"\xfe\xff"))
            if (
                (b"\0" in start and not is_wide)
                or path.suffix.lower() in _TEXT_BUT_FOREIGN
                or not path.suffix
            ):
                raise InputError(f"{path}: the results of {solver} are not read. {remedy}.")


def _refuse_databases(path: Path, names: set[str]) -> None:
    if {"Aclass", "name"} <= names:
        raise InputError(
            f"{path}: the results of Modelica are not read. Export the variables as CSV."
        )
    if "NASTRAN" in names:
        raise InputError(f"{path}: the results of Nastran are not read. Export a table or a .vtu.")


def _entries(path: Path) -> list[Entry]:
    with unreadable(path):
        return _ARRAYS[path.suffix.lower()](path)


def _folder(path: Path) -> Store:
    files = [
        file
        for file in sorted(path.iterdir())
        if file.suffix.lower() in _ARRAYS and file.is_file() and not file.name.startswith(".")
    ]
    if not files:
        raise InputError(
            f"{path} is a folder without array files ({', '.join(_ARRAYS)}). "
            "To read a table, name the file itself."
        )
    return Arrays(path, [entry for file in files for entry in _entries(file)])
