"""Limits on a part of a curve, and masks. The gain is that of a low pass, -3 dB at `corner`."""

import hashlib
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import PROJECT, cli

import intervalprop
from intervalprop import InputError, check

F, BOX = np.geomspace(10, 1e5, 41), {"corner": [900, 1100]}


def gain(corner, frequency=F):
    return -10 * np.log10(1 + (frequency / corner) ** 2)


@pytest.fixture(scope="module")
def model():
    corners = np.linspace(500, 2000, 14)
    runs = {"corner": corners, "gain [dB]": gain(corners[:, None])}
    return intervalprop.fit(runs, "gain", coordinates={"frequency [Hz]": F})


@pytest.fixture(autouse=True)
def _here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("text", "margin", "at"),
    [
        ("gain >= -3 where 100 <= frequency <= 700", gain(900, 700) + 3, 700),
        ("gain >= -3 where frequency <= 0.95k", gain(900, 950) + 3, 950),
        ("gain <= -20 where frequency >= 12000 Hz", -20 - gain(1100, 12e3), 12e3),
        ("gain <= -1 where frequency > 660 and frequency < 700", -1 - gain(1100, 660), 660),
        ("gain >= -corner / 300 where frequency <= 1000", gain(900, 1000) + 3, 1000),
    ],
)
def test_a_limit_holds_up_to_its_edge_between_two_points(model, text, margin, at):
    found = check(model, BOX, require=text)
    assert margin - 0.04 < found.margin[0] <= margin + 1e-3
    assert found.verdict[0] == ("pass" if margin > 0 else "fail")
    assert found.worst_coordinates.item() == pytest.approx(at)


@pytest.mark.parametrize(
    "mask",
    [
        "frequency,lower,upper\n10,-1,1\n400,-1,1\n400,,1\n15k,,1\n15k,,-22\n100k,,-22",
        "Start [Hz];Stop [Hz];Min [dB];Max [dB]\n10;400;-1;1\n15000;100000;;-22",
        "f_min,f_max,gain_min,gain_max\n15000,100000,,-22\n10,400,-1,",
    ],
)
def test_a_mask_in_each_of_its_forms(model, mask):
    Path("mask.csv").write_text(mask + "\n")
    found = check(model, BOX, require="gain within mask.csv")
    assert found.margin[0] == pytest.approx(gain(900, 400) + 1, abs=0.01)
    assert check(model, {"corner": [900, 1300]}, require="gain within mask.csv").verdict == ["fail"]


def test_a_slope_passes_only_on_both_kinds_of_axis(model):
    Path("mask.csv").write_text("frequency,upper\n100,5\n100000,-35\n")
    assert check(model, BOX, require="gain within mask.csv").verdict == ["undecided"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gain >= -3 where frequency <= 2e5", "runs from 10 to 100000"),
        ("gain >= -3 where 700 <= frequency <= 100", "holds at no point"),
        ("gain >= -3 where corner <= 1000", "takes the coordinates"),
        ("gain >= -3 where frequency <= 2 kHz", "is in Hz"),
        ("gain >= -3 where frequency <= 20 or frequency >= 900", "takes one band"),
        ("gain within kilo.csv", "is in kHz"),
        ("gain within limit.csv", "one for `lower`"),
        ("gain within typo.csv", "no other numbers"),
        ("gain within band.csv", "no other numbers"),
    ],
)
def test_what_the_curve_cannot_answer_is_refused(model, text, message):
    Path("kilo.csv").write_text("frequency [kHz],lower\n20,-1\n40,-1\n")
    Path("typo.csv").write_text("frequency,lower,uper\n20,-1,-0.5\n40,-1,-0.5\n")
    Path("band.csv").write_text("frequency,lower,band limit\n20,-1,-0.5\n40,-1,-0.5\n")
    Path("limit.csv").write_text("frequency,limit\n20,-1\n40,-1\n")
    with pytest.raises(InputError, match=message):
        check(model, BOX, require=text)


def test_a_design_meets_a_band(model):
    inputs = {"corner": {"choose": [600, 1800], "tolerance": 50}}
    best = intervalprop.design(
        model, inputs, "gain >= -3 where frequency <= 1000", minimise="corner"
    )
    assert best.passes
    assert best.nominal["corner"] == pytest.approx(50 + 1000 / (10**0.3 - 1) ** 0.5, rel=0.002)


