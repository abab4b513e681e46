"""The values that one input may take, from the ways in which a user writes them."""

import math
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import torch
from torch import Tensor

from intervalprop.errors import BoundsWarning, InputError
from intervalprop.files import units
from intervalprop.files.text import ranges
from intervalprop.questions import categories, distributions
from intervalprop.questions.distributions import BOX_SIGMAS, Distribution

FORMS = (
    "Give an exact number, a range as [1.2, 1.6] or 1.4 +- 0.2, words as [oak, pine], any choices "
    "as {values: [2, 2.5, 4]}, {nominal: VALUE, tolerance: T}, {choose: [LOW, HIGH], "
    "tolerance: T}, or a distribution as N(4.5, 0.01)."
)
DECIMAL_COMMAS = "may have decimal commas, which split each number in two. Write decimal points."
_DIGITS = 5


@dataclass(frozen=True)
class Range:
    low: float
    high: float

    @property
    def ends(self) -> tuple[float, float]:
        """The least and the greatest value."""
        return self.low, self.high

    def at(self, share: Tensor) -> Tensor:
        """The values this far along, with few digits so that any deck can hold them."""
        if self.low == self.high:
            return torch.full_like(share, self.low)
        scale = min(end for end in (self.high - self.low, abs(self.low), abs(self.high)) if end)
        decimals = min(_DIGITS - math.floor(math.log10(scale)), 300)
        inside = (self.low + share * (self.high - self.low)).round(decimals=decimals)
        inside = inside.clamp(self.low, self.high)
        return inside.where(share > 0, self.low).where(share < 1, self.high)

    def value(self, number: float) -> Any:
        """As the solver takes it."""
        short = float(f"{number:.15g}")
        return number if number in (self.low, self.high) else short

    def number(self, value: Any) -> float:
        """Undo `value`; NaN if it is none of this input's."""
        return categories.number(value)

    def described(self) -> list[Any]:
        return [self.value(self.low), self.value(self.high)]

    def entry(self) -> Any:
        """As a question would give it."""
        return [self.low, self.high]


@dataclass(frozen=True)
class Integers(Range):
    def at(self, share: Tensor) -> Tensor:
        return (self.low + share * (self.high - self.low + 1)).floor().clamp(self.low, self.high)

    def value(self, number: float) -> Any:
        return round(number)

    def described(self) -> list[Any]:
        return [*super().described(), "whole"]


@dataclass(frozen=True)
class Category(Integers):
    """`low` and `high` are positions among the `values`."""

    values: tuple[Any, ...]

    @classmethod
    def of(cls, values: Iterable[Any]) -> "Category":
        values = tuple(values)
        return cls(0, len(values) - 1, values)

    @property
    def ends(self) -> tuple[float, float]:
        return min(map(float, self.values)), max(map(float, self.values))

    def value(self, number: float) -> Any:
        return self.values[round(number)]

    def number(self, value: Any) -> float:
        found = categories.find("A category", value, self.values)
        return math.nan if found is None else found

    def described(self) -> list[Any]:
        return list(self.values)

    def entry(self) -> Any:
        return {"values": list(self.values)}


@dataclass(frozen=True)
class Input:
    """Nominal `values`, each plus or minus `absolute + relative * |value|`.

    They must all pass, unless one of them is `chosen` by design. With a `distribution` they are
    its span, or if chosen its mean.
    """

    values: Range
    chosen: bool = False
    absolute: float = 0.0
    relative: float = 0.0
    whole: bool = False
    distribution: Distribution | None = None

    @property
    def has_tolerance(self) -> bool:
        return bool(self.absolute or self.relative)

    @property
    def covered(self) -> Range:
        """All that the input may be, whatever is chosen."""
        if self.distribution:
            return Range(*self.distribution.span())
        if not self.has_tolerance:
            return self.values
        ends = [
            tidy(end + sign * (self.absolute + self.relative * abs(end)))
            for end in self.values.ends
            for sign in (-1, 1)
        ]
        return _numbers(min(ends), max(ends), self.whole)


