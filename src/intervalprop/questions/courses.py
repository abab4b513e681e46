"""Limits that change over a field: one that holds `where` a condition does, and a mask."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop import files
from intervalprop.errors import InputError
from intervalprop.files import names, units
from intervalprop.files.text import ranges
from intervalprop.files.text.roles import Role, role, words
from intervalprop.interval import Interval
from intervalprop.questions import categories
from intervalprop.questions.formula import Formula
from intervalprop.questions.schema import Schema

Points = Float[Tensor, "points dim"]

# Solvers print five or six digits of a coordinate.
_ROUNDING = 1e-5
_ASIDE = {"nominal", "typ", "typical", "target", "no", "nr", "id", "index", "band", "point"}
_START, _STOP = (re.compile(it, re.IGNORECASE) for it in ("start|from|begin", "stop|to|end"))


def axes_of(schema: Schema) -> list[str]:
    """The names of a field's coordinates."""
    return schema.coordinate_names or list("xyz"[: schema.coordinates.shape[1]])


def slack(points: Tensor) -> Tensor:
    """Within which a coordinate counts as the same."""
    if not len(points):
        return points
    return _ROUNDING * points.abs().minimum(points.amax(0) - points.amin(0))


class Course(ABC):
    """`corners` are the places along a curve at which the limit begins, ends or bends."""

    corners: Sequence[float] = ()

    @abstractmethod
    def at(self, points: Points, closed: bool = False) -> Float[Tensor, "2 points"]:
        """The least and the greatest value that the limit may have; NaN where there is none.

        `closed` counts the edge of a strict condition in.
        """


@dataclass(frozen=True)
class Where(Course):
    """`value`, wherever each formula of the `axes` is at most zero, or below it if strict."""

    value: float
    axes: list[str]
    conditions: list[tuple[Formula, bool]]
    corners: Sequence[float]

    def at(self, points: Points, closed: bool = False) -> Float[Tensor, "2 points"]:
        near = Interval(points - slack(points), points + slack(points))
        values = {name: near[:, axis] for axis, name in enumerate(self.axes)}
        holds = torch.ones(len(points), dtype=torch.bool)
        for formula, strict in self.conditions:
            found = formula(values)
            holds &= found.upper < 0 if strict and not closed else found.lower <= 0
        return points.new_full((2, len(points)), self.value).where(holds, torch.nan)


@dataclass(frozen=True, eq=False)
class Mask(Course):
    """Straight `pieces`: rows of a start, a stop and the limit at each. Where they overlap, the
    stricter holds. A slope may be meant on a linear axis or on a logarithmic one."""

    sign: int
    pieces: Float[Tensor, "pieces 4"]

    @property
    def corners(self) -> list[float]:  # type: ignore[override]
        return self.pieces[:, :2].unique().tolist()

    def at(self, points: Points, closed: bool = False) -> Float[Tensor, "2 points"]:
        start, stop, first, last = self.pieces.T
        x = points.clamp(start, stop)
        linear = (x - start) / (stop - start)
        shares = torch.stack(
            [linear, ((x / start).log() / (stop / start).log()).where(start > 0, linear)]
        )
        values = self.sign * (first + shares.nan_to_num(0) * (last - first))
        values = values.where((x - points).abs() <= slack(points), torch.inf).amin(2)
        return (self.sign * values.where(values.isfinite(), torch.nan)).sort(0).values


