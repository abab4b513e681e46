"""The column that names one result file for each run."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from intervalprop.data.screening.ledger import Ledger
from intervalprop.errors import InputError
from intervalprop.files import Source
from intervalprop.files.results import Mesh, Results, read_results

_FILE_NAME = re.compile(r"[^\n]*[^\s.]\.[A-Za-z]\w{0,5}|[^\n]*\w[/\\][^\n]*[A-Za-z][^\n]*")


def naming_files(source: Source, words: dict[str, np.ndarray]) -> list[str]:
    """The columns whose cells are mostly files that exist, or else look like names of files."""
    merits = {}
    for name, cells in words.items():
        if sample := [it for it in dict.fromkeys(cells[:1000].tolist()) if 0 < len(it) < 500][:50]:
            found = [_located(source, cell) for cell in sample]
            exist = 2 * sum(map(_is_file, found)) >= len(sample)
            seem = 2 * sum(bool(_FILE_NAME.fullmatch(it) and it != "N/A") for it in sample) > len(
                sample
            )
            if exist or (seem and len(sample) > 1):
                merits[name] = exist, bool(re.search("res|out", name, re.IGNORECASE))
    return sorted(merits, key=merits.__getitem__, reverse=True)


def gathered(
    source: Source,
    columns: dict[str, np.ndarray],
    names: Sequence[str],
    ledger: Ledger,
    encoding: str | None,
    coordinates: Sequence[str],
    onto: Mesh | None,
) -> tuple[str, Results]:
    """The results of the runs that stay good, from the first column whose files hold `names`."""
    rows, errors = np.flatnonzero(ledger.good), []
    for column, cells in columns.items():
        paths = [_located(source, cell) if cell else None for cell in cells[rows].tolist()]
        try:
            results = read_results(paths, names, encoding, coordinates, onto)
        except InputError as error:
            errors.append(error)
            continue
        reasons = {int(rows[index]): reason for index, reason in results.failed.items()}
        ledger.leave_out(np.isin(np.arange(len(cells)), list(reasons)), reasons.__getitem__)
        return column, results
    raise InputError(
        f"{source.path} has no column {names[0]!r}, so it was sought in the files that "
        f"{next(iter(columns))!r} names. {errors[0]}"
    )


def _located(source: Source, cell: str) -> Path:
    """Relative to the table. A table from Windows parts its folders by backslashes."""
    beside = source.path.parent
    options = [beside / cell, beside / cell.replace("\\", "/")]
    return next(filter(_is_file, [*options, Path(cell)]), options[-1])


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except (OSError, ValueError):  # A remark can be too long for a name, or hold odd characters.
        return False
