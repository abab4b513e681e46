"""Units: split from a label, compared, and told from a row of data that has gone wrong."""

import math
import re
import unicodedata
from collections.abc import Sequence

from intervalprop.files.naming import narrow

_PREFIXED = (
    "m|g|s|A|K|mol|cd|Hz|N|Pa|J|W|C|V|F|S|T|H|L|l|Wb|Wh|Ah|VA|Nm|Ns|eV|Ω|[Oo]hm|bar|rad|t|cal|lm|lx"
)
_OTHER = (
    "%|‰|°[CFK]?|℃|deg ?[cfk]?|degrees?|h|hrs?|hours?|min|minutes?|sec|seconds?|d|days?|yr|years?|"
    "in|inch|ft|lbs?|lb[fm]|kips?|[km]?psi|ksi|atm|rpm|mph|hp|btu|db|pp[mb]|percent|count|pcs|"
    "ratio|cycles|units?|unitless|dimensionless|kelvin|celsius|met(?:er|re)s?|[kmg]pa|kg|kn|mm|kwh?"
)
_POWER = r"(?:\^|\*\*)-?[\d.]{1,4}|-[1-4]|[2-4]|[²³⁴⁻¹]{1,2}"
_FACTOR = f"(?:[pnuµμmcdhkMGT]?(?:{_PREFIXED})|(?i:{_OTHER}))(?:{_POWER})?"
_UNIT = re.compile(
    rf"[\[(][^\d.+-].*[\])]|[\[(](?:-|1|1/.*)?[\])]|(?:1?/)?{_FACTOR}(?:[/*·. -]\(?{_FACTOR}\)?)*"
)
_IN_LABEL = re.compile(
    r"\s?\[(?P<square>[^\[\]]{1,40})\]|\s?\((?P<round>(?:[^()]|\([^()]{1,20}\)){1,40})\)|"
    r" (?:/|in) (?P<after>\S{1,20})$"
)
_LIKE_A_UNIT = re.compile(r"1|(1/|\D)\S{0,15}")
_OPERATION = "(?i:min|max|mean|average|avg|sum|integral|integrate|mag|abs|log|grad|sqrt|exp)"
# A word of its own, or the end of one such as `areaAverage`; but `Tmax` and `T_max` are quantities.
_FUNCTION = re.compile(rf"(?:\b|(?<=[a-z])(?=[A-Z])){_OPERATION}+$")
# By quantity, the sizes of its usual units. A temperature is not here: K beside °C may be a rise.
_SIZES: tuple[dict[str, float], ...] = (
    {"Pa": 1, "N/m2": 1, "kPa": 1e3, "MPa": 1e6, "GPa": 1e9, "mbar": 100, "bar": 1e5}
    | {"atm": 101325, "psi": 6894.757, "ksi": 6894757},
    {"m": 1, "km": 1e3, "cm": 0.01, "mm": 1e-3, "μm": 1e-6, "um": 1e-6}
    | {"in": 0.0254, "inch": 0.0254, "ft": 0.3048},
    {"N": 1, "kN": 1e3, "MN": 1e6, "lbf": 4.448222, "kip": 4448.222, "kips": 4448.222},
    {"kg": 1, "t": 1e3, "lb": 0.4535924, "lbm": 0.4535924},
    {"s": 1, "ms": 1e-3, "min": 60, "h": 3600},
    {"W": 1, "kW": 1e3, "hp": 745.7},
    {"Hz": 1, "kHz": 1e3, "rpm": 1 / 60, "rad/s": 1 / math.tau},
    {"rad": 1} | dict.fromkeys(("°", "deg", "degree", "degrees"), math.pi / 180),
)
_NO_UNIT = {"", "-", "--", "\u2013", "\u2014"}
_DAMAGED = re.compile(
    r"[-+\u2212<>~]?[.,]?\d.*|[=*?].*|#[A-Z/0]+[!?]?|[-+]?(?:n/?a|nan|inf|infinity|null|none|true|false)",
    re.IGNORECASE,
)


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number, a mistyped number or a mark for a missing one."""
    return _DAMAGED.fullmatch(cell) is not None


def is_unit(text: str) -> bool:
    """Whether this is a common unit, or anything in brackets."""
    return len(text) < 40 and _UNIT.fullmatch(text) is not None


def is_function(text: str) -> bool:
    """Whether brackets right after this text hold an argument, and no unit."""
    return _FUNCTION.search(text) is not None


def are_dashes(cells: Sequence[str]) -> bool:
    """Whether a whole row says only that no column has a unit."""
    return _NO_UNIT.issuperset(cells) and sum(map(bool, cells)) > 1


def are_units(cells: Sequence[str]) -> bool:
    """Whether these cells, all above numbers, are units: most of them known, and none a value."""
    filled = [cell for cell in cells if cell not in _NO_UNIT]
    known = [cell for cell in filled if is_unit(cell) and cell != "N/A"]
    rest = [cell for cell in filled if cell not in known]
    if rest.count("1") < len(known):  # 1 is the unit of a pure number.
        rest = [cell for cell in rest if cell != "1"]
    return len(known) > len(rest) and not any(map(is_value, rest))


def stated(label: str, cell: str = "") -> str:
    """A column's unit, from its cell in the units row or from a label such as `F [kN]`; or ""."""
    if _plain(cell):
        return cell[1:-1].strip() if cell[0] + cell[-1] in ("[]", "()") else cell
    return split(label)[1]


