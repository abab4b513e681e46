"""Time `--help` and `propagate`, and the growth of time and memory with boxes and mesh points.

python benchmarks/scaling.py
"""

import statistics
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pandas as pd
import torch
from runs import COMMAND, fit, scratch, write_checks
from timing import Job, median_seconds, peak_mb

import intervalprop

# A child's peak memory starts from its parent's, so a small process stands between the two.
_MEASURE = (
    "import resource, subprocess, sys;"
    "subprocess.run(sys.argv[1:], check=True, capture_output=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1000)"
)
Rows = list[tuple[str, float, float]]


def process(*command: object, repeats: int = 5) -> tuple[float, float]:
    """The median seconds, and the peak resident MB."""
    seconds, megabytes = [], []
    for _ in range(repeats):
        start = time.perf_counter()
        output = subprocess.check_output([sys.executable, "-S", "-c", _MEASURE, *map(str, command)])
        seconds.append(time.perf_counter() - start)
        megabytes.append(float(output))
    return statistics.median(seconds), max(megabytes)


def whole_commands() -> Rows:
    checkpoint = fit("oscillator/naive --model.backbone MLP --data.problem.frequencies 2")

    def propagate(boxes: int, repeats: int) -> tuple[float, float]:
        lower = np.random.default_rng(0).uniform([0.8, 0.1, 0.8], [1.1, 0.2, 1.3], (boxes, 3))
        columns = [f"{name}_{side}" for side in ("lower", "upper") for name in "mck"]
        pd.DataFrame(np.hstack([lower, lower + 0.03]), columns=columns).to_csv(
            "in.csv", index=False
        )
        return process(
            *COMMAND, "propagate", checkpoint, "in.csv", "-o", "out.csv", repeats=repeats
        )

    small, medium, large = propagate(10, 5), propagate(100_000, 3), propagate(1_000_000, 3)
    torch_alone = process(sys.executable, "-c", "import torch")[0]
    return [
        ("`--help`: seconds", process(*COMMAND, "--help")[0], 1),
        ("`propagate` on 10 boxes: seconds beyond `import torch`", small[0] - torch_alone, 1.5),
        ("`propagate` on 1,000,000 boxes: time over that for 100,000", large[0] / medium[0], 12),
        ("`propagate` on 1,000,000 boxes: peak MB", large[1], 1500),
    ]


def growth(method: str) -> Rows:
    quick = "--trainer.max_epochs 2 --data.problem.splits [1000,5,5]"
    model = intervalprop.load(fit(f"poisson/{method} {quick}"))
    boxes = 20 if method in ("crown", "search") else 1000

    def job(boxes: int, points: int) -> Job:
        lower, mesh = np.zeros((boxes, 100)), np.linspace(0.1, 0.9, points)
        return Job(partial(model.propagate, lower, lower + 0.3, coordinates=mesh))

    jobs = [job(boxes, 500), job(10 * boxes, 500), job(boxes, 5000)]
    costs = {"time": median_seconds(jobs, rounds=3), "memory": [peak_mb(job) for job in jobs]}
    return [
        (f"{method}: {cost} at ten times the {what}", values[index] / values[0], 12)
        for index, what in ((1, "boxes"), (2, "mesh points"))
        for cost, values in costs.items()
    ]


if __name__ == "__main__":
    torch.set_num_threads(1)
    with scratch():
        rows = whole_commands()
        rows += [row for name in ("naive", "ibp", "crown", "inn", "search") for row in growth(name)]
    write_checks("scaling.csv", rows)
