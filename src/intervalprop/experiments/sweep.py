"""A grid's cells with their records on disk."""

import json
from contextlib import closing
from pathlib import Path
from typing import Any

from intervalprop.atomic import replacing
from intervalprop.errors import TrainingError
from intervalprop.experiments import tables
from intervalprop.experiments.executors import Outcomes
from intervalprop.experiments.freshness import Stamps
from intervalprop.experiments.grid import Cell, cells_of


class Sweep:
    """A cell is `open` unless it finished with the present settings, code and data."""

    def __init__(self, grid: Path, folder: Path) -> None:
        self.cells, self.folder, stamps = cells_of(grid), folder, Stamps()
        self._stamps = {cell.key: stamps(cell) for cell in self.cells}
        self.open = [cell for cell in self.cells if "scores" not in self._record(cell)]

    def recording(self, outcomes: Outcomes) -> Outcomes:
        with closing(outcomes):
            for cell, outcome in outcomes:
                record = outcome | {"stamp": self._stamps[cell.key]}
                with replacing(self._path(cell)) as scratch:
                    scratch.write_text(json.dumps(record, indent=1), encoding="utf-8")
                yield cell, outcome

    def tabulate(self) -> list[Path]:
        records = [self._record(cell) | {"labels": cell.labels} for cell in self.cells]
        finished = [record for record in records if "scores" in record]
        return tables.write(tables.summarise(finished), self.folder) if finished else []

    def require_complete(self) -> None:
        if failed := sum("scores" not in self._record(cell) for cell in self.cells):
            raise TrainingError(
                f"{failed} of {len(self.cells)} cells failed; their errors are in "
                f"{self.folder / 'cells'}. The same command tries them again."
            )

    def _path(self, cell: Cell) -> Path:
        return self.folder / "cells" / f"{cell.key}.json"

    def _record(self, cell: Cell) -> dict[str, Any]:
        try:
            record = json.loads(self._path(cell).read_text(encoding="utf-8"))
        except (OSError, ValueError):
            return {}
        return record if record.get("stamp") == self._stamps[cell.key] else {}
