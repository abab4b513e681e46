"""What ngspice prints, what LTspice exports as text, and `name = value` lines in any log."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from intervalprop.files.circuits.plot import Plot, decoded, polar

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_POLAR = rf"\(({_NUMBER})(dB)?,({_NUMBER})[^\d,()\s]*\)"
# LTspice puts a measurement's name before its formula: `peak: MAX(v(out))=1.2 FROM 0 TO 1`.
_ASSIGNED = re.compile(
    rf"^[ \t]*(?:(\w+): \S+=|([^\s=#*!%][^\s=]*)[ \t]*=[ \t]*)"
    rf"({_NUMBER}(?:, ?{_NUMBER}(?<=e[-+]\d\d))?|{_POLAR})(?=[ \t].*\n|\n)",
    re.MULTILINE,
)
_INDEXED = re.compile(r"^-{20,} *\n(?=Index\s)", re.MULTILINE)
_STEP = "Step Information:"
_SCALES = ("frequency", "time", "v-sweep", "i-sweep", "temp-sweep", "res-sweep")


def is_printed(start: str) -> bool:
    return bool(_INDEXED.search(start)) or _is_exported(start) or _is_written(start)


def read(path: Path) -> list[Plot]:
    text = decoded(path.read_bytes())
    if _is_exported(text):
        return _exported(text)
    if not text.rstrip(" \f").endswith("\n"):
        raise ValueError("its last line is cut short")
    return [_written(text)] if _is_written(text) else [*_indexed(text), *assigned(text)]


def assigned(text: str) -> list[Plot]:
    """A plot for each time that a name is given a value."""
    plots, seen = list[Plot](), Counter[str]()
    for found in _ASSIGNED.finditer(text):
        name = found[1] or found[2]
        if seen[name] == len(plots):
            plots.append(Plot("", None, {}))
        plots[seen[name]].vectors[name] = np.array([_value(found[3])])
        seen[name] += 1
    return plots


def _value(cell: str) -> float | complex:
    if found := re.fullmatch(_POLAR, cell):
        return complex(polar(np.array(found[1], float), np.array(found[3], float), bool(found[2])))
    return complex(*map(float, cell.split(","))) if "," in cell else float(cell)


def _vectors(names: list[str], rows: list[list[str]]) -> dict[str, np.ndarray]:
    if not rows or any(len(row) != len(names) for row in rows):
        raise ValueError(f"a row has not one value for each of {', '.join(names)}")
    if any(len({"," in cell for cell in column}) > 1 for column in zip(*rows, strict=True)):
        raise ValueError("a complex value in it lacks a part")
    columns = (np.array(list(map(_value, column))) for column in zip(*rows, strict=True))
    return dict(zip(names, columns, strict=True))


def _indexed(text: str) -> list[Plot]:
    """ngspice repeats the header on each page, and starts anew for columns that do not fit."""
    tables: list[tuple[str, list[str], list[list[str]]]] = []
    title, names = "", None
    for line in text.split("\n"):
        words = re.sub(r",\s*", ",", line).split()
        if words[:1] == ["Index"]:
            names = words[1:]
        elif names and re.match(r"\d+\t", line):
            if words[0] == "0":
                tables.append((title, names, []))
            if not tables or int(words[0]) != len(tables[-1][2]):
                raise ValueError(f"the row before that of index {words[0]} is missing")
            tables[-1][2].append(words[1:])
        elif found := re.match(r"\s*(\S.*?)  +\w{3} \w{3} +\d+ \d\d:", line):
            title = found[1]
    plots = list[Plot]()
    for title, own, rows in tables:
        vectors, scale = _vectors(own, rows), own[0]
        last = plots[-1].vectors if plots and plots[-1].name == title else {}
        if set(last) & set(own) == {scale} and np.array_equal(last[scale], vectors[scale]):
            last |= vectors
        else:
            plots.append(Plot(title, scale, vectors))
    return plots


def _is_exported(start: str) -> bool:
    second = start[:2000].partition("\n")[2]
    return second.startswith(_STEP) or start.startswith("Freq.\t")


def _exported(text: str) -> list[Plot]:
    header, *lines = text.strip().split("\n")
    names = re.sub(r"^Freq\.", "frequency", header).strip().split("\t")
    curves: list[tuple[str, list[list[str]]]] = []
    for line in filter(str.strip, lines):
        if line.startswith(_STEP) or not curves:
            label = re.match(rf"{_STEP}\s*(.*?)\s*(\((Run|Step): .*)?$", line)
            curves.append((label[1] if label else "", []))
        if not line.startswith(_STEP):
            curves[-1][1].append(line.strip().split("\t"))
    declared = re.findall(r"\((?:Run|Step): (\d+)/(\d+)\)", text)
    if declared and len(declared) == int(declared[-1][0]) < int(declared[-1][1]):
        raise ValueError(f"it has {len(declared)} of its {declared[-1][1]} steps")
    return [Plot(name, names[0], _vectors(names, rows)) for name, rows in curves]


def _is_written(start: str) -> bool:
    names = start[:5000].partition("\n")[0].split()
    return len(set(names)) < len(names) and names[0] in _SCALES


def _written(text: str) -> Plot:
    """From `wrdata`, which repeats the scale before each vector, and a complex one's name."""
    header, _, body = text.partition("\n")
    names, columns = header.split(), np.loadtxt(body.split("\n"), ndmin=2).T
    vectors: dict[str, np.ndarray] = {}
    for name, values in zip(names, columns, strict=True):
        if name not in vectors:
            vectors[name] = values
        elif name != names[0]:
            vectors[name] = vectors[name] + 1j * values
    return Plot("", names[0], vectors)
