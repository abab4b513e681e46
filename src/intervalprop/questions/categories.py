"""Which values of a category a user means. Inside the package a value is its position."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

from intervalprop.errors import InputError
from intervalprop.files.naming import folded
from intervalprop.files.text import ranges

_EVERY = ("*", "any", "all")
_REMARK = re.compile(r"\s*[\[(][^\[\]()]*[\])]$")


def level(text: str) -> str:
    """The form in which the values of a category are compared."""
    return folded(text).rstrip(".")


def number(value: Any) -> float:
    """NaN for a word."""
    try:
        found = float(value.replace("\u2212", "-") if isinstance(value, str) else value)
    except (TypeError, ValueError):
        return math.nan
    return found if math.isfinite(found) else math.nan


def numbers(values: Sequence[Any]) -> list[float] | None:
    """The values as numbers, if they all are."""
    found = list(map(number, values))
    return None if any(map(math.isnan, found)) else found


def find(name: str, value: Any, values: Sequence[Any]) -> int | None:
    """The position of the value that fits best. `Oak.` is `oak`, `2.0` is `2`, and `steel` is
    `steel (S235)` unless there is another steel."""
    text, size = str(value).strip(), number(value)
    unquoted = text[1:-1] if len(text) > 2 and text[0] == text[-1] and text[0] in "\"'`" else text
    fits: list[Callable[[str], bool]] = [
        lambda own: own == text,
        lambda own: level(own) == level(unquoted),
        lambda own: math.isclose(number(own), size, rel_tol=1e-14),
        lambda own: level(_REMARK.sub("", own)) == level(unquoted) != "",
    ]
    # A number has no spelling: 1.1 may have been typed as 1.10.
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    for fit in fits[2 * is_number :]:
        found = [at for at, own in enumerate(values) if fit(str(own))]
        if len(found) > 1:
            options = " or ".join(repr(str(values[at])) for at in found)
            raise InputError(f"{name} = {text} could be {options}. Give it in full, in quotes.")
        if found:
            return found[0]
    return None


def position(name: str, value: Any, values: Sequence[Any]) -> int:
    if (found := find(name, value, values)) is None:
        text = f"{value:.15g}" if isinstance(value, float) else str(value)
        raise InputError(f"No run had {name} = {text!r}. Give one of {_listed(values)}.")
    return found


def positions(name: str, entry: Any, values: Sequence[Any]) -> list[int]:
    """Of one value, a list of them, `any`, or a range of values that are numbers; in order."""
    if isinstance(entry, Mapping) and list(entry) == ["values"]:
        return _each(name, entry["values"], values)
    if isinstance(entry, list | tuple | range):
        found = _each(name, entry, values)
        pair = len(entry) == 2 and not isinstance(entry, range) and numbers(values)
        if pair and between(name, entry[0], entry[1], values) != found:
            low, high = sorted(entry, key=number)
            raise InputError(
                f"{name} = [{low}, {high}] could be two of its values, or all from one to the "
                f"other. Write {{values: [{low}, {high}]}} or {low}..{high}."
            )
        return found
    if isinstance(entry, str) and find(name, entry, values) is None:
        if folded(entry) in _EVERY:
            return list(range(len(values)))
        if listed := re.fullmatch(r"\[(.+)\]", entry.strip()):
            return positions(name, [it.strip() for it in re.split("[,;]", listed[1])], values)
        if numbers(values) and ranges.is_range(entry):
            return between(name, *ranges.parse_range(entry), values)
    return [position(name, entry, values)]


def between(name: str, low: Any, high: Any, values: Sequence[Any]) -> list[int]:
    """The positions from one value to another. Words have no order, so they must leave none out."""
    ends = sorted(position(name, end, values) for end in (low, high))
    if sizes := numbers(values):
        least, most = sorted(sizes[end] for end in ends)
        return [at for at, size in enumerate(sizes) if least <= size <= most]
    if ends[0] != ends[1] and ends != [0, len(values) - 1]:
        raise InputError(
            f"'{name}' is a category, and has no range from {low} to {high}. Give a row to each "
            "value, or `any` for all."
        )
    return list(range(ends[0], ends[1] + 1))


def span(name: str, found: list[int], values: Sequence[Any]) -> tuple[int, int]:
    """These positions as the two ends of a box."""
    if found != list(range(found[0], found[-1] + 1)):
        raise InputError(
            f"One row cannot hold {name} = {_listed([values[at] for at in found])} without the "
            "model's other values. Give a row to each, or list them in a question's `inputs`."
        )
    return found[0], found[-1]


def _each(name: str, listed: Any, values: Sequence[Any]) -> list[int]:
    if not isinstance(listed, list | tuple | range) or not listed:
        raise InputError(f"'{name}' needs a list of some of {_listed(values)}, not {listed!r}.")
    return sorted({position(name, value, values) for value in listed})


def _listed(values: Sequence[Any]) -> str:
    return ", ".join(map(str, values))
