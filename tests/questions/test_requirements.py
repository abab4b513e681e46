import pytest
import torch

from intervalprop import InputError, digits
from intervalprop.questions.requirements import Vocabulary
from intervalprop.questions.schema import Schema

OUTPUTS = ["hoop", "Max stress [MPa]", "T > 0 share", "sag_mm", "Sag (mid-span)", "a|b"]


def parse(text, schema):
    return Vocabulary(schema).requirement(text)


TABLE = Schema({"load": ()}, OUTPUTS, (), None, torch.zeros(1, 0), units={"hoop": "MPa"})
VECTOR = Schema({"load": ()}, ["T", "U"], (4, 2), 1, torch.rand(4, 1))


@pytest.mark.parametrize(
    ("text", "channel", "limits"),
    [
        ("hoop <= 100", 0, [(1, 100, False)]),
        ("hoop <= 2*50", 0, [(1, 100, False)]),
        ("hoop >= -2^2", 0, [(-1, -4, False)]),
        ("hoop <= 2^3^2", 0, [(1, 512, False)]),
        ("hoop<1e2", 0, [(1, 100, True)]),
        ("100 >= HOOP", 0, [(1, 100, False)]),
        ("hoop ≥ \u22122.5", 0, [(-1, -2.5, False)]),
        ("'hoop <= 100'", 0, [(1, 100, False)]),
        ("hoop <= 100 MPa", 0, [(1, 100, False)]),
        ("hoop [MPa] <= 100", 0, [(1, 100, False)]),
        ("-1 < hoop <= .5", 0, [(-1, -1, True), (1, 0.5, False)]),
        ("|hoop| <= 3", 0, [(-1, -3, False), (1, 3, False)]),
        ("abs(Sag (mid-span)) <= 3", 4, [(-1, -3, False), (1, 3, False)]),
        ("Max stress [MPa] <= 250", 1, [(1, 250, False)]),
        ("max stress <= 250 MPa", 1, [(1, 250, False)]),
        ('"Max stress" <= 250', 1, [(1, 250, False)]),
        ("T > 0 share >= 0.9", 2, [(-1, 0.9, False)]),
        ("sag_mm <= 4 mm", 3, [(1, 4, False)]),
        ("a|b > 0", 5, [(-1, 0, True)]),
    ],
)
def test_it_reads_requirements_as_people_write_them(text, channel, limits):
    found = parse(text, TABLE)
    assert found.channels == [channel]
    assert [(it.sign, it.value, it.strict) for it in found.limits] == limits


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("hoop", "no <= or >="),
        ("hoop == 3", "no <= or >="),
        ("hop <= 3", "none of the outputs 'hoop'"),
        ("load <= 3", "names the input 'load'"),
        ("hoop <= 1,5", "not a number"),
        ("hoop <= 1 000", "not a number"),
        ("hoop <= nan", "not a number"),
        ("hoop <= 1e999", "not a number"),
        ("hoop <= print(1)", "not a number"),
        ("hoop <= 0.1 GPa", "Nothing is converted"),
        ("hoop [GPa] <= 0.1", "Nothing is converted"),
        ("hoop <= 100k", "Nothing is converted"),
        ("2 <= hoop <= 1", "not a range"),
        ("1 <= hoop >= 2", "not a range"),
        ("hoop <= 1 / 0", "not a number"),
        ("hoop <= load.__class__", "not a number"),
        ("hoop <= __import__('os')", "not a number"),
        ("hoop <= yield", "'yield' is not a number"),
        ("hoop <= 2 load", "Nothing is converted"),
    ],
)
def test_it_refuses_what_it_would_have_to_guess(text, advice):
    with pytest.raises(InputError, match=advice):
        parse(text, TABLE)


def test_a_vector_is_limited_by_component_and_never_by_length():
    assert parse("U <= 1", VECTOR).channels == [2, 3]
    assert parse("abs(U_1) <= 1", VECTOR).channels == [3]
    with pytest.raises(InputError, match="length is not bounded"):
        parse("abs(U) <= 1", VECTOR)


@pytest.mark.parametrize(
    ("ends", "shown"),
    [
        ((1.23456, 7.65432), ("1.234", "7.655")),
        ((-0.1 - 0.2, 0.1 + 0.2), ("-0.3", "0.3")),
        ((12345.6, 99999.2), ("12345", "100000")),
        ((2.00001e11, 2.000031e11), ("200.001e9", "200.0031e9")),
        ((1.00009e-6, float("inf")), ("1e-6", "inf")),
    ],
)
def test_bounds_are_shown_rounded_outwards(ends, shown):
    assert digits.outwards(*ends) == shown
