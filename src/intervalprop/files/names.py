"""Which of some names a user means, when the spelling is not the same.

Requirements, options, columns of runs and of boxes, and result files all match their names here.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

from intervalprop.errors import InputError
from intervalprop.files import units
from intervalprop.files.naming import folded, trimmed

_CODE = re.compile(r"(P\d+) - (.+)", re.DOTALL)
_QUALIFIER = re.compile(r"\s*(?:,\s*[^\W\d][\w ]*:|@\s*\w).*", re.DOTALL)
_LISTED = re.compile(r"(?:columns?: *|\d+[:)] *(?=\w))?('?)(.*?)\1,?$", re.IGNORECASE | re.DOTALL)
_REMARK = re.compile(r"\s*(?:\[(?![\d, ]+\])[^\[\]]*\]|\((?:[^()]|\([^()]*\))*\))$")
_WORD = re.compile(r"[^\W_]+")
_WORD_OR_SIGN = re.compile(r"[^\W_]+|[^\w\s]")
_OUTER_SIGN = re.compile(r"^[^\w#]|[^\w.)\]]$")


class _Label(NamedTuple):
    """Of `P7 - sag [mm], Point: 3`: the code `P7`, the stem `sag`, a unit and a qualifier."""

    whole: str
    code: str
    stem: str
    unit: str
    qualifier: str


def find(name: str, known: Iterable[str], *, column: bool = False) -> str | None:
    """The one known name that is meant, or None. InputError if several fit equally well.

    Quotes, case, spaces and underscores do not count, and a unit may be left out. An operator or
    a unit in `name` must be in the known name too, so no piece of a formula passes for a name.

    Args:
        column: The known names are a table's labels. Any punctuation then only parts words, so
            `a-b` finds `a_b`; and `F [kN]` finds `F`, whose unit the caller must check.

    >>> find("max stress", ["mass", "max_stress [MPa]"])
    'max_stress [MPa]'
    """
    return only(name, meant(name, known, column=column))


def only(name: str, found: list[str], origin: object = "") -> str | None:
    """The one candidate for `name`, if there is any. `origin` is the file that has them."""
    if len(found) > 1:
        where = f"{origin}: " if origin else ""
        raise InputError(f"{where}'{name}' could mean {listed(found, 30)}. Spell it exactly.")
    return found[0] if found else None


def meant(
    name: str, known: Iterable[str], by_word: bool = False, *, column: bool = True
) -> list[str]:
    """The known names that fit best. `by_word`, `sag` also fits a part, as of `Largest sag`."""
    known = list(dict.fromkeys(known))
    for spelling in (name, name := trimmed(name), name := _unquoted(name)):
        if spelling in known:
            return [spelling]
    wanted = _parts(name) if column else _parts_in_formula(name)
    labels = [it for it in map(_parts, known) if _may_be(wanted, it, column)]
    for fits in _rules(wanted, column, by_word) if name else ():
        if found := [label.whole for label in labels if fits(label)]:
            return found
    return []


def _rules(name: _Label, column: bool, by_word: bool) -> Iterator[Callable[[_Label], bool]]:
    """From the closest fit to the loosest. Case decides where it can: `t` is `t [s]`, not `T`."""
    whole, stem, words = folded(name.whole), folded(name.stem), _words(name.stem)
    yield lambda it: name.whole in (code(it.whole)[1], units.split(code(it.whole)[1])[0])
    yield lambda it: folded(it.whole) == whole
    yield lambda it: it.stem == name.stem and bool(it.unit) >= bool(name.unit)
    yield lambda it: it.stem == name.stem
    yield lambda it: folded(it.stem) == stem
    if not words:
        return
    yield lambda it: _words(it.stem) == words and (column or _same_signs(name.stem, it.stem))
    yield lambda it: folded(it.code) == whole
    yield lambda it: _run_together(it.stem) == _run_together(name.stem)
    yield lambda it: _run_together(_without_remark(it.stem)) == _run_together(name.stem)
    if by_word:
        applied = units.is_function(name.stem)
        yield (
            lambda it: words in _words(it.stem) and not (applied and f"{stem}(" in folded(it.stem))
        )


def _may_be(name: _Label, label: _Label, column: bool) -> bool:
    """Another unit or another qualifier makes it another quantity."""
    if folded(name.whole) == folded(label.whole):
        return True
    if units.differ(name.unit, label.unit) or (name.unit and not label.unit and not column):
        return False
    return not (name.qualifier and label.qualifier) or name.qualifier == label.qualifier


@lru_cache(maxsize=4096)
def _parts(label: str) -> _Label:
    number, rest = code(label)
    rest, unit = units.split(rest)
    qualifier = match[0] if (match := _QUALIFIER.search(rest)) else ""
    stem = _LISTED.sub(r"\2", rest.removesuffix(qualifier), count=1) or label
    return _Label(label, number, stem, unit, _words(qualifier))


def _parts_in_formula(name: str) -> _Label:
    """Here `P1 - P2` is a difference and `F / m` a quotient: a unit stands in brackets."""
    stem, unit = units.split(name) if name.endswith((")", "]")) else (name, "")
    return _Label(name, "", stem, unit, "")


def _unquoted(name: str) -> str:
    quoted = len(name) > 2 and name[0] == name[-1] and name[0] in "\"'`"
    return name[1:-1] if quoted and name[0] not in name[1:-1] else name


def _tokens(pattern: re.Pattern[str], text: str) -> list[str]:
    return pattern.findall(unicodedata.normalize("NFKC", text).casefold())


def _words(text: str) -> str:
    """With a space around each, so that one such text is in another only by whole words."""
    return f" {' '.join(words)} " if (words := _tokens(_WORD, text)) else ""


def _same_signs(name: str, label: str) -> bool:
    """`L D` may stand for `L/D`, but `a` for neither `-a` nor `|a|`."""
    tokens = _tokens(_WORD_OR_SIGN, name)
    if tokens == _tokens(_WORD, name):
        return not _OUTER_SIGN.search(label)
    return tokens == _tokens(_WORD_OR_SIGN, label)


def _run_together(text: str) -> str:
    """`maxstress` for `max_stress`. Digits stay apart: `U2` may be y where `U_2` is z."""
    return re.sub(r"(?<=\D) (?=\D)", "", " ".join(_tokens(_WORD_OR_SIGN, text)))


def _without_remark(stem: str) -> str:
    """`stress` for `stress (von Mises)`, but not `max` for `max(T)`."""
    rest = _REMARK.sub("", stem)
    return stem if units.is_function(rest) and not stem[len(rest) :].startswith(" ") else rest


def code(label: str) -> tuple[str, str]:
    """The code and the rest of `P1 - load`, as Workbench names a parameter; else no code."""
    match = _CODE.fullmatch(label)
    return (match[1], match[2]) if match else ("", label)


def bare(label: str) -> str:
    """`sag` for `sag (mm)`, `P7 - sag [mm]` and `sag (mm), Point: 3`."""
    return _parts(label).stem


def components(name: str, labels: Iterable[str]) -> list[str]:
    """The labels `U_x`, `U_y`, `U_z` or `U:0`, `U:1`, `U:2` of the vector `U`, in that order."""
    known = {folded(bare(label)): label for label in labels}
    for mark in "_:.":
        for axes in ("xyz", "012"):
            found = [known.get(folded(f"{name}{mark}{axis}"), "") for axis in axes]
            if found[0] and found[1]:
                return list(filter(None, found))
    return []


def other_words(
    label: list[str], name: list[str], is_affix: Callable[[str], bool]
) -> list[str] | None:
    """What a label says beside a name, both given as words; None if it lacks the name.

    The name's words come in order, or run together, also with an affix as in `Tmax`.
    """
    rest, wanted = [], [folded(word) for word in name]
    for word in label:
        if wanted and folded(word) == wanted[0]:
            wanted.pop(0)
        else:
            rest.append(word)
    if not wanted:
        return rest
    whole = folded("".join(name))
    for count in range(len(label), 0, -1):
        joined = folded("".join(label[:count]))
        for affix in (joined.removeprefix(whole), joined.removesuffix(whole)):
            if affix != joined and (not affix or is_affix(affix)):
                return [affix] * bool(affix) + label[count:]
    return None


def listed(names: Iterable[str], most: int = 12) -> str:
    names = list(names)
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(f"'{name}'" for name in names[:most]) + rest
