"""Tables and result files in shapes that once gave a wrong range."""

from pathlib import Path

import numpy as np
import pytest
from support import cli, refusal

import intervalprop
from intervalprop import BoundsWarning, InputError

pytestmark = pytest.mark.filterwarnings("ignore::intervalprop.BoundsWarning")
UNTRACKED = "--trainer.logger false"


def assert_range(model, right, column=0):
    bounds = model.propagate("box.csv")
    ends, slack = [bounds.lower[0, column], bounds.upper[0, column]], 0.03 * np.ptp(right)
    rounding = 5e-4 * 10 ** np.floor(np.log10(max(right)))  # They are given to four digits.
    assert right[0] - slack <= ends[0] <= right[0] + rounding
    assert right[1] - rounding <= ends[1] <= right[1] + slack
    return [flag for flag, raised in bounds.flags.items() if raised.any()]


@pytest.mark.parametrize(
    ("name", "output", "right", "noted"),
    [
        ("design_verdict", "stress", (220, 300), "--status check=OK"),
        ("input_names", "stress", (125.4, 148.7), "pipe_ID, wind_dir, residual"),
        ("result_as_input", "stress", (39.33, 115.4), "mass (likely a result"),
        ("harmonic", "maxabs(U_x)", (0.5305, 0.9028), "mag(U_x)"),
        ("complex_column", "max(v(out))", (0.9971, 0.9987), "amplitude"),
        ("two_curves", "max(V(out))", (5.85, 8.25), "Rload=10K"),
        ("ghost_cells", "max(T)", (46.67, 80), None),
        ("ghost_cells", "min(T)", (26.67, 35), None),
        ("med_tensor", "max(SIGM_xz)", (66.67, 150), None),
        ("fortran_numbers", "max(conc)", (1.08, 2.34), None),
        ("masked_nodes", "max(speed)", (3, 6.3), "at 2 of the points"),
        ("convergence_history", "last(drag)", (0.314, 0.726), None),
        ("convergence_history", "drag", (0.314, 0.726), "last(drag)"),
    ],
)
def test_the_range_is_right_and_any_guess_is_noted(case, name, output, right, noted):
    case(name)
    model = intervalprop.fit("runs.csv", output)
    assert assert_range(model, right) == []
    assert noted in "".join(model.notes) if noted else model.notes == []


def test_a_flag_that_could_be_read_both_ways_is_refused(case, capsys):
    case("exitflag")
    assert "--status exitflag=1" in refusal("fit runs.csv --outputs loss", capsys)
    cli(f"fit runs.csv --outputs loss --status exitflag=1 -o m.ckpt {UNTRACKED}")
    assert_range(intervalprop.load("m.ckpt"), (3.976, 8.892))


@pytest.mark.parametrize("name", ["ifail", "k9"])
def test_a_return_code_is_known_by_its_name_or_by_its_numbers(case, name):
    case("return_code")
    Path("runs.csv").write_text(Path("runs.csv").read_text().replace("ifail", name))
    assert f"--status {name}=" in "".join(intervalprop.fit("runs.csv", "power").notes)
    assert_range(intervalprop.fit("runs.csv", "power", status=f"{name}=1"), (2.197, 4.913))


def test_runs_that_a_log_voids_are_left_out(case):
    case("design_point_log")
    model = intervalprop.fit("DesignPointLog.csv", "stress")
    assert_range(model, (133.9, 244.4))
    assert "invalidated" in "".join(model.notes)
    assert intervalprop.fit("DesignPointLog.csv", "stress", status="none").surrogate.runs == 38
    log = Path("DesignPointLog.csv")
    log.write_text(log.read_text().replace("and invalidated design point results", ""))
    assert "disagree with those above" in "".join(intervalprop.fit(log, "stress").notes)


def test_a_note_stays_with_the_model_and_stands_beside_every_verdict(case, capsys):
    case("harmonic")
    cli(f"fit runs.csv --outputs 'maxabs(U_x)' -o m.ckpt {UNTRACKED}")
    model, limit = intervalprop.load("m.ckpt"), "maxabs(U_x) <= 0.5"
    assert model.notes == intervalprop.fit("runs.csv", "maxabs(U_x)").notes
    with pytest.warns(BoundsWarning, match="its amplitude was read"):
        assert intervalprop.check(model, "box.csv", require=limit).verdict == ["fail"]
    with pytest.warns(BoundsWarning, match="its amplitude was read"):
        intervalprop.report(model, "box.csv", require=limit)
    assert "its amplitude was read" in Path("report.html").read_text(encoding="utf-8")
    assert intervalprop.fit("runs.csv", "max(mag(U_x))", steps="all").notes == []


def test_an_amplitude_does_not_pass_a_limit_below_zero(case):
    case("harmonic")
    model = intervalprop.fit("runs.csv", "U_x", steps="last")
    verdicts = [intervalprop.check(model, "box.csv", require=f"U_x >= {it}") for it in (-0.5, -5)]
    assert [it.verdict[0] for it in verdicts] == ["undecided", "pass"]


def test_a_range_for_a_column_that_was_left_out_is_refused(case):
    case("result_as_input")
    Path("box.csv").write_text("length,load,width,mass\n1.2..1.6,14,1.2,10..40\n")
    with pytest.raises(InputError, match="give mass a range"):
        intervalprop.fit("runs.csv", "stress").propagate("box.csv")


@pytest.mark.parametrize(("word", "learnt"), [("Fehler", 11), ("singular", 12)])
def test_a_status_in_other_words_is_not_passed_over_in_silence(word, learnt):
    a = [it / 7 for it in range(12)]
    runs = {"a": a, "y": [2 * it + 1 for it in a], "Status": ["OK"] * 5 + [word] + ["OK"] * 6}
    model = intervalprop.fit(runs, "y")
    assert model.surrogate.runs == learnt
    assert word in "".join(model.notes)
    assert "Status=" in "".join(model.notes)