@dataclass(frozen=True)
class Known:
    """What is known of an input apart from its entry. `values` are those of a model's category."""

    name: str
    unit: str = ""
    whole: bool = False
    modelled: bool = False
    values: Sequence[str] | None = None


def read_input(entry: Any, known: Known) -> Input:
    try:
        entry = distributions.as_mapping(entry) if distributions.is_written(entry) else entry
        return _input(plain(entry) if known.values else _unprefixed(plain(entry), known), known)
    except InputError as error:
        raise InputError(f"The input '{known.name}': {error}") from None


def _unprefixed(entry: Any, known: Known) -> Any:
    """With numbers for `63.4k` and the like. Three or more in a list name a category's values."""
    if isinstance(entry, Mapping):
        return {
            key: it if key == "values" and not known.modelled else _unprefixed(it, known)
            for key, it in entry.items()
        }
    if isinstance(entry, list) and (len(entry) <= 2 or known.modelled):
        scaled = [_unprefixed(it, known) for it in entry]
        return scaled if all(ranges.is_range(str(it)) for it in scaled) else entry
    if isinstance(entry, str) and ranges.is_range(
        scaled_text := ranges.unprefixed(entry, known.unit)
    ):
        return scaled_text
    return entry


def typed_ends(text: str, name: str, unit: str) -> ranges.Typed:
    """The range in a cell or an entry, for an input in `unit`."""
    read = ranges.unprefixed(text, unit)
    if not ranges.is_range(read) and ranges.is_range(ranges.unprefixed(text)) and unit:
        raise InputError(f"{text!r} has a prefix, but '{name}' is in {unit}. Nothing is converted.")
    found = ranges.parse(read)
    if found.unit == "%" != unit:
        raise InputError(f"{text!r} is a percentage, but '{name}' is not. Give its value.")
    return found


def unit_in(entry: Any) -> str:
    """The first that follows a number of an entry, such as `200..250 MPa`."""
    if isinstance(entry, str):
        return ranges.parse(entry).unit.replace("%", "") if ranges.is_range(entry) else ""
    parts = entry.values() if isinstance(entry, Mapping) else entry
    is_nested = isinstance(entry, Mapping | list | tuple)
    return next(filter(None, map(unit_in, parts)), "") if is_nested else ""


def whole_within(lower: Any, upper: Any) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest whole number of each range. They cross where it has none."""
    return np.ceil(np.asarray(lower) - 1e-9) + 0.0, np.floor(np.asarray(upper) + 1e-9)


def tidy(value: float) -> float:
    """Less the noise of adding a tolerance, which would show as 0.012499999999999999."""
    return float(f"{value:.15g}")


def plain(entry: Any) -> Any:
    """With Python's own numbers and lists for those of numpy, pandas and torch."""
    if isinstance(entry, Mapping):
        return {key: plain(value) for key, value in entry.items()}
    if isinstance(entry, list | tuple):
        return list(map(plain, entry))
    return entry.tolist() if hasattr(entry, "tolist") else entry


def _input(entry: Any, known: Known) -> Input:
    if not isinstance(entry, Mapping) or list(entry) == ["values"]:
        return Input(_values(entry, known), whole=known.whole)
    keys = set(entry) - {"tolerance"}
    if "distribution" in keys:
        return _scattered(entry, known)
    if any(str(key).isdecimal() for key in keys):
        raise InputError(f"it {DECIMAL_COMMAS}")
    if keys not in ({"choose"}, {"nominal"}):
        raise InputError(f"it has the keys {list(entry)}. {FORMS}")
    absolute, relative = _tolerance(entry.get("tolerance", 0), known)
    if known.whole and (relative or absolute % 1):
        raise InputError("it takes whole numbers, so its tolerance must be one too.")
    values = _choices(entry["choose"], known) if "choose" in keys else _nominal(entry, known)
    found = Input(values, "choose" in keys, absolute, relative, known.whole)
    words = isinstance(values, Category) and not categories.numbers(values.values)
    if found.has_tolerance and (words or known.values):
        raise InputError("a category has no tolerance. Leave it out.")
    return found


