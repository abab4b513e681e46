"""Estimates with six smooth modes against the exact ones: python benchmarks/interval_fields.py"""

import itertools

import numpy as np
import torch
from runs import fit, scratch, write_checks

import intervalprop
from intervalprop.emulation import emulate
from intervalprop.model.inference import Model
from intervalprop.problems import Darcy, Poisson
from intervalprop.problems.fields import AffineField
from intervalprop.propagation import CROWN
from intervalprop.questions.schema import Schema

MODES, BOXES, FEW_RUNS = 6, 50, 100


def fields(problem: AffineField) -> dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each way to build a basis: it, and boxes as wide as the problem's own around new runs."""
    rng, sensors = np.random.default_rng(1), problem.sensor_positions()
    bases = {
        "a correlation length": intervalprop.basis_from_length(
            sensors, np.ptp(sensors) / (MODES - 1)
        ),
        "control points": intervalprop.basis_from_points(sensors, MODES),
        "cosines": np.cos(np.pi * np.arange(MODES)[:, None] * sensors),
        "runs": intervalprop.basis_from_runs(problem.sample_points(rng, 200), MODES),
    }
    lower, upper = problem.sample_boxes(rng, BOXES)
    radius, found = (upper - lower)[:, :1] / 2, {}
    for name, basis in bases.items():
        centre = (lower + upper) / 2 @ np.linalg.pinv(basis)
        found[name] = basis, centre - radius, centre + radius
    return found


def width_error(
    model: Model, problem: AffineField, basis: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> float:
    """Of the worst box, the sum over the mesh of the error in width, over that of the width."""
    exact = (upper - lower) @ np.abs(basis @ problem.operator[0].T)
    bounds = model.propagate(lower, upper, basis=basis)
    width = bounds.estimate_upper - bounds.estimate_lower
    return (np.abs(width - exact).sum(1) / exact.sum(1)).max()


def from_few_runs(problem: AffineField, like: Schema) -> Model:
    x = problem.sample_points(np.random.default_rng(0), FEW_RUNS)
    return Model(emulate(like, torch.tensor(x), torch.tensor(problem.solve(x))))


def escape(model: Model, basis: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> float:
    """How far the network leaves its bounds at every corner and 5,000 points inside, by width."""
    corners = list(itertools.product((0, 1), repeat=MODES))
    shares = np.vstack([corners, np.random.default_rng(0).random((5000, MODES))])
    bounds, beyond = model.propagate(lower, upper, basis=basis), 0.0
    ends = bounds.estimate_lower, bounds.estimate_upper
    for low, high, least, most in zip(lower, upper, *ends, strict=True):
        x = (low + shares * (high - low)) @ basis
        y = model.propagate(x, x).estimate_lower
        beyond = max(beyond, np.maximum(least - y, y - most).max() / (most - least).max())
    return beyond


def main() -> None:
    rows = []
    for problem, most in ((Poisson(), 0.02), (Darcy(), 0.03)):
        checkpoint = fit(f"{problem.name}/search")
        searched, cases = intervalprop.load(checkpoint), fields(problem)
        few = from_few_runs(problem, searched.surrogate.schema)
        for (kind, model), (name, case) in itertools.product(
            {"search": searched, f"{FEW_RUNS} runs": few}.items(), cases.items()
        ):
            what = f"{problem.name}, {kind}, modes from {name}: error in width"
            rows.append((what, width_error(model, problem, *case), most))
        basis, lower, upper = cases["control points"]
        beyond = escape(intervalprop.load(checkpoint, engine=CROWN()), basis, lower[:2], upper[:2])
        rows.append((f"{problem.name}: samples beyond CROWN's bounds", beyond, 1e-5))
    write_checks("interval_fields.csv", rows)


if __name__ == "__main__":
    with scratch():
        main()
