"""Every spelling of an input's range, read the same way with a model and without one."""

import pytest
import torch

from intervalprop import BoundsWarning, InputError
from intervalprop.questions.boxes import Ranges
from intervalprop.questions.question import Question
from intervalprop.questions.schema import Schema
from intervalprop.studies.space import InputSpace


@pytest.fixture
def asked(tmp_path):
    def question(entry, more=""):
        (path := tmp_path / "q.yaml").write_text(
            f"inputs:\n  other: [0, 1]\n  x: {entry}\n{more}", encoding="utf-8"
        )
        return Question.of(path)

    return question


def schema(**kinds):
    return Schema({"other": (), "x": ()}, ["y"], (), None, torch.zeros(1, 0), **kinds)


def for_a_study(question):
    return InputSpace(question).inputs["x"]


def for_a_model(question, **kinds):
    return Ranges(question).inputs(schema(**kinds))[1].covered


@pytest.mark.parametrize("read", [for_a_study, for_a_model])
@pytest.mark.parametrize(
    ("entry", "ends"),
    [
        ("[1.2, 1.6]", (1.2, 1.6)),
        ("[1.2; 1.6]", (1.2, 1.6)),
        ("1.2..1.6", (1.2, 1.6)),
        ("1.4 +- 0.2", (1.2, 1.6)),
        ("1000 +- 10%", (900, 1100)),
        ("[\u22122, \u22121]", (-2, -1)),
        ("[2e11, 2.1e11]", (2e11, 2.1e11)),
        ("[1d3, 2D3]", (1000, 2000)),
        ("1.5d3..2d3", (1500, 2000)),
        ("[010, 020]", (10, 20)),
        ("7", (7, 7)),
        ("{nominal: 10, tolerance: 1}", (9, 11)),
        ("{nominal: -10, tolerance: 10%}", (-11, -9)),
        ("{choose: [50, 80], tolerance: 1}", (49, 81)),
        ("{values: [4, 2, 2.5]}", (2, 4)),
    ],
)
def test_a_range_has_one_reading(asked, read, entry, ends):
    assert read(asked(entry)).ends == pytest.approx(ends)


@pytest.mark.parametrize("read", [for_a_study, for_a_model])
def test_whole_numbers_are_those_within_the_range(asked, read):
    assert read(asked("[1.5, 4.5]", "integers: [x]")).ends == (2, 4)
    with pytest.raises(InputError, match="has none"):
        read(asked("[1.2, 1.8]", "integers: [x]"))


@pytest.mark.parametrize("read", [for_a_study, for_a_model])
@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("[5%, 10%]", "percentage"),
        ("[2, 1]", "Swap"),
        ("[1, 2, 3]", "no range"),
        ("[1, .nan]", "where a number belongs"),
        ("[1,2, 1,6]", "commas"),
        ("{choose: [60,5, 80,5], tolerance: 1}", "commas"),
        ("{choose: [60,5,80,5]}", "commas"),
        ("{nominal: 1,5}", "commas"),
        ("{nominal: 1, tolerance: 0,5}", "commas"),
        ("{nominal: 1, tolerance: -1}", "negative"),
        ("{distribution: normal, mean: 1}", "takes mean, sd"),
    ],
)
def test_what_is_ambiguous_is_refused(asked, read, entry, cause):
    with pytest.raises(InputError, match=cause):
        read(asked(entry))


@pytest.mark.parametrize(
    ("entry", "values", "positions"),
    [
        ("Oak.", ["oak", "pine"], (0,)),
        ("any", ["oak", "pine"], (0, 1)),
        ("steel", ["oak", "steel (S235)"], (1,)),
        ("[oak, teak]", ["oak", "pine", "teak"], (0, 2)),
        ("no", ["no", "yes"], (0,)),
        ("1", ["1", "2", "3"], (0,)),
        ("2.0", ["1", "2", "3"], (1,)),
        ("1..3", ["3", "10", "1", "2"], (0, 2, 3)),
        ("{values: [1, 3]}", ["1", "2", "3"], (0, 2)),
    ],
)
def test_a_category_goes_by_its_value(asked, entry, values, positions):
    assert for_a_model(asked(entry), categories={"x": values}).values == positions


@pytest.mark.parametrize(
    ("entry", "values", "cause"),
    [
        ("0", ["1", "2", "3"], "No run had x = '0'"),
        ("[1, 3]", ["1", "2", "3"], "could be two of its values"),
        ("steel", ["steel (S235)", "steel (S355)"], "could be"),
    ],
)
def test_a_category_is_never_guessed(asked, entry, values, cause):
    with pytest.raises(InputError, match=cause):
        for_a_model(asked(entry), categories={"x": values})


def test_a_ratio_is_not_read_in_base_60(asked):
    assert for_a_study(asked("[1:20, 1:50]")).values == ("1:20", "1:50")


def test_a_study_tells_grades_from_ranges_with_units(asked):
    with pytest.warns(BoundsWarning, match="taken for a category"):
        assert for_a_study(asked("[304L, 316L]")).values == ("304L", "316L")
    with pytest.raises(InputError, match="could be a range"):
        for_a_study(asked("[10mm, 20mm]"))
    assert for_a_study(asked("[10mm, 20mm]", "units: {x: mm}")).ends == (10, 20)
    with pytest.raises(InputError, match="Nothing is converted"):
        for_a_model(asked("[10mm, 20mm]"), units={"x": "m"})


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("requires: [y <= 1]", "Did you mean `require`"),
        ("allowed_probability: 2", "between 0 and 1"),
        ("require: [y <= 1,5]", "commas"),
        ("minimise: [y, x]", "one objective"),
    ],
)
def test_no_key_is_dropped_in_silence(asked, more, cause):
    with pytest.raises(InputError, match=cause):
        asked("1", more)


def test_decimal_commas_are_named_with_their_line(asked):
    with pytest.raises(InputError, match=r"q.yaml, line 3: .* decimal commas.* points.$"):
        asked("{choose: [60,5, 80,5], tolerance: 1}")


def test_a_formula_may_hold_commas_in_a_list(asked):
    assert asked("1", "require: [max(y, x) <= 1, y >= 0]").require == ["max(y, x) <= 1", "y >= 0"]
