"""Fill the tables of docs/results.md from the result files in this folder.

python benchmarks/report.py
"""

import re
from collections.abc import Iterable
from pathlib import Path

import pandas as pd
from scipy.stats import gmean

HERE = Path(__file__).resolve().parent
PAGE = HERE.parent / "docs" / "results.md"
CELL = ["problem", "setting", "n_train"]


def read(name: str) -> pd.DataFrame:
    return pd.read_csv(HERE / f"{name}.csv")


def table(header: list[str], rows: Iterable[list[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def few_runs() -> str:
    rows = []
    for kind, cases in read("few_runs").groupby("kind", sort=False):
        for name, prefix in (("intervalprop", ""), ("SMT", "smt_")):
            error, enclosed, width, seconds = (
                cases[prefix + it] for it in ("error", "enclosed", "width", "seconds")
            )
            rows.append(
                [
                    f"{len(cases)} {kind}, {name}",
                    f"{gmean(error.clip(lower=1e-4)):.2%}",
                    f"{enclosed.mean():.1%} ({enclosed.min():.0%})",
                    f"{gmean(width):.2f}",
                    f"{seconds.median():.1f}",
                ]
            )
    return table(["Functions", "Error", "Enclosed (least)", "Width", "Seconds to fit"], rows)


def hard_outputs() -> str:
    rows = []
    for kind, cases in read("hard_outputs").groupby("kind", sort=False):
        scores = [
            f"{gmean(cases.error.clip(lower=1e-4)):.2%} ({cases.error.max():.1%})",
            f"{cases.enclosed.mean():.1%} ({cases.enclosed.min():.0%})",
            f"{gmean(cases.width):.2f}",
        ]
        stated = f"{gmean(cases.understated):.2f} ({(cases.understated > 2).mean():.0%})"
        rows.append([kind, *(scores if cases.error.notna().all() else [""] * 3), stated])
    header = ["Error (worst)", "Enclosed (least)", "Width", "True over stated error (share over 2)"]
    return table(["Functions", *header], rows)


def fields() -> str:
    medians = read("fields").groupby("data", sort=False).median()
    rows = [
        [
            it.Index,
            f"{it.runs:.0f}",
            *(f"{e:.2g}" for e in (it.error, it.pod_gp, it.pod_rbf)),
            f"{it.inside:.1%}",
        ]
        for it in medians.itertuples()
    ]
    return table(["Field", "Runs", "Error", "EZyRB, GP", "EZyRB, RBF", "Within bounds"], rows)


def studies() -> str:
    named = read("study_calls").query("set == 'named'").drop(columns="set")
    rows = [
        [
            it.Index,
            f"{it.calls:.0f}",
            f"{it.off:.2%}",
            f"{it.dakota_calls:.0f}",
            f"{it.dakota_off:.2%}",
        ]
        for it in named.groupby("case", sort=False).median().itertuples()
    ]
    return table(["Function", "Calls", "Short by", "Dakota's calls", "Short by"], rows)


def errors(name: str, prefix: str = "") -> pd.Series:
    """Of the worse bound, by cell and method."""
    scores = read(name)
    kind = scores.problem.map(lambda problem: "rmse" if problem == "regression" else "linex")
    wanted = (scores.metric == prefix + kind + "_lower") | (
        scores.metric == prefix + kind + "_upper"
    )
    return scores[wanted].groupby([*CELL, "method"])["mean"].max()


def paper() -> str:
    def best(methods: pd.Series) -> str:
        return f"{methods.min():.2g} (`{methods.idxmin()}`)"

    ours, theirs = errors("results"), errors("published")
    rows = [
        [*cell, best(ours[cell].drop("opt_prop")), best(theirs[cell])]
        for problem, runs in (("regression", 100), ("poisson", 500), ("darcy", 750))
        for cell in ((problem, setting, runs) for setting in ("ideal", "augmented"))
    ]
    return table(["Problem", "Setting", "Samples", "Our best", "Best published"], rows)


def allowance() -> str:
    means = read("results").set_index([*CELL, "method", "metric"])["mean"].sort_index()
    keys = "enclosure_rate", "calibrated/enclosure_rate", "calibrated/pinaw"
    settings = {"ideal": ["naive", "ibp", "crown", "inn"], "augmented": ["mid_ibp", "mid_crown"]}
    rows = []
    for problem, runs in (("poisson", 500), ("darcy", 750)):
        for setting, methods in settings.items():
            for method in methods:
                own, safe, width = (means[problem, setting, runs, method, key] for key in keys)
                rows.append(
                    [problem, setting, f"`{method}`", f"{own:.0%}", f"{safe:.1%}", f"{width:.2f}"]
                )
    return table(
        ["Problem", "Setting", "Method", "Estimate encloses", "Bounds enclose", "Width"], rows
    )


def input_fields() -> str:
    rows = [
        [
            name,
            it.runs.iloc[0],
            f"{it.estimate.mean():.2f}",
            f"{it.width.mean():.2f}",
            f"{it.enclosed.min():.1%}",
            f"{it.flagged.mean():.0%}",
        ]
        for name, it in read("input_fields").groupby("problem", sort=False)
    ]
    return table(
        ["Problem", "Runs", "Estimate's width", "Width", "Least enclosed", "Flagged"], rows
    )


def front_door() -> str:
    tuned, safe = errors("results"), read("front_door").set_index(["problem", "metric"])["mean"]
    rows = [
        [
            problem,
            runs,
            f"{error:.2g}",
            f"{tuned[problem, setting, runs, 'search']:.2g}",
            f"{safe[problem, 'enclosure_rate']:.1%}",
            f"{safe[problem, 'pinaw']:.2f}",
        ]
        for (problem, setting, runs, _), error in errors("front_door", "estimate/").items()
    ]
    return table(["Problem", "Runs", "Untuned", "Tuned `search`", "Enclosed", "Width"], rows)


def certificates() -> str:
    rows = [
        [
            *network,
            *(
                f"{it[kind].max():.2f} in {it[kind + '_seconds'].median():.2g} s"
                for kind in ("alpha_crown", "quick", "full")
            ),
        ]
        for network, it in read("certificates").groupby(["network", "inputs"], sort=False)
    ]
    return table(["Network", "Inputs", "alpha-CROWN", "Ours, briefly", "Ours"], rows)


def verdicts() -> str:
    calls = read("study_aims").query("set == 'named'")
    calls = calls.groupby(["case", "variant"], sort=False).calls.median()
    dakota = read("study_calls").groupby("case").dakota_calls.median()
    rows = [
        [
            name,
            *(
                f"{calls[name, f'lower {it}']:.0f}; {calls[name, f'upper {it}']:.0f}"
                for it in ("fail", "pass")
            ),
            f"{dakota[name]:.0f}",
        ]
        for name in calls.index.unique("case")
    ]
    return table(["Function", "Calls to fail", "Calls to pass", "Dakota's, for the range"], rows)


def page() -> str:
    tables = {
        make.__name__: make
        for make in (
            few_runs,
            hard_outputs,
            fields,
            input_fields,
            studies,
            verdicts,
            paper,
            allowance,
            front_door,
            certificates,
        )
    }
    return re.sub(
        r"(<!-- table: (\w+) -->\n).*?(<!-- end -->)",
        lambda match: f"{match[1]}\n{tables[match[2]]()}\n{match[3]}",
        PAGE.read_text(encoding="utf-8"),
        flags=re.DOTALL,
    )


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
