"""Verdicts, drivers and designs against closed forms: python benchmarks/decisions.py [SEED]"""

import sys
import time
import warnings

import numpy as np
import torch
from closed_forms import CASES, Array, Case
from runs import write_checks
from scipy.stats import qmc

import intervalprop
from intervalprop.emulation import emulate
from intervalprop.model.inference import Model
from intervalprop.questions.schema import Schema

Row = tuple[str, float, float]
RUNS_PER_INPUT, BOXES = 10, 1000


def fitted(case: Case, rng: np.random.Generator) -> Model:
    shares = qmc.LatinHypercube(len(case.ranges), seed=rng).random(
        RUNS_PER_INPUT * len(case.ranges)
    )
    y = case.solve(x := qmc.scale(shares, *np.transpose(list(case.ranges.values()))))
    schema = Schema(dict.fromkeys(case.ranges, ()), list(y), (), None, torch.zeros(1, 0))
    return Model(emulate(schema, torch.tensor(x), torch.tensor(np.transpose(list(y.values())))))


def near_the_limit(case: Case, rng: np.random.Generator) -> Array:
    """Boxes anywhere in the ranges, whose true bound is within half their width of the limit."""
    low, high = np.transpose(list(case.ranges.values()))
    kept = np.empty((2, 0, len(low)))
    while kept.shape[1] < BOXES:
        width = rng.uniform(0.05, 0.3, (BOXES, len(low))) * (high - low)
        lower = rng.uniform(low, high - width)
        box = np.array([lower, lower + width])
        kept = np.concatenate([kept, box[:, np.abs(margins(case, box)) <= 0.5]], axis=1)
    return kept[:, :BOXES]


def margins(case: Case, box: Array) -> Array:
    """Those of the first limit, over the true widths."""
    return case.margins(*box)[0] / np.ptp(case.bounds(*box)[case.limits[0][0]], axis=0)


def verdicts(case: Case, model: Model, box: Array) -> list[Row]:
    verdict, margin = (
        intervalprop.check(model, *box, case.requirements[0]).verdict,
        margins(case, box),
    )
    return [
        ("share of failing boxes that are passed", np.mean(verdict[margin < 0] == "pass"), 0.005),
        ("share of passing boxes that are failed", np.mean(verdict[margin >= 0] == "fail"), 0.005),
        (
            "share of clear boxes left undecided",
            np.mean(verdict[abs(margin) > 0.1] == "undecided"),
            0.1,
        ),
    ]


def drivers(case: Case, model: Model, box: Array) -> list[Row]:
    def widths(box: Array) -> Array:
        return np.ptp(list(case.bounds(*box).values()), axis=1).T

    errors = []
    for index, found in enumerate(intervalprop.drivers(model, *box).values()):
        pinned = box.copy()
        pinned[..., index] = box[..., index].mean(0)
        errors.append(np.abs(found - (1 - widths(pinned) / widths(box))))
    worst = np.max(errors, axis=(0, 2))
    return [
        ("a box's worst driver error, median", np.median(worst), 0.02),
        ("a box's worst driver error, greatest", worst.max(), 0.02),
    ]


def design(case: Case, model: Model) -> list[Row]:
    start = time.perf_counter()
    found = intervalprop.design(model, case.design, case.requirements, minimise=case.objective)
    seconds, box = time.perf_counter() - start, (found.lower, found.upper)
    cost = case.bounds(*box)[case.objective][1][0]
    return [
        (
            "design is not passed, or truly fails",
            not found.passes or case.margins(*box).min() < 0,
            0,
        ),
        ("design's excess over the optimum", cost / case.optimum() - 1, 0.02),
        ("seconds to design", seconds, 10),
    ]


def main(seed: int) -> None:
    rows = []
    for case in CASES:
        rng = np.random.default_rng(seed)
        model, box = fitted(case, rng), near_the_limit(case, rng)
        found = (
            verdicts(case, model, box) + drivers(case, model, box[:, :200]) + design(case, model)
        )
        rows += [(f"{case.function.__name__}: {what}", *values) for what, *values in found]
    write_checks("decisions.csv", rows)


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore", category=intervalprop.BoundsWarning):
        main(int(sys.argv[1]) if sys.argv[1:] else 0)
