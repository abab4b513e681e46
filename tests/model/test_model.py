import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from support import cli, interval, refusal

import intervalprop
from intervalprop import BoundsWarning, InputError
from intervalprop.model import checkpoint as checkpoints
from intervalprop.model.calibration import Calibration
from intervalprop.model.flags import in_order
from intervalprop.propagation import IBP, AutoLiRPA, GradientSearch

LOWER, UPPER = [[0.2, 2e11 - 5e5, 7]], [[0.9, 2e11 + 2e5, 7]]


@pytest.fixture
def load(trained):
    return lambda name, **kwargs: intervalprop.load(trained(name) / "best.ckpt", **kwargs)


def test_bounds_are_in_physical_units_whatever_the_scales(load):
    model = load("table")
    with warnings.catch_warnings(action="error"):
        bounds = model.propagate(LOWER, UPPER, certify=True, worst_case=True)
    units = np.array([1, 1e-9])
    np.testing.assert_allclose(bounds.estimate_lower / units, [[0.09, -0.5]], atol=0.005)
    np.testing.assert_allclose(bounds.estimate_upper / units, [[0.25, 0.2]], atol=0.005)
    assert (bounds.certified_lower <= bounds.lower).all()
    assert (bounds.certified_upper >= bounds.upper).all()
    assert bounds.upper_at[0, 0, 0] == pytest.approx(0.5, abs=0.03)
    assert bounds.lower_at[0, 1, 1] == pytest.approx(2e11 - 5e5, abs=1)


def test_arrays_give_arrays_tensors_give_tensors_and_frames_match_by_name(load):
    model = load("table")
    expected = model.propagate(np.array(LOWER), np.array(UPPER)).upper
    assert isinstance(expected, np.ndarray)
    ends = interval(LOWER, UPPER)
    assert torch.equal(model.propagate(ends.lower, ends.upper).upper, torch.tensor(expected))
    frames = [pd.DataFrame(end, columns=model.inputs).iloc[:, ::-1] for end in (LOWER, UPPER)]
    np.testing.assert_array_equal(model.propagate(*frames).upper, expected)
    np.testing.assert_array_equal(model.propagate(*(f.iloc[0] for f in frames)).upper, expected)


def test_fields_keep_their_shape_and_answer_at_new_coordinates(load):
    model = load("field")
    bounds = model.propagate([[0.2, 0.4]], [[0.6, 0.5]])
    assert bounds.upper.shape == (1, 5, 4, 2)
    np.testing.assert_allclose(bounds.upper[0, :, 1, 0], 0.6 * np.linspace(0, 1, 5), atol=0.02)
    np.testing.assert_allclose(bounds.lower[0, 1, :, 1], 40 * np.linspace(0, 1, 4), atol=2)
    listed = model.propagate([[0.2, 0.4]], [[0.6, 0.5]], coordinates=[[0.75, 1 / 3], [0.6, 0.5]])
    np.testing.assert_allclose(listed.upper[0, 0], bounds.upper[0, 3, 1], rtol=1e-3)
    np.testing.assert_allclose(listed.upper[0, 1], [0.36, 25], rtol=0.1)
    with pytest.warns(BoundsWarning, match="beyond the training mesh"):
        model.propagate([[0.2, 0.4]], [[0.6, 0.5]], coordinates=[[2, 0]])


def test_a_table_of_coordinates_is_matched_by_name(load):
    model = load("field")
    model.surrogate.schema.coordinate_names.extend(["s", "t"])
    points = pd.DataFrame({"t": [1 / 3], "s": [0.75]})
    bounds = model.propagate([[0.2, 0.4]], [[0.6, 0.5]], coordinates=points)
    np.testing.assert_allclose(bounds.upper[0, 0], [0.45, 50 / 3], rtol=0.1)


def test_boxes_unlike_the_training_data_are_flagged_with_one_warning(load):
    with pytest.warns(BoundsWarning, match="Of 3 boxes, 1 leaves .* 1 is much wider") as caught:
        flags = load("naive").propagate([0.4, 0.99, 0.2], [0.45, 1.03, 0.7]).flags
    assert len(caught) == 1
    assert flags["outside_range"].tolist() == [False, True, False]
    assert flags["too_wide"].tolist() == [False, False, True]


