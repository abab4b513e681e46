"""Requirements such as `hoop <= 100`. They are parsed, and never run as code."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from torch import Tensor

from intervalprop.errors import InputError
from intervalprop.files import names, units
from intervalprop.questions.schema import Schema

_SIGNS = {"≤": "<=", "≥": ">=", "=<": "<=", "=>": ">="}
_OPERATOR = re.compile(r"<=|>=|=<|=>|[<>≤≥]")
_LIMIT = re.compile(r"([-+]?\s*(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s.,*/^+<>=-].*|1/.+)?")
_MAGNITUDE = re.compile(r"abs\s*\((.+)\)|\|(.+)\|", re.IGNORECASE)
_FORM = 'Write one output and a number, as in "{0} <= 100", "abs({0}) <= 3" or "1 <= {0} <= 2".'


@dataclass(frozen=True)
class Limit:
    """`sign * output <= sign * value`, or `<` if strict."""

    sign: int
    value: float
    strict: bool

    def margin(self, lower: Tensor, upper: Tensor) -> Tensor:
        """How far the nearer end stays from the limit; negative beyond it."""
        return self.value - upper if self.sign > 0 else lower - self.value

    def met(self, margin: Tensor) -> Tensor:
        return margin > 0 if self.strict else margin >= 0


@dataclass(frozen=True)
class Requirement:
    """One or two limits on an output, at every point of its `channels`."""

    text: str
    name: str
    channels: list[int]
    limits: list[Limit]


def parse_all(texts: Any, schema: Schema) -> list[Requirement]:
    listed = [] if texts is None else texts if isinstance(texts, list | tuple | set) else [texts]
    parsed = [parse(text, schema) for text in listed]
    return list({requirement.text: requirement for requirement in parsed}.values())


def parse(text: str, schema: Schema) -> Requirement:
    form = _FORM.format(schema.outputs[0])
    if not isinstance(text, str) or not _OPERATOR.search(text):
        raise InputError(
            f"The requirement {text!r} has no <= or >=. {form} In a shell it needs those quotes."
        )
    text = text.strip()
    if len(text) > 2 and text[0] == text[-1] == "'":
        text = text[1:-1]
    for subject, sides in _readings(text):
        if found := _subject(subject, schema):
            name, channels, magnitude = found
            if magnitude and len(channels) > 1:
                raise InputError(
                    f"In {text!r}, '{name}' is a vector, and its length is not bounded. Fit the "
                    "length as an output, or limit each of its components: "
                    f"{names.listed(schema.channels[index] for index in channels)}."
                )
            limits = [_limit(text, name, *side, schema) for side in sides]
            return Requirement(text, name, channels, _checked(text, limits, magnitude))
    words = [part.strip() for part in _OPERATOR.split(text)]
    if given := next(filter(None, (names.find(word, schema.inputs) for word in words)), None):
        raise InputError(
            f"The requirement {text!r} names the input '{given}', whose range the boxes set. "
            f"Name an output: {names.listed(schema.outputs)}."
        )
    raise InputError(
        f"The requirement {text!r} names none of the outputs {names.listed(schema.outputs)}. {form}"
    )


def _readings(text: str) -> Iterator[tuple[str, list[tuple[str, int, bool]]]]:
    """Each way to split off a subject, since a name may itself hold < or >."""
    found = list(_OPERATOR.finditer(text))

    def side(operator: re.Match[str], after: bool) -> tuple[str, int, bool]:
        symbol = _SIGNS.get(operator[0], operator[0])
        limit = text[operator.end() :] if after else text[: operator.start()]
        return limit, 1 if (symbol[0] == "<") == after else -1, len(symbol) == 1

    first, last = found[0], found[-1]
    yield text[: last.start()], [side(last, True)]
    yield text[first.end() :], [side(first, False)]
    if first is not last:
        yield text[first.end() : last.start()], [side(first, False), side(last, True)]


def _subject(text: str, schema: Schema) -> tuple[str, list[int], bool] | None:
    text = text.strip()
    if found := schema.channels_named(text):
        return *found, False
    bare, unit = units.split(text)
    if (found := schema.channels_named(bare)) and _is_unit(unit, found[0], schema):
        return *found, False
    if (inside := _MAGNITUDE.fullmatch(text)) and (it := _subject(inside[1] or inside[2], schema)):
        return it[0], it[1], True
    return None


def _limit(text: str, name: str, limit: str, sign: int, strict: bool, schema: Schema) -> Limit:
    match = _LIMIT.fullmatch(limit.strip().replace("\u2212", "-"))
    if not match or not math.isfinite(value := float("".join(match[1].split()))):
        raise InputError(
            f"In the requirement {text!r}, the limit {limit.strip()!r} is not a number. Write it "
            "as 1500, 0.25 or 2.5e8, without commas or arithmetic."
        )
    if (unit := match[2]) and not _is_unit(unit, name, schema):
        known = schema.unit_of(name)
        stated = f"the runs give '{name}' in {known}" if known else "the runs state no unit"
        raise InputError(
            f"The requirement {text!r} is in {unit!r}, but {stated}. Nothing is converted: give a "
            "bare number in the unit of the runs."
        )
    return Limit(sign, value, strict)


def _is_unit(unit: str, name: str, schema: Schema) -> bool:
    """Whether the runs state this unit, or end the name with it, as in `hoop_MPa`."""
    known = schema.unit_of(name) or units.split(name)[1]
    known = known or "".join(re.split(r"[_ ]", name)[1:][-1:])
    return bool(unit and known) and not units.differ(unit, known)


def _checked(text: str, limits: list[Limit], magnitude: bool) -> list[Limit]:
    if magnitude:
        if len(limits) > 1 or limits[0].sign < 0:
            raise InputError(f"In {text!r}, an absolute value can have an upper limit only.")
        limits = [Limit(-1, -limits[0].value, limits[0].strict), *limits]
    if len(limits) == 2:
        low, high = sorted(limits, key=lambda limit: limit.sign)
        if low.sign == high.sign or low.value > high.value:
            raise InputError(f"{text!r} is not a range. Write LOW <= NAME <= HIGH.")
    return limits
