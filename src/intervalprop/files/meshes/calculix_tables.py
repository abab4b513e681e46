"""The tables that CalculiX prints in its .dat file."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import dropwhile, takewhile
from pathlib import Path

import numpy as np

from intervalprop.files import limits
from intervalprop.files.meshes.content import Quantity, Step

_TITLE = re.compile(
    r"^ (?P<name>[a-z][a-z ]*?) *(?:\((?P<columns>[^\n]*?)\)? *)?"
    r"(?:(?:for ?)?set (?P<set>\S+) and|for all contact elements and|for) time +(?P<time>\S+)"
    r"|^ *(?P<banner>(?:[A-Z] +){4}[A-Z\d ]*)",
    re.MULTILINE,
)
# Fortran writes an exponent in full, so a shorter one has lost digits.
_NUMBER = re.compile(r"-?\d*\.\d+(?:E[-+]\d\d+|[-+]\d{3})|NaN|-?Infinity")
# The keys by which the input deck asks for each table.
_PRINTED_KEYS = {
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
class Printout:
    """A quantity on a set, with the `[rows, labels]` that number its rows."""

    quantity: Quantity
    numbers: Callable[[], np.ndarray]
    set: str = ""
    time: float | None = None


Key = tuple[str, str]  # A table's name and its set.


def is_printed(path: Path) -> bool:
    """Many other programs name their tables .dat too."""
    if path.suffix.lower() != ".dat" or not path.is_file():
        return False
    with path.open("rb") as stream:
        start = stream.read(1 << 18)
    return bool(re.search(rb" and time +\d\.\d+E|E I G E N V A L U E|B U C K L I N G", start))


def read_listings(path: Path) -> list[Step[list[Printout]]]:
    """The tables of each increment. A mode's shape has no scale, and is passed over."""
    limits.check_bytes(path, limits.MAX_UNSTREAMED_BYTES)
    text = path.read_text("latin-1")
    if not text.rstrip(" ").endswith("\n"):
        raise ValueError("its last line is cut short")
    titles, printed = list(_TITLE.finditer(text)), _Printed()
    for title, end in zip(titles, [*(it.start() for it in titles[1:]), len(text)], strict=True):
        body = partial(text.__getitem__, slice(title.end(), end))
        if banner := "".join((title["banner"] or "").split()):
            printed.banner(banner, body)
        else:
            printed.table((title["name"], title["set"] or ""), _listing(title, body))
    return printed.steps()


@dataclass
class _Increment:
    step: int
    time: float
    tables: dict[Key, Printout] = field(default_factory=dict)


class _Printed:
    """Follows the file from top to bottom. Times cannot tell its steps apart: the step after a
    frequency step prints the time of the modes, and TIME RESET repeats a time."""

    def __init__(self) -> None:
        self._increments = list[_Increment]()
        self._step, self._open, self._harmonic = 0, False, False
        # The tables of the mode at hand, and those of the one before it.
        self._mode: dict[Key, float | None] | None = None
        self._mode_before: dict[Key, float | None] | None = None
        # By the name of their values: for each step, its modes by their nodal diameter.
        self._spectra = dict[str, list[dict[str, list[float]]]]()

    def banner(self, banner: str, body: Callable[[], str]) -> None:
        self._open, self._harmonic = False, banner.startswith("PARTICIPATIONFACTORSFORFREQUENCY")
        if banner.startswith("EIGENVALUENUMBER"):
            self._mode, self._mode_before = {}, self._mode
        elif step := re.match(r"STEP(\d+)", banner):
            self._step, self._mode = int(step[1]), None
        elif self._harmonic or banner in _MODES:
            self._mode = None
        if banner in _MODES:
            self._add_modes(body(), *_MODES[banner])
        # A buckling step first prints its reference load, at the time of the step before it.
        last = self._increments[-2:]
        if banner == "BUCKLINGFACTOROUTPUT" and last[1:] and last[0].time == last[1].time:
            self._increments.pop()

    def table(self, key: Key, listing: Printout) -> None:
        if self._is_of_mode(key, listing.time):
            return
        assert listing.time is not None
        tables = self._increments[-1].tables if self._open else {}
        is_later = not tables or listing.time != self._increments[-1].time
        real = None if is_later else tables.get(key)
        if real and self._harmonic and not real.quantity.imaginary:
            both = replace(real.quantity, imaginary=listing.quantity.load)
            tables[key] = replace(real, quantity=both)
        elif real or is_later:
            self._increments.append(_Increment(self._step, listing.time, {key: listing}))
        else:
            tables[key] = listing
        self._open = True

    def steps(self) -> list[Step[list[Printout]]]:
        if self._harmonic and any(not it.quantity.imaginary for it in self._last_tables()):
            raise ValueError("it ends before the imaginary parts of its last frequency")
        found: list[Step[list[Printout]]] = [
            Step(it.step or position, it.time, partial(list, it.tables.values()))
            for position, it in enumerate(self._increments, start=1)
        ]
        return found + [
            Step(position, None, partial(list, list(_modes(name, spectrum))))
            for name, spectra in self._spectra.items()
            for position, spectrum in enumerate(spectra, start=1)
        ]

    def _last_tables(self) -> list[Printout]:
        return [table for it in self._increments[-1:] for table in it.tables.values()]

    def _is_of_mode(self, key: Key, time: float | None) -> bool:
        """Every mode prints the same tables, once each and at one time."""
        if (mode := self._mode) is None:
            return False
        expected = self._mode_before is None or key in self._mode_before
        if expected and key not in mode and set(mode.values()) <= {time}:
            mode[key] = time
            return True
        self._mode = None
        return False

    def _add_modes(self, body: str, name: str, column: int) -> None:
        """Under cyclic symmetry, one step prints a table for each nodal diameter."""
        lines = dropwhile(lambda line: not _NUMBER.search(line), body.split("\n"))
        rows, spectra = list(takewhile(_NUMBER.search, lines)), self._spectra.setdefault(name, [])
        diameter = rows[0].split()[0] if rows and "DIAMETER" in body else ""
        if not (diameter and spectra) or {diameter, ""} & set(spectra[-1]):
            spectra.append({})
        spectra[-1][diameter] = [_real(_NUMBER.findall(row)[column]) for row in rows]


def _modes(name: str, spectrum: dict[str, list[float]]) -> Iterator[Printout]:
    values = spectrum.get("") or sorted(value for it in spectrum.values() for value in it)
    for mode, value in enumerate(values, start=1):
        quantity = Quantity.of(f"{name}_{mode}", False, np.array([[value]]))
        yield Printout(quantity, partial(np.empty, (1, 0)))


def _listing(title: re.Match[str], body: Callable[[], str]) -> Printout:
    name, key = title["name"], _PRINTED_KEYS.get(title["name"])
    rows = cache(lambda: _printed_rows(body()))
    components = re.findall(r"\b[a-z][xyz]{2}\b", title["columns"] or "")
    if key in ("U", "RF"):
        components = [f"{key}{axis}" for axis in "123"]
    aliases = [name.replace(" ", "_"), *[key or ""] * bool(key)]
    quantity = Quantity(name, False, lambda: rows()[1], components, aliases=aliases)
    return Printout(quantity, lambda: rows()[0], title["set"] or "", float(title["time"]))


def _printed_rows(body: str) -> tuple[np.ndarray, np.ndarray]:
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
