"""`fit --one-pass` on the Borehole function from 80 runs, beside the model that taught it.

python benchmarks/one_pass.py
"""

import argparse
import time
from pathlib import Path

import numpy as np
from runs import scratch, write_checks
from scipy.stats import qmc

import intervalprop
from intervalprop.cli import main

# The ranges of Harper and Gupta (1983), in the order of `borehole`'s arguments.
LOW = np.array([0.05, 100, 63070, 990, 63.1, 700, 1120, 9855])
HIGH = np.array([0.15, 50000, 115600, 1110, 116, 820, 1680, 12045])
RISES = np.array([True, False, True, True, True, False, False, True])


def borehole(x: np.ndarray) -> np.ndarray:
    rw, r, tu, hu, tl, hl, length, kw = x.T
    log = np.log(r / rw)
    return 2 * np.pi * tu * (hu - hl) / (log * (1 + 2 * length * tu / (log * rw**2 * kw) + tu / tl))


def boxes(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Each side takes 10% to 50% of its input's range."""
    rng = np.random.default_rng(1)
    width = rng.uniform(0.1, 0.5, (count, len(LOW))) * (HIGH - LOW)
    lower = rng.uniform(LOW, HIGH - width)
    return lower, lower + width


def measure(count: int) -> list[tuple[str, float, float]]:
    x = qmc.scale(qmc.LatinHypercube(len(LOW), seed=0).random(80), LOW, HIGH)
    np.savez("runs.npz", x=x, flow=borehole(x))
    main(["fit", "runs.npz", "--outputs", "flow", "--one-pass", "-o", "student.ckpt"])
    (teacher,) = Path("mlruns/runs").glob("*-auto-*/best.ckpt")
    lower, upper = boxes(count)
    bounds, seconds = [], []
    for model in map(intervalprop.load, ("student.ckpt", teacher)):
        model.propagate(lower[:100], upper[:100])
        start = time.process_time()
        bounds.append(model.propagate(lower, upper))
        seconds.append(time.process_time() - start)
    ours, theirs = ((it.upper - it.lower)[:, 0] for it in bounds)
    # The flow is monotonic in each input, so its extremes lie at two corners.
    least, most = (borehole(np.where(RISES, *ends)) for ends in ((lower, upper), (upper, lower)))
    missed = [np.mean((it.lower[:, 0] > least) | (it.upper[:, 0] < most)) for it in bounds]
    print(f"\n{count:,} boxes: {seconds[0]:.3g} s in one pass, {seconds[1]:.3g} s by the teacher")
    print(f"True ranges not enclosed: {missed[0]:.1%}, and {missed[1]:.1%} by the teacher")
    return [
        ("median departure from the teacher's width", np.median(abs(ours / theirs - 1)), 0.03),
        ("share of the teacher's time", seconds[0] / seconds[1], 0.01),
        ("share of true ranges not enclosed, less the teacher's", missed[0] - missed[1], 0),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--boxes", type=int, default=100_000)
    count = parser.parse_args().boxes
    with scratch():
        rows = measure(count)
    write_checks("one_pass.csv", rows)
