import pytest

from intervalprop.errors import InputError
from intervalprop.files.text.ranges import parse, parse_range

SAME = (
    "1.4 ± 0.2|1.4±.2|1.4 +/- 0.2|1.4+-0.2|1.4 +/\u2212 0.2|1,4 ± 0,2|1.4 (±0.2)|14e-1 ± 2E-1|"
    "1.3 +0.3/-0.1|1.3 -0.1 +0.3|1.3 (+0.3, -0.1)|1.2 +0.4/0|1.6 0/-0.4|1 +0.6/+0.2|1 +60%/+20%|"
    "[1.2, 1.6]|[1.2,1.6]|(1.2; 1.6)|[1.2 1.6]|[1,2; 1,6]|[1,2, 1,6]|[1.2..1.6]| [ 1.2 , 1.6 ] |"
    "1.2..1.6|1.2 ... 1.6|1.2…1.6|1,2..1,6|1.2 to 1.6|from 1.2 to 1.6|1.2-1.6|1.2 \u2013 1.6|"
    "1.2~1.6|1.2:1.6|12e-1-16e-1"
)


@pytest.mark.parametrize("text", SAME.split("|"))
def test_spellings_of_one_range(text):
    assert parse_range(text) == (1.2, 1.6)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2.4 +/- 10%", (2.16, 2.64, "")),
        ("-2 ± 10 %", (-2.2, -1.8, "")),
        ("-5--3", (-5, -3, "")),
        ("-5 - -3", (-5, -3, "")),
        ("-5..5", (-5, 5, "")),
        ("[-5 -3]", (-5, -3, "")),
        ("[1,4]", (1, 4, "")),
        ("1..4", (1, 4, "")),
        ("1e-3", (0.001, 0.001, "")),
        ("1.4 kN ± 0.2 kN", (1.2, 1.6, "kN")),
        ("(1.4 ± 0.2) kN/m^2", (1.2, 1.6, "kN/m^2")),
        ("2 mm ± 5%", (1.9, 2.1, "mm")),
        ("[20, 80] °C", (20, 80, "°C")),
        ("5%..7%", (5, 7, "%")),
        ("10 [kg m^-3]", (10, 10, "kg m^-3")),
    ],
)
def test_signs_percentages_and_units(text, expected):
    assert parse(text) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1.6..1.2", "lower bound is above"),
        ("-5 -3", "not a number or a range"),
        ("1,400 ± 200", "ambiguous"),
        ("1.4 kN ± 200 N", "mixes units"),
        ("5% ± 1%", "percentage points"),
        ("1e999", "infinite"),
        ("1.4 kN", "has a unit"),
        *[
            (text, "not a number or a range")
            for text in ("", "± 0.2", "1.4 ± -0.2", "1.4 +0.2", "<5", "1.4k", "2025-01-04", "1:2:9")
        ],
        ("[1, 2, 3]", "not a number or a range"),
    ],
)
def test_what_is_unclear_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_range(text)