def read_masks(path: Path, schema: Schema, name: str) -> list[Mask]:
    """The lower and the upper limit of the output `name`, as far as the file has them."""
    source, (axis,) = files.read(path).parts(), axes_of(schema)
    survey, labels = source.survey(source.names), {it: source.label(it) for it in source.names}
    for row, fault in survey.faults.items():
        raise InputError(f"{path}, row {row}: {fault.problem}. {fault.remedy}")

    def column(key: str, unit: str) -> np.ndarray:
        if key in survey.problems:
            raise InputError(survey.problems[key])
        values, stated = survey.variables[key].lower.copy(), survey.variables[key].units.get((), "")
        if units.differ(stated, unit):
            raise InputError(
                f"{path}: '{labels[key]}' is in {stated}, not {unit}. Nothing is converted."
            )
        for row, word in enumerate(survey.words.get(key, ())):
            if word.strip("-"):
                values[row] = categories.number(ranges.unprefixed(word, stated or unit))
                if not np.isfinite(values[row]):
                    raise InputError(f"{source.place(key, (row,))}: {word!r} is not a number.")
        return values

    parts = {key: _part(names.bare(label), axis, name) for key, label in labels.items()}
    found = {part: [key for key in parts if parts[key] == part] for part in set(parts.values())}
    if not {"axis", "start"} & set(found) and not parts[source.names[0]]:
        found["axis"] = source.names[:1]
    ends = ["axis"] if "axis" in found else ["start", "stop"]
    sides = [(sign, side) for sign, side in ((-1, "lower"), (1, "upper")) if side in found]
    needed = [*ends, *(side for _, side in sides)]
    # Numbers under an unknown name may be a limit, which must not be passed over.
    unknown = [
        key
        for key in set(survey.variables) - {it for part in needed for it in found.get(part, ())}
        if np.isfinite(survey.variables[key].lower).any() and not _is_aside(labels[key], name)
    ]
    if unknown or not sides or any(len(found.get(it, ())) != 1 for it in needed):
        raise InputError(
            f"{path} has the columns {names.listed(labels.values())}. A mask has one for {axis}, "
            "or `start` and `stop`; one for `lower`, `upper` or each; and no other numbers."
        )
    places = [column(found[it][0], schema.coordinate_units.get(axis, "")) for it in ends]
    if not np.isfinite(places).all():
        raise InputError(f"{path} has a row without its {axis}. Fill it in.")
    masks = []
    for sign, side in sides:
        values = column(found[side][0], schema.unit_of(name))
        rows = np.c_[places[0], places[-1], values, values]
        if len(ends) == 1:
            if (np.diff(places[0]) < 0).any() and (np.diff(places[0]) > 0).any():
                raise InputError(f"{path}: the rows of a mask must be in the order of {axis}.")
            rows = np.r_[rows, np.c_[rows[:-1, 0], rows[1:, 0], values[:-1], values[1:]]]
        rows = np.where(rows[:, :1] > rows[:, 1:2], rows[:, [1, 0, 3, 2]], rows)
        if len(rows := rows[np.isfinite(rows).all(axis=1)]):
            masks.append(Mask(sign, torch.from_numpy(rows)))
    if not masks:
        raise InputError(f"{path} holds no limit. Give some under `lower` or `upper`.")
    return masks


def _is_aside(label: str, output: str) -> bool:
    """Whether all of a column's name says that it holds no limit."""
    own, of_output = ({it.casefold() for it in words(text)} for text in (names.bare(label), output))
    return bool(own & _ASIDE) and own <= _ASIDE | of_output


def _part(label: str, axis: str, output: str) -> str:
    """What a column of a mask holds, or ""."""
    own, of_axis = words(label), [it.casefold() for it in (*words(axis), axis[:1], axis[:4])]
    rest = [it for it in own if it.casefold() not in of_axis]
    if not rest:
        return "axis"
    along = len(rest) < len(own)
    rest = [it for it in rest if it.casefold() not in map(str.casefold, words(output))]
    meant = (role(rest) or (None,))[0]
    if _START.fullmatch(" ".join(rest)) or (along and meant is Role.LOWER):
        return "start"
    if _STOP.fullmatch(" ".join(rest)) or (along and meant is Role.UPPER):
        return "stop"
    return {Role.LOWER: "lower", Role.UPPER: "upper"}.get(meant, "") if meant else ""
