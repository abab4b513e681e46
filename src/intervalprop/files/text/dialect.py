"""Choose the delimiter of a text table, and split its lines into cells.

A header that spaces align, or that follows a solver's own convention, is first rewritten as one
line of quoted names. The lines keep their numbers.
"""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from intervalprop.files.text.header import (
    COMMENT,
    Layout,
    Row,
    find_layout,
    is_blank,
    is_remark,
    is_rule,
)
from intervalprop.files.text.numerals import is_number
from intervalprop.files.units import are_units, is_value

SPACES = " "
_DELIMITERS = ("\t", ";", ",", "|", SPACES)
_OPEN = re.compile(r"^\s*[\[(]\s*[-+]?[\d.][\d.,eE+-]*;?\s*$")
# As a distribution starts: `N(4.5` or `lognormal(mean=200`.
_CALL = re.compile(r"\s*[A-Za-z]+\((?:[a-z]+ ?= ?)?\[?[-+]?[\d.][^()]*")
_CLOSES = re.compile(r"\s*[-+]?[\d.][^\[\]()]*[\])]")
_MAY_BE_CUT = re.compile(r"[\[(±]|\+/-|\.\.")
_GLUED = re.compile(
    r"(?:(?<=[ED][-+]\d\d)|(?<=\d[-+]\d{3}))(?=-\d\.)"
)  # Fortran leaves no room for a minus sign.
_SIGNS = ("±", "+/-", "..")

_WORD = r"\S+"
_PHRASE = r"\S+(?:[ \xa0]\S+)*"
# A name that overflows its column is followed by one space only, after its unit or qualifier.
_OVERFLOW = re.compile(r"(?:(?<=[)\]])|(?<=\d)) (?=[^\W\d])")

_COMPONENTS = {
    3: ["x", "y", "z"],
    6: ["xx", "xy", "xz", "yy", "yz", "zz"],
    9: [row + column for row in "xyz" for column in "xyz"],
}
_LISP_HEADER = re.compile(r'\s*\((?:labels\s+)?("[^"]*"(?:\s+"[^"]*")+)\s*\)\s*')
_VECTOR = re.compile(r"\(([^()]*)\)")


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    padded_quotes: bool  # Spaces stand between a delimiter and an opening quote.
    vectors: bool = False  # Parentheses only group numbers, and count as spaces.
    phrases: int = 0  # If cells hold single spaces, the number of cells that wider gaps part.

    def rows(self, lines: Iterable[str], first: int, strict: bool) -> Iterator[tuple[Row, int]]:
        """Each row, numbered by the line it starts on, and the count of lines consumed so far."""
        spaced = self.delimiter == SPACES
        reader = csv.reader(
            (self.spaced_out(_GLUED.sub(" ", line)) for line in lines) if spaced else lines,
            delimiter=self.delimiter,
            skipinitialspace=spaced or self.padded_quotes,
            strict=strict and not self.padded_quotes,
        )
        consumed = 0
        for cells in reader:
            if _MAY_BE_CUT.search("".join(cells)):
                cells = _rejoined(cells, self.delimiter)
            yield (first + consumed, cells), reader.line_num
            consumed = reader.line_num

    def filled_rows(self, lines: list[str]) -> list[Row]:
        return [row for row, _ in self.rows(lines, 1, strict=False) if not is_blank(row[1])]

    def spaced_out(self, line: str) -> str:
        if line.startswith("(("):  # Fluent's title of a curve, whose quotes end in a parenthesis.
            return line.replace('"', "").strip()
        if self.vectors and '"' not in line:
            line = line.replace("(", " ").replace(")", " ")
        if self.phrases and '"' not in line and len(cells := phrases_in(line)) == self.phrases:
            line = quoted(cells)
        return line.replace("\t", " ").strip()


