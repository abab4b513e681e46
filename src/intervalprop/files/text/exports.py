"""Headers that follow a solver's own convention, rewritten as one line of quoted names.

The lines keep their numbers. Whatever the general rules can read is left to them.
"""

import re

from intervalprop.files.text.aligned import quoted
from intervalprop.files.text.numerals import is_number

_COMPONENTS = {
    3: ["x", "y", "z"],
    6: ["xx", "xy", "xz", "yy", "yz", "zz"],
    9: [row + column for row in "xyz" for column in "xyz"],
}
_LISP_HEADER = re.compile(r'\s*\((?:labels\s+)?("[^"]*"(?:\s+"[^"]*")+)\s*\)\s*')
_VECTOR = re.compile(r"\(([^()]*)\)")


def with_plain_header(lines: list[str]) -> list[str]:
    first = next((i for i, line in enumerate(lines) if is_number((line.split() or [""])[0])), 0)
    for index, line in enumerate(lines[:first]):
        if match := _LISP_HEADER.fullmatch(line):  # Fluent's report files and XY plots.
            return ["\n"] * index + [f"{match[1]}\n"] + ["\n"] * (first - index - 1) + lines[first:]
    if not first or not (header := lines[first - 1].strip()).startswith("#"):
        return lines
    sizes = [
        len(item.strip("()").split()) for item in re.findall(r"\([^()]*\)|[^\s()]+", lines[first])
    ]
    if re.fullmatch(r"#\s*Time(\s+\d+)*", header):  # OpenFOAM's probes.
        names = ["Time", *(f"probe_{i}" for i in range(len(sizes) - 1))]
    elif has_vectors(lines):
        names = _names(header[1:], len(sizes), sum(sizes))
    else:
        return lines
    if len(names) == len(sizes):
        names = [it for pair in zip(names, sizes, strict=True) for it in _components(*pair)]
    if len(names) != sum(sizes):
        return lines
    return ["\n"] * (first - 1) + [quoted(names)] + lines[first:]


def has_vectors(lines: list[str]) -> bool:
    """Whether the rows hold vectors in parentheses, such as `0.1 (1 0 0)`."""
    row = next((line for line in lines if is_number((line.split() or [""])[0])), "")
    vectors = [vector.split() for vector in _VECTOR.findall(row)]
    return bool(vectors) and all(len(it) > 2 and all(map(is_number, it)) for it in vectors)


def _names(header: str, items: int, values: int) -> list[str]:
    """A name for each item of a row, or else for each value."""
    names = []
    for outer, inner in re.findall(r"([^\s()]*)\(([^()]*\s[^()]*)\)|$", header)[:-1]:
        names += [f"{outer}_{word}".lstrip("_") for word in inner.split()]
    words = re.sub(r"[^\s()]*\([^()]*\s[^()]*\)", " ", header).split()
    names = [word for word in words if word.strip("()")] + names
    return names if len(names) in (items, values) else []


def _components(name: str, size: int) -> list[str]:
    if size == 1:
        return [name]
    return [f"{name}_{part}" for part in _COMPONENTS.get(size, map(str, range(size)))]
