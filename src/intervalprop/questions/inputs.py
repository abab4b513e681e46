"""The values that one input may take, from the ways in which a user writes them."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import torch
from torch import Tensor

from intervalprop.errors import InputError
from intervalprop.files.text.ranges import parse_range

_DIGITS = 5


@dataclass(frozen=True)
class Range:
    low: float
    high: float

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
        return _number(value)

    def described(self) -> list[Any]:
        return [self.value(self.low), self.value(self.high)]


@dataclass(frozen=True)
class Whole(Range):
    def at(self, share: Tensor) -> Tensor:
        return (self.low + share * (self.high - self.low + 1)).floor().clamp(self.low, self.high)

    def value(self, number: float) -> Any:
        return round(number)

    def described(self) -> list[Any]:
        return [*super().described(), "whole"]


@dataclass(frozen=True)
class Category(Whole):
    values: tuple[Any, ...]

    def value(self, number: float) -> Any:
        return self.values[round(number)]

    def number(self, value: Any) -> float:
        for spelling in (str, lambda it: str(it).strip().casefold(), _number):
            for position, own in enumerate(self.values):
                if spelling(own) == spelling(value):
                    return position
        return math.nan

    def described(self) -> list[Any]:
        return list(self.values)


def range_of(name: str, given: Any, whole: bool) -> Range:
    given = given.tolist() if isinstance(given, np.ndarray | np.generic | Tensor) else given
    if isinstance(given, Mapping) and list(given) == ["values"]:
        return _category(name, given["values"])
    if isinstance(given, range):
        return Whole(given[0], given[-1]) if given and given.step == 1 else _category(name, given)
    if isinstance(given, bool) or (isinstance(given, str) and given[:1].isalpha()):
        return _category(name, [given])
    if isinstance(given, list | tuple) and all(map(_is_word, given)):
        return _category(name, given)
    if isinstance(given, list | tuple) and len(given) == 2:
        low, high = map(_number, given)
    elif isinstance(given, Real):
        low = high = float(given)
        whole = whole or isinstance(given, Integral)
    elif isinstance(given, str):
        try:
            low, high = parse_range(given)
        except InputError as error:
            raise InputError(f"The input {name}: {error}") from error
    else:
        low = high = math.nan
    if not math.isfinite(high - low):
        raise InputError(
            f"The input {name} is {given!r}. Give a range as [1.2, 1.6] or 1.4 +- 0.2, an exact "
            "number, words as [oak, pine], or any choices as {values: [2, 2.5, 4]}."
        )
    if low > high:
        raise InputError(f"The range of {name} runs from {low:g} down to {high:g}. Swap its ends.")
    if whole and math.ceil(low) > math.floor(high):
        raise InputError(f"{name} is among the `integers`, but its range holds no whole number.")
    return Whole(math.ceil(low), math.floor(high)) if whole else Range(low, high)


def _category(name: str, values: Any) -> Category:
    listed = list(values) if isinstance(values, list | tuple | range | np.ndarray) else []
    listed = [value.item() if isinstance(value, np.generic) else value for value in listed]
    plain = all(isinstance(value, str | Real) for value in listed)
    if not listed or not plain or len(set(map(str, listed))) < len(listed):
        raise InputError(f"The choices of {name} must be a list of different words or numbers.")
    return Category(0, len(listed) - 1, tuple(listed))


def _is_word(value: Any) -> bool:
    # YAML reads 2e11 as text, and a mistyped number is no category either.
    numeric = r"[-+.\d]+([eEdD][-+]?\d+)?(\s.*)?"
    return isinstance(value, bool) or (isinstance(value, str) and not re.fullmatch(numeric, value))


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan
