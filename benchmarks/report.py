"""Fill the tables of docs/results.md from the result files in this folder.

python benchmarks/report.py
"""

import re
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

HERE = Path(__file__).resolve().parent
PAGE = HERE.parent / "docs" / "results.md"
CELL = ["problem", "setting", "n_train", "method"]


def table(header: list[str], rows: Iterable[list[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def cells(name: str) -> dict[tuple, dict[str, tuple[float, float]]]:
    groups = pd.read_csv(HERE / name).groupby(CELL, sort=False)
    return {
        key: {row.metric: (row.mean, row.std) for row in rows.itertuples()} for key, rows in groups
    }


def errors(problem: str) -> list[str]:
    return [
        f"{'rmse' if problem == 'regression' else 'linex'}_{side}" for side in ("lower", "upper")
    ]


def our_columns(key: tuple, scores: dict[str, tuple[float, float]]) -> list[str]:
    spread = [f"{scores[name][0]:.3g} ± {scores[name][1]:.1g}" for name in errors(key[0])]
    return [
        *spread,
        *(f"{scores[name][0]:.3f}" for name in ("pinaw", "picp", "enclosure_rate", "cwc")),
    ]


def accuracy() -> dict[str, str]:
    ours, published = cells("results.csv"), cells("published.csv")
    header = ["Lower", "Upper", "PINAW", "PICP", "Enclosure", "CWC"]
    tables = {}
    for problem in ("regression", "poisson", "darcy"):
        rows = []
        for key in (key for key in ours if key in published and key[0] == problem):
            theirs, names = published[key], errors(problem)
            missed = [name.split("_")[1] for name in names if ours[key][name][0] > theirs[name][0]]
            reference = " / ".join(f"{theirs[name][0]:g}" for name in [*names, "cwc"])
            verdict = f"**above: {', '.join(missed)}**" if missed else "below"
            rows.append([*key[1:], *our_columns(key, ours[key]), reference, verdict])
        columns = ["Setting", "n", "Method", *header, "Published lower / upper / CWC", "Our error"]
        tables[problem] = table(columns, rows)
    rest = sorted((key for key in ours if key not in published), key=lambda key: key[:3])
    for name, pointwise in (("pointwise", True), ("other", False)):
        keys = [key for key in rest if (key[1] == "pointwise") == pointwise]
        rows = [[*key, *our_columns(key, ours[key])] for key in keys]
        tables[name] = table(["Problem", "Setting", "n", "Method", *header], rows)
    return tables


def speed() -> str:
    frame = pd.concat(pd.read_csv(HERE / f"speed_{name}.csv") for name in ("engines", "methods"))
    rows = [
        [
            row.work,
            row.against,
            f"{row.ours_seconds:.3g} / {row.theirs_seconds:.3g}",
            f"{row.ours_mb:.0f} / {row.theirs_mb:.0f}".replace("nan", "-"),
            f"{row.ratio:,.0f}x" if row.ratio > 100 else f"{row.ratio:.3g}x",
            f"{row.target:,g}x" + ("" if row.ratio >= row.target else " **missed**"),
        ]
        for row in frame.itertuples()
    ]
    return table(["Work", "Against", "Seconds, ours / theirs", "MB", "Speed-up", "Target"], rows)


def checks(name: str) -> str:
    rows = [
        [
            row.quantity,
            f"{row.value:.3g}",
            f"{row.at_most:g}" + " **missed**" * (row.value > row.at_most),
        ]
        for row in pd.read_csv(HERE / f"{name}.csv").itertuples()
    ]
    return table(["Quantity", "Measured", "At most"], rows)


def page() -> str:
    tables = accuracy() | {"speed": speed(), "scaling": checks("scaling"), "trust": checks("trust")}
    return re.sub(
        r"(<!-- table: (\w+) -->\n).*?(<!-- end -->)",
        lambda match: f"{match[1]}\n{tables[match[2]]}\n{match[3]}",
        PAGE.read_text(encoding="utf-8"),
        flags=re.DOTALL,
    )


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
