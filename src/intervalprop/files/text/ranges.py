"""A range in one cell, as people type it: 1.4 ± 0.2, 2.4 +/- 10%, [1.2, 1.6], 1.2..1.6."""

import math
import re
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

from intervalprop.errors import InputError
from intervalprop.files import units
from intervalprop.files.naming import narrow

_LONGEST = 120
_SIZE = r"(?:\d+(?:[.,]\d+|\.(?![.\d]))?|\.\d+)(?:[eEdD][-+]?\d{1,3})?"
_UNIT = r"(?: ?(\[[^\[\]]+\]|(?:[^\W\d]|[%°])[^\s±+,;:~()\[\]]*?))??"
_PREFIXES = {"p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "k": 3, "M": 6, "G": 9}
_PREFIXES |= {"Meg": 6, "meg": 6}
_PREFIXED = re.compile(
    r"(?<!\w)(?<!\w[.,])(\d+(?:[.,]\d+)?|\.\d+)([Mm]eg|MEG|[pnuµμmkMG])(\d{0,2})(?![\w/^·])"
)
_AS_PYTHON = str.maketrans(",dD", ".ee")
_SPELLINGS = {
    r"[\u2212\u2010-\u2015]": "-",
    r"\+ ?/? ?-(?= ?[\d.])|-/\+|\\pm|\u2213": "±",
    r"\u2026|\.\.\.": "..",
    "\u301c": "~",
}


class Typed(NamedTuple):
    lower: float
    upper: float
    unit: str = ""


class _Term(NamedTuple):
    value: Decimal
    unit: str


def _term(sign: str = "[-+]?") -> str:
    return rf"({sign}{_SIZE}){_UNIT}"


def _off(centre: _Term, by: _Term) -> Decimal:
    return abs(centre.value) * by.value / 100 if by.unit == "%" else by.value


def _ends(*terms: _Term) -> list[Decimal]:
    return [terms[0].value, terms[-1].value]


def _around(centre: _Term, by: _Term) -> list[Decimal]:
    return [centre.value - _off(centre, by), centre.value + _off(centre, by)]


def _deviations(centre: _Term, *by: _Term) -> list[Decimal]:
    return sorted(centre.value + _off(centre, each) for each in by)


_ANY, _SIGNED = _term(), _term(r"(?:[-+] ?|(?=0(?![.,\d])))")
_TO = r" ?(?:\.\.|~|:|\u00f7) ?|-| (?:-|to|and|bis|à) "
_Ends = Callable[..., list[Decimal]]
_FORMS: dict[str, _Ends] = {
    rf"{_ANY} ?± ?{_term('')}": _around,
    rf"{_ANY} ?\( ?± ?{_term('')} ?\)": _around,
    rf"\( ?{_ANY} ?± ?{_term('')} ?\){_UNIT}": _around,
    rf"[\[(] ?{_ANY}(?: ?[,;] ?| |{_TO}){_ANY} ?[\])]{_UNIT}": _ends,
    rf"(?:from |between )?{_ANY}(?:{_TO}){_ANY}": _ends,
    rf"{_ANY}(?: |(?=[-+(]))\(?{_SIGNED}(?: ?[/,] ?| |(?=[-+])){_SIGNED}\)?": _deviations,
    _ANY: _ends,
}


def is_range(cell: str) -> bool:
    """Whether a cell is meant as a range or as a number with a unit, rightly typed or not."""
    return _matched(cell) is not None


def is_distribution(cell: str) -> bool:
    """Whether it can only be one. `U(1, 2)` might as well name a column."""
    families = "N|(?i:(log)?normal|uniform|triangular|weibull|gumbel|beta)"
    return re.fullmatch(rf"\s*({families})\(.*\d.*[,;].*\d.*\)\s*", cell[:_LONGEST]) is not None


def unprefixed(text: str, unit: str = "") -> str:
    """`63.4k`, `10n` and `4k7` with exponents, for a quantity in `unit`.

    A letter stays if it could be a unit: `m` unless the quantity is known to be no length, and any
    if it is the quantity's unit, or if that has a prefix itself.
    """
    if units.has_prefix(unit):
        return text

    def scaled(found: re.Match[str]) -> str:
        size, prefix, decimals = found.groups()
        is_metre = prefix == "m" and not units.is_electrical(unit)
        if is_metre or prefix.casefold() == unit.casefold() or (decimals and not size.isdecimal()):
            return found[0]
        return f"{size}{'.' * bool(decimals)}{decimals}e{_PREFIXES[prefix.replace('MEG', 'Meg')]}"

    return _PREFIXED.sub(scaled, text)


def parse_range(text: str) -> tuple[float, float]:
    """The two ends, which coincide for a plain number. A unit is not taken."""
    lower, upper, unit = parse(text)
    if unit:
        raise InputError(f"{text!r} has a unit, and nothing is converted. Give the numbers alone.")
    return lower, upper


def parse(text: str) -> Typed:
    shown = repr(text if len(text) <= 40 else text[:40] + "...")
    if not (found := _matched(text)):
        raise InputError(
            f"{shown} is not a number or a range. Write 1.4, 1.4 +/- 0.2, 1.4 +/- 10%, "
            "[1.2, 1.6] or 1.2..1.6."
        )
    numbers, stated, ends = found
    with_commas = [number for number in numbers if "," in number]
    if with_commas and all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", n) for n in with_commas):
        raise InputError(
            f"{shown} is ambiguous: the comma could be a decimal mark or a thousands separator. "
            "Write a decimal point, and no thousands separators."
        )
    relative = ends is not _ends and "%" in stated[1 : len(numbers)]
    if relative and "%" in (stated[0], *stated[len(numbers) :]):
        raise InputError(f"{shown} could mean percent or percentage points. Give its two ends.")
    named = [unit for unit in stated if unit and not (relative and unit == "%")]
    if any(units.differ(unit, named[0]) for unit in named):
        raise InputError(f"{shown} mixes units, and nothing is converted. Give it in one unit.")
    terms = (
        _Term(Decimal(n.translate(_AS_PYTHON)), u) for n, u in zip(numbers, stated, strict=False)
    )
    lower, upper = map(float, ends(*terms))
    if not math.isfinite(lower) or not math.isfinite(upper):
        raise InputError(f"{shown} is infinite. Give finite numbers.")
    if lower > upper:
        raise InputError(f"in {shown} the lower bound is above the upper bound. Swap them.")
    return Typed(lower, upper, named[0] if named else "")


def _matched(text: str) -> tuple[list[str], list[str], _Ends] | None:
    """The numbers, the unit of each and then of the whole, and how they give the two ends."""
    text = " ".join(narrow(text).split())
    if len(text) > _LONGEST or not re.match(r"(?i:from |between )?[\[(]? ?\W? ?\.?\d", text):
        return None
    if re.fullmatch(r"\d+([-/.:])\d+\1\d+.*|\d\d?:\d\d", text):  # A date or a time of day.
        return None
    for old, new in _SPELLINGS.items():
        text = re.sub(old, new, text)
    for pattern, ends in _FORMS.items():
        if match := re.fullmatch(pattern, text, re.IGNORECASE):
            groups = match.groups("")
            paired = len(groups) // 2 * 2
            stated = [*groups[1:paired:2], *groups[paired:]]
            if all(units.is_unit(unit) for unit in stated if unit):
                numbers = [number.replace(" ", "") for number in groups[:paired:2]]
                return numbers, [unit.strip("[] ") for unit in stated], ends
    return None
