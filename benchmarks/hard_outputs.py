"""Bounds on kinks, many inputs and moving peaks, and the honesty of the stated error.

    python benchmarks/hard_outputs.py

Needs the `bench` extra. Each function has three samples of runs. Scores are those of few_runs.py;
for a curve they are means over its points, over the mean true width. `understated` is the true
error at new runs over the stated one, which is also taken on the functions of few_runs.py.
"""

import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import cases
import hard_cases
import numpy as np
import pandas as pd
import torch
from few_runs import scores

import intervalprop

KINDS = {
    "kinks": hard_cases.KINKED,
    "many inputs": hard_cases.MANY,
    "curves": hard_cases.CURVES,
    "few inputs": [*map(cases.published, cases.SMOOTH), *cases.ROUGH],
}


def of_curves(case: cases.Case, boxes: tuple, found: intervalprop.Bounds) -> dict[str, float]:
    unit = cases.unit_samples(np.random.default_rng(0), 20_000, len(case.low))
    values = (
        case.function(lower + unit * (upper - lower)) for lower, upper in zip(*boxes, strict=True)
    )
    least, most = np.stack([(it.min(0), it.max(0)) for it in values], axis=1)
    width = (most - least).mean(1, keepdims=True)
    error = np.maximum(abs(found.estimate_lower - least), abs(found.estimate_upper - most))
    return {
        "error": np.median((error / width).mean(1)),
        "enclosed": np.mean(np.maximum(found.lower - least, most - found.upper) <= 1e-3 * width),
        "width": np.median(((found.upper - found.lower) / width).mean(1)),
    }


def measure(job: tuple[str, int, int]) -> dict[str, Any]:
    torch.set_num_threads(1)
    warnings.simplefilter("ignore")
    kind, index, seed = job
    case = KINDS[kind][index]
    x, y = case.runs(seed)
    axis = np.linspace(0, 1, y.shape[1]) if y.ndim > 1 else None
    runs = {f"x{number}": column for number, column in enumerate(x.T)} | {"y": y}
    model = intervalprop.fit(runs, "y", coordinates=axis)
    new = case.low + (case.high - case.low) * np.random.default_rng(0).random((2000, x.shape[1]))
    missed = model.predict(new).reshape(len(new), -1) - case.function(new).reshape(len(new), -1)
    true, rounding = np.hypot(np.sqrt(np.mean(missed**2)), case.noise * y.std()), 1e-5 * y.std()
    row = {"kind": kind, "case": case.name, "seed": seed}
    row["understated"] = max(true, rounding) / max(model.errors["y"], rounding)
    if kind == "few inputs":
        return row
    found = model.propagate(*(boxes := case.boxes(20 if axis is None else 5, seed)))
    if axis is not None:
        return row | of_curves(case, boxes, found)
    estimate = found.estimate_lower[:, 0], found.estimate_upper[:, 0]
    return row | scores(case.ranges(*boxes), estimate, (found.lower[:, 0], found.upper[:, 0]))


def main() -> None:
    jobs = [
        (kind, i, seed) for kind, own in KINDS.items() for i in range(len(own)) for seed in range(3)
    ]
    rows = []
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for row in pool.map(measure, jobs):
            rows.append(row)
            print(
                *(f"{it:.3g}" if isinstance(it, float) else it for it in row.values()), flush=True
            )
    pd.DataFrame(rows).to_csv(Path(__file__).with_suffix(".csv"), index=False, float_format="%.4g")


if __name__ == "__main__":
    main()
