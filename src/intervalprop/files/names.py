"""Which of some names a user means, when the spelling is not the same."""

import re
from collections.abc import Iterable

from intervalprop.files import units
from intervalprop.files.naming import folded

_CODE = re.compile(r"(P\d+) - (.+)", re.DOTALL)
_QUALIFIER = re.compile(r"\s*(?:,\s*[^\W\d][\w ]*:|@\s*\w).*", re.DOTALL)
_LISTED = re.compile(r"(?:columns?: *|\d+[:)] *(?=\w))?('?)(.*?)\1,?$", re.IGNORECASE | re.DOTALL)
_WORD = re.compile(r"[^\W_]+")
_UNIT = re.compile(r"\s*[\[(]([^\[\]()]*)[\])]$")


def code(label: str) -> tuple[str, str]:
    """The code and the rest of `P1 - load`, as Workbench names a parameter; else no code."""
    match = _CODE.fullmatch(label)
    return (match[1], match[2]) if match else ("", label)


def bare(label: str) -> str:
    """`sag` for `sag (mm)`, `P7 - sag [mm]` and `sag (mm), Point: 3`."""
    return _LISTED.sub(r"\2", _QUALIFIER.sub("", units.split(code(label)[1])[0]), 1) or label


def meant(name: str, labels: Iterable[str], by_word: bool) -> list[str]:
    """The labels that fit best: but for their unit, then by code, then `by_word` as a part."""
    labels, wanted = list(labels), bare(name)
    plain = {label: bare(label) for label in labels}
    for fit in (
        lambda label: code(label)[1] == name or units.split(code(label)[1])[0] == name,
        lambda label: plain[label] == wanted,
        lambda label: folded(plain[label]) == folded(wanted),
        lambda label: _words(plain[label]) == _words(wanted) != "  ",
        lambda label: folded(code(label)[0]) == folded(name) != "",
        lambda label: by_word and _words(wanted) != "  " and _words(wanted) in _words(plain[label]),
    ):
        if found := list(filter(fit, labels)):
            return found
    return []


def components(name: str, labels: Iterable[str]) -> list[str]:
    """The labels `U_x`, `U_y`, `U_z` or `U:0`, `U:1`, `U:2` of the vector `U`, in that order."""
    known = {folded(bare(label)): label for label in labels}
    for mark in "_:.":
        for axes in ("xyz", "012"):
            found = [known.get(folded(f"{name}{mark}{axis}"), "") for axis in axes]
            if found[0] and found[1]:
                return list(filter(None, found))
    return []


def _words(text: str) -> str:
    return f" {' '.join(_WORD.findall(text.casefold()))} "


def find(name: str, known: Iterable[str]) -> str | None:
    """The one known name that is meant. Quotes, case, spaces and a unit may be left out."""
    name, known = name.strip(), list(known)
    if name not in known and len(name) > 2 and name[0] == name[-1] and name[0] in "\"'`":
        name = name[1:-1]
    for matches in (
        [it for it in known if it == name],
        [it for it in known if folded(it) == folded(name)],
        [it for it in known if folded(_UNIT.sub("", it)) == folded(name)],
    ):
        if matches:
            return matches[0] if len(matches) == 1 else None
    return None


def split_unit(name: str) -> tuple[str, str]:
    """`F [kN]` as `F` and `kN`."""
    match = _UNIT.search(name)
    return (name[: match.start()], match[1].strip()) if match else (name, "")


def listed(names: Iterable[str], most: int = 12) -> str:
    names = list(names)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(f"'{name}'" for name in names[:most]) + rest
