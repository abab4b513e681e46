"""The two ends of one input, from the columns that describe its range."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from intervalprop.errors import BoundsWarning, InputError
from intervalprop.files import Variable, units
from intervalprop.files.naming import Index
from intervalprop.files.store import first
from intervalprop.files.text import ranges
from intervalprop.files.text.roles import OFFSETS, Role
from intervalprop.questions.claims import Claim
from intervalprop.questions.distributions import Distribution, is_written
from intervalprop.questions.inputs import Known, read_input, typed_ends

Pair = tuple[np.ndarray, np.ndarray]  # NaN in the rows that say nothing.
_PARTNERS = {
    Role.LOWER: [Role.UPPER],
    Role.UPPER: [Role.LOWER],
    Role.MINUS: [Role.PLUS],
    Role.DEVIATION: [Role.PLUS],
    Role.PLUS: [Role.MINUS, Role.DEVIATION],
}


@dataclass(frozen=True)
class Part:
    """One column: its numbers, `[boxes, *shape]`, and `[boxes]` of text where there are none."""

    label: str
    values: np.ndarray
    words: np.ndarray | None
    units: dict[Index, str]
    place: Callable[[Index], str]

    def texts(self) -> Iterator[tuple[int, str]]:
        if self.words is not None:
            yield from ((row, word) for row, word in enumerate(self.words.tolist()) if word)

    def refuse(self, where: np.ndarray, reason: Callable[[Index], str]) -> None:
        if where.any():
            raise InputError(f"{self.place(first(where))}: {reason(first(where))}")

    @contextmanager
    def blaming(self, row: int) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.place((row,))}: {error}") from None


@dataclass(frozen=True)
class Scattered(Variable):
    """In some rows it has `distributions`, and its ends are their spans."""

    distributions: dict[int, Distribution] = field(default_factory=dict)


class RangeColumns:
    """The columns of the input `name`, whose unit in the model is `unit`."""

    def __init__(self, name: str, unit: str, parts: list[tuple[Claim, Part]], path: Path) -> None:
        self._name, self._unit, self._path = name, unit, path
        self._units: dict[Index, str] = {}
        self._distributions: dict[int, Distribution] = {}
        self._parts: dict[Role | None, Part] = {}
        self._shares: dict[Role | None, float] = {}
        for claim, part in parts:
            if other := self._parts.get(claim.role):
                raise InputError(
                    f"{path}: duplicate column for '{name}': '{other.label}' and '{part.label}'. "
                    "Remove or rename one."
                )
            stated = part.units if claim.unit is None else {(): claim.unit}
            percent = claim.role in OFFSETS and "%" in stated.values()
            self._parts[claim.role] = part
            self._shares[claim.role] = 0.01 if percent else claim.share
            for index, it in stated.items():
                self._state("" if percent else it, index)
        self._check_complete()

    def variable(self, blank_is_exact: bool) -> Variable:
        value = self._parts.get(Role.VALUE)
        nominal = self._cells(value, whole=True) if value else None
        if nominal and len(self._parts) == 1:
            return self._checked(nominal)
        lead = next(part for role, part in self._parts.items() if role is not Role.VALUE)
        lower, upper = np.full((2, *lead.values.shape), np.nan)
        for low, high in self._statements(nominal):
            slack = 0.01 * (high - low) + 1e-12 * abs(high)
            differ = (abs(low - lower) > slack) | (abs(high - upper) > slack)
            lead.refuse(differ, lambda _: f"two different ranges for '{self._name}'. Keep one.")
            lower, upper = np.fmin(lower, low), np.fmax(upper, high)
        if value and nominal:
            if not set(OFFSETS) & set(self._parts):
                value.refuse(
                    (nominal[0] < lower) | (nominal[1] > upper),
                    lambda at: (
                        f"{nominal[0][at]:g} is outside its range, {lower[at]:g} to "
                        f"{upper[at]:g}. If those are deviations, name them {self._name}_minus and "
                        f"{self._name}_plus."
                    ),
                )
            if blank_is_exact and (np.isnan(lower) & np.isfinite(nominal[0])).any():
                message = f"{self._path}: '{self._name}' has no range, and is taken as exact."
                warnings.warn(message, BoundsWarning, stacklevel=1)
                lower, upper = np.where(np.isnan(lower), nominal, (lower, upper))
        return self._checked((lower, upper), lead)

    def _checked(self, ends: Pair, lead: Part | None = None) -> Variable:
        advice = " An exact value has equal ends, or a tolerance of 0." if lead else ""
        (lead or self._parts[Role.VALUE]).refuse(
            ~np.isfinite(ends[0]) | ~np.isfinite(ends[1]),
            lambda _: f"the cell is empty, NaN or infinite. Fill it in or remove the row.{advice}",
        )
        return Scattered(self._name, *ends, False, self._units, self._distributions)

    def _statements(self, nominal: Pair | None) -> Iterator[Pair]:
        """The range, in each of the ways in which the file gives it."""
        parts = self._parts
        if nominal:
            wide = nominal[0] < nominal[1]
            yield np.where(wide, nominal[0], np.nan), np.where(wide, nominal[1], np.nan)
        if Role.LOWER in parts:
            lower, upper = (self._cells(parts[role])[0] for role in (Role.LOWER, Role.UPPER))
            yield _ordered(parts[Role.LOWER], parts[Role.UPPER], lower, upper)
        if part := parts.get(Role.RANGE):
            unclear = "one number could be the width or half of it. Give both ends, or +/-."
            part.refuse(~np.isnan(part.values) & (part.values != 0), lambda _: unclear)
            yield self._around(Role.RANGE, nominal[0]) if nominal else self._cells(part, whole=True)
        if nominal and Role.TOLERANCE in parts:
            yield self._around(Role.TOLERANCE, nominal[0])
        if nominal and Role.PLUS in parts:
            role = Role.MINUS if Role.MINUS in parts else Role.DEVIATION
            below, above = (self._offsets(it, nominal[0]) for it in (role, Role.PLUS))
            below = -abs(below) if role is Role.MINUS else below
            yield _ordered(parts[role], parts[Role.PLUS], nominal[0] + below, nominal[0] + above)

    def _cells(self, part: Part, whole: bool = False) -> Pair:
        """The numbers in a column, or with `whole` the ends of the range in each cell."""
        if part.words is None:
            return part.values, part.values
        lower, upper = part.values.copy(), part.values.copy()
        for row, word in part.texts():
            if np.isfinite(part.values[row]).all() and self._unit != "%":
                continue  # A share that a sheet shows as a percentage.
            with part.blaming(row):
                if is_written(word) and len(self._parts) == 1 and part.values.ndim == 1:
                    found = read_input(word, Known(self._name, self._unit, modelled=True))
                    assert found.distribution
                    (lower[row], upper[row]), self._distributions[row] = (
                        found.values.ends,
                        found.distribution,
                    )
                    continue
                lower[row], upper[row] = self._parsed(word, whole and part.values.ndim == 1)
        return lower, upper

    def _parsed(self, text: str, whole: bool) -> tuple[float, float]:
        lower, upper, unit = typed_ends(text, self._name, self._unit)
        if lower < upper and not whole:
            raise InputError(f"{text!r} is not a number. Give one number here.")
        self._state(unit)
        return lower, upper

    def _around(self, role: Role, centre: np.ndarray) -> Pair:
        part = self._parts[role]
        part.refuse(part.values < 0, lambda _: "a tolerance is negative. Drop the sign.")
        by = self._scaled(role, centre)
        lower, upper = centre - by, centre + by
        for row, word in part.texts():
            with part.blaming(row):
                if role is Role.RANGE and ranges.is_range(word):
                    lower[row], upper[row] = self._parsed(word, whole=True)
                    continue
                word += "%" if self._shares[role] == 0.01 and "%" not in word else ""
                self._check_percentages("%" in word)
                text = f"{centre[row]} {'± ' if _is_single(word) else ''}{word}"
                lower[row], upper[row] = self._parsed(text, whole=centre.ndim == 1)
        return lower, upper

    def _offsets(self, role: Role, centre: np.ndarray) -> np.ndarray:
        part, by = self._parts[role], self._scaled(role, centre)
        for row, word in part.texts():
            with part.blaming(row):
                self._check_percentages(percent := word.endswith("%"))
                size = self._parsed(word.removesuffix("%"), whole=False)[0]
                by[row] = size * (abs(centre[row]) / 100 if percent else 1)
        return by

    def _scaled(self, role: Role, centre: np.ndarray) -> np.ndarray:
        part, share = self._parts[role], self._shares[role]
        self._check_percentages(share == 0.01)
        if share == 1:
            unclear = "a relative tolerance of 1 or more could be meant in percent. Add the % sign."
            part.refuse(abs(part.values) >= 1, lambda _: unclear)
        return part.values * (share * abs(centre) if share else 1)

    def _check_percentages(self, percent: bool) -> None:
        shown = any(word.endswith("%") for _, word in self._parts[Role.VALUE].texts())
        if percent and (self._unit == "%" or shown):
            raise InputError(
                f"The tolerance of '{self._name}' in {self._path} could mean percent or percentage "
                "points. Give the two ends."
            )

    def _state(self, unit: str, index: Index = ()) -> None:
        if unit and units.differ(other := self._units.setdefault(index, unit), unit):
            raise InputError(
                f"{self._path}: one part of '{self._name}' is in {other} and another in {unit}. "
                "Nothing is converted: give all in one unit."
            )

    def _check_complete(self) -> None:
        for role, part in self._parts.items():
            for needed in (_PARTNERS.get(role) if role else None, [Role.VALUE] * (role in OFFSETS)):
                if needed and not set(needed) & set(self._parts):
                    raise InputError(
                        f"{self._path}: '{part.label}' has no matching column for the "
                        f"{needed[0].value} of '{self._name}'. Add it, or remove this one."
                    )
        if len({part.values.shape for part in self._parts.values()}) > 1:
            shapes = ", ".join(f"'{it.label}' {it.values.shape}" for it in self._parts.values())
            raise InputError(f"{self._path}: the shapes of {shapes} must agree.")


def _is_single(text: str) -> bool:
    return ranges.is_range(text) and (found := ranges.parse(text)).lower == found.upper


def _ordered(low: Part, high: Part, lower: np.ndarray, upper: np.ndarray) -> Pair:
    for part, own, other in ((low, lower, upper), (high, upper, lower)):
        part.refuse(np.isnan(own) > np.isnan(other), lambda _: "the cell is empty. Give both ends.")
    low.refuse(
        lower > upper,
        lambda at: (
            f"the lower bound {lower[at]} is above the upper bound {upper[at]}. Correct or "
            "swap them."
        ),
    )
    return lower, upper
