"""Bounds on probabilities beside their closed forms, and the estimate beside OpenTURNS.

python benchmarks/probabilities.py [seeds]

Each model has 15 runs an input. Each seed gives it other runs, and four limits whose greatest
probabilities lie between 0.1 and 1e-6. "Below" and "above" are the factors by which the bounds
exceed the true ones, so that less than 1 falls short.
"""

import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from probability_cases import CASES, Case
from scipy.stats import qmc

import intervalprop


def measure(case: Case, seed: int) -> Iterator[dict[str, Any]]:
    shares = qmc.LatinHypercube(len(case.runs), seed=seed).random(15 * len(case.runs))
    runs = pd.DataFrame(
        qmc.scale(shares, *np.transpose([*case.runs.values()])), columns=[*case.runs]
    )
    results = case.solve(**runs)
    model = intervalprop.fit(runs.assign(**results), list(results), list(case.runs))
    for power in (1, *np.random.default_rng(seed).uniform([1.5, 3.5], [3.5, 5.5]), 6):
        least, most = case.truth(limit := case.limit(10.0**-power))
        start = time.perf_counter()
        found = intervalprop.probability(model, case.inputs, case.required(limit))
        yield {
            "case": case.name,
            "seed": seed,
            "true_lower": least,
            "true_upper": most,
            "below": least / max(found.lower[0], 1e-300),
            "above": found.upper[0] / most,
            "flags": " ".join(name for name, it in found.flags.items() if it[0]),
            "seconds": time.perf_counter() - start,
        }


def beside_openturns() -> None:
    """A sum of four kinds of distribution, whose distribution OpenTURNS works out exactly."""
    import openturns as ot

    laws = {
        "normal": ot.Normal(10, 1),
        "lognormal": ot.LogNormalMuSigma(10, 1).getDistribution(),
        "gumbel": ot.GumbelMuSigma(10, 1).getDistribution(),
        "weibull": ot.WeibullMinMuSigma(10, 1).getDistribution(),
    }
    model = intervalprop.wrap(lambda x: x.sum(1), list(laws), ["y"])
    inputs = {name: {"distribution": name, "mean": 10, "sd": 1} for name in laws}
    total = ot.LinearCombinationDistribution(list(laws.values()))
    for limit in (45, 49, 53):
        start, found = time.perf_counter(), intervalprop.probability(model, inputs, f"y <= {limit}")
        ends = found.lower[0], found.estimate_upper[0], found.upper[0]
        print(
            f"OpenTURNS {total.computeComplementaryCDF(limit):.4g}; ours",
            *(f"{it:.4g}" for it in ends),
            f"in {time.perf_counter() - start:.2g} s",
        )


if __name__ == "__main__":
    torch.set_num_threads(1)
    warnings.simplefilter("ignore")
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 5)
    table = pd.DataFrame(row for case in CASES for seed in seeds for row in measure(case, seed))
    print(table.to_string(float_format="{:.3g}".format))
    table.to_csv(Path(__file__).with_suffix(".csv"), index=False, float_format="%.4g")
    beside_openturns()
