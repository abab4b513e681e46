"""The tables that CalculiX prints in its .dat file, by node, integration point or set."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from itertools import dropwhile, takewhile
from pathlib import Path

import numpy as np

from intervalprop.files import limits
from intervalprop.files.meshes.content import Quantity

_TITLE = re.compile(
    r"^ (?P<name>[a-z][a-z ]*?) *(?:\((?P<columns>[^\n]*?)\)? *)?"
    r"(?:(?:for ?)?set (?P<set>\S+) and|for all contact elements and|for) time +(?P<time>\S+)"
    r"|^ +(?P<banner>(?:[A-Z] +){4}[A-Z\d ]*)",
    re.MULTILINE,
)
_NUMBER = re.compile(r"-?\d*\.\d+E?[-+]\d+|NaN|-?Infinity")
# The keys by which the input deck asks for each table.
_KEYS = {
    "displacements": "U",
    "stresses": "S",
    "strains": "E",
    "mechanical strains": "ME",
    "forces": "RF",
    "temperatures": "NT",
    "heat flux": "HFL",
    "velocities": "V",
    "equivalent plastic strain": "PEEQ",
}
# For each table of modes, the name of its values and their column among the real numbers.
_MODES = {"EIGENVALUEOUTPUT": ("frequency", 2), "BUCKLINGFACTOROUTPUT": ("buckling_factor", 0)}


@dataclass(frozen=True)
class Listing:
    """A quantity on a set, with the `[rows, labels]` that number its rows."""

    quantity: Quantity
    numbers: Callable[[], np.ndarray]
    set: str = ""
    time: float | None = None
    steps: int = 1


def is_printed(path: Path) -> bool:
    """Many other programs name their tables .dat too."""
    if path.suffix.lower() != ".dat" or not path.is_file():
        return False
    with path.open("rb") as stream:
        start = stream.read(1 << 18)
    return bool(re.search(rb" and time +\d\.\d+E|E I G E N V A L U E|B U C K L I N G", start))


def read_listings(path: Path) -> list[Listing]:
    """Each table at its last time. A mode's shape has no scale, and is passed over."""
    limits.check_bytes(path, limits.MAX_UNSTREAMED_BYTES)
    text = path.read_text("latin-1")
    if not text.rstrip(" ").endswith("\n"):
        raise ValueError("its last line is cut short")
    titles = list(_TITLE.finditer(text))
    found: dict[tuple[str, str], Listing] = {}
    in_mode, modal_time = False, None
    for title, end in zip(titles, [*(it.start() for it in titles[1:]), len(text)], strict=True):
        body = partial(text.__getitem__, slice(title.end(), end))
        if banner := "".join((title["banner"] or "").split()):
            in_mode |= banner.startswith("EIGENVALUENUMBER")
            if banner in _MODES:
                found |= {(it.quantity.name, ""): it for it in _modes(body(), *_MODES[banner])}
            continue
        time, key = float(title["time"]), (title["name"], title["set"] or "")
        modal_time, in_mode = time if in_mode else modal_time, False
        before = found.get(key)
        # A buckling step prints its reference load at the time of the step before it.
        if time != modal_time and not (before and before.time == time):
            found[key] = _listing(title, body, 1 + before.steps if before else 1)
    return list(found.values())


def _listing(title: re.Match[str], body: Callable[[], str], steps: int) -> Listing:
    name, key = title["name"], _KEYS.get(title["name"])
    rows = cache(lambda: _rows(body()))
    components = re.findall(r"\b[a-z][xyz]{2}\b", title["columns"] or "")
    if key in ("U", "RF"):
        components = [f"{key}{axis}" for axis in "123"]
    aliases = [name.replace(" ", "_"), *[key or ""] * bool(key)]
    quantity = Quantity(name, False, lambda: rows()[1], components, aliases=aliases)
    return Listing(quantity, lambda: rows()[0], title["set"] or "", float(title["time"]), steps)


def _rows(body: str) -> tuple[np.ndarray, np.ndarray]:
    """The whole numbers and the real ones of each row, up to the first blank line."""
    lines = re.split(r"\n *\n", body.lstrip(" \n"), maxsplit=1)[0].rstrip().split("\n")
    labels = [re.findall(r"(?<!\S)\d+(?= )", line[:20]) for line in lines]
    values = [[_real(word) for word in _NUMBER.findall(line)] for line in lines]
    if not values[0] or len({*map(len, values)}) > 1 or len({*map(len, labels)}) > 1:
        raise ValueError("a table in it is empty, or its rows differ in length")
    return np.array(labels, np.float64), np.array(values)


def _real(word: str) -> float:
    """Fortran drops the E before an exponent of three digits."""
    return float(word if "E" in word else re.sub(r"(?<=\d)(?=[-+])", "E", word))


def _modes(body: str, name: str, column: int) -> Iterator[Listing]:
    rows = dropwhile(lambda row: not row, map(_NUMBER.findall, body.split("\n")))
    for mode, row in enumerate(takewhile(bool, rows), start=1):
        quantity = Quantity.of(f"{name}_{mode}", False, np.array([[_real(row[column])]]))
        yield Listing(quantity, partial(np.empty, (1, 0)))
