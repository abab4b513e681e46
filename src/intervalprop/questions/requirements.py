"""Requirements such as `stress <= strength / 1.5`, as limits on outputs and on formulas."""

import dataclasses
import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import torch
from torch import Tensor

from intervalprop.errors import InputError
from intervalprop.files import names, units
from intervalprop.files.text import ranges
from intervalprop.questions import categories
from intervalprop.questions.courses import Course, Points, Where, axes_of, read_masks, slack
from intervalprop.questions.formula import NUMBER, Formula, Token, tokens
from intervalprop.questions.scales import check_scales
from intervalprop.questions.schema import Schema

_QUANTITY = re.compile(rf"([-+]?\s*{NUMBER})(?:\s*([^\d\s.,*/^+<>=·÷\u00d7²³-].*)|\s+(1/.+))")
_WHERE = re.compile(r"(.+?)\s+where\s+(.+)", re.IGNORECASE | re.DOTALL)
_WITHIN = re.compile(r"([^<>≤≥]+?)\s+within\s+([\"']?)(.+\.\w+)\2", re.IGNORECASE)
_TOLERANCE = re.compile(r"±|\+/?[-\u2212]")
_FORM = 'Write "{0} <= 100", "1 <= {0} <= 2" or "abs({0}) <= limit / 1.5".'


@dataclass(frozen=True)
class Limit:
    """`sign * output <= sign * value`, or `<` if strict.

    With a `course` the limit changes over a field, and `value` is only typical of it.
    """

    sign: int
    value: float
    strict: bool
    course: Course | None = None

    def at(self, points: Points, closed: bool = False) -> Tensor:
        """`[2, points]`: the strictest and the laxest value that may be meant; NaN for no limit."""
        if self.course is None:
            return points.new_full((2, len(points)), self.value)
        return self.course.at(points, closed)[[0, 1] if self.sign > 0 else [1, 0]]

    def corners(self, points: Points) -> Points:
        """Those of its course that lie between the points of a curve."""
        x = points.new_tensor(self.course.corners if self.course else [])
        apart = ((x - points[:, :1]).abs() > slack(points)[:, :1]).all(0)
        return x[apart & (x > points.min()) & (x < points.max()), None] if len(x) else x[:, None]

    def met(self, margin: Tensor) -> Tensor:
        return margin > 0 if self.strict else margin >= 0


@dataclass(frozen=True)
class Requirement:
    """One or two limits on an output or a formula, at every point of its `channels`."""

    text: str
    name: str
    channels: list[int]
    limits: list[Limit]
    file: Path | None = None