def _scattered(entry: Mapping[str, Any], known: Known) -> Input:
    if known.whole or known.values:
        raise InputError("a whole number or a category has no distribution. Give its values.")
    given, parameters, chosen = distributions.spelt(entry), {}, None
    for name, value in given.items():
        try:
            if name == "mean" and isinstance(value, Mapping) and list(value) == ["choose"]:
                parameters[name] = (chosen := _choices(value["choose"], known)).ends
            elif name in ("sd", "cov") and "%" in str(value) and known.unit != "%":
                shares = [str(it).replace("%", "") for it in np.ravel(value)]
                low, high = _parameter(shares, known)
                parameters["cov"] = low / 100, high / 100
            else:
                parameters[name] = _parameter(value, known)
        except InputError as error:
            raise InputError(f"in its {name}, {error}") from None
    found = Distribution.of(entry["distribution"], parameters)
    if chosen is None:
        return Input(Range(*found.span()), distribution=found)
    absolute, relative = (BOX_SIGMAS * parameters.get(it, (0, 0))[1] for it in ("sd", "cov"))
    return Input(chosen, True, absolute, relative, distribution=found)


def _parameter(entry: Any, known: Known) -> tuple[float, float]:
    low, high = _values(entry, replace(known, modelled=True)).ends
    return float(low), float(high)


def _nominal(entry: Mapping[str, Any], known: Known) -> Range:
    values = _values(entry["nominal"], known)
    if values.low != values.high:
        raise InputError(f"`nominal` is one value, not {entry['nominal']!r}. {FORMS}")
    return values


def _choices(entry: Any, known: Known) -> Range:
    """Three or more numbers are stock sizes."""
    sizes = isinstance(entry, list) and len(entry) > 2 and categories.numbers(entry)
    if not sizes or known.values:
        return _values(entry, known)
    if len(set(sizes)) < len(sizes) and sizes != sorted(sizes):
        raise InputError(f"{entry} repeats a size, and {DECIMAL_COMMAS}")
    typed = (size if isinstance(it, str) else it for it, size in zip(entry, sizes, strict=True))
    return _category(list(dict.fromkeys(typed)), known)


def _values(entry: Any, known: Known) -> Range:
    if known.values:
        found = categories.positions(known.name, entry, known.values)
        return Category.of(known.values[at] for at in found)
    if isinstance(entry, Mapping) and list(entry) == ["values"]:
        return _category(entry["values"], known)
    if isinstance(entry, range):
        consecutive = entry and entry.step == 1
        return Integers(entry[0], entry[-1]) if consecutive else _category(entry, known)
    if isinstance(entry, list) and len(entry) == 1:
        # YAML takes [1.2; 1.6] for a list of one.
        bracketed = f"[{entry[0]}]"
        entry = bracketed if ranges.is_range(bracketed) else entry[0]
    if isinstance(entry, list):
        if not known.modelled and _are_words(entry, known):
            return _category(entry, known)
        if len(entry) != 2:
            raise InputError(f"{entry!r} is no range. {FORMS}")
        return _numbers(_number(entry[0], known), _number(entry[1], known), known.whole)
    if isinstance(entry, str) and (known.modelled or not _is_name(entry)):
        return _numbers(*_ends(entry, known), known.whole)
    if isinstance(entry, bool | str):
        return _category([entry], known)
    value = _number(entry, known)
    return _numbers(value, value, known.whole or isinstance(entry, Integral))