def test_boxes_far_narrower_than_the_training_boxes_are_flagged_unless_it_trained_on_points(load):
    with pytest.warns(BoundsWarning, match="2 are much narrower"):
        flags = load("naive").propagate([0.4, 0.4, 0.4], [0.4, 0.403, 0.412]).flags
    assert flags["too_narrow"].tolist() == [True, True, False]
    assert not load("table").propagate(LOWER, LOWER).flags["too_narrow"].any()


def test_varying_an_input_that_was_constant_in_training_is_flagged(load):
    with pytest.warns(BoundsWarning):
        flags = load("table").propagate([[0.5, 2e11, 6.9]], [[0.5, 2e11, 7.1]]).flags
    assert flags["outside_range"].tolist() == [True]


def margin(size, on_points=False):
    return Calibration(torch.full((size,), 5.0, dtype=torch.float64), 0.9, "point", 9, on_points)


@pytest.mark.parametrize("calibration", [None, margin(1)])
def test_crossed_bounds_are_ordered_and_flagged(load, calibration):
    model = load("naive")
    model.surrogate.calibration = calibration
    expected = model.propagate([0.4], [0.45])
    engine = model.surrogate.engine
    model.surrogate.engine = lambda *args: (lambda b: type(b)(b.upper, b.lower))(engine(*args))
    with pytest.warns(BoundsWarning, match="crossed"):
        bounds = model.propagate([0.4], [0.45])
    assert (bounds.lower, bounds.upper, bounds.flags["crossed"]) == (
        expected.lower,
        expected.upper,
        True,
    )
    unknown = in_order(interval([np.nan], [1]))
    assert (unknown.lower, unknown.upper) == (-np.inf, np.inf)


@pytest.mark.parametrize(
    ("lower", "upper", "options", "cause"),
    [
        ([[0.5]], [[0.4]], {}, "lower <= upper"),
        ([[np.nan]], [[0.4]], {}, "finite"),
        ([[0, 0]], [[1, 1]], {}, r"shape \[boxes, 1\]"),
        ([[0], [0]], [[1]], {}, "same shape"),
        ([["a"]], [[1]], {}, "real numbers"),
        ([[0]], [[1]], {"certify": True}, "trained on points"),
        ([[0]], [[1]], {"worst_case": True}, "searches"),
        ([[0]], [[1]], {"coordinates": [[0]]}, "DeepONet"),
    ],
)
def test_bad_calls_are_refused(load, lower, upper, options, cause):
    with pytest.raises(InputError, match=cause):
        load("naive").propagate(lower, upper, **options)


def test_an_engine_that_changes_the_meaning_of_the_bounds_is_refused_or_warned_of(load):
    with pytest.raises(InputError, match="cannot run on IBP"):
        load("naive", engine=IBP())
    with pytest.warns(BoundsWarning, match="narrower than the truth"):
        load("crown", engine=GradientSearch())
    # The libraries draw different lines under LeakyReLU.
    with pytest.warns(BoundsWarning, match="narrower than the truth"):
        load("crown", engine=AutoLiRPA())


def calibrated(run, calibration):
    stored = checkpoints.read(run / "best.ckpt")
    stored["intervalprop"]["surrogate"]["calibration"] = vars(calibration)
    checkpoints.write(stored, "calibrated.ckpt")
    return "calibrated.ckpt"


def test_a_calibration_on_intervals_is_refused_on_another_engine(work, trained, capsys):
    path = calibrated(trained("crown"), margin(100))
    with pytest.raises(InputError, match="uncalibrated"):
        intervalprop.load(path, engine=IBP())
    assert "uncalibrated" in refusal(f"predict --ckpt_path {path} --model.engine AutoLiRPA", capsys)
    cli(f"predict --ckpt_path {path}")
    assert "90.0%" in capsys.readouterr().out


def test_a_margin_for_the_surrogate_holds_for_any_search(work, trained):
    path = calibrated(trained("table"), margin(2, on_points=True))
    bounds = intervalprop.load(path, engine=GradientSearch(starts=9)).propagate(LOWER, UPPER)
    assert bounds.upper[0, 0] == pytest.approx(5.25, abs=0.005)