def _rejoined(cells: list[str], delimiter: str) -> list[str]:
    """The cells, with a range that the delimiter cut apart made whole: [1.2, 1.6] or 1.4 ± 0.2."""
    whole: list[str] = []
    for at, cell in enumerate(cells):
        is_in_call = whole and _CALL.fullmatch(whole[-1]) and any(")" in it for it in cells[at:])
        if is_in_call or (whole and _OPEN.search(whole[-1]) and _CLOSES.match(cell)):
            whole[-1] += delimiter + cell
        elif delimiter == SPACES and whole and (cell in _SIGNS or whole[-1].endswith(_SIGNS)):
            whole[-1] += cell if is_value(whole[-1]) else f" {cell}"
        else:
            whole.append(cell)
    return whole


def sniff(lines: list[str], wanted: Sequence[str] = ()) -> tuple[Dialect, Layout] | None:
    """The dialect under which the first lines make the best table; None if they are blank."""
    options = [found for dialect in _dialects(lines) if (found := _tried(dialect, lines, wanted))]
    if not options:
        raise csv.Error("a cell is too long, or a quote is never closed")
    _, dialect, layout, rows = max(options, key=lambda option: option[0])
    if dialect.delimiter == SPACES and rows and (misfits := _misfits(layout, rows)):
        counts = Counter(len(phrases_in(lines[number - 1])) for number, _ in rows)
        gapped = _tried(replace(dialect, phrases=counts.most_common(1)[0][0]), lines, wanted)
        if gapped and gapped[2].numeric and _misfits(*gapped[2:]) < misfits:
            _, dialect, layout, rows = gapped
    return (dialect, layout) if rows else None


def _dialects(lines: list[str]) -> Iterator[Dialect]:
    if _has_vectors(lines):
        yield Dialect(SPACES, False, vectors=True)
        return
    text = "".join(lines)
    for delimiter in filter(text.__contains__, _DELIMITERS[:-1]):
        mark = re.escape(delimiter)
        yield Dialect(delimiter, bool(re.search(f'(?:^|{mark}) +"|" +{mark}', text, re.MULTILINE)))
    yield Dialect(SPACES, False)


def _tried(
    dialect: Dialect, lines: list[str], wanted: Sequence[str]
) -> tuple[tuple[float, ...], Dialect, Layout, list[Row]] | None:
    if spaced := dialect.delimiter == SPACES:
        rewritten = _plain_solver_header(lines)
        plain = rewritten is not lines
        lines = rewritten if plain else _plain_aligned_header(lines, bool(dialect.phrases))
    try:
        rows = dialect.filled_rows(lines)
    except csv.Error:  # A wide table is one overlong cell under the wrong delimiter.
        return None
    if not rows:
        return (math.inf,), dialect, Layout([], None, 1, []), rows
    layout = find_layout(rows, spaced, wanted)
    if dialect.delimiter == "," and layout.header_row is None:
        layout = replace(layout, problem=layout.problem or _doubt(layout, rows))
    return _merit(dialect, layout, rows), dialect, layout, rows


def _misfits(layout: Layout, rows: list[Row]) -> float:
    """How many rows of data are not as long as the header; all of them, if there is none."""
    if layout.header_row is None or layout.problem:
        return math.inf
    end = 0 if 0 in layout.numeric else -1
    data = [cells for number, cells in rows if number >= layout.data_row and is_number(cells[end])]
    return sum(len(cells) != len(layout.labels) for cells in data)


