"""Which input each column of a file of boxes belongs to, and what it says of that input's range.

A label is read as an input's name and the words beside it: `Min. Load (kN)` is the lower end of
`load`. A column that seems to be part of a range but is not understood, such as `load_std`, gets a
claim without a role. It is then refused, since passing over it would narrow the range.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

from intervalprop.errors import InputError
from intervalprop.files import names, units
from intervalprop.files.naming import folded
from intervalprop.files.text import roles
from intervalprop.files.text.roles import Role
from intervalprop.questions.schema import Schema

# Words that make `load_case` a label, and no part of the range of `load`.
_IDENTIFIER_WORD = re.compile(
    r"case|cases|id|no|nr|number|index|name|label|notes?|comments?|source|ref|type|units?|step|set",
    re.IGNORECASE,
)
# Words for an uncertainty that does not fix a range.
_SPREAD_WORD = re.compile(
    r"std?|sd|stdev|stddev|sigma|\u03c3|var|variance|variation|cov|cv|dev|deviation|delta|\u03b4|d|"
    r"err|error|unc|uncertainty|spread|scatter|band|margin|pct|percent|%",
    re.IGNORECASE,
)
_PLACEHOLDER = re.compile(r"c\d+|Unnamed: \d+")  # Ours and pandas', for a column with no label.
_REPEAT_MARK = re.compile(r"\.\d+$")  # Pandas calls a second `tol` `tol.1`.
_LEAST_LIKENESS = 0.75  # Of a misspelt name, by `difflib`: one swap among four letters.


@dataclass(frozen=True)
class Claim:
    """A column's input and role. Without a role, it only looks like a part of the range.

    Attributes:
        share: The share of the nominal value that 1 stands for, or 0 if the numbers are absolute.
        unit: If not None, the column's unit, whatever else its label seemed to state.
    """

    name: str
    role: Role | None
    share: float = 0.0
    unit: str | None = None


def claims(labels: Sequence[str], schema: Schema, path: Path) -> dict[str, Claim]:
    """By label, for the columns that concern an input, or a constant of the runs."""
    reader = _LabelReader(schema, labels)
    named = {label: reader.claim(label) for label in labels}
    found = named | _by_position(labels, named, schema, path)
    return {label: it for label, it in found.items() if it and it.name not in schema.outputs}


class _Fit(NamedTuple):
    """How well a label fits a name. The fields decide in this order."""

    same_case: bool
    length: int
    same_unit: bool


class _LabelReader:
    """Finds the name in a label. Outputs are sought too, so that no input claims their columns."""

    def __init__(self, schema: Schema, labels: Sequence[str]) -> None:
        self._schema = schema
        known = [*schema.inputs, *schema.constants, *schema.outputs]
        self._words = {name: roles.words(names.bare(name)) for name in known}
        # `t (min)` is in minutes, unless there is a `t (max)`.
        self._min_is_role = any(re.search(r"[\[(]max", it, re.IGNORECASE) for it in labels)

    def claim(self, label: str) -> Claim | None:
        label = label.strip()
        if exact := self._exact(label):
            return exact
        words, unit, overruling = self._split(label)
        options = [it for name in self._words if (it := self._as(name, words, unit, overruling))]
        options.sort(key=lambda option: option[0], reverse=True)
        ranked = [claim for _, claim in options]
        if understood := next((claim for claim in ranked if claim.role), None):
            return understood
        if not ranked:
            return self._misspelt(words)
        if output := next((claim for claim in ranked if claim.name in self._schema.outputs), None):
            return output
        if any(map(_IDENTIFIER_WORD.fullmatch, words)):
            return None
        qualified = folded(names.bare(label)) == folded(ranked[0].name)  # As `load, Point: 3`.
        return Claim(ranked[0].name, Role.VALUE) if qualified else ranked[0]

    def _exact(self, label: str) -> Claim | None:
        """`NAME`, `NAME_lower`, `NAME_upper`, or a label whose Workbench code is the name."""
        stem, _, side = label.rpartition("_")
        if label not in self._words and stem in self._words and side in ("lower", "upper"):
            return Claim(stem, Role[side.upper()])
        name = next((it for it in (label, names.code(label)[0]) if it in self._words), None)
        return None if name is None else Claim(name, Role.VALUE)

    def _split(self, label: str) -> tuple[list[str], str, str | None]:
        """The words, the seeming unit, and "" to overrule that if it is a role: `load (max)`."""
        label = names.code(label)[1]
        stem, unit = units.split(label)
        if unit != "%" and roles.is_role(unit) and (unit != "min" or self._min_is_role):
            return roles.words(label), unit, ""
        return roles.words(stem), unit, None

    def _as(
        self, name: str, words: list[str], unit: str, overruling: str | None
    ) -> tuple[_Fit, Claim] | None:
        """The label as a column of `name`, if it has that name."""
        own = self._words[name]
        if not own or (rest := names.other_words(words, own, _is_affix)) is None:
            return None
        expected = self._schema.units.get(name, "")
        if expected and rest and roles.role(rest) is None and units.is_unit(rest[-1]):
            *rest, overruling = rest  # As in `load_min_kN`.
        fit = _Fit(own[0] in "".join(words), len("".join(own)), not units.differ(unit, expected))
        role, share = roles.role(rest) or (None, 0.0)
        return fit, Claim(name, role, share, overruling)

    def _misspelt(self, words: list[str]) -> Claim | None:
        """A column such as `laod_min` or `dload`."""
        stem = "".join(word for word in words if not roles.role([word])).casefold()
        known = {"".join(self._words[name]).casefold(): name for name in self._schema.inputs}
        has_role = len(stem) < len("".join(words))
        close = get_close_matches(stem, known, 1, _LEAST_LIKENESS) if has_role and stem[2:] else []
        close += [it for it in known if it and stem in (f"d{it}", f"\u03b4{it}")]
        return Claim(known[close[0]], None) if close else None


def _is_affix(text: str) -> bool:
    return len(text) > 1 and bool(roles.role([text]) or _SPREAD_WORD.fullmatch(text))


def _by_position(
    labels: Sequence[str], named: dict[str, Claim | None], schema: Schema, path: Path
) -> dict[str, Claim]:
    """A column such as `tol` belongs to the input before it, if it cannot be meant for all."""
    nameless = {label: text for label in labels if not named[label] and (text := _nameless(label))}
    if any(map(_PLACEHOLDER.fullmatch, schema.inputs)):  # The runs had no header either.
        nameless = {
            label: it for label, it in nameless.items() if not _PLACEHOLDER.fullmatch(label)
        }
    repeats = Counter(folded(nameless[label]) for label in labels if label in nameless)
    sole = len(schema.inputs) == 1
    before, found = next(iter(schema.inputs)) if sole else None, {}
    for index, label in enumerate(labels):
        if claim := named[label]:
            before = claim.name
        elif text := nameless.get(label, ""):
            role = roles.role(roles.words(text))
            clear = sole or repeats[folded(text)] > 1 or any(map(named.get, labels[index + 1 :]))
            if role and not (clear and before):
                raise InputError(
                    f"{path}: it is unclear which input the column '{label.strip()}' belongs to. "
                    f"Name it, as in {before or 'NAME'}_{label.strip()}, or remove it."
                )
            if before:
                found[label] = Claim(before, *role or (None,))
    return found


def _nameless(label: str) -> str:
    """The text of a label that is only a role, a spread or a placeholder; else ""."""
    text = _REPEAT_MARK.sub("", label.strip())
    text = text if roles.is_role(text) else units.split(text)[0]
    role = roles.role(roles.words(text)) if roles.is_role(text) else None
    spread = len(text) > 1 and _SPREAD_WORD.fullmatch(text)
    ranged = spread or (role and role[0] is not Role.VALUE)
    return text if ranged or _PLACEHOLDER.fullmatch(text) else ""
