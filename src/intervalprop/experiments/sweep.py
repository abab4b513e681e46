"""A grid's cells: their records on disk, whether those are fresh, and their tables."""

import ast
import hashlib
import importlib.util
import json
import re
import sysconfig
from collections.abc import Iterable
from contextlib import closing
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from intervalprop.atomic import replacing
from intervalprop.errors import InputError, TrainingError
from intervalprop.experiments.executors import Outcomes, job_of
from intervalprop.experiments.grid import Cell, cells_of
from intervalprop.reporting import charts

PACKAGE = Path(__file__).resolve().parents[1]
_LIBRARIES = ("torch", "lightning", "numpy", "scipy")
_INSTALLED = [Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "purelib", "platlib")]
_STATISTICS = ["metric", "mean", "std", "seeds"]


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
        return write(summarise(finished), self.folder) if finished else []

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


class Stamps:
    """Gives each cell a digest that changes with the code that it runs or the files it reads."""

    def __init__(self) -> None:
        versions = [metadata.version(name) for name in _LIBRARIES]
        self._own = [_digest(PACKAGE.rglob("*.py")), *versions]
        self._modules: dict[str, str] = {}
        self._data: dict[str, str] = {}

    def __call__(self, cell: Cell) -> str:
        configs = [yaml.safe_load(text) for text in cell.configs]
        values = [option.partition("=")[2] for option in cell.options]
        named = re.findall(r"\b([^\W\d]\w*)\.[^\W\d]", json.dumps([configs, values]))
        for name in set(named) - self._modules.keys():
            self._modules[name] = _digest(_sources(name, set()))
        options = [option for option in cell.options if option.startswith("--data")]
        data = json.dumps([[config.get("data") for config in configs], options])
        if data not in self._data:
            self._data[data] = _contents(cell) if re.search(r'[".]path["=]', data) else ""
        parts = [self._own, self._data[data], [self._modules[name] for name in sorted(set(named))]]
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:16]


def _contents(cell: Cell) -> str:
    """The data as they are read, since a table may name further files."""
    try:
        splits = job_of(cell, Path()).data.splits
    except (InputError, OSError):
        return "unreadable"
    mesh = hashlib.sha256(splits.schema.coordinates.numpy().tobytes()).hexdigest()
    return "".join([mesh, *(part.digest() for part in (splits.train, splits.val, splits.test))])


def _sources(module: str, found: set[Path]) -> set[Path]:
    """The files of a top-level module and of the user's modules that it imports. None is run."""
    try:
        spec = None if module in ("intervalprop", *_LIBRARIES) else importlib.util.find_spec(module)
    except (ImportError, ValueError):
        return found
    if spec is None:
        return found
    folders = spec.submodule_search_locations or []
    paths = [path for folder in folders for path in Path(folder).rglob("*.py")]
    for path in paths or ([Path(spec.origin or "")] if spec.has_location else []):
        if path not in found:
            found.add(path)
            for name in filter(_is_local, _imports(path)):
                _sources(name, found)
    return found


def _imports(path: Path) -> set[str]:
    try:
        nodes = list(ast.walk(ast.parse(path.read_bytes())))
    except (SyntaxError, ValueError):
        return set()
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [n.module for n in nodes if isinstance(n, ast.ImportFrom) and n.module and not n.level]
    return {name.partition(".")[0] for name in names}


def _is_local(module: str) -> bool:
    spec = None if module == "__main__" else importlib.util.find_spec(module)
    places = [spec.origin, *(spec.submodule_search_locations or [])] if spec else []
    paths = [Path(place).resolve() for place in places if place]
    return not any(path.is_relative_to(folder) for path in paths for folder in _INSTALLED)


def _digest(paths: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(paths))).hexdigest()


def summarise(records: list[dict[str, Any]]) -> pd.DataFrame:
    """The mean and the sample standard deviation over seeds, a row for each cell and metric."""
    rows = [
        record["labels"]
        | {"n_train": record["n_train"], "metric": key.removeprefix("test/"), "value": value}
        for record in records
        for key, value in record["scores"].items()
    ]
    frame = pd.DataFrame(rows).drop(columns="seed")
    labels = [column for column in frame if column not in ("metric", "value")]
    frame[labels] = frame[labels].fillna("")
    values = frame.groupby([*labels, "metric"], sort=False)["value"]
    # pandas would skip a seed that scored NaN, and flatter the cell.
    return values.agg(
        mean=lambda v: np.mean(v.to_numpy()),
        std=lambda v: np.std(v.to_numpy(), ddof=min(1, len(v) - 1)),
        seeds="size",
    ).reset_index()


def write(summary: pd.DataFrame, folder: Path) -> list[Path]:
    csv, markdown, figure = paths = [folder / f"results.{kind}" for kind in ("csv", "md", "png")]
    with replacing(csv) as scratch:
        summary.to_csv(scratch, index=False, float_format="%.6g")
    with replacing(markdown) as scratch:
        scratch.write_text(_markdown(summary), encoding="utf-8")
    _draw(summary, figure)
    return paths


def _labels(summary: pd.DataFrame) -> list[str]:
    return [column for column in summary if column not in _STATISTICS]


def _markdown(summary: pd.DataFrame) -> str:
    labels, metrics = _labels(summary), list(summary["metric"].unique())
    rows = [[*labels, "seeds", *metrics], ["---"] * (len(labels) + 1 + len(metrics))]
    for values, cell in summary.groupby(labels, sort=False):
        scores = {row.metric: f"{row.mean:.3g} ± {row.std:.2g}" for row in cell.itertuples()}
        rows.append([*values, cell["seeds"].max(), *(scores.get(name, "") for name in metrics)])
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in rows)


def _draw(summary: pd.DataFrame, path: Path) -> None:
    """A panel for each problem and setting: the RMSE of the worse bound against n_train."""
    errors = summary[summary["metric"].str.startswith("rmse")]
    worst = errors.sort_values("mean").drop_duplicates(_labels(summary), keep="last").sort_index()
    series = [label for label in _labels(summary) if label not in ("problem", "setting", "n_train")]
    panels = {
        ", ".join(title): {
            " ".join(map(str, name)).strip(): line[["n_train", "mean", "std"]].to_numpy(float)
            for name, line in panel.groupby(series, sort=False)
        }
        for title, panel in worst.groupby(["problem", "setting"], sort=False)
    }
    charts.curves(path, panels, "n_train", "RMSE of the worse bound")