def _merit(dialect: Dialect, layout: Layout, rows: list[Row]) -> tuple[float, ...]:
    """Rank a reading. On a tie the earlier delimiter wins, so 1,5;2,5 has two cells."""
    data = [cells for number, cells in rows if number >= layout.data_row]
    width = len(layout.labels)
    named = layout.header_row is not None
    if named and width == 1:  # "a,b" over "1,2" is no column of decimal commas.
        named = not any(delimiter in layout.labels[0] for delimiter in _DELIMITERS[:-1])
        named = named and all(is_number(cells[0]) for cells in data if "," in cells[0])
    fitting = sum(len(cells) >= width and is_blank(cells[width:]) for cells in data)
    digits = (
        0 if named else sum(len(c.strip()) + 1 for cells in data for c in cells if is_number(c))
    )
    # Tabs that only align the columns leave rows of uneven length.
    enough = 0.9 if dialect.delimiter == "\t" else 0.5
    return (
        bool(layout.numeric),
        named and width > 1,
        named and 2 * fitting > len(data),
        width > 1,
        digits,
        fitting >= enough * len(data),
    )


def _doubt(layout: Layout, rows: list[Row]) -> str:
    """Why comma-separated rows without a header might be something else, if they might."""
    data = [cells for number, cells in rows if number >= layout.data_row]
    lines = [",".join(cells) for cells in data]
    remedy = "Give the columns names in a header row."
    # No program writes the integers -0 or 05, but they are halves of -0,3 and 1,05.
    if all(re.fullmatch(r"-?\d+,\d+([eE][-+]?\d+)?", line) for line in lines) and any(
        re.search(r"^-0,|,0\d|[eE]", line) for line in lines
    ):
        return f"row {layout.data_row} could be two columns or one with a decimal comma. {remedy}"
    if len(data) > 1 and "." in lines[1]:
        cells = data[0][1:] if data[0][0] == "" else data[0]
        if cells == [str(i) for i in range(len(cells))]:  # What pandas calls unnamed columns.
            return f"row {layout.data_row} counts 0, 1, ... and could be a header or data. {remedy}"
    return ""


class _Piece(NamedTuple):
    text: str
    start: int
    end: int


def _plain_aligned_header(lines: list[str], phrases: bool) -> list[str]:
    """The lines with such a header rewritten as one line of quoted names, if there is one.

    With `phrases`, the cells of the data may hold single spaces too.
    """
    first, columns = _first_data(lines, _PHRASE if phrases else _WORD)
    stop = first
    while stop and _is_below_header(lines[stop - 1]):
        stop -= 1
    start = stop
    while start and lines[start - 1].strip() and not is_rule([lines[start - 1]]):
        start -= 1
    if start == stop or len(columns) < 2 or '"' in lines[stop - 1]:
        return lines
    if mark := COMMENT.match(lines[stop - 1].lstrip()):
        names = _split(lines[stop - 1].lstrip()[mark.end() :], len(columns))
        return [*lines[: stop - 1], f"# {quoted(names)}", *lines[stop:]] if names else lines
    names, height = _stacked(lines[start:stop], columns)
    if not names:
        return lines
    return ["\n"] * (stop - height) + [quoted(names)] + ["\n"] * (height - 1) + lines[stop:]


def phrases_in(line: str) -> list[str]:
    return re.findall(_PHRASE, line)


def quoted(names: list[str]) -> str:
    return " ".join('"' + name.replace('"', '""') + '"' for name in names) + "\n"


def _pieces(line: str, pattern: str) -> list[_Piece]:
    return [_Piece(it[0], *it.span()) for it in re.finditer(pattern, line.expandtabs())]


def _first_data(lines: list[str], cell: str) -> tuple[int, list[_Piece]]:
    """The first line of the data, and the cells of its first full row."""
    rows = {}
    for index, line in enumerate(lines):
        words = re.findall(cell, line)
        numbers = sum(map(is_number, words))
        valued = 2 * numbers == len(words) or all(map(is_value, words))
        labelled = valued and is_number(words[0] if words else "")
        if (2 * numbers > len(words) or labelled) and not (
            is_remark(words) or COMMENT.match(words[0])
        ):
            rows[index] = len(words)
    if not rows:
        return 0, []
    width = Counter(rows.values()).most_common(1)[0][0]
    first = full = next(index for index, count in rows.items() if count == width)
    while first and (first - 1 in rows or is_number((lines[first - 1].split() or [""])[0])):
        first -= 1
    return first, _pieces(lines[full], cell)


