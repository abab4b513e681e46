"""The results of a benchmark, as a CSV file, a Markdown table and a figure."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from intervalprop import figures
from intervalprop.atomic import replacing

_STATISTICS = ["metric", "mean", "std", "seeds"]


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
    figures.curves(path, panels, "n_train", "RMSE of the worse bound")
