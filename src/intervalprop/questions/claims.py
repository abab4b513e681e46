"""Which input each column of a file of boxes belongs to, and what it says of that input's range."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

from intervalprop.errors import InputError
from intervalprop.files import names as spelling
from intervalprop.files import units
from intervalprop.files.naming import folded
from intervalprop.files.text import roles
from intervalprop.files.text.roles import Role
from intervalprop.questions.schema import Schema

_LABELLING = re.compile(
    r"case|cases|id|no|nr|number|index|name|label|notes?|comments?|source|ref|type|units?|step|set",
    re.IGNORECASE,
)
_SPREAD = re.compile(
    r"std?|sd|stdev|stddev|sigma|\u03c3|var|variance|variation|cov|cv|dev|deviation|delta|\u03b4|d|"
    r"err|error|unc|uncertainty|spread|scatter|band|margin|pct|percent|%",
    re.IGNORECASE,
)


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
    owners = _Owners(schema, any(re.search(r"[\[(]max", it, re.IGNORECASE) for it in labels))
    found = {label: owners.claim(label) for label in labels}
    nameless = [label for label, claim in found.items() if claim is None and _plain(label)]
    if any(map(_is_unnamed, schema.inputs)):  # The runs had no header either.
        nameless = [label for label in nameless if not _is_unnamed(label)]
    repeated = Counter(folded(_plain(label)) for label in nameless)
    last = next(iter(schema.inputs)) if len(schema.inputs) == 1 else None
    for index, label in enumerate(labels):
        if claim := found[label]:
            last = claim.name
        elif label in nameless:
            later = any(found[it] for it in labels[index + 1 :])
            clear = later or repeated[folded(_plain(label))] > 1 or len(schema.inputs) == 1
            found[label] = _nameless(label, last, clear, path)
    return {k: it for k, it in found.items() if it and it.name not in schema.outputs}


def _plain(label: str) -> str:
    """A label that names no input but a role or a spread, without the mark of a repeated name."""
    plain = re.sub(r"\.\d+$", "", label.strip())
    plain = plain if roles.is_role(plain) else units.split(plain)[0]
    meant = roles.role(roles.words(plain)) if roles.is_role(plain) else None
    spread = len(plain) > 1 and _SPREAD.fullmatch(plain)
    return plain if spread or (meant and meant[0] is not Role.VALUE) or _is_unnamed(plain) else ""


def _is_unnamed(label: str) -> bool:
    return re.fullmatch(r"c\d+|Unnamed: \d+", label) is not None


def _nameless(label: str, last: str | None, clear: bool, path: Path) -> Claim | None:
    """A column such as `tol` belongs to the input before it, if it cannot be meant for all."""
    meant = roles.role(roles.words(_plain(label)))
    if meant and not (clear and last):
        raise InputError(
            f"{path}: it is unclear which input the column '{label.strip()}' belongs to. "
            f"Name it, as in {last or 'NAME'}_{label.strip()}, or remove it."
        )
    return Claim(last, *meant or (None,)) if last else None


class _Owners:
    """The names to which a column may belong."""

    def __init__(self, schema: Schema, bracketed_roles: bool) -> None:
        self._schema, self._bracketed_roles = schema, bracketed_roles
        names = [*schema.inputs, *schema.constants, *schema.outputs]
        self._words = {name: roles.words(spelling.bare(name)) for name in names}

    def claim(self, label: str) -> Claim | None:
        if (label := label.strip()) in self._words:
            return Claim(label, Role.VALUE)
        stem, _, side = label.rpartition("_")
        if stem in self._words and side in ("lower", "upper"):
            return Claim(stem, Role[side.upper()])
        code, rest = spelling.code(label)
        plain, unit = units.split(rest)
        own_unit = None
        if unit != "%" and roles.is_role(unit) and (unit != "min" or self._bracketed_roles):
            plain, own_unit = rest, ""
        if code in self._words:
            return Claim(code, Role.VALUE)
        words = roles.words(plain)
        options = [it for name in self._words if (it := self._option(name, words, unit, own_unit))]
        if understood := [option for option in options if option[1].role]:
            return max(understood, key=lambda option: option[0])[1]
        if any(claim.name in self._schema.outputs for _, claim in options):
            return Claim(self._schema.outputs[0], None)
        if options:
            labelling = any(map(_LABELLING.fullmatch, words))
            return None if labelling else max(options, key=lambda option: option[0])[1]
        return self._misspelt(words)

    def _option(
        self, name: str, words: list[str], unit: str, own_unit: str | None
    ) -> tuple[tuple[int, ...], Claim] | None:
        """The label as a column of `name`, and how well it fits."""
        own = self._words[name]
        if not own or (rest := _without(words, own)) is None:
            return None
        expected = self._schema.units.get(name, "")
        if expected and rest and roles.role(rest) is None and units.is_unit(rest[-1]):
            rest, own_unit = rest[:-1], rest[-1]
        fit = own[0] in "".join(words), len("".join(own)), not units.differ(unit, expected)
        role, share = roles.role(rest) or (None, 0.0)
        return fit, Claim(name, role, share, own_unit)

    def _misspelt(self, words: list[str]) -> Claim | None:
        """A column such as `laod_min`, `dload` or `load2`."""
        stem = "".join(word for word in words if not roles.role([word])).casefold()
        known = {"".join(self._words[name]).casefold(): name for name in self._schema.inputs}
        ranged = len(stem) < len("".join(words))
        close = get_close_matches(stem, known, 1, 0.75) if ranged and len(stem) > 2 else []
        close += [it for it in known if it and re.fullmatch(rf"[d\u03b4]{re.escape(it)}", stem)]
        return Claim(known[close[0]], None) if close else None


def _without(words: list[str], own: list[str]) -> list[str] | None:
    """The other words of a label that has these, in order or run together as in `Tmax`."""
    rest, wanted = [], [folded(word) for word in own]
    for word in words:
        if wanted and folded(word) == wanted[0]:
            wanted.pop(0)
        else:
            rest.append(word)
    if not wanted:
        return rest
    whole = folded("".join(own))
    for count in range(len(words), 0, -1):
        joined = folded("".join(words[:count]))
        for other in (joined.removeprefix(whole), joined.removesuffix(whole)):
            known = len(other) > 1 and (roles.role([other]) or _SPREAD.fullmatch(other))
            if other != joined and (not other or known):
                return [other] * bool(other) + words[count:]
    return None
