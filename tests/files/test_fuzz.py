"""Seeded properties of our own parsers: the right numbers, or an InputError."""

import os
import random
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import torch

from intervalprop.errors import InputError
from intervalprop.files.text.ranges import parse
from intervalprop.questions.schema import Schema
from intervalprop.questions.tables import read_boxes
from intervalprop.runs.reading import read_runs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 25))
CASES = Path(__file__).parents[1] / "data" / "cases"
SHELF = Schema({"load": (), "span": ()}, ["sag"], (), None, torch.zeros(1, 0), constants={"E": 1.0})
SPLINTERS = [
    *"\n\n\r\t ,,;|#%\"'()[]=*-+±.0159e\0\xa0²",
    *("  ", "..", "nan", "1e999", "-1", "1e308", "ZONE I=", "min", "max", "_tol", "Total", "P1 - "),
    *("load", "sag", "[0]", "_lower", " (m)", "9" * 30, "----\n", "status", "a.csv", "E"),
]
ROWS = "".join(f"{i} {i * i % 7}.5 {i}.25\n" for i in range(1, 7))
MORE_RUNS = {
    "abaqus": "    load    span     sag\n  @Loc 1  @Loc 1  @Loc 1\n------\n" + ROWS + "Total 3 4\n",
    "fluent": '"f"\n("load" "span" "sag")\n' + ROWS,
    "openfoam": "# load\tsag\n" + re.sub(r" (.*)", r" (\1 2)", ROWS),
    "block": 'VARIABLES = "load" "span" "sag"\nZONE I=6, F=BLOCK\n' + ROWS,
}
RUNS = {it.name: it.read_text("utf-8") for it in sorted(CASES.glob("runs/*"))} | MORE_RUNS
BOXES = {it.name: it.read_text("utf-8") for it in sorted(CASES.glob("boxes/*"))} | {
    "long": "box,name,unit,nominal,+,-\na,load,N,1,5%,.1\n,span,m,2,1,1\n"
    "b,load,N,1,0,0\n,span,m,2,,\n",
    "ends": "end,load,span,E\nmin,1,2,1\nmax,2,3,1\n",
    "two rows": "load,,span,\nmin,max,nominal,tol\n1,2,3,+1/-2\n",
}


def mutants(text, seed):
    rng = random.Random(seed)
    for _ in range(ROUNDS):
        mutant = text
        for _ in range(rng.randint(1, 4)):
            at = int(len(mutant) * rng.random() ** 2)
            piece = rng.choice(
                ["", rng.choice(SPLINTERS), rng.choice(SPLINTERS), mutant[at // 2 : at]]
            )
            mutant = mutant[:at] + piece + mutant[at + rng.choice([0, 0, 1, 3, 20, 2000]) :]
        yield mutant


def is_a_fair_refusal(error):
    """Readers report any exception as damage, which must not hide a slip of our own."""
    return not isinstance(
        error.__cause__, LookupError | TypeError | AttributeError | ValueError | Warning
    )


@pytest.mark.parametrize("name", RUNS)
def test_damaged_runs(tmp_path, name):
    for mutant in mutants(RUNS[name], name):
        (path := tmp_path / "runs.txt").write_text(mutant, encoding="utf-8")
        try:
            samples = read_runs(path, "sag").samples
            fine = len(samples) and all(np.isfinite(it).all() for it in samples.arrays())
        except InputError as error:
            fine = is_a_fair_refusal(error)
        assert fine, mutant


@pytest.mark.parametrize("name", BOXES)
def test_damaged_boxes(tmp_path, name):
    for mutant in mutants(BOXES[name], name):
        (path := tmp_path / "boxes.csv").write_text(mutant, encoding="utf-8")
        try:
            fine = all(box.check() for box, *_ in read_boxes(path, SHELF, 2))
        except InputError as error:
            fine = is_a_fair_refusal(error)
        assert fine, mutant


@pytest.mark.parametrize("text", ["1.4 kN ± 2%", "[-1,2; 3e2] mm", "1.3 (+0.3/-0.1)", "1 to 2"])
def test_damaged_ranges(text):
    for seed in range(10):
        for mutant in mutants(text, seed):
            with suppress(InputError):
                lower, upper, _ = parse(mutant)
                assert -np.inf < lower <= upper < np.inf


def test_any_range_comes_back_as_it_was_typed():
    rng = np.random.default_rng(0)
    for _ in range(4 * ROUNDS):
        a, b = np.sort(rng.normal(size=2) * 10.0 ** rng.integers(-9, 9)).tolist()
        forms = [f"[{a}, {b}]", f"{a}..{b}", f"{a} - {b}", f"{(a + b) / 2}±{(b - a) / 2}"]
        forms += [f"{a} +{b - a}/-0", f"[{a}; {b}]".replace(".", ",")]
        for form in forms:
            assert parse(form)[:2] == pytest.approx((a, b), rel=0, abs=1e-14 * (abs(a) + abs(b)))


def untidy(rng, values):
    """The runs, with a random mix of all that solvers and people add."""
    delimiter = rng.choice([",", ";", "\t", " ", "    ", " | "])
    style = rng.choice(["{!r}", "{:.17e}", "{:+.17E}"])
    mark = rng.choice(["", "", "# ", "%", "// "])
    names = [name + rng.choice(["", " (m)", " [kN]"]) for name in ("load", "span", "sag")]
    rows = [list(map(style.format, row)) for row in values.tolist()]
    if delimiter != "," and rng.random() < 0.3:
        rows = [[cell.replace(".", ",") for cell in row] for row in rows]
    for word in rng.sample(["NaN", "failed", "#DIV/0!", "-9999", "1e30", "N/A"], rng.randint(0, 3)):
        rows.insert(rng.randrange(len(rows) + 1), [*rng.choice(rows)[:2], word])
    extras = {
        "run": lambda i: str(3 * i + 1),
        "date": lambda i: f"2025-03-{i % 9 + 10}",
        "E": lambda i: "7",
    }
    for name in rng.sample(list(extras), rng.randint(0, 3)):
        at = rng.randrange(len(names) + 1)
        names.insert(at, name)
        for i, row in enumerate(rows):
            row.insert(at, extras[name](i))
    lines = [delimiter.join(row) for row in rows]
    header = mark + delimiter.join(names)
    for line in rng.sample(["", header, "# restarted at 12:30", "-" * 20], rng.randint(0, 4)):
        lines.insert(rng.randrange(1, len(lines) + 1), line)
    title = rng.sample(["# Model: shelf.mph", "% Written 9 Jan 2025, 14:02", ""], rng.randint(0, 3))
    return rng.choice(["\n", "\r\n"]).join([*title, header, *lines, ""])


def test_untidy_runs_come_back_exactly(tmp_path):
    for seed in range(5 * ROUNDS):
        rng = random.Random(seed)
        x = np.random.default_rng(seed).uniform(-1, 3, (rng.randint(8, 30), 2))
        values = np.c_[x, 2 + np.sin(x[:, 0]) * x[:, 1]]
        (path := tmp_path / "runs.dat").write_bytes((text := untidy(rng, values)).encode())
        runs = read_runs(path, "sag")
        assert list(runs.schema.inputs) == ["load", "span"], text
        assert np.array_equal(np.hstack(runs.samples.arrays()), values), text