def _is_below_header(line: str) -> bool:
    words = re.findall(r"\[[^\]]*\]|\S+", COMMENT.sub("", line.strip(), count=1))
    return is_rule([line]) or not words or (are_units(words) and all(map(_is_bracketed, words)))


def _is_bracketed(word: str) -> bool:
    return word[0] in "[("


def _split(line: str, width: int) -> list[str]:
    """The names in one line, if wide gaps part them, or gaps and the ends of their units."""
    names = phrases_in(line)
    if len(names) < width:
        names = [name for phrase in names for name in _OVERFLOW.split(phrase)]
    return names if len(names) == width else []


def _stacked(lines: list[str], columns: list[_Piece]) -> tuple[list[str], int]:
    """The names in the last of these lines and in those above it that line up, and their count."""
    words, phrases = lines[-1].split(), _pieces(lines[-1], _PHRASE)
    if len(lines) > 1 and are_units(words) and len(lines[-2].split()) == len(columns):
        return [], 0  # Plain names over a row of units.
    plain = len(words) == len(set(words)) == len(columns) and len(phrases) in (1, len(columns))
    if plain and not any(word.startswith("@") for word in words):
        return ([] if are_units(words) or any(map(is_number, words)) else words), 1
    rows: list[list[str]] = []
    for line in reversed(lines):
        if not (cells := _split(line, len(columns)) or _placed(line, columns)):
            break
        rows.insert(0, cells)
    if len(rows) > 1 and are_units(rows[-1]):
        rows[-1] = [f"[{unit.strip('[]()')}]" if unit else "" for unit in rows[-1]]
    elif len(rows) > 1 and len(set(rows[-1])) == 1 and not rows[-1][0].startswith("@"):
        return [], 0  # One word in every column is a run that failed.
    full = [_joined(parts) for parts in zip(*rows, strict=True)]
    short = [re.sub(r" @ ?Loc \d+$", "", name) for name in full]
    names = [a if short.count(a) == 1 else b for a, b in zip(short, full, strict=True)]
    return names if all(names) else [], len(rows)


def _placed(line: str, columns: list[_Piece]) -> list[str]:
    """The phrases of a line, each over one column. A line that begins at the margin is a title."""
    phrases, cells = _pieces(line, _PHRASE), [""] * len(columns)
    if len(phrases) == 1 and phrases[0].start < 2:
        return []
    for text, start, end in phrases:
        gaps = [max(it.start - end, start - it.end) for it in columns]
        nearest = gaps.index(min(gaps))
        if cells[nearest] or sum(gap < 0 for gap in gaps) > 1:
            return []
        cells[nearest] = text
    return cells


def _joined(parts: tuple[str, ...]) -> str:
    return re.sub(r"(?<=[-_])\n", "", "\n".join(filter(None, parts))).replace("\n", " ")


def _plain_solver_header(lines: list[str]) -> list[str]:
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
    elif _has_vectors(lines):
        names = _names_of_vectors(header[1:], len(sizes), sum(sizes))
    else:
        return lines
    if len(names) == len(sizes):
        names = [it for pair in zip(names, sizes, strict=True) for it in _components(*pair)]
    if len(names) != sum(sizes):
        return lines
    return ["\n"] * (first - 1) + [quoted(names)] + lines[first:]


def _has_vectors(lines: list[str]) -> bool:
    """Whether the rows hold vectors in parentheses, such as `0.1 (1 0 0)`."""
    row = next((line for line in lines if is_number((line.split() or [""])[0])), "")
    vectors = [vector.split() for vector in _VECTOR.findall(row)]
    return bool(vectors) and all(len(it) > 2 and all(map(is_number, it)) for it in vectors)


def _names_of_vectors(header: str, items: int, values: int) -> list[str]:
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
