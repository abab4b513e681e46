"""The solver calls that a study needs for a verdict, a design or a probability.

python benchmarks/study_aims.py [named] [varied] [unseen] [designs] [chances] [nested] [--resume]

`nested` is Dakota on the last two of the `chances`. Its calls for a range are from study_calls.csv.

A verdict's limit lies a tenth of the true width inside or outside one true end. Each finished
study is added to study_aims.csv at once, and `--resume` keeps those already there.
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import closed_forms
import hard_cases
import numpy as np
import pandas as pd
import probability_cases
import study_peer
import torch
from scipy.stats import gmean
from study_cases import NAMED, UNSEEN, VARIED, Case

import intervalprop

RESULTS = Path(__file__).with_suffix(".csv")
Job = tuple[str, int, str, int]
HARD = [
    Case(
        it.name,
        lambda *x, it=it: it.function(np.column_stack(x)),
        [*zip(it.low.tolist(), it.high.tolist(), strict=True)],
    )
    for it in (*hard_cases.KINKED, *hard_cases.MANY)
    if len(it.low) <= 30
]
VERDICTS = {"named": NAMED, "varied": [*VARIED, *HARD], "unseen": UNSEEN}
CHANCES = [it for it in probability_cases.CASES if len(it.inputs) >= 3] + probability_cases.NESTED


def studied(solve: Any, inputs: Any, outputs: Any, seed: int, **question: Any) -> Any:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        options = {"folder": folder, "seed": seed, "root": None, "progress": False}
        return intervalprop.study(solve, inputs, outputs, **options, **question)


def verdict(case: Case, variant: str, seed: int) -> dict[str, Any]:
    (low, high), (end, right) = case.truth, variant.split()
    spare = (high - low) / 10 * (1 if right == "pass" else -1)
    require = f"y <= {high + spare:.9g}" if end == "upper" else f"y >= {low - spare:.9g}"
    whole = list(case.inputs)[: case.whole]
    out = studied(case.solve, case.inputs, ["y"], seed, require=require, integers=whole, budget=80)
    wrong = out.verdict not in (right, "undecided")
    return {"case": case.name, "calls": len(out.runs), "found": out.verdict, "wrong": wrong}


def design(case: closed_forms.Case, seed: int) -> dict[str, Any]:
    outputs = list(case.solve(np.mean([*case.ranges.values()], axis=1)))
    question = {"require": case.requirements, "minimise": case.objective, "budget": 80}
    out = studied(case.function, case.design, outputs, seed, **question)
    box, best = (out.design.lower, out.design.upper), case.optimum()
    return {
        "case": case.function.__name__,
        "calls": len(out.runs),
        "inputs": sum(np.ndim(it) > 0 or isinstance(it, dict) for it in case.design.values()),
        "found": out.verdict,
        "wrong": out.verdict == "pass" and case.margins(*box).min() < 0,
        "above": case.bounds(*box)[case.objective][1][0] / best,
    }


def chance(case: probability_cases.Case, power: float, seed: int) -> dict[str, Any]:
    least, most = case.truth(limit := case.limit(10.0**-power))
    outputs = list(case.solve(**{name: np.mean(it) for name, it in case.runs.items()}))
    out = studied(case.solve, case.inputs, outputs, seed, require=case.required(limit), budget=80)
    below, above = least / max(out.probability.lower[0], 1e-300), out.probability.upper[0] / most
    found = {"below": below, "above": above, "wrong": min(below, above) < 1}
    return {"case": case.name, "calls": len(out.runs), **found}


def measure(job: Job) -> dict[str, Any]:
    torch.set_num_threads(1)
    (group, index, variant, seed), start = job, time.perf_counter()
    if group in VERDICTS:
        row = verdict(VERDICTS[group][index], variant, seed)
    elif group == "designs":
        row = design(closed_forms.CASES[index], seed)
    elif group == "nested":
        case = probability_cases.NESTED[index]
        calls = study_peer.nested(index, case.limit(10.0 ** -float(variant)), seed)
        row = {"case": case.name, "calls": calls, "wrong": False}
    else:
        row = chance(CHANCES[index], float(variant), seed)
    about = {"set": group, "index": index, "variant": variant, "seed": seed}
    return about | row | {"seconds": time.perf_counter() - start}


def jobs(group: str, seed: int) -> Iterator[Job]:
    if group in VERDICTS:
        rights = ["pass", "fail"] if group == "named" or seed == 1 else ["fail"]
        variants = [f"{end} {right}" for end in ("upper", "lower") for right in rights]
        return ((group, at, it, seed) for at in range(len(VERDICTS[group])) for it in variants)
    if group == "designs":
        return ((group, at, "best", seed) for at in range(len(closed_forms.CASES)))
    if group == "nested":
        first = len(CHANCES) - len(probability_cases.NESTED)
        return ((group, at - first, *rest) for _, at, *rest in list(jobs("chances", seed))[first:])
    return ((group, at, str(2.0 + (at + seed) % 3), seed) for at in range(len(CHANCES)))


def summarise(table: pd.DataFrame) -> None:
    for group, own in table.groupby("set"):
        undecided = (own.get("found") == "undecided").sum() if "found" in own else 0
        print(f"{group}: {len(own)} studies, {own.wrong.sum()} wrong, {undecided} undecided")
    if len(named := table[table["set"] == "named"]):
        calls = named.groupby(["case", "variant"]).calls.median().unstack()
        dakota = pd.read_csv(RESULTS.with_name("study_calls.csv")).groupby("case").dakota_calls
        print(calls, (calls.T / dakota.median()[calls.index]).apply(gmean, axis=1), sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=[*VERDICTS, "designs", "chances", "nested"])
    parser.add_argument("--resume", action="store_true")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    rows = pd.read_csv(RESULTS).to_dict("records") if given.resume and RESULTS.exists() else []
    done = {(row["set"], row["index"], str(row["variant"]), row["seed"]) for row in rows}
    wanted = [it for seed in range(given.seeds) for group in given.sets for it in jobs(group, seed)]
    with ProcessPoolExecutor(given.jobs, get_context("spawn")) as pool:
        for row in pool.map(measure, [it for it in wanted if it not in done]):
            rows.append(row)
            print(
                *(f"{it:.4g}" if isinstance(it, float) else it for it in row.values()), flush=True
            )
            pd.DataFrame(rows).to_csv(RESULTS, index=False, float_format="%.4g")
    summarise(pd.DataFrame(rows))


if __name__ == "__main__":
    main()