def split(label: str) -> tuple[str, str]:
    """A label without its unit, and the unit: from `F [kN]`, `F (kN), Point: 3` or `F / kN`."""
    for match in reversed(list(_IN_LABEL.finditer(narrow(label)))):
        square, round_, after = match.group("square", "round", "after")
        unit, spaced = (square or round_ or after).strip(), match[0][0].isspace()
        if square:
            known = spaced or not re.fullmatch(r"[\d, ]+", unit)
        elif round_:  # In `max(T)`, T is no tesla.
            known = is_unit(_tidy(unit)) or (spaced and bool(_LIKE_A_UNIT.fullmatch(unit)))
            known = known and (spaced or not is_function(label[: match.start()]))
        else:
            known = is_unit(unit)
        if known and unit and match.start():
            return label[: match.start()] + label[match.end() :], unit
    return label, ""


def _tidy(unit: str) -> str:
    return unit.replace("(", "").replace(")", "")


def differ(one: str, other: str) -> bool:
    """Whether two units are both stated, and not the same. Case counts: `mm` is not `Mm`."""
    return bool(one and other) and _plain(one) != _plain(other)


def has_prefix(unit: str) -> bool:
    return re.match(f"[pnuµμmcdhkMGT](?:{_PREFIXED})(?![A-Za-z])", _plain(unit)) is not None


def is_electrical(unit: str) -> bool:
    """Or a time. Either way, `5m` of it is no length."""
    return re.fullmatch("[AVFHSWs]|Hz|Ω|[Oo]hms?", _plain(unit)) is not None


def in_pascals(unit: str) -> str:
    return _plain(unit).replace("N/mm2", "MPa")


def differ_by_prefix(one: str, other: str) -> bool:
    """As `MPa` and `Pa` do, which are one quantity at two scales."""
    scaled = {in_pascals(one), in_pascals(other)}
    prefix = f"(?<![A-Za-z])[pnuµμmcdhkMGT](?=(?:{_PREFIXED})(?![A-Za-z]))"
    return len(scaled) == 2 and len({re.sub(prefix, "", it) for it in scaled}) == 1


def ratio(one: str, other: str) -> float | None:
    """How many of the `other` make `one`, if both are usual units of the same quantity."""
    one, other = in_pascals(one), in_pascals(other)
    return next((it[one] / it[other] for it in _SIZES if one in it and other in it), None)


def _plain(unit: str) -> str:
    plain = re.sub(r"[\s\[\]()^]|\*\*", "", unicodedata.normalize("NFKC", unit))
    return "1" if plain and plain in _NO_UNIT else plain.replace("\u2212", "-")
