"""A worst case far beyond every run: two chains of a stack, of which the runs show one."""

import warnings

import numpy as np
import pandas as pd
import pytest

import intervalprop
from intervalprop import api
from intervalprop.emulation import Linear
from intervalprop.errors import BoundsWarning
from tests.emulators import design

NAMES = [f"x{index}" for index in range(12)]
BOX = {name: [-0.1, 0.1] for name in NAMES}
X = design(24, 12) / 5 - 0.1


def one_chain(x):
    return 1 - x[:, :6].sum(1)


def two_chains(x):
    """From 0.3 to 1.6. The second makes contact only near its own worst case."""
    return np.minimum(one_chain(x), 2.7 - 4 * x[:, 6:].sum(1))


def model_of(function, x=X):
    runs = pd.DataFrame(x, columns=NAMES).assign(gap=function(x))
    return intervalprop.fit(runs, "gap", candidates=[Linear()])


def checked(model, requirement, box=BOX):
    with warnings.catch_warnings(action="ignore"):
        return intervalprop.check(model, box, require=[requirement])


@pytest.mark.parametrize("requirement", ["gap >= 0.35", "2 * gap >= 0.7", "1 - gap <= 0.65"])
def test_a_hidden_path_does_not_pass_and_the_named_runs_show_it(requirement):
    with pytest.warns(BoundsWarning, match="every input at its upper end"):
        found = intervalprop.check(model_of(two_chains), BOX, require=[requirement])
    assert found.verdict == "undecided"
    assert found.margin > 0
    more = np.vstack([X, found.settling_runs()[NAMES]])
    assert checked(model_of(two_chains, more), requirement).verdict == "fail"


def test_the_named_runs_settle_a_plain_stack():
    more = np.vstack([X, checked(model_of(one_chain), "gap >= 0.35").settling_runs()[NAMES]])
    assert len(more) == len(X) + 2
    assert checked(model_of(one_chain, more), "gap >= 0.39").verdict == "pass"


def test_a_wide_margin_a_near_box_and_a_limit_on_inputs_need_no_runs():
    model, near = model_of(one_chain), {name: [-0.03, 0.03] for name in NAMES}
    found = [
        checked(model, "gap >= -1"),
        checked(model, "gap >= 0.81", near),
        checked(model, "x0 + x1 <= 0.21"),
    ]
    assert [(it.verdict.item(), len(it.settling_runs())) for it in found] == [("pass", 0)] * 3


@pytest.mark.filterwarnings("ignore::intervalprop.errors.BoundsWarning")
def test_the_runs_are_written_beside_the_bounds_and_named_in_the_report(tmp_path):
    model, question = model_of(one_chain), {"require": ["gap >= 0.35"]}
    (tmp_path / "b_runs.csv").write_text("results that were filled in")
    assert "b_runs-1.csv" in str(api.propagate(model, BOX, tmp_path / "b.csv", **question))
    assert (tmp_path / "b_runs.csv").read_text() == "results that were filled in"
    assert one_chain(pd.read_csv(tmp_path / "b_runs-1.csv").to_numpy()) == pytest.approx(0.4)
    intervalprop.report(model, BOX, output=tmp_path / "r.html", **question)
    assert "every input at its upper end" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_a_study_puts_the_idle_inputs_at_their_extremes(tmp_path):
    def solver(x0, **idle):
        return {"gap": 1 - x0 - 2 * max(0, sum(idle.values()) - 0.48)}

    box = {name: [0, 0.1] for name in NAMES[:6]}
    options = {"folder": tmp_path, "root": None, "progress": False, "budget": 16}
    with warnings.catch_warnings(action="ignore"):
        out = intervalprop.study(solver, box, ["gap"], **options)
    assert out.attained_lower.item() == pytest.approx(0.86)


def test_the_named_runs_have_the_worst_level_of_a_category():
    drop = {"a": 0.0, "b": 0.1, "c": 0.05}
    runs = pd.DataFrame(X, columns=NAMES).assign(grade=[*drop] * 8)
    runs["gap"] = one_chain(X) - runs.grade.map(drop)
    model = intervalprop.fit(runs, "gap", candidates=[Linear()])
    found = checked(model, "gap >= 0.25", BOX | {"grade": [*drop]})
    assert set(found.settling_runs().grade) == {"b"}