def _numbers(low: float, high: float, whole: bool) -> Range:
    if low > high:
        raise InputError(f"its range runs from {low:g} down to {high:g}. Swap its ends.")
    if not whole:
        return Range(low, high)
    least, most = map(int, whole_within(low, high))
    if least > most:
        raise InputError("it takes whole numbers, and its range has none.")
    return Integers(least, most)


def _category(values: Any, known: Known) -> Category:
    listed = list(values) if isinstance(values, list | range) else []
    scalars = all(isinstance(value, str | Real) for value in listed)
    if not listed or not scalars or len(set(map(str, listed))) < len(listed):
        raise InputError("its choices must be a list of different words or numbers.")
    if known.modelled:
        listed = [_number(value, known) for value in listed]
    if known.whole and any(size % 1 for size in categories.numbers(listed) or ()):
        raise InputError(f"it takes whole numbers, not {listed}.")
    return Category.of(listed)


def _is_name(text: str) -> bool:
    return text[:1].isalpha() and not ranges.is_range(text)


def _are_words(entry: list[Any], known: Known) -> bool:
    """Whether a list names the values of a category, when no model says so."""
    # YAML reads 2e11 as text, and a mistyped number is no category either.
    numeric = r"[-+\u2212.,\d]+([eEdD][-+]?\d+)?(\s.*)?"
    words = (isinstance(it, str) and not re.fullmatch(numeric, it) for it in entry)
    if not all(isinstance(it, bool) or word for it, word in zip(entry, words, strict=True)):
        return False
    if len(entry) != 2 or not all(isinstance(it, str) and ranges.is_range(it) for it in entry):
        return True
    first, last = map(ranges.parse, entry)
    if first.lower < first.upper or last.lower < last.upper or first.unit != last.unit:
        return True
    if first.unit in ("", "%", known.unit):
        return False
    remedy = (
        f"Write [{first.lower:g}, {last.lower:g}] for a range, or {{values: [{entry[0]}, "
        f"{entry[1]}]}} for two choices."
    )
    if not all(re.fullmatch(r"\d+[A-Z]", it) for it in entry):
        raise InputError(f"{entry} could be a range, or two choices. {remedy}")
    message = f"'{known.name}' is taken for a category, as grades such as 304L are. {remedy}"
    warnings.warn(message, BoundsWarning, stacklevel=1)
    return True


def _tolerance(entry: Any, known: Known) -> tuple[float, float]:
    """As an amount, and as a share of the nominal value."""
    text = re.sub(r"^(±|\+/?-)", "", entry.strip()) if isinstance(entry, str) else entry
    percent = isinstance(text, str) and text.endswith("%")
    value = _number(text[:-1], replace(known, unit="")) if percent else _number(text, known)
    if value < 0:
        raise InputError("its tolerance is negative. Give it as 0.0005 or 2%.")
    return (0.0, value / 100) if percent else (value, 0.0)


def _number(value: Any, known: Known) -> float:
    low = high = math.nan if isinstance(value, bool) else categories.number(value)
    if isinstance(value, str) and math.isnan(low) and ranges.is_range(value):
        low, high = _ends(value, known)
    if low != high:
        raise InputError(f"it has {value!r} where a number belongs. {FORMS}")
    return low


def _ends(text: str, known: Known) -> tuple[float, float]:
    if not math.isnan(exact := categories.number(text)):
        return exact, exact
    lower, upper, unit = typed_ends(text, known.name, known.unit)
    if units.differ(unit, known.unit):
        raise InputError(f"{text!r} is in {unit}, not {known.unit}. Nothing is converted.")
    # A model flags a value that is off by a factor of 1000. A solver would just run it.
    if len(unit) == 1 and not (known.unit or known.modelled) and re.search(rf"\d{unit}", text):
        raise InputError(
            f"in {text!r}, {unit} could be a unit or a factor, and nothing is converted. Give the "
            "numbers alone, or state the unit under `units`."
        )
    return lower, upper
