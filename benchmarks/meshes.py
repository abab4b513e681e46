"""Fit and bound a field of 100,000 and of 1,000,000 nodes, from 60 runs of 4 inputs.

    python benchmarks/meshes.py

Each fit has a process of its own, whose peak memory covers the fit and a box; its time leaves out
the imports. The runs come once as one .npz file, which `files/field` reads too, and once as a .vtu
file each. `files/field` would train for a quarter of an hour, so it is stopped at 30 times the
slower fit's time, and our share of its time is an upper bound. True bounds are found on a grid of
inputs, at a sample of the nodes.
"""

import argparse
import contextlib
import io
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import mlflow  # noqa: F401  A fit would import it.
import numpy as np
import torch
from runs import scratch, write_checks
from scipy.stats import qmc
from timing import Clock, Job, median_seconds

import intervalprop
from intervalprop import cli, files
from intervalprop.files.results import Mesh

NAMES, RUNS = ["load", "decay", "heat", "place"], 60
LOW, HIGH = np.array([1.0, 0.5, 0.5, 0.3]), np.array([2.0, 2.0, 1.5, 0.7])
SHAPES = {100_000: (400, 250), 1_000_000: (1000, 1000)}
FITS = {"npz": "runs.npz --coordinates xy", "vtu": "runs.csv"}
NETWORK = "--config files/field --data.path runs.npz --data.outputs w --data.coordinates xy"


def field(inputs: np.ndarray, points: np.ndarray) -> np.ndarray:
    """A hot spot moves, so that each node has a worst case of its own, some inside the box."""
    (load, decay, heat, place), (x, y) = inputs.T[..., None], points.T
    spot = np.exp(-((x - place) ** 2 + (y - 0.5) ** 2) / 0.1)
    return load * np.sin(np.pi * x) * np.exp(-decay * y) + heat * spot


def true_bounds(lower: np.ndarray, upper: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The field is monotone in all inputs but the last."""
    axes = [np.linspace(*ends) for ends in zip(lower, upper, (2, 2, 2, 201), strict=True)]
    values = field(np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 4), points)
    return np.array([values.min(axis=0), values.max(axis=0)])


def write_runs(nodes: int) -> None:
    axes = np.meshgrid(*(np.linspace(0, 1, size) for size in SHAPES[nodes]))
    points = np.stack(axes, axis=-1).reshape(-1, 2)
    inputs = qmc.scale(qmc.LatinHypercube(4, seed=0).random(RUNS), LOW, HIGH)
    values = np.concatenate([field(row[None], points) for row in inputs])
    columns = dict(zip(NAMES, inputs.T, strict=True))
    np.savez("runs.npz", w=values, xy=points, **columns)
    mesh, names = Mesh(points, cells=Mesh(points).with_cells()), [f"{n}.vtu" for n in range(RUNS)]
    for name, row in zip(names, values, strict=True):
        with files.writing(name) as writer:
            writer.locate(mesh)
            writer.append({"w": row[None]})
    with files.writing("runs.csv") as writer:
        writer.append(columns | {"file": np.array(names)})


def fit(options: str, clock: Clock) -> dict[str, float]:
    start = clock()
    with contextlib.redirect_stdout(io.StringIO()):
        cli.main(["fit", *options.split()])
    return {"fit": clock() - start}


def measure(options: str, clock: Clock) -> dict[str, float]:
    found = fit(f"{options} --outputs w -o model.ckpt", clock)
    model = intervalprop.load("model.ckpt")
    points = model.surrogate.schema.coordinates.numpy()
    random = np.random.default_rng(0)
    starts, sample = random.uniform(0.05, 0.55, (5, 4)), random.choice(len(points), 2000)
    lower, upper = (LOW + (HIGH - LOW) * share for share in (starts, starts + 0.4))
    a, b = torch.randn(1000, 32), torch.randn(32, 100_000)
    bounds = model.propagate(lower, upper)
    found["GB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    found["GB"] /= 1e3 if sys.platform == "darwin" else 1
    # The product fills memory that it already has, as a search can.
    product = partial(torch.mm, a, b, out=torch.empty(1000, 100_000))
    jobs = [Job(partial(model.propagate, lower[:1], upper[:1])), Job(product)]
    found["box"], found["product"] = median_seconds(jobs, rounds=3, clock=clock)
    true = np.stack(
        [true_bounds(*box, points[sample]) for box in zip(lower, upper, strict=True)], 1
    )
    estimate = np.array([bounds.estimate_lower, bounds.estimate_upper])[..., sample]
    missed = (bounds.lower[:, sample] > true[0]) | (bounds.upper[:, sample] < true[1])
    error = np.abs(estimate - true).mean() / (true[1] - true[0]).mean()
    return found | {"error": error, "missed": missed.mean()}


def apart(function: partial) -> dict[str, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function).result()


def main() -> None:
    parser = argparse.ArgumentParser(description="Fit and bound fields on large meshes.")
    parser.add_argument("--cpu-time", action="store_true", help="for a busy machine, at one thread")
    clock = time.process_time if parser.parse_args().cpu_time else time.perf_counter
    found = {}
    for nodes in SHAPES:
        with scratch():
            apart(partial(write_runs, nodes))
            for kind, options in FITS.items():
                found[nodes, kind] = apart(partial(measure, options, clock))
                print(nodes, kind, {k: round(float(v), 5) for k, v in found[nodes, kind].items()})
            if nodes == 100_000:
                seconds = round(30 * max(it["fit"] for it in found.values()))
                limited = time.strftime("--trainer.max_time 00:%H:%M:%S", time.gmtime(seconds))
                network = apart(partial(fit, f"{NETWORK} {limited}", clock))["fit"]
    rows = []
    for kind in FITS:
        small, large = (found[nodes, kind] for nodes in SHAPES)
        rows += [
            (f"{kind}: fit, as a share of files/field's time", small["fit"] / network, 0.05),
            (f"{kind}: a box, in matrix products", small["box"] / small["product"], 3),
            (f"{kind}: error of the estimate, as a share of the width", small["error"], 0.003),
            (f"{kind}: share of nodes not enclosed", small["missed"], 0.05),
            (f"{kind}: growth of the fit's time", large["fit"] / small["fit"], 12),
            (f"{kind}: growth of a box's time", large["box"] / small["box"], 12),
            (f"{kind}: GB at 1,000,000 nodes", large["GB"], 4),
        ]
    write_checks("meshes.csv", rows)


if __name__ == "__main__":
    main()
