"""How many solver calls a study needs beside Dakota, and how often it stops too soon.

python benchmarks/study_calls.py [named] [varied] [unseen] [--resume]

Each finished study is added to study_calls.csv at once, and `--resume` keeps those already there.
"""

import argparse
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import pandas as pd
import torch
from scipy.stats import gmean
from study_cases import NAMED, UNSEEN, VARIED, Case
from study_peer import dakota

import intervalprop

RESULTS = Path(__file__).with_suffix(".csv")
TOLERANCE = 0.01
SETS = {"named": (NAMED, 3), "varied": (VARIED, 2), "unseen": (UNSEEN, 2)}


def ours(case: Case, seed: int) -> dict[str, Any]:
    whole = list(case.inputs)[: case.whole]
    settings = {"integers": whole, "seed": seed, "root": None, "progress": False}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        out = intervalprop.study(case.solve, case.inputs, ["y"], folder=folder, **settings)
    return {
        "calls": len(out.runs),
        "converged": out.converged,
        "off": short_by(case, out.attained_lower[0], out.attained_upper[0]),
        "outside": short_by(case, out.lower[0], out.upper[0]),
    }


def theirs(case: Case, seed: int) -> dict[str, Any]:
    values = dakota(case.name, seed)
    return {"dakota_calls": len(values), "dakota_off": short_by(case, min(values), max(values))}


def short_by(case: Case, lower: float, upper: float) -> float:
    """How far the true range reaches beyond this one, as a share of its width."""
    least, most = case.truth
    return max(lower - least, most - upper, 0) / (most - least)


def measure(job: tuple[str, int, int]) -> dict[str, Any]:
    torch.set_num_threads(1)
    group, index, seed = job
    case = SETS[group][0][index]
    row = {"set": group, "case": case.name, "inputs": len(case.ranges), "seed": seed}
    return row | ours(case, seed) | (theirs(case, seed) if group == "named" else {})


def summarise(table: pd.DataFrame) -> None:
    if len(named := table[table["set"] == "named"]):
        columns = ["calls", "dakota_calls", "off", "dakota_off", "outside"]
        medians = named.groupby("case", sort=False)[columns].median()
        print(medians.to_string(float_format="{:.3g}".format))
        print(f"Calls over Dakota's: {gmean(medians['calls'] / medians['dakota_calls']):.3f}")
    false = table[table["converged"] & (table["off"] > 2 * TOLERANCE)]
    print(f"Of {len(table)} studies, {table['converged'].sum()} converged, {len(false)} falsely.")
    print(false.to_string(index=False) if len(false) else "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=list(SETS))
    parser.add_argument("--resume", action="store_true")
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    rows = pd.read_csv(RESULTS).to_dict("records") if given.resume and RESULTS.exists() else []
    done = {(row["case"], row["seed"]) for row in rows}
    jobs = [
        (group, index, seed)
        for group in given.sets
        for seed in range(SETS[group][1])
        for index, case in enumerate(SETS[group][0])
        if (case.name, seed) not in done
    ]
    with ProcessPoolExecutor(given.jobs, get_context("spawn")) as pool:
        for row in pool.map(measure, jobs):
            rows.append(row)
            print(*row.values(), flush=True)
            pd.DataFrame(rows).to_csv(RESULTS, index=False, float_format="%.3g")
    summarise(pd.DataFrame(rows))


if __name__ == "__main__":
    main()