class Vocabulary:
    """Reads requirements and objectives for one model, and gathers what they add to it.

    Attributes:
        formulas: Each becomes a further channel, after the model's own.
        extras: The names that are new to the model. Each becomes a further input.
        recased: The outputs that were written in another case, by that spelling.
    """

    kind = "requirement"

    def __init__(
        self, schema: Schema, offered: Iterable[str] | None = (), folder: Path = Path()
    ) -> None:
        """`offered` are the names that have a range; None if any might. Masks lie in `folder`."""
        self._folder = folder
        self.schema, self._offered = schema, None if offered is None else list(offered)
        self.formulas, self.extras, self.recased = list[Formula](), list[str](), dict[str, str]()
        self._units = {name: schema.unit_of(name) for name in schema.channels}
        self._sides: dict[str, Sequence[Formula]] = {}
        self._inputs = [*schema.inputs, *schema.input_labels]
        own = [*schema.outputs, *schema.channels, *self._inputs, *schema.constants]
        new = [it for it in self._offered or () if self._is_new(units.split(it)[0], own)]
        self._known = [*own, *new, *schema.coordinate_names]
        # A range for `t` is no coordinate, even if the mesh has one of that name.
        self._coordinates = set(schema.coordinate_names) - {*own, *new}

    def _is_new(self, offered: str, own: list[str]) -> bool:
        """A range for `m` is not one for the output `M`."""
        found = names.find(offered, own)
        return not found or (bool(self._of_output(found)) and _is_recased(offered, found))

    def extended(self, schema: Schema) -> Schema:
        """The model's schema, or that of its boxes, with the extras and the formulas."""
        if not (self.formulas or self.extras):
            return schema
        return dataclasses.replace(
            schema,
            inputs=schema.inputs | dict.fromkeys(self.extras, ()),
            outputs=[*schema.channels, *(it.text for it in self.formulas)],
            shape=schema.grid,
            channel_axis=None,
            units=schema.units | {name: unit for name, unit in self._units.items() if unit},
        )

    def requirements(self, texts: Sequence[str]) -> list[Requirement]:
        return list({it.text: it for it in map(self.requirement, texts)}.values())

    def requirement(self, text: str) -> Requirement:
        text = text.strip()
        if len(text) > 2 and text[0] == text[-1] == "'" and "'" not in text[1:-1]:
            text = text[1:-1]
        if found := _WITHIN.fullmatch(text):
            return self._masked(text, found[1], found[3])
        if (found := _WHERE.fullmatch(text)) and not any(map(_WHERE.fullmatch, self._known)):
            return self._restricted(text, self._plain(self._unprefixed(found[1])), found[2])
        return dataclasses.replace(self._plain(self._unprefixed(text)), text=text)

    def _unprefixed(self, text: str) -> str:
        """`2k` is 2000, unless a name holds it, or what it limits is in kN or the like."""
        named = [it.text for it in tokens(text, self._known) if it.kind == "name"]
        known = [
            self.schema.unit_of(it) or self.schema.coordinate_units.get(it, "") for it in named
        ]
        known += [units.split(it)[1] or it.rpartition("_")[2] * ("_" in it) for it in named]
        if any(map(units.has_prefix, known)) or any(ranges.unprefixed(it) != it for it in named):
            return text
        return ranges.unprefixed(text, next(filter(None, known), ""))

    def _masked(self, text: str, subject: str, file: str) -> Requirement:
        if self.schema.coordinates.shape[1] != 1:
            raise InputError(
                f"{text!r} needs a curve: outputs along one axis, such as a frequency."
            )
        path = next((it for it in [self._folder / file] if it.exists()), Path(file).expanduser())
        name, channels = self.objective(subject)
        limits = [
            Limit(mask.sign, max(mask.pieces[:, 2:].flatten().tolist(), key=abs), False, mask)
            for mask in read_masks(path, self.schema, name)
        ]
        return self._covered(Requirement(text, name, channels, limits, path))

    def _restricted(self, text: str, whole: Requirement, where: str) -> Requirement:
        if not (axes := axes_of(self.schema)):
            raise InputError(
                f"{text!r} has `where`, but the outputs are single numbers, not curves."
            )
        if re.search(r"\sor\s|==", where, re.IGNORECASE):
            raise InputError(
                f"In {text!r}, `where` takes one band, such as 1 <= {axes[0]} <= 2. Give each "
                "band a requirement of its own; its two ends may be the same."
            )
        # Here a name is a coordinate, even if an input has it too.
        own, conditions, corners = self._of_coordinates(axes), [], []
        for part in map(own._unprefixed, re.split(r"\s+and\s+", where, flags=re.IGNORECASE)):
            groups, signs, strict = own._compared(part)
            sides, stated = zip(*(own._side(part, group) for group in groups), strict=True)
            if not (used := {name for it in sides for name in it.names}) or used - set(axes):
                raise InputError(
                    f"In {text!r}, `where` takes the coordinates {names.listed(axes)} and numbers."
                )
            for unit, name in itertools.product(filter(None, stated), used):
                own._check_unit(text, name, unit)
            for (left, right), sign, is_strict in zip(
                itertools.pairwise(sides), signs, strict, strict=True
            ):
                conditions.append((left - right if sign > 0 else right - left, is_strict))
                if (
                    len(axes) == 1
                    and (left.name or right.name)
                    and not (left.names and right.names)
                ):
                    corners.append(_value(text, right if left.name else left))
        limits = [
            dataclasses.replace(it, course=Where(it.value, axes, conditions, corners))
            for it in whole.limits
        ]
        return self._covered(dataclasses.replace(whole, text=text, limits=limits))

    def _of_coordinates(self, axes: list[str]) -> "Vocabulary":
        schema = self.schema
        return Vocabulary(
            Schema({}, axes, (), None, torch.zeros(1, 0), units=schema.coordinate_units)
        )

    def _covered(self, requirement: Requirement) -> Requirement:
        """A verdict must not seem to hold where the runs have no values."""
        points, text = self.schema.coordinates, requirement.text
        low, high = (float(it) for it in points[:, 0].aminmax())
        extent = f"{axes_of(self.schema)[0]} runs from {low:g} to {high:g}"
        for limit in requirement.limits:
            corners = limit.course.corners if limit.course else ()
            if beyond := [
                it for it in corners if not low - 1e-4 * abs(low) <= it <= high + 1e-4 * abs(high)
            ]:
                raise InputError(
                    f"{text!r} reaches {beyond[0]:g}, but {extent} in the runs. Keep it within "
                    "that, or make runs that go further."
                )
            if (
                limit.at(points).isnan().all()
                and limit.at(limit.corners(points), True).isnan().all()
            ):
                raise InputError(f"{text!r} holds at no point: {extent}. Check its condition.")
        return requirement

    def _plain(self, text: str) -> Requirement:
        groups, signs, strict = self._compared(text)
        sides, stated = zip(*(self._side(text, group) for group in groups), strict=True)
        subjects = [index for index, side in enumerate(sides) if side.names]
        self._check_names(text, [sides[index] for index in subjects])
        self._sides[text] = sides
        if len(sides) == 3 and (signs[0] != signs[1] or subjects in ([0], [2])):
            raise InputError(
                f"{text!r} is not a range. Write LOW <= NAME <= HIGH, or give each limit apart."
            )
        at, subject = subjects[0], sides[subjects[0]]
        if len(subjects) == 1:
            self._check_subject(text, subject)
        for unit in filter(None, stated):
            alone = len(subjects) == 1 and (subject.name or subject.magnitude_of)
            self._check_unit(text, alone or subject.text, unit)
        if len(subjects) > 1:
            return self._between(text, sides, signs[0], any(strict))
        limits = [
            Limit(sign if index >= at else -sign, _value(text, side), strict[index])
            for index, (sign, side) in enumerate(
                zip(signs, sides[:at] + sides[at + 1 :], strict=True)
            )
        ]
        if len(limits) == 2 and signs[0] * limits[0].value > signs[0] * limits[1].value:
            raise InputError(f"{text!r} is not a range. Write LOW <= NAME <= HIGH.")
        return self._limited(text, subject, limits)

    def _check_subject(self, text: str, subject: Formula) -> None:
        if subject.name in self._inputs:
            raise InputError(
                f"The requirement {text!r} names the input '{subject.name}', whose range the boxes "
                f"set. Name an output: {names.listed(self.schema.outputs)}."
            )

    def _is_modelled(self, name: str) -> bool:
        return name in self._inputs or bool(self._of_output(name))

    def check_scales(self, stated: Mapping[str, str]) -> None:
        """`stated` are the units that the boxes give."""
        known = self.schema.coordinate_units | dict(stated)
        for text, sides in self._sides.items():
            named = (name for side in sides for name in side.names)
            check_scales(
                text, sides, {it: self.schema.unit_of(it) or known.get(it, "") for it in named}
            )

    def objective(self, text: str) -> tuple[str, list[int]]:
        """Its name and its channels."""
        formula = self._formula(text, self._tokens(text))
        self._check_names(text, [formula])
        return self._channels(formula)

    def alone(self, text: str) -> str | None:
        """The known name, if the text is no more than one."""
        found = tokens(text, self._known)
        return found[0].text if len(found) == 1 and found[0].kind == "name" else None

    def _tokens(self, text: str) -> list[Token]:
        found = tokens(text, self._known)
        if any(it.kind == "symbol" and _TOLERANCE.match(text, it.start) for it in found):
            raise InputError(
                f"{text!r} has a tolerance, and a formula takes none. Write the end that counts, "
                "or LOW <= NAME <= HIGH; or put a name there, and give that a range."
            )
        typed = {text[it.start : it.end]: it.text for it in found if it.kind == "name"}
        for (one, name), (other, same) in itertools.combinations(typed.items(), 2):
            if name == same and _is_recased(one, other):
                raise InputError(
                    f"In {text!r}, '{one}' and '{other}' would both mean '{name}'. Spell it in "
                    "one way, or give the other quantity a name and a range of its own."
                )
        self.recased |= {
            k: it for k, it in typed.items() if _is_recased(k, it) and self._of_output(it)
        }
        return found

    def _compared(self, text: str) -> tuple[list[list[Token]], list[int], list[bool]]:
        """The tokens of each side; and of each comparison its sign, 1 for less, and strictness."""
        groups, symbols = [list[Token]()], list[str]()
        for token in self._tokens(text):
            if token.kind == "comparison":
                groups.append([])
                symbols.append(token.text)
            else:
                groups[-1].append(token)
        form = _FORM.format(self.schema.outputs[0])
        if not symbols:
            raise InputError(
                f"The {self.kind} {text!r} has no <= or >=. {form} In a shell it needs those "
                "quotes."
            )
        if len(symbols) > 2:
            raise InputError(f"The {self.kind} {text!r} has too many comparisons. {form}")
        return (
            groups,
            [1 if it[0] == "<" else -1 for it in symbols],
            [len(it) == 1 for it in symbols],
        )

    def _side(self, text: str, group: list[Token]) -> tuple[Formula, str]:
        """With the unit, if it is a number that has one."""
        typed = text[group[0].start : group[-1].end].replace("\u2212", "-") if group else ""
        quantity = _QUANTITY.fullmatch(typed)
        number = next((at for at, it in enumerate(group[:2]) if it.kind == "number"), None)
        if quantity and number is not None and quantity[1].endswith(group[number].text):
            unit = quantity[2] or quantity[3]
            if not re.match(r"[eE][-+]?\d", unit):
                return self._formula(text, group[: number + 1]), unit
        return self._formula(text, group), ""

    def _formula(self, text: str, group: list[Token]) -> Formula:
        for token in group:
            if token.unit:
                self._check_unit(text, token.text, token.unit)
        try:
            formula = Formula.of(text, group)
        except InputError as error:
            raise InputError(f"In {text!r}, {error}") from None
        fixed = {k: categories.number(it) for k, it in self.schema.constants.items()}
        fixed |= {} if "pi" in self._known else {"pi": math.pi}
        return formula.substituted({k: it for k, it in fixed.items() if not math.isnan(it)})

    def _check_names(self, text: str, sides: list[Formula]) -> None:
        schema, named = self.schema, [name for side in sides for name in side.names]
        outputs = names.listed(schema.outputs)
        if not any(map(self._is_modelled, named)):
            form = _FORM.format(schema.outputs[0])
            raise InputError(f"{text!r} names none of the outputs {outputs}. {form}")
        for name in named:
            is_new = self._offered is None and name.casefold() not in ("nan", "inf")
            if name not in self._known and not is_new:
                raise InputError(
                    f"In {text!r}, '{name}' is not a number, none of the outputs {outputs}, and no "
                    "input. Correct it, or give it a range beside the inputs."
                )
            words = schema.categories.get(name) or [schema.constants.get(name, 0)]
            if not categories.numbers(words):
                raise InputError(f"In {text!r}, '{name}' is a word, and a formula needs numbers.")
            if schema.inputs.get(name):
                raise InputError(f"In {text!r}, '{name}' is an array. Name one value: {name}[0].")
        for name in (name for side in sides for it in side.arguments("abs") for name in it.names):
            if len(channels := self._of_output(name)) > 1:
                raise InputError(
                    f"In {text!r}, '{name}' is a vector, and its length is not bounded that way. "
                    "Write out the root of the sum of squares, or limit each of its components: "
                    f"{names.listed(schema.channels[index] for index in channels)}."
                )

    def _check_unit(self, text: str, name: str, unit: str) -> None:
        """The runs must state it, or end the name with it, as in `hoop_MPa`."""
        schema = self.schema
        known = schema.unit_of(name) or schema.coordinate_units.get(name, "")
        if name in self._known:
            known = known or units.split(name)[1] or "".join(re.split(r"[_ ]", name)[1:][-1:])
        if not known or units.differ(unit, known):
            stated = f"'{name}' is in {known}" if known else f"no unit is known for '{name}'"
            raise InputError(
                f"{text!r} is in {unit!r}, but {stated}. Nothing is converted: give a bare number "
                "in the unit of the runs. A product needs its *."
            )

    def _limited(self, text: str, subject: Formula, limits: list[Limit]) -> Requirement:
        """`abs(y) <= 3` is two limits on `y` itself."""
        name, (limit, *others) = subject.magnitude_of, limits
        if name and (channels := self._of_output(name)) and limit.sign > 0 and not others:
            return Requirement(text, name, channels, [Limit(-1, -limit.value, limit.strict), limit])
        return Requirement(text, *self._channels(subject), limits)

    def _between(self, text: str, sides: Sequence[Formula], sign: int, strict: bool) -> Requirement:
        """Each side less the next is limited by zero."""
        found = []
        for left, right in itertools.pairwise(sides):
            plain = (it.name or it.magnitude_of for it in (left, right))
            unit = next(filter(None, (self.schema.unit_of(name or "") for name in plain)), "")
            found.append(self._channels(left - right, unit))
        channels = [channel for _, own in found for channel in own]
        return Requirement(text, found[0][0], channels, [Limit(sign, 0.0, strict)])

    def _channels(self, formula: Formula, unit: str = "") -> tuple[str, list[int]]:
        """A formula of vectors holds for each component."""
        if formula.name and (channels := self._of_output(formula.name)):
            return formula.name, channels
        schema = self.schema
        vectors = {name: it for name in formula.names if len(it := self._of_output(name)) > 1}
        if len({len(it) for it in vectors.values()}) > 1:
            raise InputError(
                f"In {formula.text!r}, {names.listed(vectors)} differ in their number of "
                "components. Name single ones."
            )
        parts = [formula] * (not vectors) or [
            formula.substituted(
                {name: schema.channels[at] for name, at in zip(vectors, component, strict=True)},
                f"{formula.text} (component {index})",
            )
            for index, component in enumerate(zip(*vectors.values(), strict=True))
        ]
        return parts[0].text, [self._added(part, unit) for part in parts]

    def _added(self, formula: Formula, unit: str) -> int:
        # An output that is a vector of one component goes by that component's name.
        channels = self.schema.channels
        formula = formula.substituted(
            {name: channels[it[0]] for name in formula.names if (it := self._of_output(name))}
        )
        modelled = {*channels, *self._inputs, *self._coordinates}
        self.extras += [
            it for it in dict.fromkeys(formula.names) if it not in {*modelled, *self.extras}
        ]
        while formula.text in channels:
            formula = Formula(f"({formula.text})", formula.tree)
        if formula.text not in (texts := [it.text for it in self.formulas]):
            self.formulas.append(formula)
            self._units[formula.text] = unit
            texts.append(formula.text)
        return len(channels) + texts.index(formula.text)

    def _of_output(self, name: str) -> list[int]:
        """The channels of an output, or the one of this name."""
        is_output = name in self.schema.outputs or name in self.schema.channels
        return found[1] if is_output and (found := self.schema.channels_named(name)) else []


def _is_recased(typed: str, name: str) -> bool:
    typed, name = (units.split(it)[0] for it in (typed, name))
    return typed != name and typed.casefold() == name.casefold()


def _value(text: str, side: Formula) -> float:
    if not math.isfinite(value := float(side({}).upper)):
        raise InputError(f"In {text!r}, the limit {side.text!r} is not a number.")
    return value