def test_a_curve_is_written_and_drawn_along_its_axis(model):
    model.save("m.ckpt")
    Path("boxes.csv").write_text("corner\n900..1100\n1000\n")
    cli("propagate m.ckpt boxes.csv -o b.csv --require 'gain >= -3 where frequency <= 500'")
    table = pd.read_csv("b_along_frequency.csv").query("box == 1")
    np.testing.assert_allclose(table["frequency [Hz]"], F)
    np.testing.assert_allclose(
        table[["gain_lower", "gain_upper"]].T, [gain(900), gain(1100)], atol=0.01
    )
    assert list(table["gain_lower_limit"] == -3) == list(F <= 500)
    (ax,) = check(model, BOX, require="gain >= -3 where frequency <= 500").bounds.plot().axes
    x, y = ax.lines[0].get_data()
    assert (ax.get_xscale(), x[y == -3].max()) == ("log", pytest.approx(500))


def test_the_error_of_interpolating_between_meshes_is_allowed_for():
    """The finest mesh has no node at the peak, which the other runs have."""
    loads = np.linspace(1, 2, 8)
    for run, load in enumerate(loads):
        x = np.linspace(0, 1, 11 if run % 2 else 14)
        pd.DataFrame({"x": x, "u": load * (1 - abs(2 * x - 1))}).to_csv(f"{run}.csv", index=False)
    with pytest.warns(intervalprop.BoundsWarning, match="meshes differ"):
        model = intervalprop.fit({"load": loads, "file": [f"{it}.csv" for it in range(8)]}, "u")
    bounds = model.propagate({"load": [1, 2]})
    assert bounds.estimate_upper.max() < 1.95
    assert 2 <= bounds.upper.max() < 2.2


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
def test_the_ngspice_example_encloses_its_transfer_function():
    out = intervalprop.study(None, PROJECT / "examples/ngspice/study.yaml", folder="s", root=None)
    ends = [11187, 11413], [11187, 11413], [19e-9, 21e-9], [9.5e-9, 10.5e-9]
    r1, r2, c1, c2 = np.reshape(np.meshgrid(*(np.linspace(*it, 5) for it in ends)), (4, -1, 1))
    s = 2j * np.pi * np.geomspace(10, 1e5, 81)
    true = -20 * np.log10(abs(1 + s * c2 * (r1 + r2) + s**2 * r1 * r2 * c1 * c2))
    assert (out.lower <= true.min(0) + 1e-3).all()
    assert (out.upper >= true.max(0) - 1e-3).all()
    assert (out.upper - out.lower).sum() < 1.1 * np.ptp(true, axis=0).sum()
    assert (out.verdict, out.model.notes) == ("pass", [])
    page = intervalprop.report("s", checker="C. H.").read_text(encoding="utf-8")
    for shown in (
        "ngspice-",
        "Anti-aliasing filter",
        "C. H.",
        "Curves",
        "Worst&nbsp;real&nbsp;run",
    ):
        assert shown in page
    for name in ("filter.cir", "study.yaml", "mask.csv"):
        assert (
            hashlib.sha256((PROJECT / "examples/ngspice" / name).read_bytes()).hexdigest() in page
        )


@pytest.mark.filterwarnings("ignore::intervalprop.BoundsWarning")
@pytest.mark.parametrize(
    ("steps", "verdict"), [(None, "undecided"), ("all", "undecided"), (1, "fail"), ("last", "pass")]
)
def test_a_step_that_is_worse_only_within_a_band_is_not_passed_over(steps, verdict):
    """The last step has the field's extremes, and the greater size at every point."""
    loads = np.linspace(1, 2, 6)
    for run, load in enumerate(loads):
        zones = (
            f"ZONE I=4, F=POINT, SOLUTIONTIME={time}\n"
            + "".join(f"{x} {load * it}\n" for x, it in enumerate(u))
            for time, u in enumerate([[1, 1, -2, 2], [9, -9, -3, -3]])
        )
        Path(f"{run}.dat").write_text('VARIABLES = "x", "u"\n' + "".join(zones))
    runs = {"load": loads, "file": [f"{it}.dat" for it in range(6)]}
    model = intervalprop.fit(runs, "u", steps=steps)
    assert check(model, {"load": [1, 2]}, require="u <= 1 where x >= 2").verdict == [verdict]
