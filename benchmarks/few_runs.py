"""Bounds from tens of runs, beside SMT's kriging on the same runs. Needs the `bench` extra.

    python benchmarks/few_runs.py [--seed N] [--more]

Each function has 40 boxes. The error is the median over them of the worse end's error of the
estimate, over the true width; across functions it is a geometric mean, floored at 1e-4. SMT gets,
for each function, the kernel that turns out to have the least error, and only that fit is timed.
Its bounds are its mean and as many standard deviations as our default caution, at samples of the
box and at the extremes of its mean. Our time is that of the whole `fit` command, less imports.
`--more` takes the further functions that the defaults were chosen on.
"""

import argparse
import time
from typing import Any

import cases
import mlflow  # noqa: F401  A fit would import it.
import numpy as np
import pandas as pd
from runs import HERE, front_door, scratch
from smt.surrogate_models import KRG

from intervalprop.model.calibration import CAUTION

Ends = tuple[np.ndarray, np.ndarray]
KERNELS = ("squar_exp", "matern52", "matern32", "abs_exp")


def smt_kriging(x: np.ndarray, y: np.ndarray, noisy: bool = False, kernel: str = KERNELS[0]) -> KRG:
    model = KRG(corr=kernel, theta0=[1e-2] * x.shape[1], print_global=False, eval_noise=noisy)
    model.set_training_values(x, y)
    model.train()
    return model


def smt_ranges(model: KRG, boxes: Ends) -> tuple[Ends, Ends]:
    rng, found = np.random.default_rng(0), []
    for lower, upper in zip(*boxes, strict=True):
        peaks = cases.extremes(lambda x: model.predict_values(x)[:, 0], lower, upper, 512, 15)
        x = np.concatenate(
            [peaks, lower + cases.unit_samples(rng, 512, len(lower)) * (upper - lower)]
        )
        mean, allowance = model.predict_values(x), CAUTION * np.sqrt(model.predict_variances(x))
        found.append([mean.min(), mean.max(), (mean - allowance).min(), (mean + allowance).max()])
    low, high, lower, upper = np.array(found).T
    return (low, high), (lower, upper)


def scores(true: Ends, estimate: Ends, bounds: Ends) -> dict[str, float]:
    width = true[1] - true[0]
    moves, slack = width > 0, 1e-3 * width
    error = np.abs(np.subtract(estimate, true)).max(axis=0)
    return {
        "error": np.median(error[moves] / width[moves]),
        "enclosed": np.mean((bounds[0] <= true[0] + slack) & (bounds[1] >= true[1] - slack)),
        "width": np.median((bounds[1] - bounds[0])[moves] / width[moves]),
    }


def measure(case: cases.Case, seed: int) -> dict[str, Any]:
    def of_peer(kernel: str) -> dict[str, Any]:
        start = time.process_time()
        peer = smt_kriging(x, y, bool(case.noise), kernel)
        fitted = {"kernel": kernel, "seconds": time.process_time() - start}
        return scores(true, *smt_ranges(peer, boxes)) | fitted

    (x, y), boxes = case.runs(seed), case.boxes(40, seed)
    true = case.ranges(*boxes)
    start = time.process_time()
    model = front_door(x, y)
    seconds = {"seconds": time.process_time() - start}
    found = model.propagate(*boxes)
    estimate = found.estimate_lower[:, 0], found.estimate_upper[:, 0]
    ours = scores(true, estimate, (found.lower[:, 0], found.upper[:, 0]))
    within = ((boxes[0] >= x.min(0)) & (boxes[1] <= x.max(0))).all(1)
    ours["flagged"] = np.any(list(found.flags.values()), axis=0)[within].mean()
    best = min(map(of_peer, KERNELS), key=lambda it: it["error"])
    theirs = {f"smt_{name}": it for name, it in best.items()}
    return {"runs": len(x), "inputs": x.shape[1]} | ours | theirs | seconds


def summary(rows: pd.DataFrame) -> pd.Series:
    logs = np.log(rows[["error", "smt_error", "width", "smt_width"]].clip(lower=1e-4))
    least = pd.Series({"least_enclosed": rows.enclosed.min()})
    means = rows[["enclosed", "smt_enclosed", "flagged"]].mean()
    return pd.concat([np.exp(logs.mean()), means, least, rows[["seconds", "smt_seconds"]].median()])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--more", action="store_true")
    args = parser.parse_args()
    kinds = {
        "smooth": map(cases.published, cases.MORE_SMOOTH if args.more else cases.SMOOTH),
        "rough": cases.MORE_ROUGH if args.more else cases.ROUGH,
    }
    rows = []
    with scratch():
        for kind, own in kinds.items():
            for case in own:
                rows.append({"kind": kind, "case": case.name} | measure(case, args.seed))
                print(*(f"{it:.3g}" if isinstance(it, float) else it for it in rows[-1].values()))
    table = pd.DataFrame(rows)
    print(table.groupby("kind").apply(summary).T)
    if not (args.more or args.seed):
        table.to_csv(HERE / "few_runs.csv", index=False, float_format="%.4g")


if __name__ == "__main__":
    main()
